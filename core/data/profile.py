"""A sensor's mean geometry, with which its bands can be stacked without matching."""

from __future__ import annotations

from dataclasses import dataclass

from ..geometry.transforms import Transform


@dataclass(frozen=True, eq=False)
class ProfileBand:
    name: str
    wavelength_nm: float | None
    size: tuple[int, int]  # width and height in pixels
    correction: Transform  # this and `prior` have the same meaning as in a BandResult
    prior: Transform
    captures: int  # the number of captures in the mean
    uncertainty_px: float | None  # the RMS distance of a single capture from the mean


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    note: str
    reference: str  # the name of the reference band
    bands: tuple[ProfileBand, ...]
