"""A band's transform and verdict from tie points that a user has edited."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.error_map import ErrorMap
from ..data.findings import Code, about_the_match
from ..data.solution import BandResult
from ..data.tie_points import PointState, TiePoints
from ..data.verdict import Verdict
from ..geometry.boxes import Box
from ..geometry.control_points import leave_one_out_residuals
from ..geometry.dense_transforms import base_of, heights_of, with_base
from ..geometry.error_statistics import ce90, rms_length
from ..geometry.grid import Grid
from ..geometry.least_squares import estimate_affine, estimate_similarity
from ..geometry.matches import Matches
from ..geometry.models import MODEL_TABLE, MODELS
from ..geometry.pushbroom_model import fit_pushbroom
from ..geometry.robust_fitting import Fit, FitError, fit
from ..geometry.transforms import IDENTITY, Projective, Pushbroom, Transform
from ..matching.image_pyramid import UNMOVED, ImagePyramid, WarpedImage
from ..matching.iterative_refinement import registration_from_fit
from ..quality.assessment import assess, with_remark
from ..quality.evidence import Evidence, FitEvidence
from ..quality.scene import Scene
from ..quality.verification import after_refit
from .band_results import failed
from .ground_selection import judged
from .pair import priors

SEED_MODELS = ("shift", "similarity", "affine")  # the models that one, two, and three or more points determine
SEED_AGREEMENT_PX = 6.0  # automatic matching must end this near the manual points, or it has matched something else
AUTOMATIC_MODELS = ("auto", "parallax")  # a refit cannot estimate heights, so `parallax` only chooses the base
DENSE_FINDINGS = (Code.PARALLAX_FOLLOWED, Code.JITTER_FOLLOWED)


def seed_transform(xy: np.ndarray, target: np.ndarray) -> Projective:
    """Return the richest of the `SEED_MODELS` that a few manual points determine."""
    shift, centred = Projective.scaling(1, target.mean(0) - xy.mean(0)), xy - xy.mean(0)
    if np.ptp(centred) <= 1:
        return shift
    length, width = np.linalg.svd(centred, compute_uv=False)
    found = estimate_affine(xy, target) if width > 0.1 * length else estimate_similarity(xy, target)
    return found if abs(np.linalg.det(found.matrix)) > 1e-6 else shift


def is_seed(points: TiePoints) -> bool:
    """Whether manual points are all that is switched on, so that automatic matching should start from them."""
    is_manual = points.state == PointState.MANUAL
    return bool(is_manual.any() and (is_manual | (points.state == PointState.DISABLED)).all())


def agrees(seeds: TiePoints, transform: Transform) -> bool:
    """Whether a transform passes near the manual points."""
    return bool(np.median(np.hypot(*(transform(seeds.xy) - seeds.source_xy).T)) < SEED_AGREEMENT_PX)


def as_matches(points: TiePoints, prior: Transform) -> Matches:
    """Return tie points as the fit takes them: with both ends on the reference's grid."""
    linear = np.linalg.inv(prior.jacobian(points.xy.mean(0)))
    covariance = linear @ points.covariance @ linear.T
    return Matches(points.xy, prior.inverse()(points.source_xy), covariance, points.score, points.reason == "cloud")


def without_dense_part(matches: Matches, correction: Transform) -> Matches:
    """Return the matches less the parallax and jitter that a correction follows, so that its base can be fitted."""
    dense_px = correction(matches.xy) - base_of(correction)(matches.xy)
    return replace(matches, target=matches.target - dense_px)


def homography_of(band: BandResult, grid: Grid) -> Fit:
    """Fit a homography to all of a band's tie points, less its parallax and jitter. Raises FitError."""
    if not (band.tie_points and band.prior and band.correction):
        raise FitError("it has no tie points")
    matches = without_dense_part(as_matches(band.tie_points, band.prior), band.correction)
    return fit(matches, grid.box, grid.box.lattice(8), _starting_fit(matches, base_of(band.correction)), ["homography"])


def refit_band(
    band: BandResult,
    source: ImagePyramid,
    grid: Grid,
    points: TiePoints,
    model: str,
    tolerance_px: float,
    scene: Scene,
    verified: BandResult | None = None,
) -> BandResult:
    """Fit and judge a band again from its edited points, which keep their order.

    The findings about the match are kept, since editing does not change what the points were matched on. No
    pixels are read: the error map is that of `verified`, or else of the band itself, moved to the new transform.

    Parallax and jitter are kept too: they are subtracted from the points, and added to the model that is fitted to the
    rest. A band that has only manual points starts afresh, without them.
    """
    is_on = points.state != PointState.DISABLED
    is_fitted = is_on & (points.state != PointState.CHECK)
    if not is_fitted.any():
        was_never_placed = not len(points) and not band.transform
        result = band if was_never_placed else failed(source.frame, "it has no tie points")
        return replace(result, tie_points=points, prior=band.prior)

    prior = band.prior or priors(grid, source.frame)[0]
    earlier = None if is_seed(points) else band.correction
    dense = earlier or IDENTITY
    matches, is_manual = without_dense_part(as_matches(points, prior), dense), points.state == PointState.MANUAL
    matches.covariance[is_manual] = np.eye(2) * np.percentile(matches.variance, 10)  # as good as the best others
    seed = seed_transform(points.xy[is_fitted], matches.target[is_fitted])
    moving = WarpedImage(source, prior, _starting_fit(matches, base_of(earlier or seed)))
    region = moving.footprint() & grid.box
    region = region if region.area else grid.box
    state, kept = points.state.astype("U8"), about_the_match(band.findings)
    kept = tuple(finding for finding in kept if earlier or finding.code not in DENSE_FINDINGS)
    try:
        found = _fit_edited(matches[is_fitted], is_manual[is_fitted], moving, region, grid, model)
        window_px = float(np.sqrt(region.area / max(len(points), 100)))
        is_check = points.state[is_on] == PointState.CHECK
        registration = registration_from_fit(
            grid, replace(moving, fit=found), region, matches[is_on], is_check, window_px
        )
        error_map = _error_map_under(with_base(dense, found.transform).then(prior), verified or band, tolerance_px)
        verdict = judged(registration, error_map, scene, tolerance_px, carried=kept).verdict
        automatic = np.where(np.asarray(found.outliers), PointState.REJECTED, PointState.USED)
        state[is_fitted] = np.where(is_manual[is_fitted], PointState.MANUAL, automatic)
    except FitError:
        found = replace(UNMOVED, transform=seed, model=SEED_MODELS[min(is_fitted.sum(), 3) - 1])
        error_map = None
        verdict = assess(Evidence(FitEvidence(points=int(is_fitted.sum())), carried=kept), scene, tolerance_px)

    verdict = replace(verdict, closure_px=band.verdict.closure_px)
    if verdict.rmse_px is None and is_manual[is_fitted].all():
        verdict = _with_leave_one_out(verdict, matches[is_fitted], found)
    if disabled_checks := int((~is_on & (points.reason == PointState.CHECK)).sum()):
        verdict = with_remark(verdict, Code.CHECK_POINTS_DISABLED, disabled_checks)
    residual = found.residuals(matches) @ np.linalg.inv(found.transform.jacobian(region.centre)).T
    reason = np.select(
        [~is_on, matches.on_cloud, state == PointState.REJECTED], [points.reason, "cloud", "outlier"], ""
    )
    edited = replace(points, residual=residual, state=state, reason=reason)
    model, correction = "parallax" if heights_of(dense) else found.model, with_base(dense, found.transform)
    band = replace(band, model=model, correction=correction, prior=prior, tie_points=edited)
    return replace(band, verdict=verdict, error_map=error_map)


def _with_leave_one_out(verdict: Verdict, matches: Matches, found: Fit) -> Verdict:
    """Manual points are too few to hold any out for good, so each is compared with a fit that is made without it."""
    misses = leave_one_out_residuals(matches.xy, matches.target, found.model) if found.model in MODELS else None
    if misses is None:
        return verdict
    misses = misses @ np.linalg.inv(found.transform.jacobian(matches.xy.mean(0))).T
    measured = replace(verdict, rmse_px=rms_length(misses), ce90_px=ce90(misses))
    return with_remark(measured, Code.LEAVE_ONE_OUT, measured.rmse_px)


def _error_map_under(transform: Transform, verified: BandResult, tolerance_px: float) -> ErrorMap | None:
    if not (verified.error_map and verified.transform):
        return None
    return after_refit(verified.error_map, verified.transform, transform, tolerance_px)


def _starting_fit(matches: Matches, transform: Transform) -> Fit:
    """Return a transform as a fit, with the median parallax of the points on cloud."""
    on_cloud = matches[matches.on_cloud]
    parallax = np.median(on_cloud.target - transform(on_cloud.xy), axis=0) if len(on_cloud) else np.zeros(2)
    return replace(UNMOVED, transform=transform, cloud_parallax=parallax)


def _fit_edited(
    matches: Matches, is_manual: np.ndarray, moving: WarpedImage, region: Box, grid: Grid, model: str
) -> Fit:
    """Fit the model robustly, but never take a manual point for an outlier. Raises FitError."""
    if model in AUTOMATIC_MODELS and is_manual.all() and len(matches) < MODEL_TABLE["affine"].robust_minimum:
        raise FitError("a few clicks cannot choose a model")
    if model != "pushbroom":
        models = MODELS if model in AUTOMATIC_MODELS else [model]
        return fit(matches, region, moving.evaluation_points(region), moving.fit, models, trusted=is_manual)
    earlier = moving.fit.transform
    if not isinstance(earlier, Pushbroom):
        return fit_pushbroom(matches, np.zeros(0), None)[1]
    return fit_pushbroom(matches, earlier.boundaries, grid.height if earlier.jitter else None, earlier.jitter)[1]
