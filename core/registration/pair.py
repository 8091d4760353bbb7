"""The registration of one pair of images, in the stages that every job shares.

1. `locate` finds the moving image to within a fraction of a pixel. A search gives first guesses, and each is followed
   down the image pyramid by cross-correlation.
2. `find_moving_cloud` tells cloud from ground, if the scene can show cloud.
3. `refine` matches tie points to sub-pixel precision, and fits the model.

`register_pair` runs them in turn. They can also be called one by one, because a capture finds its cloud from all of its
bands together, between the first stage and the last. The verdict is made in `quality`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.models import MODELS
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import IDENTITY, Projective, Transform
from ..io.raster.frames import Frame
from ..io.raster.grid_mapping import pixel_to_pixel
from ..matching.cloud_map import CloudMap, find_cloud, with_cloud_parallax
from ..matching.coarse_search import Guess, confirmed, search_near, search_rotations, search_wide
from ..matching.coarse_to_fine_correlation import Located, correlate_coarse_to_fine
from ..matching.image_pyramid import UNMOVED, ImagePyramid, WarpedImage
from ..matching.iterative_refinement import PairRegistration, refine_iteratively
from ..matching.sampling_grid import SamplingGrid
from ..matching.strip_refinement import refine_on_strips
from ..matching.subpixel_matching import BandPassImage, LocalRegression
from ..quality.evidence import MatchEvidence
from ..quality.parallax_checks import measure_match
from ..quality.scene import Scene

SAME_PLACE_PX = 2.0  # two results this near, in the pixels of their pyramid level, are the same one
CLEARLY_WORSE = 1.4  # a rival place is ruled out if it leaves this many times as much detail unexplained

# A search takes the fixed image, the moving image and a region of the reference's grid. It returns corrections to the
# moving image's place: the best first, then its rivals, or none if nothing stands out.
Search = Callable[[WarpedImage, WarpedImage, Box], list[Guess]]


@dataclass(frozen=True, eq=False)
class RegisteredPair:
    registration: PairRegistration
    match: MatchEvidence


def as_given(_fixed: WarpedImage, _moving: WarpedImage, _region: Box) -> list[Guess]:
    """The search that trusts the first guess, which must then lie within a few pixels of the truth."""
    return [Guess(IDENTITY, np.inf)]


def nearby(fixed: WarpedImage, moving: WarpedImage, region: Box) -> list[Guess]:
    """The search over shifts of up to half a frame, and rotations of a few degrees."""
    return search_near(fixed, moving, region)


def at_any_rotation(feedback: Feedback) -> Search:
    """Return the slow search over all rotations, mirrored or not, at half to twice the scale."""
    return partial(search_wide, feedback=feedback)


def at_any_heading(feedback: Feedback) -> Search:
    """Return the search over all rotations, at about the same scale."""

    def search(fixed: WarpedImage, moving: WarpedImage, region: Box) -> list[Guess]:
        guesses = search_rotations(fixed, moving, region, feedback)
        unmirrored = [guess for guess in guesses if np.linalg.det(guess.correction.matrix) > 0]
        return confirmed(fixed, moving, region, unmirrored[0]) if unmirrored else []

    return search


def priors(reference: Grid, frame: Frame) -> list[Transform]:
    """Return what is known before matching about the transform from the reference's pixels to the frame's.

    That is the georeferencing, if both have one. Otherwise a frame of another size may be a scaled view of the same
    ground or a crop of it, and both possibilities are returned.
    """
    grid = frame.grid
    if reference.is_georeferenced and grid.is_georeferenced:
        return [pixel_to_pixel(reference, grid, frame.label)]
    ratio = float(np.sqrt(grid.box.area / reference.box.area))
    scaled = Projective.scaling(ratio, grid.box.centre - ratio * reference.box.centre)
    cropped = Projective.scaling(1)
    return [cropped] if abs(ratio - 1) < 0.01 else [scaled, cropped]


def search_region(reference: Grid, moving: WarpedImage) -> Box:
    """Return the part of the reference that the moving image can have seen."""
    footprint = moving.footprint()
    if not (footprint & reference.box).area:
        raise FitError("by its georeferencing it does not overlap the reference")
    return footprint.grown(max(footprint.width, footprint.height) // 2) & reference.box


def locate(
    reference: Grid,
    fixed: WarpedImage,
    moving: ImagePyramid,
    searches: Sequence[Search],
    feedback: Feedback,
    guess: Transform | None = None,
    max_shift_px: float | None = None,
    *,
    to_confirm: bool = False,
) -> Located:
    """Find the moving image against one that already lies on the reference's grid.

    The searches are tried in turn, each from the `guess`, or without one from the image's priors, and no
    further from there than `max_shift_px`. `to_confirm` is that of `correlate_coarse_to_fine`.
    Raises FitError, with the reason, if none finds it.
    """
    places = [guess] if guess else priors(reference, moving.frame)
    starts = [WarpedImage(moving, place, max_shift_px=max_shift_px) for place in places]
    correlate = partial(correlate_coarse_to_fine, to_confirm=to_confirm)
    for search in searches[:-1]:
        try:
            return _located_by(search, correlate, reference, fixed, starts, feedback)
        except FitError:
            continue
    return _located_by(searches[-1], correlate, reference, fixed, starts, feedback)


def find_moving_cloud(fixed: WarpedImage, located: Sequence[Located], scene: Scene) -> CloudMap | None:
    """Return where cloud lies on the fixed image, if any of the located images shows it displaced."""
    return find_cloud(fixed, located) if located and scene.may_show_cloud_parallax else None


def refine(
    located: Located,
    peers: Sequence[WarpedImage],
    cloud: CloudMap | None,
    feedback: Feedback,
    models: Sequence[str] = MODELS,
    *,
    tolerance_px: float = 0.0,
) -> PairRegistration:
    """Match tie points against the peers, of which the first is the fixed image, and fit the best of the models.

    Without cloud, a large frame is first matched on some strips of rows. The rest of it is added unless the strips put
    the error well within `tolerance_px`. Raises FitError if too few windows match.
    """
    if cloud:
        return refine_iteratively(with_cloud_parallax(located, cloud), peers, cloud, feedback, models)
    on_strips = refine_on_strips(located, peers, feedback, models, tolerance_px) if tolerance_px else None
    return on_strips or refine_iteratively(located, peers, None, feedback, models)


def register_pair(
    located: Located,
    peers: Sequence[WarpedImage],
    scene: Scene,
    feedback: Feedback,
    models: Sequence[str] = MODELS,
) -> RegisteredPair:
    """Take a located image through the remaining stages, and measure the evidence about the match."""
    cloud = find_moving_cloud(peers[0], [located], scene)
    registration = refine(located, peers, cloud, feedback, models)
    return RegisteredPair(registration, measure_match(peers[0], registration, cloud, scene))


def _located_by(
    search: Search,
    correlate: Callable[[WarpedImage, WarpedImage, Box], Located],
    reference: Grid,
    fixed: WarpedImage,
    starts: Sequence[WarpedImage],
    feedback: Feedback,
) -> Located:
    """Search from every start, and follow each guess of the start that gave the highest peak."""
    regions = [search_region(reference, start) for start in starts]
    searched = [(start, region, search(fixed, start, region)) for start, region in zip(starts, regions)]
    searched = [each for each in searched if each[2]]
    if not searched:
        limit_px = starts[0].max_shift_px
        where = (
            "at any offset, rotation or scale" if limit_px is None else f"within the largest shift of {limit_px:g} px"
        )
        raise FitError(f"it shows nothing in common with the reference, {where}")
    start, region, guesses = max(searched, key=lambda each: each[2][0].peak)
    found, failures = [], []
    for guess in guesses:
        feedback.check()
        moving = replace(start, fit=replace(UNMOVED, transform=guess.correction))
        try:
            found.append(correlate(fixed, moving, region))
        except FitError as error:
            failures.append(error)
    if not found:
        raise FitError(f"it shows nothing in common with the reference: {failures[0]}")
    return replace(_best_of(fixed, found), reference_area=reference.box.area)


def _best_of(fixed: WarpedImage, found: Sequence[Located]) -> Located:
    """Choose among rival places, as a repeating pattern gives them, and mark the choice if it was close."""
    first = found[0]
    rivals = [other for other in found[1:] if _distance_px(first, other) > SAME_PLACE_PX * first.step]
    if not rivals:
        return first
    misfits = {each: _misfit(fixed, each) for each in (first, *rivals)}
    best, second = sorted(misfits, key=misfits.__getitem__)[:2]
    return replace(best, ambiguous=misfits[second] < CLEARLY_WORSE * misfits[best])


def _misfit(fixed: WarpedImage, located: Located) -> float:
    """Return the share of the moving image's detail that the fixed image cannot predict.

    A match that is one period off misaligns everything that does not repeat, so it leaves a larger share.
    """
    grid = SamplingGrid(located.region, located.step)
    ours, theirs = (BandPassImage.of(image.sample(grid, exact=True), 0.9) for image in (located.placement, fixed))
    both = (ours.valid & theirs.valid) > 0
    if not both.any():
        return 1.0
    unexplained = LocalRegression([theirs]).predict(ours.image)[0]
    return float(np.median(unexplained[both] ** 2) / (np.median(ours.image[both] ** 2) + 1e-20))


def _distance_px(one: Located, other: Located) -> float:
    xy = one.matches.xy
    return float(np.median(np.hypot(*(one.placement.fit.transform(xy) - other.placement.fit.transform(xy)).T)))
