from types import SimpleNamespace

import numpy as np

from bandlock.core.geometry.boxes import Box
from bandlock.core.rendering.blending import pixel_reliability
from bandlock.core.rendering.warping import Sampling


def test_a_position_between_two_pixels_has_one_reliability_in_any_window():
    survey, values = SimpleNamespace(hot=np.zeros((0, 2), int), saturation=9), np.zeros((20, 20), np.float32)
    values[10, 12] = 9
    found = []
    for left in (0, 1):
        col, row = np.float32([[10.5 - left]]), np.float32([[10]])
        where = Sampling(Box(left, 0, 20, 20), col, row, "lanczos", 0, np.ones((1, 1), bool))
        found.append(pixel_reliability(survey, where, values[:, left:]).item())
    assert found[0] == found[1] < 1
