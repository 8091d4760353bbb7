"""When to follow jitter and parallax, which no smooth transform can.

A model with an unknown for every row or pixel always fits better, so each must pass two tests. It must predict
measurements that it was not fitted to: other columns for jitter, and other bands for parallax. And the bands, refined
and verified again, must lie clearly closer than before. A capture that is aligned without them pays for neither.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.error_map import ErrorMap
from ..data.findings import Code, doubts
from ..data.solution import BandResult
from ..feedback import Feedback
from ..geometry.dense_transforms import heights_of
from ..geometry.height_continuation import ground_of
from ..io.raster.frames import Frame
from ..matching.height_estimation import BARE_SHARE
from ..matching.image_pyramid import WarpedImage
from ..quality.assessment import with_remark
from ..quality.error_map_statistics import capped_error_px, measure_error_map, row_agreement, row_share
from ..quality.ground_verification import LEAST_RIVAL_SHARE, Surfaces
from .capture_stages import Capture
from .ground_selection import ground_only
from .jitter import follow_jitter
from .parallax import follow_parallax

# A cell averages its rows, so it shows only this share of the fastest jitter that can be followed.
JITTER_SEEN = 0.6
# The share of the verified error that runs along rows. A misaligned capture is tried for parallax first unless that is
# clear. One that seems aligned may hide fast jitter, of which a faint sign is enough.
CLEAR_ROW_SHARE, FAINT_ROW_SHARE = 0.7, 0.4
CLEAR_ROW_AGREEMENT = 0.8  # the two halves of the frame agree this well on the shifts of its rows only under jitter
# The share of the error that a dense model may leave: if it was asked for, and if the model auto is to choose it.
MOST_LEFT_IF_ASKED, MOST_LEFT_UNASKED = 0.8, 0.7
ERROR_CAP_PX = 3.0  # so that the few cells which no model can place do not decide
IN_PLACE_PX = 0.5  # a place that the heights move by less, in every band, lay right as it was georeferenced
SAMPLED_CELLS = 5000
SIGNS_OF_MISALIGNMENT = (
    Code.MISALIGNED_GROUND,
    Code.DISPLACED_PART,
    Code.ROW_JITTER,
    Code.UNMATCHED_TEXTURE,
    Code.OUTLIER_FRACTION,
    Code.CHECK_POINT_ERROR,
)
# Cloud and haze have parallax too. With these doubts, a height map would align them and hide that the ground is lost.
GROUND_IN_DOUBT = (Code.NO_GROUND, Code.HAZE_LOCK, Code.CLOUD_LOCK, Code.DETECTOR_LOCK)


@dataclass(frozen=True)
class DenseModels:
    """Which dense models were asked for, and whether the others may be chosen unasked."""

    jitter: bool = False
    parallax: bool = False
    where_needed: bool = False


SMOOTH_ONLY = DenseModels()


def results_with_dense_models(
    capture: Capture, model: str, wanted: DenseModels, feedback: Feedback
) -> dict[Frame, BandResult]:
    """Return the result of each band of a verified capture, with the jitter and the parallax that pass the tests."""
    results = _results(capture, model)
    may_choose = (
        wanted.where_needed and not capture.verification.surfaces.is_haze and not _has(results, GROUND_IN_DOUBT)
    )
    least_row_share = CLEAR_ROW_SHARE if _has(results, SIGNS_OF_MISALIGNMENT) else FAINT_ROW_SHARE
    begins_with_jitter = wanted.jitter or (may_choose and _shows_jitter(capture, least_row_share))
    if begins_with_jitter and (steadied := _with_jitter(capture, _most_left(is_asked=wanted.jitter), feedback)):
        capture, results = steadied, _results(steadied, model)

    is_misaligned = may_choose and _has(results, SIGNS_OF_MISALIGNMENT)
    if wanted.parallax or is_misaligned:
        may_be_cloud = not wanted.parallax and _has(results, [Code.AGAINST_GEOREFERENCING])
        better = None
        if wanted.parallax or not _is_flat_under_cloud(capture, results):
            better = _with_parallax(capture, _most_left(is_asked=wanted.parallax), feedback, may_be_cloud=may_be_cloud)
        if not better and is_misaligned and not begins_with_jitter:  # the fastest jitter shows no rows to the cells
            better = _with_jitter(capture, MOST_LEFT_UNASKED, feedback)
        results = _results(better, model) if better else results
    return {frame: _with_what_was_not_found(band, wanted) for frame, band in results.items()}


def _with_jitter(capture: Capture, most_left: float, feedback: Feedback) -> Capture | None:
    surfaces, maps = capture.verification.surfaces, capture.verification.maps
    reference = replace(capture.reference, detail=surfaces.detail)
    bands = {replace(band, detail=surfaces.detail): maps[band.source] for band in capture.placements}
    shaking = follow_jitter(reference, bands, ground_only(surfaces), most_left, feedback)
    return _if_better(capture, shaking, surfaces, most_left, feedback)


def _with_parallax(capture: Capture, most_left: float, feedback: Feedback, *, may_be_cloud: bool) -> Capture | None:
    bands = follow_parallax(capture.reference, capture.placements, feedback) if capture.placements else []
    if bands and may_be_cloud and not _slopes_through_georeferencing(bands):
        return None
    surfaces = Surfaces(capture.verification.surfaces.water)  # what passed for cloud may have been relief
    return _if_better(capture, bands, surfaces, most_left, feedback)


def _is_flat_under_cloud(capture: Capture, results: dict[Frame, BandResult]) -> bool:
    """Whether the ground is aligned in the band in which cloud lies furthest off.

    Relief would show most in that band too. So it is not the cause of another band's doubt, and a height map would
    only follow the cloud.
    """
    parallax = capture.verification.surfaces.parallax
    return bool(parallax) and results[max(parallax, key=lambda band: np.hypot(*parallax[band])).frame].status.vouched


def _slopes_through_georeferencing(bands: Sequence[WarpedImage]) -> bool:
    """Tell relief from cloud, where a part of a product lies right as it is georeferenced and the rest does not.

    Relief is one surface, which passes through that part. Cloud is a second layer, a step away from it.
    """
    heights = heights_of(bands[0].fit.transform)
    if heights is None:
        return False
    is_ground = ground_of(heights.values, heights.is_measured, heights.step_px)
    if is_ground.sum() <= BARE_SHARE * heights.is_measured.sum():
        return False
    rows, cols = (axis[:: is_ground.sum() // SAMPLED_CELLS + 1] for axis in np.nonzero(is_ground))
    xy = np.column_stack([heights.cols[cols], heights.rows[rows]])
    moved_px = np.max([np.hypot(*(band.fit.transform(xy) - xy).T) for band in bands], axis=0)
    return bool((moved_px < IN_PLACE_PX).mean() > LEAST_RIVAL_SHARE)


def _results(capture: Capture, model: str) -> dict[Frame, BandResult]:
    return {band.frame: capture.result(band, model) for band in capture.bands}


def _has(results: dict[Frame, BandResult], codes: Sequence[Code]) -> bool:
    return any(doubt.code in codes for band in results.values() for doubt in doubts(band.findings))


def _most_left(*, is_asked: bool) -> float:
    return MOST_LEFT_IF_ASKED if is_asked else MOST_LEFT_UNASKED


def _shows_jitter(capture: Capture, least_row_share: float) -> bool:
    return any(
        measure_error_map(error_map).error_px > JITTER_SEEN * capture.tolerance_px
        and (row_share(error_map) > least_row_share or row_agreement(error_map) > CLEAR_ROW_AGREEMENT)
        for error_map in capture.verification.maps.values()
    )


def _if_better(
    capture: Capture, bands: Sequence[WarpedImage], surfaces: Surfaces, most_left: float, feedback: Feedback
) -> Capture | None:
    """Return the capture with some bands placed anew, or None unless verification shows them to lie closer."""
    if not bands or not all(map(capture.is_within_reach, bands)):
        return None
    starts = {band.source: replace(capture.refined[band.source].located, placement=band) for band in bands}
    trial = capture.refined_again(starts, surfaces, feedback)
    trial.verification = trial.verified(feedback)
    (error_before, share_before), (error_after, share_after) = (
        np.mean([_closeness(each.verification.maps[band]) for band in starts], axis=0) for each in (capture, trial)
    )
    # In a deep, blurred scene many cells match nowhere under any model, so the gain shows only in the verified share.
    verifies_more = error_after < error_before and share_before < most_left * share_after
    return trial if error_after <= most_left * error_before or verifies_more else None


def _closeness(error_map: ErrorMap) -> tuple[float, float]:
    """Return a band's error, and the share of its ground that is verified."""
    return capped_error_px(error_map, ERROR_CAP_PX), measure_error_map(error_map).verified_share


def _with_what_was_not_found(band: BandResult, wanted: DenseModels) -> BandResult:
    """Add a remark if a dense model was asked for, and the band does not follow it."""
    codes = {finding.code for finding in band.findings}
    if band.correction and wanted.jitter and Code.JITTER_FOLLOWED not in codes:
        band = replace(band, verdict=with_remark(band.verdict, Code.STEADY_ROWS))
    if band.correction and wanted.parallax and Code.PARALLAX_FOLLOWED not in codes:
        band = replace(band, verdict=with_remark(band.verdict, Code.FLAT_GROUND))
    return band
