"""What a comparison of two images found."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..geometry.grid import Grid


@dataclass(frozen=True, eq=False)
class BandDifference:
    """In percent of the reference. The figures are None if no pixel could be compared."""

    name: str
    reference_name: str
    pixels: int
    zero_pixels: int  # where only the reference is zero, so that there is no percentage
    nodata_pixels: int
    mean: float | None
    deviation: float | None
    minimum: float | None
    maximum: float | None
    median: float | None  # like the rest below, from an even sample
    within_1_percent: float | None  # a share
    edges: np.ndarray
    shares: np.ndarray  # of the histogram between those edges


@dataclass(frozen=True)
class Quality:
    """How well the bands of one image agree."""

    correlation_deviation: dict[int, float]  # by window side
    correlation_mean: dict[int, float]  # of its magnitude
    compressed_bits: float  # for each value


@dataclass(frozen=True, eq=False)
class CompareResult:
    """What `compare` returns. The last three are None for an image of one band."""

    output: Path
    report: Path | None
    difference: Path | None
    grid: Grid
    image_name: str
    reference_name: str
    bands: tuple[BandDifference, ...]
    notes: tuple[str, ...]
    image: Quality | None = None
    reference: Quality | None = None
    changed_class_share: float | None = None

    @property
    def needs_a_look(self) -> bool:
        return not all(band.pixels for band in self.bands)
