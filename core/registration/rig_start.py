"""A capture whose lenses lie as in another capture of the same camera, which spares it most of the matching.

A rig is rigid to a fraction of a pixel. What is left comes from the flying height and from the lenses' timing, and is
smooth. So each band starts at the rig's place, is measured once on a few strips, and is then verified like any
other. No loop is closed: agreement with another capture, of other ground, rules out a chance peak as a loop does. It
does not rule out the next row of an orchard, so the coarse search is still made, and must leave no rival.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..feedback import Feedback
from ..geometry.matches import Matches
from ..geometry.models import MODELS
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import Transform
from ..io.raster.frames import Frame
from ..matching.coarse_search import search_near, search_step
from ..matching.coarse_to_fine_correlation import Located, finest_step
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.iterative_refinement import PairRegistration, refine_iteratively
from ..matching.orientation_fields import correlation, orientation_field
from ..matching.sampling_grid import SamplingGrid
from ..matching.strip_refinement import suitable_strips
from .capture_stages import Capture
from .pair import priors, search_region

CORRECTIONS = tuple(name for name in MODELS if name != "local")  # the rig has any local field already
CORRECTING_STRIPS = 5  # a small correction needs fewer than a whole model
NEAR_SAMPLES = 1.0  # of the coarse search: a peak that is further from the rig's place is another place
LIKENESS_SIDE_PX = 300


@dataclass(frozen=True)
class Rig:
    """Where the bands lay in another capture."""

    places: Mapping[Frame, Transform]
    # If it is not kept, each band gets a model of its own, which its own tie points can give again in a refit.
    is_kept: bool = False


def as_in_rig(capture: Capture, rig: Rig, feedback: Feedback) -> bool:
    """Fill in a capture, and return whether every band is found at the rig's place and verified there."""
    if not all(band.frame in rig.places for band in capture.bands):
        return False
    if capture.scene.may_show_cloud_parallax:  # cloud is found from the coarse matches, so it needs them all
        if not capture.locate_as_expected(feedback):
            return False
        capture.refine(feedback)
    else:
        capture.add_located(
            capture.attempt(
                lambda band: _at_its_place(capture, band, rig), capture.bands, feedback, "Finding the bands"
            )
        )
        if capture.failures:
            return False

        def once(located: Located, peers: list[WarpedImage]) -> PairRegistration:
            strips = suitable_strips(located)
            models, strips = (CORRECTIONS, min(strips, CORRECTING_STRIPS)) if rig.is_kept else (MODELS, strips)
            return refine_iteratively(located, peers, None, feedback, models, strips, is_close=True)

        capture.refine_in_order(feedback, once)
    if capture.failures:
        return False
    capture.verify(feedback)
    return all(capture.result(band, "auto").status.vouched for band in capture.bands)


def _at_its_place(capture: Capture, band: ImagePyramid, rig: Rig) -> Located:
    """Return the band where the rig has it. Raises FitError unless the coarse search finds it there, and only there."""
    fixed, moving = capture.reference, WarpedImage(band, rig.places[band.frame])
    grid = fixed.source.frame.grid
    region = search_region(grid, moving)
    guesses = search_near(fixed, moving, region, turns=(0.0,))
    moves_px = [np.hypot(*(guess.correction(region.centre) - region.centre)) for guess in guesses]
    if len(guesses) != 1 or moves_px[0] > NEAR_SAMPLES * search_step(region):
        raise FitError("it does not clearly lie where it was expected")
    region = moving.footprint() & region
    view = SamplingGrid(region, search_step(region, LIKENESS_SIDE_PX))
    likeness = correlation(*(orientation_field(image.sample(view)) for image in (fixed, moving)))
    nothing = Matches.alike(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros(0))
    located = Located(moving, region, [(finest_step(moving, region), nothing)], likeness, grid.box.area)
    return located if rig.is_kept else located.rebased(priors(grid, band.frame)[0])
