"""Statistics over the measured captures: for each band, for each pair of bands, and as the sensor's profile."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.misalignment import (
    PAIR_LATTICE_SIDE,
    BandPair,
    BandStatistics,
    Capture,
    Disagreement,
    Measurement,
    ReportResult,
    SensorGeometry,
    Trend,
)
from ...data.profile import Profile, ProfileBand
from ...data.verdict import Status, Verdict
from ...geometry.boxes import Box
from ...geometry.error_statistics import rms_length
from ...geometry.least_squares import estimate_homography, estimate_polynomial
from ...geometry.transforms import IDENTITY, Pushbroom, Transform
from ..layer_styles import CLASSIFICATION_PX
from .agreement import disagreement, scatter_about_mean_px
from .focal_plane import corners, figures
from .series import MONTH_S, moments, outlying, trend

LATTICE_SIDE = 12  # the captures' transforms are compared, and averaged, on this many points each way
MAX_HOMOGRAPHY_ERROR_PX = 0.08  # a mean geometry further than this from a homography is taken to be lens distortion


def band_statistics(
    name: str, wavelength_nm: float | None, captures: Sequence[Capture], box: Box, band_count: int, tolerance_px: float
) -> BandStatistics:
    """Return one band's means, variances, outliers and trends over the captures in which it was measured."""
    indices = np.array([index for index, capture in enumerate(captures) if name in capture.bands], int)
    if not len(indices):
        unknown = dict.fromkeys(figures(IDENTITY, box, SensorGeometry()), math.nan)
        verdict = Verdict(Status.FAILED, "It could not be measured in any capture.")
        return BandStatistics(name, wavelength_nm, verdict, 0, unknown, unknown, unknown, None, (), {})
    measurements = [captures[index].bands[name] for index in indices]
    times = [captures[index].time for index in indices]
    months = np.array([time.timestamp() / MONTH_S if time else np.nan for time in times])
    is_outlier, trends = _outliers_and_trends(measurements, months, box, band_count)

    positions = np.array([each.correction(box.lattice(LATTICE_SIDE)) for each in measurements])
    names, is_drifting = [captures[index].name for index in indices], any(each.is_drift for each in trends.values())
    differences = disagreement(positions, names, is_outlier, months if is_drifting else None, tolerance_px)
    verdict = _verdict([each.verdict for each in measurements], len(captures), differences)
    mean, variance, interval = moments([each.figures for each in measurements])
    mean_corners = np.mean([each.homography(corners(box)) for each in measurements], 0)
    return BandStatistics(
        name,
        wavelength_nm,
        verdict,
        captures=len(measurements),
        mean=mean,
        variance=variance,
        interval=interval,
        homography=estimate_homography(corners(box), mean_corners),
        outliers=tuple(indices[is_outlier].tolist()),
        trends={} if verdict.status == Status.REFERENCE else trends,
        disagreement=differences,
    )


def _verdict(verdicts: Sequence[Verdict], capture_count: int, differences: Disagreement | None) -> Verdict:
    """Return a band's verdict over all captures. Its findings and verified share are those of the least verified."""
    errors_px = [each.rmse_px for each in verdicts if each.rmse_px is not None]
    rmse_px = float(np.mean(errors_px)) if errors_px else None
    if verdicts[0].status == Status.REFERENCE:
        return replace(verdicts[0], rmse_px=rmse_px)
    status, reason = Status.ALIGNED, f"Measured in {len(verdicts)} of {capture_count} captures."
    if differences:
        status, reason = Status.DOUBTFUL, f"{reason} They disagree: they scatter by {differences.scatter_px:.2f} px."
    weakest = min(verdicts, key=lambda each: each.verified_share or 0)
    return Verdict(status, reason, rmse_px, findings=weakest.findings, verified_share=weakest.verified_share)


def _outliers_and_trends(
    measurements: Sequence[Measurement], months: np.ndarray, box: Box, band_count: int
) -> tuple[np.ndarray, dict[str, Trend]]:
    """Return a mask of the captures that are outliers in any parameter, and each parameter's trend without them."""
    # The parameters that are watched, and how far one unit of each moves a corner of the frame.
    px_per_unit = {
        "dx_px": 1,
        "dy_px": 1,
        "rotation_deg": math.radians(math.hypot(box.width, box.height) / 2),
        "length_ratio": box.height / 2,
        "width_ratio": box.width / 2,
    }
    series = {key: np.array([each.figures[key] for each in measurements]) for key in px_per_unit}
    is_dated = np.isfinite(months)
    is_outlier = np.zeros(len(measurements), bool)
    for key, values in series.items():
        is_outlier |= outlying(values * px_per_unit[key], months if is_dated.all() else None)
    usable = is_dated & ~is_outlier
    tests = len(series) * (band_count - 1)  # every parameter is tested in every band but the reference
    trends = {}
    for key, values in series.items():
        if fitted := trend(values[usable], months[usable], px_per_unit[key], tests):
            trends[key] = fitted
    return is_outlier, trends


def band_pair(first: str, second: str, captures: Sequence[Capture], box: Box, tolerance_px: float) -> BandPair:
    """Return how far apart two bands lie before alignment.

        d = |T_first(x) - T_second(x)|,    RMSE = sqrt(mean(d^2)),    CE90 = the 90th percentile of d

    Here x runs over a lattice on the frame, in every capture. The fitted transforms T are compared, and not the tie
    points, so that the noise of single points does not count against a well-aligned stack.
    Parallax and jitter do count.
    """
    xy = box.lattice(PAIR_LATTICE_SIDE)

    def positions(band: Measurement) -> np.ndarray:
        return band.correction(xy) + band.dense_shifts_px

    distances_px = [
        np.hypot(*(positions(capture.bands[first]) - positions(capture.bands[second])).T)
        for capture in captures
        if first in capture.bands and second in capture.bands
    ]
    if not distances_px:
        return BandPair(first, second, None, None, None, passed=False, classifiable=False)
    mean_square_by_capture = np.mean(np.square(distances_px), 1)
    worst_px = math.sqrt(mean_square_by_capture.max())
    return BandPair(
        first,
        second,
        rmse_px=math.sqrt(mean_square_by_capture.mean()),
        ce90_px=float(np.percentile(distances_px, 90)),
        worst_rmse_px=worst_px,
        passed=worst_px <= tolerance_px,
        classifiable=worst_px <= CLASSIFICATION_PX,
    )


def mean_profile(result: ReportResult, name: str) -> Profile:
    """Return the sensor's profile: each band's mean transform over the captures that are not outliers."""
    bands = tuple(_profile_band(result, band) for band in result.bands if band.captures)
    notes = ["The sensor was drifting while it was measured."] if result.has_drifted else []
    if any(capture.is_dense for capture in result.captures):
        notes.append("It has only the smooth part of the transforms, without the captures' parallax and jitter.")
    return Profile(name, " ".join(notes), result.reference, bands)


def _profile_band(result: ReportResult, band: BandStatistics) -> ProfileBand:
    by_index = {index: each.bands[band.name] for index, each in enumerate(result.captures) if band.name in each.bands}
    inliers = [measurement for index, measurement in by_index.items() if index not in band.outliers]
    measurements = inliers or list(by_index.values())

    xy = result.grid.box.lattice(LATTICE_SIDE)
    positions = np.array([each.correction(xy) for each in measurements])  # (capture, point, axis)
    mean_xy = positions.mean(0)
    correction: Transform = IDENTITY if band.name == result.reference else estimate_homography(xy, mean_xy)
    if rms_length(correction(xy) - mean_xy) > MAX_HOMOGRAPHY_ERROR_PX:
        correction = estimate_polynomial(xy, mean_xy, 3)
    if pushbrooms := [each.correction for each in measurements if isinstance(each.correction, Pushbroom)]:
        correction = _mean_pushbroom(pushbrooms)

    scatter_px = scatter_about_mean_px(positions)
    size, prior = measurements[0].size, measurements[0].prior
    return ProfileBand(band.name, band.wavelength_nm, size, correction, prior, len(measurements), scatter_px)


def _mean_pushbroom(models: Sequence[Pushbroom]) -> Pushbroom:
    """Return the median CCD boundaries and the mean lines of the models that have as many CCDs as the first."""
    alike = [model for model in models if len(model.boundaries) == len(models[0].boundaries)]
    boundaries = np.median([model.boundaries for model in alike], 0).round()
    return Pushbroom(boundaries, np.mean([model.lines for model in alike], 0))
