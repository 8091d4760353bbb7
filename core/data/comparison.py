"""The result of the compare job."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..geometry.grid import Grid


@dataclass(frozen=True, eq=False)
class BandDifference:
    """How a band differs from its reference, in percent of the reference.

    The statistics are None if no pixel could be compared. The median, `within_1_percent` and the histogram come from a
    regular sample of the pixels.
    """

    name: str
    reference_name: str
    pixels: int  # the number that were compared
    zero_pixels: int  # the number where only the reference is zero, which have no percentage
    nodata_pixels: int
    mean: float | None = None
    deviation: float | None = None  # the standard deviation
    minimum: float | None = None
    maximum: float | None = None
    median: float | None = None
    within_1_percent: float | None = None  # a share of the pixels, from 0 to 1
    edges: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the edges of the histogram's bins
    shares: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the share of the pixels in each bin


@dataclass(frozen=True)
class BandAgreement:
    """How well the bands of one image agree. The dictionaries are keyed by the side of the window, in pixels."""

    correlation_deviation: dict[int, float]  # the standard deviation of the local correlation of neighbouring bands
    correlation_mean: dict[int, float]  # the mean of that correlation's absolute value
    compressed_bits: float  # bits for each value, after lossless compression


@dataclass(frozen=True, eq=False)
class CompareResult:
    """What `compare` returns. The last three fields compare bands with each other, and are None for a single band."""

    output: Path
    report: Path | None
    difference: Path | None
    grid: Grid
    image_name: str
    reference_name: str
    bands: tuple[BandDifference, ...]
    notes: tuple[str, ...]
    image: BandAgreement | None = None
    reference: BandAgreement | None = None
    changed_class_share: float | None = None

    @property
    def needs_a_look(self) -> bool:
        return not all(band.pixels for band in self.bands)
