"""The published methods, and their audit.

Their own check points share their errors: they follow cloud, and phase correlation locks on to a wrong
peak in every window alike. So a band is vouched for only where the default method agrees with it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..data.solution import BandResult
from ..data.verdict import Status, Verdict
from ..feedback import Feedback
from ..geometry.error_statistics import rms_length
from ..geometry.grid import Grid
from ..geometry.matches import Matches
from ..geometry.models import MODELS
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import Projective
from ..io.raster.frames import Frame
from ..matching import gradient_correlation, phase_correlation
from ..matching.coarse_search import search_step
from ..matching.coarse_to_fine_correlation import consensus, finest_step
from ..matching.gradient_correlation import gradient_shifts
from ..matching.image_pyramid import UNMOVED, ImagePyramid, WarpedImage
from ..matching.iterative_refinement import PairRegistration, fitted_once
from ..matching.phase_correlation import local_shifts, phase_shifts, prefiltered
from ..matching.sampling_grid import SamplingGrid
from ..matching.sift_keypoints import find_keypoints, keypoint_shifts, match_keypoints
from ..quality.assessment import Context, judge
from .bands import failed, placed
from .pair import locate, priors, search_region

Method = Callable[[Grid, WarpedImage, ImagePyramid, str, Feedback], PairRegistration]
Windows = Callable[[WarpedImage, WarpedImage, SamplingGrid, Feedback], Matches]  # a method's tie points within one view

WINDOWS: dict[str, Windows] = {"sift": keypoint_shifts, "phase": local_shifts, "gradient": gradient_shifts}
METHOD_SIDE_PX, WHOLE_SIDE_PX = 1400, 1000


def match_by_sift(
    grid: Grid, fixed: WarpedImage, source: ImagePyramid, model: str, feedback: Feedback
) -> PairRegistration:
    """As published: SIFT tie points, and a homography by least squares on those that agree."""
    moving = WarpedImage(source, priors(grid, source.frame)[0])
    region = search_region(grid, moving)
    step = max(finest_step(moving, region), search_step(region, METHOD_SIDE_PX))
    ours = find_keypoints(fixed, region, step, even_contrast=False)
    feedback.check()
    own = moving.footprint() & region.grown(max(region.width, region.height))
    homography, xy, target = match_keypoints(ours, find_keypoints(moving, own, step, even_contrast=False))
    matches = Matches.alike(xy, target, np.ones(len(xy)))[np.lexsort(xy.T)]
    moving = replace(moving, fit=replace(UNMOVED, transform=homography))
    return fitted_once(grid, moving, region, matches, ["homography" if model == "auto" else model], 16 * step)


def match_by_phase(
    grid: Grid, fixed: WarpedImage, source: ImagePyramid, model: str, feedback: Feedback, rounds: int
) -> PairRegistration:
    moving = WarpedImage(source, priors(grid, source.frame)[0])
    region = search_region(grid, moving)
    step = finest_step(moving, region)
    whole = SamplingGrid(region, max(step, search_step(region, WHOLE_SIDE_PX)))
    ours, theirs = prefiltered(fixed.sample(whole), moving.sample(whole))
    shift = phase_shifts(ours[None], theirs[None])[0][0] * whole.step
    moving = replace(moving, fit=replace(UNMOVED, transform=Projective.scaling(1, shift)))
    for _ in range(rounds):
        view = SamplingGrid(moving.footprint() & region, step)
        matches = local_shifts(fixed, moving, view, feedback)
        moving = replace(moving, fit=consensus(matches, moving.fit, step))
        chosen = "polynomial2" if model == "auto" else model
        refined = fitted_once(grid, moving, view.region, matches, [chosen], phase_correlation.WINDOW_PX * step / 2)
        moving = refined.placement
    return refined


def match_by_gradient(
    grid: Grid, fixed: WarpedImage, source: ImagePyramid, model: str, feedback: Feedback
) -> PairRegistration:
    """The paper's bands lie under a pixel apart, so the default method's search finds the first guess."""
    try:
        found = locate(grid, fixed, source, feedback, wide=False)
    except FitError:
        found = locate(grid, fixed, source, feedback, wide=True)
    view = SamplingGrid(found.region, finest_step(found.placement, found.region))
    matches = gradient_shifts(fixed, found.placement, view, feedback, gradient_correlation.WINDOWS)
    return fitted_once(
        grid,
        found.placement,
        found.region,
        matches,
        MODELS if model == "auto" else [model],
        2 * gradient_correlation.SIDE_PX * view.step,
    )


def published_method(name: str, rounds: int) -> Method:
    methods: dict[str, Method] = {
        "sift": match_by_sift,
        "phase": partial(match_by_phase, rounds=rounds),
        "gradient": match_by_gradient,
    }
    return methods[name]


def solve_as_published(
    sources: Sequence[ImagePyramid],
    reference: ImagePyramid,
    audit: dict[Frame, BandResult],
    method: Method,
    model: str,
    tolerance_px: float,
    feedback: Feedback,
    *,
    chained: bool,
) -> dict[Frame, BandResult]:
    """`chained` matches each band to the one before it, outward from the reference, and not to the reference."""
    results = {reference.frame: audit[reference.frame]}
    start = [source.frame for source in sources].index(reference.frame)
    for side in (sources[start + 1 :], sources[:start][::-1]):
        fixed = WarpedImage(reference)
        for source in side:
            feedback.report(len(results) / len(sources), "Matching as published")
            try:
                refined = method(reference.frame.grid, fixed, source, model, feedback)
            except FitError as error:
                results[source.frame] = failed(source.frame, str(error))
                continue
            results[source.frame] = audited(refined, audit[source.frame], tolerance_px)
            fixed = refined.placement if chained else fixed
    return results


def audited(refined: PairRegistration, audit: BandResult, tolerance_px: float) -> BandResult:
    verdict = _audited(judge(refined, refined, tolerance_px, Context()), refined, audit, tolerance_px)
    return replace(placed(refined, verdict), doubt="" if verdict.status.vouched else verdict.reason)


def _audited(verdict: Verdict, refined: PairRegistration, audit: BandResult, tolerance_px: float) -> Verdict:
    """The figures stay those of the method's own check points."""
    if audit.transform is None or not audit.status.vouched:
        return replace(verdict, status=Status.DOUBTFUL, reason=f"The default method cannot confirm it. {audit.reason}")
    back = audit.transform.inverse()(refined.placement.transform(refined.evaluation_points))
    apart_px = rms_length(back - refined.evaluation_points)
    if np.hypot(apart_px, audit.rmse_px or 0) <= tolerance_px:
        reason = f"It lies {apart_px:.2f} px from the default method's place, which check points confirm."
        return replace(verdict, status=Status.ALIGNED, reason=reason)
    reason = f"The default method places it {apart_px:.2f} px elsewhere, so it may be off by over {tolerance_px:g} px."
    return replace(verdict, status=Status.DOUBTFUL, reason=reason)
