"""From measured captures to each band's statistics, the matrix of pairs, and the sensor's profile."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.misalignment import BandPair, BandStatistics, Capture, ReportResult, SensorGeometry
from ...data.profile import Profile, ProfileBand
from ...data.verdict import Status, Verdict
from ...geometry.boxes import Box
from ...geometry.error_statistics import rms_length
from ...geometry.least_squares import estimate_homography, estimate_polynomial
from ...geometry.transforms import IDENTITY, Pushbroom, Transform
from ..layer_styles import CLASSIFICATION_PX
from .focal_plane import corners, figures
from .series import MONTH_S, moments, outlying, trend

WATCHED = ("dx_px", "dy_px", "rotation_deg", "length_ratio", "width_ratio")
HOMOGRAPHY_ENOUGH_PX = 0.08  # a mean geometry that bends more is a lens's own, and is kept as a cubic


def band_statistics(
    name: str, wavelength_nm: float | None, captures: Sequence[Capture], box: Box, band_count: int
) -> BandStatistics:
    places = np.array([place for place, capture in enumerate(captures) if name in capture.bands], int)
    if not len(places):
        unknown = dict.fromkeys(figures(IDENTITY, box, SensorGeometry()), math.nan)
        verdict = Verdict(Status.FAILED, "It could not be measured in any capture.")
        return BandStatistics(name, wavelength_nm, verdict, 0, unknown, unknown, unknown, None, (), {})
    found = [captures[place].bands[name] for place in places]
    times = [captures[place].time for place in places]
    months = np.array([time.timestamp() / MONTH_S if time else np.nan for time in times])
    dated = np.isfinite(months)
    # How far a unit of each figure moves a corner against the centre.
    levers = dict(
        zip(WATCHED, (1, 1, math.radians(math.hypot(box.width, box.height) / 2), box.height / 2, box.width / 2))
    )
    series = {key: np.array([each.figures[key] for each in found]) for key in WATCHED}
    odd = np.any([outlying(series[key] * levers[key], months if dated.all() else None) for key in WATCHED], 0)
    kept, tests = dated & ~odd, len(WATCHED) * (band_count - 1)
    trends = {key: trend(series[key][kept], months[kept], levers[key], tests) for key in WATCHED}
    errors = [each.verdict.rmse_px for each in found if each.verdict.rmse_px is not None]
    verdict = replace(found[0].verdict, rmse_px=float(np.mean(errors)) if errors else None)
    if verdict.status != Status.REFERENCE:
        verdict = Verdict(Status.ALIGNED, f"Measured in {len(found)} of {len(captures)} captures.", verdict.rmse_px)
    return BandStatistics(
        name,
        wavelength_nm,
        verdict,
        len(found),
        *moments([each.figures for each in found]),
        estimate_homography(corners(box), np.mean([each.homography(corners(box)) for each in found], 0)),
        tuple(places[odd].tolist()),
        {key: each for key, each in trends.items() if each and verdict.status != Status.REFERENCE},
    )


def band_pair(first: str, second: str, captures: Sequence[Capture], box: Box, tolerance_px: float) -> BandPair:
    """From the fitted transforms, so that the noise of single tie points does not count against a good stack."""
    xy = box.lattice(16)
    lengths = [
        np.hypot(*(capture.bands[first].correction(xy) - capture.bands[second].correction(xy)).T)
        for capture in captures
        if {first, second} <= capture.bands.keys()
    ]
    if not lengths:
        return BandPair(first, second, None, None, None, False, False)
    squares = np.mean(np.square(lengths), 1)
    worst_px, ce90_px = math.sqrt(squares.max()), float(np.percentile(lengths, 90))
    return BandPair(
        first,
        second,
        math.sqrt(squares.mean()),
        ce90_px,
        worst_px,
        worst_px <= tolerance_px,
        worst_px <= CLASSIFICATION_PX,
    )


def mean_profile(result: ReportResult, name: str) -> Profile:
    """Without the outlying captures."""
    xy, bands = result.grid.box.lattice(12), []
    for band in (band for band in result.bands if band.captures):
        usual = [c for place, c in enumerate(result.captures) if place not in band.outliers and band.name in c.bands]
        found = [capture.bands[band.name] for capture in usual or result.captures if band.name in capture.bands]
        places = np.array([each.correction(xy) for each in found])
        mean = places.mean(0)
        correction: Transform = IDENTITY if band.name == result.reference else estimate_homography(xy, mean)
        if rms_length(correction(xy) - mean) > HOMOGRAPHY_ENOUGH_PX:
            correction = estimate_polynomial(xy, mean, 3)
        scanners = [each.correction for each in found if isinstance(each.correction, Pushbroom)]
        if scanners:
            alike = [each for each in scanners if len(each.boundaries) == len(scanners[0].boundaries)]
            correction = Pushbroom(
                np.median([x.boundaries for x in alike], 0).round(), np.mean([x.lines for x in alike], 0)
            )
        scatter_px = math.sqrt(places.var(0, ddof=1).sum(1).mean()) if len(found) > 1 else None
        size, prior = found[0].size, found[0].prior
        bands.append(ProfileBand(band.name, band.wavelength_nm, size, correction, prior, len(found), scatter_px))
    note = "The sensor was drifting while it was measured." if result.has_drifted else ""
    return Profile(name, note, result.reference, tuple(bands))
