"""The published methods of band registration, which are offered for comparison, and the audit of their results.

- `sift`: SIFT keypoints and a homography, after Monay et al.
- `phase`: the Diwata-2 pipeline of whole-frame and windowed phase correlation, with a second-order polynomial.
- `gradient`: correlation of oversampled gradient magnitudes, after Bretschneider.

Their matchers, with the equations, are in `matching`. A method's own check points share its errors: they follow cloud,
and phase correlation locks on to a wrong peak in every window alike. So a result is accepted only where the default
method agrees with it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..data.findings import Code, Finding, doubts
from ..data.solution import BandResult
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
from ..matching.iterative_refinement import PairRegistration, fit_matches
from ..matching.phase_correlation import local_shifts, phase_shifts, prefiltered
from ..matching.sampling_grid import SamplingGrid
from ..matching.sift_keypoints import find_keypoints, keypoint_shifts, match_keypoints
from ..quality.accuracy import measure_fit
from ..quality.assessment import assess
from ..quality.error_map_statistics import measure_error_map
from ..quality.evidence import Basis, Evidence
from ..quality.scene import Scene
from ..quality.verification import after_refit
from .band_results import failed, placed
from .pair import at_any_rotation, locate, nearby, priors, search_region

Method = Callable[[Grid, WarpedImage, ImagePyramid, str, Feedback], PairRegistration]
Windows = Callable[[WarpedImage, WarpedImage, SamplingGrid, Feedback], Matches]  # a method's tie points within one view

WINDOWS: dict[str, Windows] = {"sift": keypoint_shifts, "phase": local_shifts, "gradient": gradient_shifts}
SIFT_SIDE_PX = 1400  # a larger frame is reduced to about this side for SIFT
WHOLE_FRAME_SIDE_PX = 1000  # and to this side for the phase correlation of the whole frame


def match_by_sift(
    grid: Grid, fixed: WarpedImage, source: ImagePyramid, model: str, feedback: Feedback
) -> PairRegistration:
    """As published: SIFT tie points, and a homography by least squares on those that agree."""
    moving = WarpedImage(source, priors(grid, source.frame)[0])
    region = search_region(grid, moving)
    step = max(finest_step(moving, region), search_step(region, SIFT_SIDE_PX))
    ours = find_keypoints(fixed, region, step, even_contrast=False)
    feedback.check()
    own = moving.footprint() & region.grown(max(region.width, region.height))
    homography, xy, target = match_keypoints(ours, find_keypoints(moving, own, step, even_contrast=False))
    matches = Matches.alike(xy, target, np.ones(len(xy)))[np.lexsort(xy.T)]
    moving = replace(moving, fit=replace(UNMOVED, transform=homography))
    return fit_matches(grid, moving, region, matches, ["homography" if model == "auto" else model], 16 * step)


def match_by_phase(
    grid: Grid, fixed: WarpedImage, source: ImagePyramid, model: str, feedback: Feedback, rounds: int
) -> PairRegistration:
    """As published: one shift for the whole frame, then `rounds` of local shifts, each followed by a polynomial fit."""
    moving = WarpedImage(source, priors(grid, source.frame)[0])
    region = search_region(grid, moving)
    step = finest_step(moving, region)
    whole = SamplingGrid(region, max(step, search_step(region, WHOLE_FRAME_SIDE_PX)))
    ours, theirs = prefiltered(fixed.sample(whole), moving.sample(whole))
    shift = phase_shifts(ours[None], theirs[None])[0][0] * whole.step
    moving = replace(moving, fit=replace(UNMOVED, transform=Projective.scaling(1, shift)))
    for _ in range(rounds):
        view = SamplingGrid(moving.footprint() & region, step)
        matches = local_shifts(fixed, moving, view, feedback)
        moving = replace(moving, fit=consensus(matches, moving.fit, step))
        chosen = "polynomial2" if model == "auto" else model
        refined = fit_matches(grid, moving, view.region, matches, [chosen], phase_correlation.WINDOW_PX * step / 2)
        moving = refined.placement
    return refined


def match_by_gradient(
    grid: Grid, fixed: WarpedImage, source: ImagePyramid, model: str, feedback: Feedback
) -> PairRegistration:
    """The paper's bands lie under a pixel apart, so the default method's search finds the first guess."""
    found = locate(grid, fixed, source, [nearby, at_any_rotation(feedback)], feedback)
    view = SamplingGrid(found.region, finest_step(found.placement, found.region))
    matches = gradient_shifts(fixed, found.placement, view, feedback, gradient_correlation.WINDOWS)
    return fit_matches(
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


def register_as_published(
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
    """Register every band by a published method. `audit` has the default method's results.

    If `chained`, each band is matched to the one before it, outward from the reference, and not to the reference.
    """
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


def audited(registration: PairRegistration, default: BandResult, tolerance_px: float) -> BandResult:
    """Judge a published method's result by its distance from the default method's.

    The RMSE and the other figures stay those of the method's own check points. It is verified against
    the places where the default method's verification found each cell.
    """
    fit = replace(
        measure_fit(registration, Scene()), basis=Basis.DEFAULT_METHOD, measured_error_px=0, standard_error_px=0
    )
    if default.transform is None or not default.status.vouched:
        evidence = Evidence(
            fit, carried=(Finding(Code.NOT_CONFIRMED, detail=default.reason), *doubts(default.findings))
        )
    else:
        xy = registration.evaluation_points
        apart_px = rms_length(default.transform.smooth_inverse()(registration.placement.transform(xy)) - xy)
        evidence = Evidence(replace(fit, measured_error_px=apart_px, standard_error_px=default.rmse_px or 0))
    error_map = None
    if default.error_map and default.transform:
        error_map = after_refit(default.error_map, default.transform, registration.placement.transform, tolerance_px)
        evidence = replace(evidence, verification=measure_error_map(error_map))
    return replace(placed(registration, assess(evidence, Scene(), tolerance_px)), error_map=error_map)
