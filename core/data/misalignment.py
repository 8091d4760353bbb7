"""What a misalignment report found. Here alone y is upward, as the published tables have it."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from ..geometry.grid import Grid
from ..geometry.transforms import Projective, Transform
from .solution import Skipped
from .verdict import Judged, Status, Verdict, worst

Figures = dict[str, float]  # NaN where one is not known


@dataclass(frozen=True)
class SensorGeometry:
    pixel_pitch_um: float | None = None
    gsd_m: float | None = None
    altitude_km: float | None = None


@dataclass(frozen=True, eq=False)
class Measurement:
    """One band of one capture."""

    verdict: Verdict
    homography: Projective  # from the band to the reference
    correction: Transform  # as in a BandResult, like `prior`
    prior: Transform
    size: tuple[int, int]
    figures: Figures
    is_affine: bool  # within the noise
    xy: np.ndarray  # some of its tie points, on the reference
    shifts: np.ndarray  # of the band there, like dx and dy


@dataclass(frozen=True, eq=False)
class Capture:
    name: str
    time: datetime | None
    files: tuple[Path, ...]
    grid: Grid | None = None
    bands: dict[str, Measurement] = field(default_factory=dict)  # those that are vouched for
    problems: tuple[str, ...] = ()

    @property
    def status(self) -> Status:
        return Status.FAILED if len(self.bands) < 2 else Status.DOUBTFUL if self.problems else Status.ALIGNED


@dataclass(frozen=True)
class Trend:
    per_month: float
    interval: float  # half the width of the slope's 95% confidence interval
    p_value: float  # after allowing for all the trends that were tested
    is_drift: bool


@dataclass(frozen=True, eq=False)
class BandStatistics(Judged):
    name: str
    wavelength_nm: float | None
    verdict: Verdict
    captures: int
    mean: Figures
    variance: Figures
    interval: Figures  # half the width of the mean's 95% confidence interval
    homography: Projective | None  # the mean one
    outliers: tuple[int, ...]  # places among the captures
    trends: dict[str, Trend]


@dataclass(frozen=True)
class BandPair:
    """How far apart two bands lie, as they came."""

    first: str
    second: str
    rmse_px: float | None
    ce90_px: float | None
    worst_rmse_px: float | None  # of any one capture
    passed: bool
    classifiable: bool


@dataclass(frozen=True)
class Timing:
    step_px: float  # upward, from one exposure to the next
    delay_s: float
    is_given: bool
    ground_speed_m_s: float
    static_dy_px: dict[str, float]


@dataclass(frozen=True, eq=False)
class ReportResult:
    """What `report` returns."""

    output: Path
    reference: str
    grid: Grid
    sensor: SensorGeometry
    tolerance_px: float
    bands: tuple[BandStatistics, ...]
    captures: tuple[Capture, ...]
    pairs: tuple[BandPair, ...]
    timing: Timing | None
    skipped: tuple[Skipped, ...]
    report: Path | None = None
    csv: Path | None = None
    footprints: Path | None = None
    profile: Path | None = None

    @property
    def passed(self) -> bool:
        """Whether every pair of bands lies within the tolerance, in every capture that was measured."""
        return all(pair.passed for pair in self.pairs)

    @property
    def has_drifted(self) -> bool | None:
        """None if the captures cannot tell."""
        trends = [trend for band in self.bands for trend in band.trends.values()]
        return any(trend.is_drift for trend in trends) if trends else None

    @property
    def status(self) -> Status:
        """Of the measuring, and not of how well the bands lie."""
        return worst(band.status for band in self.bands)

    @property
    def rmse_px(self) -> float | None:
        """Of the two bands that lie furthest apart."""
        return max((pair.rmse_px for pair in self.pairs if pair.rmse_px is not None), default=None)

    @property
    def needs_a_look(self) -> bool:
        return any(capture.problems for capture in self.captures) or any(entry.needs_a_look for entry in self.skipped)
