"""The part of the plane that an output covers."""

from pathlib import Path

import numpy as np
import pytest

from bandlock.core import InputError
from bandlock.core.data.solution import BandResult, Solution
from bandlock.core.data.verdict import Status, Verdict
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.grid import Grid
from bandlock.core.geometry.transforms import IDENTITY, Projective
from bandlock.core.rendering.extent import output_box
from bandlock.core.rendering.mosaic_renderer import canvas

GRID = Grid(100, 80)


def extent_of(transform, extent):
    """The box for the reference and one band. A transform of None is a band that failed."""
    bands = [
        BandResult("", None, Path(), 1, GRID, Verdict(Status.ALIGNED, ""), correction=each, prior=IDENTITY)
        for each in (IDENTITY, transform)
    ]
    return output_box(Solution(GRID, tuple(bands)), extent, IDENTITY)


@pytest.mark.parametrize(
    ("extent", "expected"),
    [("reference", Box(0, 0, 100, 80)), ("common", Box(0, 5, 90, 80)), ("union", Box(-10, 0, 100, 85))],
)
def test_the_extents_of_a_shifted_band(extent, expected):
    assert extent_of(Projective.scaling(1, (10, -5)), extent) == expected


def test_a_failed_band_does_not_shrink_the_common_box():
    assert extent_of(None, "common") == Box(0, 0, 100, 80)


def test_the_common_box_of_a_sheared_band_leaves_out_its_empty_corners():
    # Column c lies at c + 0.1 r in the band. In row 79, column 91 is the last that is below 99.5.
    shear = Projective.affine(np.array([[1, 0.1], [0, 1]]), np.zeros(2))
    box = extent_of(shear, "common")
    assert box.right - 1 + 0.1 * (box.bottom - 1) < 99.5
    assert box.area >= 0.95 * 92 * 80


@pytest.mark.parametrize(("shift", "extent", "message"), [(200, "common", "no area"), (2000, "union", "would be")])
def test_bands_that_lie_far_apart_are_refused(shift, extent, message):
    with pytest.raises(InputError, match=message):
        extent_of(Projective.scaling(1, (shift, shift)), extent)


def test_a_canvas_has_the_pixels_between_the_outlines_edges():
    outlines = [np.array([(-0.5, -0.5), (9.5, 4.5)]), np.array([(4.5, -3.5), (19.5, 1.5)])]
    assert canvas(outlines) == Box(0, -3, 20, 5)
