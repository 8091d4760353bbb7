"""The result of the misalignment report. Its displacements have y upward, as in Monay et al., unlike all others."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from ..geometry.grid import Grid
from ..geometry.transforms import Projective, Transform
from .solution import Skipped
from .verdict import Judged, Status, Verdict, worst

PAIR_LATTICE_SIDE = 16  # two bands are compared on this many points each way

Figures = dict[str, float]  # misalignment parameters by name, such as dx_px; one that is not known is NaN


@dataclass(frozen=True)
class SensorGeometry:
    """What is needed to give shifts in micrometres and metres, and to estimate the delay between exposures."""

    pixel_pitch_um: float | None = None
    gsd_m: float | None = None
    altitude_km: float | None = None


@dataclass(frozen=True, eq=False)
class Measurement:
    """The registration of one band of one capture."""

    verdict: Verdict
    homography: Projective  # from the band to the reference
    correction: Transform  # this and `prior` have the same meaning as in a BandResult, but this is always smooth
    prior: Transform
    size: tuple[int, int]
    figures: Figures
    is_affine: bool  # whether the noise of the tie points explains the homography's distance from an affine transform
    xy: np.ndarray  # a sample of the tie points, in the reference's pixels
    shifts: np.ndarray  # the band's displacement at those points, with the same signs as dx and dy
    # What parallax and jitter add to `correction`, on the lattice on which bands are compared. A height map for every
    # capture of an archive would not fit in memory.
    dense_shifts_px: np.ndarray | float = 0.0


@dataclass(frozen=True, eq=False)
class Capture:
    """The bands that were exposed together, and the reasons why any of them could not be measured."""

    name: str
    time: datetime | None
    files: tuple[Path, ...]
    grid: Grid | None = None
    bands: dict[str, Measurement] = field(default_factory=dict)  # only the bands whose registration was accepted
    problems: tuple[str, ...] = ()
    left_out: dict[str, Verdict] = field(default_factory=dict)  # the verdicts of the other bands

    @property
    def is_dense(self) -> bool:
        """Whether parallax or jitter was followed in any band."""
        return any(np.any(band.dense_shifts_px) for band in self.bands.values())

    @property
    def status(self) -> Status:
        if len(self.bands) < 2:
            return Status.FAILED
        return Status.DOUBTFUL if self.problems else Status.ALIGNED


@dataclass(frozen=True)
class Trend:
    """The least-squares slope of one misalignment parameter over time."""

    per_month: float
    interval: float  # half the width of the slope's 95% confidence interval
    p_value: float  # after Bonferroni's correction for the number of trends that were tested
    is_drift: bool


@dataclass(frozen=True)
class Disagreement:
    """A band lies so differently from capture to capture that its mean would not stack them."""

    scatter_px: float  # the RMS distance of a capture from the mean
    limit_px: float
    captures: tuple[tuple[str, float], ...]  # the furthest captures: each one's name, and its px from the median


@dataclass(frozen=True, eq=False)
class BandStatistics(Judged):
    """One band's misalignment parameters over all the captures in which it was measured."""

    name: str
    wavelength_nm: float | None
    verdict: Verdict
    captures: int
    mean: Figures
    variance: Figures
    interval: Figures  # half the width of the mean's 95% confidence interval
    homography: Projective | None  # the mean over the captures, or None if the band was never measured
    outliers: tuple[int, ...]  # indices into ReportResult.captures
    trends: dict[str, Trend]
    disagreement: Disagreement | None = None


@dataclass(frozen=True)
class BandPair:
    """How far apart two bands lie before alignment. The distances are None if no capture has both bands."""

    first: str
    second: str
    rmse_px: float | None
    ce90_px: float | None
    worst_rmse_px: float | None  # the largest RMSE of any one capture
    passed: bool  # whether the worst RMSE is within the tolerance
    classifiable: bool  # whether it is also small enough for classification


@dataclass(frozen=True)
class Timing:
    """The delay between the exposures of successive bands, and the shift along the track that it causes."""

    step_px: float  # the upward shift from one band's exposure to the next
    delay_s: float
    is_given: bool  # whether the user gave the delay; otherwise it was estimated from the step
    ground_speed_m_s: float
    static_dy_px: dict[str, float]  # each band's dy after the delay's share is removed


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
    profile: Path | None = None  # None too if the captures disagree, since none is saved then

    @property
    def passed(self) -> bool:
        """Whether every pair of bands lies within the tolerance, in every capture that was measured."""
        return all(pair.passed for pair in self.pairs)

    @property
    def has_drifted(self) -> bool | None:
        """Whether any band drifts over time, or None if there are too few dated captures to tell."""
        trends = [trend for band in self.bands for trend in band.trends.values()]
        return any(trend.is_drift for trend in trends) if trends else None

    @property
    def captures_agree(self) -> bool:
        """Whether each band lies alike in all captures, so that the mean describes the sensor."""
        return not any(band.disagreement for band in self.bands)

    @property
    def status(self) -> Status:
        """Whether the bands could be measured, and alike in all captures. `passed` is about the tolerance."""
        return worst(band.status for band in self.bands)

    @property
    def rmse_px(self) -> float | None:
        """The RMSE between the two bands that lie furthest apart."""
        return max((pair.rmse_px for pair in self.pairs if pair.rmse_px is not None), default=None)

    @property
    def needs_a_look(self) -> bool:
        has_problems = any(capture.problems for capture in self.captures)
        return has_problems or not self.captures_agree or any(entry.needs_a_look for entry in self.skipped)
