import numpy as np
import pytest
from in_memory import shifted, texture, warped_image

from bandlock.core.feedback import Feedback
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.transforms import Pushbroom
from bandlock.core.matching.ccd_boundaries import refine_boundaries, scan_columns, strips

SCENE = texture(160, 320)
BOX = Box(0, 0, 320, 160)


def joined(left, right, boundary=150):
    return warped_image(np.hstack([shifted(SCENE, *left)[:, :boundary], shifted(SCENE, *right)[:, boundary:]]))


def test_a_long_scene_is_seen_through_a_few_whole_strips():
    assert strips(BOX) == [BOX]
    found = strips(Box(0, 0, 3000, 30_000))
    assert [(strip.width, strip.height) for strip in found] == [(3000, 80)] * 6
    assert found[0].top < 5000 < 25_000 < found[-1].top


def test_each_column_shows_the_shift_of_its_ccd():
    found = scan_columns(warped_image(SCENE), joined((2, -1), (-5, 9)), BOX, Feedback())
    assert len(found.cols) >= 19
    assert np.abs(found.shifts[found.cols < 140] - [2, -1]).max() < 0.2
    assert np.abs(found.shifts[found.cols > 165] - [-5, 9]).max() < 0.2


@pytest.mark.parametrize(("dy", "count"), [(15, 20), (16, 0)])
def test_a_column_is_sought_within_sixteen_pixels(dy, count):
    assert len(scan_columns(warped_image(SCENE), joined((0, dy), (0, dy)), BOX, Feedback()).cols) == count


@pytest.mark.parametrize(("right", "rough", "tolerance"), [((0, 4), 130, 0), ((3, -5), 170, 0), ((0, 0.5), 165, 1)])
def test_a_rough_boundary_moves_to_the_true_column(right, rough, tolerance):
    lines = np.array([[[0, 0], [0, 0]], [[0, right[0]], [0, right[1]]]], float)
    model = Pushbroom(np.array([float(rough)]), lines)
    found = refine_boundaries([warped_image(SCENE)], joined((0, 0), right), model, BOX, None)
    assert found.boundaries[0] == pytest.approx(150, abs=tolerance)
