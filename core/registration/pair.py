"""Where a band lies, roughly: the first guesses, the searches from them, and tracking of what they find."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import Projective, Transform
from ..io.raster.frames import Frame
from ..io.raster.grid_mapping import pixel_to_pixel
from ..matching.coarse_search import Guess, search_near, search_wide
from ..matching.coarse_to_fine_correlation import Located, correlate_coarse_to_fine
from ..matching.image_pyramid import UNMOVED, ImagePyramid, WarpedImage
from ..matching.sampling_grid import SamplingGrid
from ..matching.subpixel_matching import BandPassImage, LocalRegression

SAME_PLACE_PX = 2.0  # in the pixels of the tracking level
CLEARLY_WORSE = 1.4  # a rival place is ruled out if it leaves this much more unexplained


def priors(reference: Grid, frame: Frame) -> list[Transform]:
    """From the reference's pixels to the frame's: by georeferencing, or else centred, as scaled or as cropped."""
    grid = frame.grid
    if reference.is_georeferenced and grid.is_georeferenced:
        return [pixel_to_pixel(reference, grid, frame.label)]
    ratio = float(np.sqrt(grid.box.area / reference.box.area))
    scaled = Projective.scaling(ratio, grid.box.centre - ratio * reference.box.centre)
    cropped = Projective.scaling(1)
    return [cropped] if abs(ratio - 1) < 0.01 else [scaled, cropped]


def search_region(reference: Grid, moving: WarpedImage) -> Box:
    """The part of the reference that the band can have seen."""
    footprint = moving.footprint()
    if not (footprint & reference.box).area:
        raise FitError("by its georeferencing it does not overlap the reference")
    return footprint.grown(max(footprint.width, footprint.height) // 2) & reference.box


def locate(
    reference: Grid,
    fixed: WarpedImage,
    source: ImagePyramid,
    feedback: Feedback,
    *,
    wide: bool,
    guess: Transform | None = None,
) -> Located:
    """Find a band against one that is already placed. Raises FitError, with the reason, if it is not there."""
    searches: list[tuple[WarpedImage, Box, list[Guess]]] = []
    for prior in [guess] if guess else priors(reference, source.frame):
        moving = WarpedImage(source, prior)
        region = search_region(reference, moving)
        guesses = search_wide(fixed, moving, region, feedback) if wide else search_near(fixed, moving, region)
        if guesses:
            searches.append((moving, region, guesses))
    if not searches:
        raise FitError("it shows nothing in common with the reference, at any offset, rotation or scale")
    moving, region, guesses = max(searches, key=lambda search: search[2][0].peak)
    tracks, failures = [], []
    for each in guesses:
        feedback.check()
        try:
            tracks.append(
                correlate_coarse_to_fine(
                    fixed, replace(moving, fit=replace(UNMOVED, transform=each.correction)), region
                )
            )
        except FitError as error:
            failures.append(error)
    if not tracks:
        raise FitError(f"it shows nothing in common with the reference: {failures[0]}")
    best, *others = tracks
    rivals = [other for other in others if _distance_px(best, other) > SAME_PLACE_PX * best.step]
    if rivals:
        misfits = {each: _misfit(fixed, each) for each in (best, *rivals)}
        best, second = sorted(misfits, key=misfits.__getitem__)[:2]
        best = replace(best, ambiguous=misfits[second] < CLEARLY_WORSE * misfits[best])
    return replace(best, reference_area=reference.box.area)


def _misfit(fixed: WarpedImage, found: Located) -> float:
    """The share of the band's detail that the fixed one cannot predict. A period off, all that does not repeat is."""
    view = SamplingGrid(found.region, found.step)
    ours, theirs = (BandPassImage.of(placement.sample(view, exact=True), 0.9) for placement in (found.placement, fixed))
    both = (ours.valid & theirs.valid) > 0
    left = LocalRegression([theirs]).predict(ours.image)[0]
    return float(np.median(left[both] ** 2) / (np.median(ours.image[both] ** 2) + 1e-20)) if both.any() else 1.0


def _distance_px(one: Located, other: Located) -> float:
    xy = one.matches.xy
    return float(np.median(np.hypot(*(one.placement.fit.transform(xy) - other.placement.fit.transform(xy)).T)))
