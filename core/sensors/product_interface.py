"""The records through which a module describes a satellite product: its files, bands, scaling and cloud mask."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class ProductFile:
    """An image that may belong to a product, with ways to ask about the files around it."""

    stem: str
    band_count: int
    has_sibling: Callable[[str], bool]  # takes another stem
    # Takes some file names, and returns the content of the first that lies beside the image or in the product's
    # folders above it. The result is empty if there is none.
    metadata: Callable[[Sequence[str]], bytes]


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
