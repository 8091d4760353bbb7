"""The checks, and the table that says to which scenes each applies.

A check holds one measurement against its limit. It returns a finding, or None if it has nothing to report.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..data.findings import Code, Effect, Finding
from .evidence import Basis, FitEvidence, MatchEvidence, VerificationEvidence
from .scene import Scene

# Shadows and moving things displace a few windows of any scene. Between two dates far more has changed.
MOST_OUTLIERS = 0.07
MOST_OUTLIERS_BETWEEN_DATES = 0.2
# Check points are found only near the transform, so they miss tall things. Over relief, a few outliers matter.
MOST_OUTLIERS_IN_RELIEF = 0.01
LEAST_OVERLAP = 0.15  # with less, nearly all of the image is placed by extrapolation
LEAST_COVERAGE = 0.15  # for the same reason
GOOD_COVERAGE = 0.5  # with less, the reason mentions the extrapolation
MOST_BEYOND_REFERENCE = 0.1  # with more, the reason mentions it
LEAST_CHECK_POINTS = 4  # fewer do not give a usable RMSE
LEAST_CROSSWISE_INFORMATION = 0.08  # below this, positions are over 3.5 times less precise along the edges than across
LEAST_CLEAR_SHARE = 0.2  # of a CCD; where less is clear, much of that is the thin edge of the cloud
COARSER = 1.5  # a band whose pixels are this many times as large as the reference's is judged in its own
MOST_UNMATCHED = 0.15  # NIR and blue share little texture in parts of a forest, even where they are aligned
MOST_UNMATCHED_ON_SURFACE = 0.05  # frames of one band match nearly everywhere on the ground that others agree on
LEAST_MEASURED_CELLS = 6
LEAST_MEASURED_SHARE = 0.2
LEAST_MEASURED_SHARE_BETWEEN_DATES = 0.1  # crops and cloud change much of the ground
LEAST_VERIFIED_COVERAGE = 0.7  # a lens or relief can bend a band in any way beyond the verified part
LEAST_VERIFIED_COVERAGE_BETWEEN_DATES = 0.5  # cloud often hides one side of an image of another date
MUCH_UNFOLLOWED = 0.2  # with more, the reason says that the surface does not follow everything
MUCH_WATER = 0.5  # with more, the reason says that only the land is spoken for

Measured = TypeVar("Measured", MatchEvidence, FitEvidence, VerificationEvidence)


@dataclass(frozen=True)
class Condition:
    """The scenes that a check applies to."""

    description: str  # as the manual prints it
    holds: Callable[[Scene], bool]


ALWAYS = Condition("Always", lambda _scene: True)
ONE_CAPTURE = Condition("Bands of one capture", lambda scene: scene.same_time and not scene.in_mosaic)
TWO_BANDS = Condition("Two bands, seconds apart", lambda scene: scene.same_time and not scene.same_band)
SAME_TIME = Condition("Except against a reference image", lambda scene: scene.same_time)
ONE_DETECTOR = Condition("Frames of one detector", lambda scene: scene.same_detector)
OTHER_DATE = Condition("Against a reference image", lambda scene: not scene.same_time)
IN_MOSAIC = Condition("In a mosaic", lambda scene: scene.in_mosaic)
OUTSIDE_MOSAIC = Condition("Except in a mosaic", lambda scene: not scene.in_mosaic)


@dataclass(frozen=True)
class Check(Generic[Measured]):
    name: str
    condition: Condition
    run: Callable[[Measured, Scene, float], Finding | None]  # given the evidence, the scene and the tolerance


def _relay(match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    return Finding(Code.DOUBTFUL_RELAY, detail=match.doubtful_relay) if match.doubtful_relay else None


def _ground_shows(match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    return Finding(Code.NO_GROUND, detail=match.instead_of_ground) if match.instead_of_ground else None


def _detector_lock(match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    return Finding(Code.DETECTOR_LOCK) if match.is_locked_on_detector else None


def _georeferencing(match: MatchEvidence, _scene: Scene, tolerance_px: float) -> Finding | None:
    if match.off_georeferencing_px > tolerance_px:
        return Finding(Code.AGAINST_GEOREFERENCING, match.off_georeferencing_px, tolerance_px)
    return None


def _haze_lock(match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    return Finding(Code.HAZE_LOCK, match.behind_haze_px, 0.0) if match.behind_haze_px else None


def _outlier_fraction(match: MatchEvidence, scene: Scene, _tolerance_px: float) -> Finding | None:
    limit = MOST_OUTLIERS if scene.same_time else MOST_OUTLIERS_BETWEEN_DATES
    return Finding(Code.OUTLIER_FRACTION, match.outlier_fraction, limit) if match.outlier_fraction > limit else None


def _ambiguity(match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    return Finding(Code.AMBIGUOUS_OFFSET) if match.is_ambiguous else None


def _cloud_lock(match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    return Finding(Code.CLOUD_LOCK, match.dark_offset_px, 0.0) if match.dark_offset_px else None


def _detector_pattern(_match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    return Finding(Code.DETECTOR_PATTERN, effect=Effect.REMARK)


def _loop_closure(match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    loop = match.loop
    if loop is None:
        return Finding(Code.LOOP_CLOSURE, effect=Effect.NOT_APPLICABLE)
    if loop.misclosure_px > loop.limit_px:
        return Finding(Code.LOOP_CLOSURE, loop.misclosure_px, loop.limit_px, detail=loop.through)
    return None


def _overlap(match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    return Finding(Code.SMALL_OVERLAP, match.overlap, LEAST_OVERLAP) if match.overlap < LEAST_OVERLAP else None


def _beyond_reference(match: MatchEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    if match.beyond_reference > MOST_BEYOND_REFERENCE:
        return Finding(Code.BEYOND_REFERENCE, match.beyond_reference, MOST_BEYOND_REFERENCE, Effect.REMARK)
    return None


def _rests_on_own_points(fit: FitEvidence) -> bool:
    return fit.basis in (Basis.CHECK_POINTS, Basis.CONTROL_POINTS)


def _coverage(fit: FitEvidence, scene: Scene, _tolerance_px: float) -> Finding | None:
    """In a mosaic low coverage is only a remark, since the adjustment's standard error accounts for it."""
    if not _rests_on_own_points(fit) or fit.coverage is None or fit.coverage >= GOOD_COVERAGE:
        return None
    if fit.coverage < LEAST_COVERAGE and not scene.in_mosaic:
        return Finding(Code.LOW_COVERAGE, fit.coverage, LEAST_COVERAGE)
    return Finding(Code.LOW_COVERAGE, fit.coverage, GOOD_COVERAGE, Effect.REMARK)


def _check_point_count(fit: FitEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    count = fit.check_points
    if fit.basis == Basis.CONTROL_POINTS:  # each point checks the others, if those fix the model without it
        count = 0 if fit.rmse_px is None else fit.points
    if _rests_on_own_points(fit) and count < LEAST_CHECK_POINTS:
        return Finding(Code.FEW_CHECK_POINTS, count, LEAST_CHECK_POINTS)
    return None


def _texture_direction(fit: FitEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    """The aperture problem: a straight edge does not show a displacement along itself."""
    if _rests_on_own_points(fit) and fit.crosswise_information < LEAST_CROSSWISE_INFORMATION:
        return Finding(Code.ONE_WAY_TEXTURE, fit.crosswise_information, LEAST_CROSSWISE_INFORMATION)
    return None


def _relief(fit: FitEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    if fit.outlier_fraction <= MOST_OUTLIERS_IN_RELIEF:
        return None
    effect = Effect.DOUBT if fit.has_relief else Effect.REMARK
    return Finding(Code.RELIEF, fit.outlier_fraction, MOST_OUTLIERS_IN_RELIEF, effect)


def _accuracy(fit: FitEvidence, _scene: Scene, tolerance_px: float) -> Finding | None:
    """Hold the error against the tolerance. The code of the finding names the likeliest cause."""
    is_coarser = fit.own_pixels_per_px * COARSER <= 1
    error_px = fit.error_px * fit.own_pixels_per_px if is_coarser else fit.error_px
    if error_px <= tolerance_px:
        return None
    if math.isinf(error_px):
        return Finding(Code.FEW_CHECK_POINTS, 0, LEAST_CHECK_POINTS)
    if fit.basis == Basis.DEFAULT_METHOD:
        return Finding(Code.DIFFERS_FROM_DEFAULT, error_px, tolerance_px)
    if fit.basis == Basis.OTHER_BANDS:
        return Finding(Code.BAND_OFFSET, error_px, tolerance_px)
    if fit.model != fit.supported_model:
        return Finding(Code.MODEL_TOO_SIMPLE, error_px, tolerance_px, detail=fit.supported_model)
    if fit.standard_error_px > fit.measured_error_px:
        return Finding(Code.EXTRAPOLATION_ERROR, error_px, tolerance_px)
    return Finding(Code.CHECK_POINT_ERROR, error_px, tolerance_px)


def _pixel_size(fit: FitEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    if fit.own_pixels_per_px * COARSER <= 1:
        return Finding(Code.COARSER_PIXELS, 1 / fit.own_pixels_per_px, COARSER, Effect.REMARK)
    return None


def _cloud_parallax(fit: FitEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    if fit.cloud_parallax_px is None or not _rests_on_own_points(fit):
        return None
    return Finding(Code.CLOUD_PARALLAX, fit.cloud_parallax_px, effect=Effect.REMARK)


def _verified_error(found: VerificationEvidence, _scene: Scene, tolerance_px: float) -> Finding | None:
    if found.error_px > tolerance_px:
        return Finding(found.cause, found.error_px, tolerance_px, detail=found.worst_part)
    return None


def most_unmatched(scene: Scene) -> float:
    return MOST_UNMATCHED_ON_SURFACE if scene.over_surface and scene.same_band else MOST_UNMATCHED


def _unmatched_texture(found: VerificationEvidence, scene: Scene, _tolerance_px: float) -> Finding | None:
    if found.unmatched_share > (limit := most_unmatched(scene)):
        code = Code.REFUTED_PARTS if scene.over_surface else Code.UNMATCHED_TEXTURE
        return Finding(code, found.unmatched_share, limit, detail=found.unmatched_part)
    return None


def _verified_ground(found: VerificationEvidence, scene: Scene, _tolerance_px: float) -> Finding | None:
    """A check that applies but has no evidence is a doubt. A mosaic's adjustment accounts for its extrapolation."""
    least = LEAST_MEASURED_SHARE if scene.same_time and not scene.in_mosaic else LEAST_MEASURED_SHARE_BETWEEN_DATES
    if found.measured_cells < LEAST_MEASURED_CELLS:
        return Finding(Code.LITTLE_GROUND, found.measured_cells, LEAST_MEASURED_CELLS)
    if found.measured_share < least:
        return Finding(Code.UNVERIFIED_GROUND, found.measured_share, least, detail=found.unverified_part)
    least = LEAST_VERIFIED_COVERAGE if scene.same_time else LEAST_VERIFIED_COVERAGE_BETWEEN_DATES
    if found.coverage < least and not scene.in_mosaic:
        return Finding(Code.UNVERIFIED_GROUND, found.coverage, least, detail=found.unverified_part)
    return None


def _water(found: VerificationEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    return (
        Finding(Code.MOSTLY_WATER, found.water_share, MUCH_WATER, Effect.REMARK)
        if found.water_share > MUCH_WATER
        else None
    )


def _surface(found: VerificationEvidence, _scene: Scene, _tolerance_px: float) -> Finding | None:
    if found.off_surface_share > MUCH_UNFOLLOWED:
        return Finding(Code.OFF_SURFACE, found.off_surface_share, MUCH_UNFOLLOWED, Effect.REMARK)
    return None


def check_ccd_columns(is_stray: np.ndarray, boundaries: int) -> tuple[Finding, ...]:
    """For a scanner, given which columns lie off their CCD's line. One may lie across each boundary."""
    if is_stray.sum() > MOST_OUTLIERS * len(is_stray) + boundaries:
        return (Finding(Code.MISSING_CCD_BOUNDARY, float(is_stray.mean()), MOST_OUTLIERS),)
    return ()


def check_ccd_cloud(clear_shares: np.ndarray, parallax_px: float) -> tuple[Finding, ...]:
    """For a scanner's scene with cloud, given the share of each CCD that shows the ground."""
    if clear_shares.min() < LEAST_CLEAR_SHARE:
        hidden, ccd = float(1 - clear_shares.min()), str(clear_shares.argmin() + 1)
        return (Finding(Code.CCD_UNDER_CLOUD, hidden, 1 - LEAST_CLEAR_SHARE, detail=ccd),)
    return (Finding(Code.CLOUD_LEFT_OUT, parallax_px, effect=Effect.REMARK),)


# A verdict's reason gives the first doubt, so the checks that name a cause come before those that show its effect.
MATCH_CHECKS: tuple[Check[MatchEvidence], ...] = (
    Check("Detector lock", ONE_CAPTURE, _detector_lock),
    Check("Ground shows", ONE_CAPTURE, _ground_shows),
    Check("Rival georeferencing", ONE_CAPTURE, _georeferencing),
    Check("Haze lock", ONE_CAPTURE, _haze_lock),
    Check("Relay band", ONE_CAPTURE, _relay),
    Check("Outlier fraction", ALWAYS, _outlier_fraction),
    Check("Ambiguous offset", ALWAYS, _ambiguity),
    Check("Cloud lock", TWO_BANDS, _cloud_lock),
    Check("Detector pattern", ONE_DETECTOR, _detector_pattern),
    Check("Loop closure", ONE_CAPTURE, _loop_closure),
    Check("Overlap", OUTSIDE_MOSAIC, _overlap),
    Check("Extent of the reference", OTHER_DATE, _beyond_reference),
)
FIT_CHECKS: tuple[Check[FitEvidence], ...] = (
    Check("Number of check points", ALWAYS, _check_point_count),
    Check("Coverage", ALWAYS, _coverage),
    Check("Direction of the texture", OUTSIDE_MOSAIC, _texture_direction),
    Check("Relief", IN_MOSAIC, _relief),
    Check("Accuracy", ALWAYS, _accuracy),
    Check("Pixel size", OUTSIDE_MOSAIC, _pixel_size),
    Check("Cloud parallax", ONE_CAPTURE, _cloud_parallax),
)
VERIFICATION_CHECKS: tuple[Check[VerificationEvidence], ...] = (
    Check("Verified error", ALWAYS, _verified_error),
    Check("Unmatched texture", SAME_TIME, _unmatched_texture),
    Check("Verified ground", ALWAYS, _verified_ground),
    Check("Water", ONE_CAPTURE, _water),
    Check("Surface", IN_MOSAIC, _surface),
)
