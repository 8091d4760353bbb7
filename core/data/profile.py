"""A sensor's mean geometry, with which its bands can be stacked without matching."""

from __future__ import annotations

from dataclasses import dataclass

from ..geometry.transforms import Transform


@dataclass(frozen=True, eq=False)
class ProfileBand:
    name: str
    wavelength_nm: float | None
    size: tuple[int, int]
    correction: Transform  # as in a BandResult, like `prior`
    prior: Transform
    captures: int
    uncertainty_px: float | None  # the RMS by which one capture departs from the mean


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    note: str
    reference: str
    bands: tuple[ProfileBand, ...]
