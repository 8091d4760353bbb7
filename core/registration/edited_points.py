"""A band's transform and verdict anew, from edited tie points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.solution import BandResult
from ..data.tie_points import PointState, TiePoints
from ..data.verdict import Status, Verdict
from ..feedback import Feedback
from ..geometry.grid import Grid
from ..geometry.least_squares import estimate_affine, estimate_similarity
from ..geometry.matches import Matches
from ..geometry.models import MODELS
from ..geometry.pushbroom_model import fit_pushbroom
from ..geometry.robust_fitting import MIN_POINTS, Fit, FitError, fit
from ..geometry.transforms import Projective, Pushbroom, Transform
from ..matching.coarse_to_fine_correlation import Located, correlate_coarse_to_fine
from ..matching.image_pyramid import UNMOVED, ImagePyramid, WarpedImage
from ..matching.iterative_refinement import as_refined, refine_iteratively
from ..quality.assessment import Context, judge, tie_points
from .bands import failed, placed
from .pair import locate, priors, search_region

SEED_MODELS = ("shift", "similarity", "affine")  # that one, two, and more points fix
SEED_AGREEMENT_PX = 6.0  # automatic matching must end this near the manual points


def seed_transform(xy: np.ndarray, target: np.ndarray) -> Projective:
    """The richest plain transform that a few manual points fix."""
    shift, centred = Projective.scaling(1, target.mean(0) - xy.mean(0)), xy - xy.mean(0)
    if np.ptp(centred) <= 1:
        return shift
    longest, shortest = np.linalg.svd(centred, compute_uv=False)
    found = estimate_affine(xy, target) if shortest > 0.1 * longest else estimate_similarity(xy, target)
    return found if abs(np.linalg.det(found.matrix)) > 1e-6 else shift


def is_seed(points: TiePoints) -> bool:
    """Whether manual points are all that is switched on."""
    return bool(
        (points.state == PointState.MANUAL).any()
        and np.isin(points.state, (PointState.MANUAL, PointState.DISABLED)).all()
    )


def as_matches(points: TiePoints, prior: Transform) -> Matches:
    linear = np.linalg.inv(prior.jacobian(points.xy.mean(0)))
    covariance = linear @ points.covariance @ linear.T
    return Matches(points.xy, prior.inverse()(points.source_xy), covariance, points.score, points.reason == "cloud")


def _cloud_parallax(matches: Matches, start: Transform) -> np.ndarray:
    cloud = matches[matches.on_cloud]
    return np.asarray(np.median(cloud.target - start(cloud.xy), axis=0)) if len(cloud) else np.zeros(2)


def homography_of(band: BandResult, grid: Grid) -> Fit:
    """Through all of a band's tie points, whatever its own model. Raises FitError."""
    if not (band.tie_points and band.prior and band.correction):
        raise FitError("it has no tie points")
    matches = as_matches(band.tie_points, band.prior)
    start = replace(UNMOVED, transform=band.correction, cloud_parallax=_cloud_parallax(matches, band.correction))
    return fit(matches, grid.box, grid.box.lattice(8), start, ["homography"])


def refit_band(
    band: BandResult,
    source: ImagePyramid,
    grid: Grid,
    points: TiePoints,
    model: str,
    tolerance_px: float,
    context: Context,
) -> BandResult:
    """The points keep their order. Manual ones are never taken for outliers."""
    prior = band.prior or priors(grid, source.frame)[0]
    on = points.state != PointState.DISABLED
    fitted = on & (points.state != PointState.CHECK)
    if not fitted.any():
        return replace(
            band if not len(points) and not band.transform else failed(source.frame, "it has no tie points"),
            tie_points=points,
            prior=band.prior,
        )
    matches = as_matches(points, prior)
    seed, cloud = seed_transform(points.xy[fitted], matches.target[fitted]), matches.on_cloud
    start = band.correction if band.correction and not is_seed(points) else seed
    cloud_parallax = _cloud_parallax(matches, start)
    manual = points.state == PointState.MANUAL
    matches.covariance[manual] = np.eye(2) * np.percentile(matches.variance, 10)
    moving = WarpedImage(source, prior, replace(UNMOVED, transform=start, cloud_parallax=cloud_parallax))
    region = moving.footprint() & grid.box
    region = region if region.area else grid.box
    evaluation_points, models = moving.evaluation_points(region), MODELS if model == "auto" else [model]
    try:
        if is_seed(points) and model == "auto" and fitted.sum() < MIN_POINTS["affine"]:
            raise FitError("a few clicks cannot choose a model")
        if model == "pushbroom":
            earlier = start if isinstance(start, Pushbroom) else Pushbroom(np.zeros(0), np.zeros((1, 2, 2)))
            found = fit_pushbroom(
                matches[fitted], earlier.boundaries, grid.height if earlier.jitter else None, earlier.jitter
            )[1]
        else:
            found = fit(matches[fitted], region, evaluation_points, moving.fit, models, trusted=manual[fitted])
        moving = replace(moving, fit=found)
        window_px = float(np.sqrt(region.area / max(len(points), 100)))
        refined = as_refined(grid, moving, region, matches[on], points.state[on] == PointState.CHECK, window_px)
        verdict = judge(
            refined,
            refined,
            tolerance_px,
            replace(context, closure_px=band.verdict.closure_px, earlier_doubt=band.doubt, is_edited=True),
        )
        state = points.state.astype("U8")
        state[fitted] = np.where(
            manual[fitted],
            PointState.MANUAL,
            np.where(np.asarray(moving.fit.outliers), PointState.REJECTED, PointState.USED),
        )
    except FitError:
        moving = WarpedImage(
            source, prior, replace(UNMOVED, transform=seed, model=SEED_MODELS[min(fitted.sum(), 3) - 1])
        )
        verdict = Verdict(Status.DOUBTFUL, "It rests on too few tie points to be checked.", points=int(fitted.sum()))
        state = points.state
    if hidden := int((~on & (points.reason == PointState.CHECK)).sum()):
        verdict = replace(verdict, reason=f"{verdict.reason} Check points switched off by hand: {hidden}.")
    residual = moving.fit.residuals(matches) @ np.linalg.inv(moving.fit.transform.jacobian(region.centre)).T
    reason = np.select([~on, cloud, state == PointState.REJECTED], [points.reason, "cloud", "outlier"], "")
    return replace(
        band,
        verdict=verdict,
        model=moving.fit.model,
        correction=moving.fit.transform,
        prior=prior,
        tie_points=replace(points, residual=residual, state=state, reason=reason),
    )


def follow_seed(grid: Grid, fixed: WarpedImage, source: ImagePyramid, seed: Transform, feedback: Feedback) -> Located:
    """From manual points, by tracking, or else by a search around them. Raises FitError."""
    moving = WarpedImage(source, seed)
    try:
        return replace(
            correlate_coarse_to_fine(fixed, moving, search_region(grid, moving)), reference_area=grid.box.area
        )
    except FitError:
        return locate(grid, fixed, source, feedback, wide=False, guess=seed)


def rescued(
    band: BandResult,
    source: ImagePyramid,
    grid: Grid,
    peers: Sequence[WarpedImage],
    tolerance_px: float,
    context: Context,
    feedback: Feedback,
) -> BandResult:
    """Automatic matching from a band's manual points. They stay as its fit if that finds nothing."""
    if not (band.tie_points and band.transform and band.prior):
        return band
    seeds = band.tie_points[band.tie_points.state == PointState.MANUAL]
    for fixed in peers:
        try:
            found = follow_seed(grid, fixed, source, band.transform, feedback).rebased(band.prior)
            refined = refine_iteratively(found, peers[:3], None, feedback)
        except FitError:
            continue
        if agrees(seeds, refined.placement.transform):
            result = placed(refined, judge(refined, refined, tolerance_px, context))
            # The clicks have done their work, and are far coarser than the points that they led to.
            spent = replace(seeds, state=np.full(len(seeds), PointState.DISABLED), reason=seeds.state)
            return replace(result, tie_points=TiePoints.joined([tie_points(refined), spent]))
    reason = f"{band.reason} Automatic matching found nothing near the manual points."
    return replace(band, verdict=replace(band.verdict, reason=reason))


def agrees(seeds: TiePoints, transform: Transform) -> bool:
    return bool(np.median(np.hypot(*(transform(seeds.xy) - seeds.source_xy).T)) < SEED_AGREEMENT_PX)
