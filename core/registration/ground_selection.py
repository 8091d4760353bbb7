"""Following the ground where the first fit has followed water or cloud, or a mixture.

The motion that most windows share is often not the ground's. Verification (`quality.ground_verification`) finds what
else the capture shows, and measures where the ground really lies. If that is off the first fit, its cells give a new
start, and the band is refined again on the ground alone.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..data.error_map import Cell, ErrorMap
from ..data.findings import Code, Effect, Finding
from ..data.solution import BandResult
from ..geometry.boxes import Box
from ..geometry.dense_transforms import Parallax, dense_displacement, heights_of
from ..geometry.height_continuation import continuation_error
from ..geometry.least_squares import estimate_affine
from ..geometry.matches import Matches
from ..geometry.models import MODEL_TABLE
from ..geometry.robust_fitting import FitError, fit
from ..matching.cloud_map import CloudMap
from ..matching.coarse_to_fine_correlation import ROUGH_MODELS, Located
from ..matching.image_pyramid import UNMOVED, WarpedImage
from ..matching.iterative_refinement import PairRegistration
from ..matching.preprocessing import Detail
from ..quality.accuracy import measure_fit
from ..quality.assessment import assess
from ..quality.cloud_parallax import LEAST_PARALLAX_PX, ground_behind_haze_px
from ..quality.error_map_statistics import GROUND, measure_error_map
from ..quality.evidence import Evidence, FitEvidence, LoopClosure, MatchEvidence
from ..quality.ground_verification import CaptureVerification, Surfaces
from ..quality.parallax_checks import measure_match
from ..quality.scene import Scene
from ..quality.verification import tolerance_unit_px
from .band_results import placed

LEAST_CELLS = 6  # twice as many as fix an affine map
MOSTLY_GROUND = 0.7  # with this share of ground, the figures over the whole overlap serve
NEITHER_LAYER = 0.5  # the cover of a cloud map at which a pixel is used neither as ground nor as cloud


def ground_only(surfaces: Surfaces) -> CloudMap | None:
    """Return a cloud map that leaves only the ground to match on, or None if nothing is to be left out."""
    masks = list(surfaces.left_out.values())
    if not masks:
        return None
    grid = min((mask.grid for mask in masks), key=lambda grid: grid.step)
    is_left_out = np.any([mask.on(grid) for mask in masks], axis=0)
    return CloudMap(grid, is_left_out * np.float32(NEITHER_LAYER), is_bright=True)


def matches_of_cells(band: WarpedImage, error_map: ErrorMap, region: Box) -> Matches:
    """Return the measured cells of a band's error map as matches."""
    is_measured = np.isfinite(error_map.error_px)
    xy, shifts = error_map.centres[is_measured], error_map.shift_px[is_measured] * tolerance_unit_px(band, region)
    return Matches.alike(xy, band.fit.transform(xy + shifts), np.ones(len(xy)))


def located_on_ground(registration: PairRegistration, error_map: ErrorMap, detail: Detail) -> Located:
    """Return the band as the measured cells of its error map place it. Raises FitError if they are too few."""
    region = registration.located.region
    matches = matches_of_cells(registration.placement, error_map, region)
    if len(matches) < LEAST_CELLS:
        raise FitError("too little ground shows")
    found = replace(UNMOVED, transform=estimate_affine(matches.xy, matches.target))
    for _ in range(2):  # the second fit starts from weights that the outliers have not swayed
        found = fit(matches, region, registration.evaluation_points, found, ROUGH_MODELS, rough=True)
    return replace(registration.located, placement=replace(registration.placement, fit=found, detail=detail))


def measure_match_on_ground(
    fixed: WarpedImage,
    registration: PairRegistration,
    cloud: CloudMap | None,
    verification: CaptureVerification,
    scene: Scene,
    loop: LoopClosure | None,
) -> MatchEvidence:
    """Return the evidence about a match, without the symptoms that the water and the cloud account for."""
    located, band, surfaces = registration.located, registration.placement.source, verification.surfaces
    levels = [(step, matches[surfaces.is_ground(matches.xy)]) for step, matches in located.levels]
    # The loop was closed with smooth transforms, each of which may have settled on another height.
    dense_px = float(np.hypot(*dense_displacement(registration.fit.transform, registration.matches.xy).T).max())
    loop = loop and replace(loop, limit_px=loop.limit_px + dense_px)
    match = measure_match(fixed, replace(registration, located=replace(located, levels=levels)), cloud, scene)
    match = replace(
        match,
        loop=loop,
        instead_of_ground=surfaces.instead_of_ground,
        off_georeferencing_px=surfaces.off_georeferencing_px.get(band, 0.0),
        behind_haze_px=ground_behind_haze_px(verification.maps[band], surfaces.parallax[band])
        if surfaces.is_haze
        else 0.0,
    )
    if surfaces.water and surfaces.is_ground(registration.evaluation_points).mean() < MOSTLY_GROUND:
        match = replace(match, outlier_fraction=0.0)  # most coarse windows on land reach into the waves beside it
    if not surfaces.parallax:
        return match
    # The coarse matches that these checks rest on have followed either layer. Verification has measured the ground.
    slack_px = max(float(np.hypot(*parallax)) for parallax in surfaces.parallax.values())
    loop = loop and replace(loop, limit_px=loop.limit_px + slack_px)
    is_on_cloud = measure_error_map(verification.maps[band]).error_px > max(slack_px / 2, 2 * LEAST_PARALLAX_PX)
    return replace(match, outlier_fraction=0.0, dark_offset_px=match.dark_offset_px * is_on_cloud, loop=loop)


def judged(
    registration: PairRegistration,
    error_map: ErrorMap | None,
    scene: Scene,
    tolerance_px: float,
    match: MatchEvidence | None = None,
    carried: tuple[Finding, ...] = (),
    supported_model: str | None = None,
) -> BandResult:
    """Return a band with its error map, and the verdict on all the evidence."""
    fit = _measure_fit_on_ground(registration, error_map, scene, supported_model)
    if match and match.instead_of_ground:  # the reason must not go on to say that the ground was followed
        fit = replace(fit, cloud_parallax_px=None)
    if error_map:
        guessed_px = _error_of_continued_heights_px(registration, error_map)
        fit = replace(fit, standard_error_px=math.hypot(fit.standard_error_px, guessed_px))
    verification = measure_error_map(error_map) if error_map else None
    if verification and heights_of(registration.fit.transform):
        verification = replace(verification, cause=Code.PARALLAX_LEFT)
    verdict = assess(Evidence(fit, match, carried, verification), scene, tolerance_px)
    return replace(placed(registration, verdict), error_map=error_map)


def cloud_remark(registration: PairRegistration, surfaces: Surfaces) -> tuple[Finding, ...]:
    """Return a remark on cloud that was left out. Cloud that was matched as a layer has its own."""
    parallax_px = float(np.hypot(*surfaces.parallax.get(registration.placement.source, (0, 0))))
    if parallax_px < LEAST_PARALLAX_PX or registration.matches.on_cloud.any() or surfaces.instead_of_ground:
        return ()
    return (Finding(Code.CLOUD_LEFT_OUT, parallax_px, effect=Effect.REMARK),)


def _error_of_continued_heights_px(registration: PairRegistration, error_map: ErrorMap) -> float:
    """Return the error that blank ground adds to a band with parallax. Water is level, and is not counted."""
    transform = registration.fit.transform
    if not isinstance(transform, Parallax):
        return 0.0

    def is_ground(xy: np.ndarray) -> np.ndarray:
        return np.isin(error_map.at(xy)[1], GROUND)

    vector = transform.vector(registration.located.region.centre)
    return continuation_error(transform.heights, is_ground) * float(np.hypot(*vector))


def _measure_fit_on_ground(
    registration: PairRegistration, error_map: ErrorMap | None, scene: Scene, supported_model: str | None
) -> FitEvidence:
    """Return the accuracy of a fit, with its coverage taken over the ground that shows.

    The standard error is taken over the ground under the cloud as well, since the transform is extrapolated there.
    """
    measured = measure_fit(registration, scene, supported_model)
    if error_map is None or registration.fit.model not in MODEL_TABLE:
        return measured
    xy = registration.evaluation_points
    states = error_map.at(xy)[1]

    def measured_within(is_inside: np.ndarray) -> FitEvidence:
        if is_inside.mean() > MOSTLY_GROUND or not is_inside.any():
            return measured
        try:
            return measure_fit(
                replace(registration, evaluation_points=xy[is_inside]).with_model(registration.fit.model), scene
            )
        except FitError:
            return measured

    is_land = states != Cell.WATER
    return replace(
        measured,
        coverage=measured_within(is_land & (states != Cell.CLOUD)).coverage,
        standard_error_px=measured_within(is_land).standard_error_px,
    )
