"""The records through which a module describes a satellite product: its files, bands, scaling and cloud mask."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from ..data.band_roles import Role


@dataclass(frozen=True)
class ProductBand:
    name: str
    wavelength_nm: float | None = None
    bandwidth_nm: float | None = None
    role: Role = Role.SPECTRAL
    sees_ground: bool = True  # a band in which water vapour absorbs all light from below does not
    scale: float = 1.0  # physical value = scale x stored value + offset
    offset: float = 0.0
    unit: str = ""
    fill: int | None = 0  # the stored value that means no data
    time: datetime | None = None
    has_hour: bool = True  # whether the time is more than a date


@dataclass(frozen=True)
class ProductFile:
    """An image that may belong to a product, with ways to ask about the files around it."""

    stem: str
    suffix: str  # in lower case
    band_count: int
    items: Mapping[str, str]  # the file's own metadata, with keys in lower case
    neighbours: Callable[[], Sequence[str]]  # returns the names of the files in its folder
    # Takes a regular expression, and yields the content of the files whose whole names fit it in any letter case. They
    # lie beside the image or in the product's folders above it. Those that are named most like the image come first.
    metadata: Callable[[str], Iterator[bytes]]


@dataclass(frozen=True, eq=False)
class ProductFamily:
    """A series of orthorectified products, whose georeferencing is good to a fraction of a pixel."""

    title: str
    # Returns the file's bands, or None if it is not of this family. Raises ValueError for damaged metadata.
    bands: Callable[[ProductFile], Sequence[ProductBand] | None]
    # Takes the stem of one of its files, and returns what all files of that scene share.
    scene: Callable[[str], str]
    # Takes the relative paths in a folder or an archive, and returns those that are its bands and masks.
    members: Callable[[Sequence[str]], list[str]]
    # By a band's name: takes its codes, and marks cloud and the shadow of cloud.
    cloud: Mapping[str, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)


def any_of(bits: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that marks the codes in which any of these bits is set."""
    return lambda codes: codes.astype(np.uint16) & bits > 0
