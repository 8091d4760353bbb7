"""The blending weights, on frames of one value each."""

import in_memory
import numpy as np
import pytest

from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.transforms import IDENTITY, Projective
from bandlock.core.radiometry.frame_statistics import Survey
from bandlock.core.radiometry.tone_correction import RadiometricBalance
from bandlock.core.rendering.blending import Blender, feather_weights, pixel_reliability
from bandlock.core.rendering.layers import BlendedFrame, outline_of
from bandlock.core.rendering.seam_blending import Tile
from bandlock.core.rendering.warping import sampling

FRAME = Box(0, 0, 40, 200)
EVERY_PIXEL = sampling(FRAME, IDENTITY, FRAME, "nearest", 1)


def survey(saturation=None, hot=()):
    positions = np.array(hot, int).reshape(-1, 2)
    return Survey(
        FRAME,
        (0, 1000),
        saturation,
        positions,
        np.full(len(hot), np.nan),
        1,
        np.zeros((200, 40)),
        None,
        np.zeros((20, 4)),
    )


def layer(value, left, tier=0, saturation=None):
    frame = in_memory.frame(np.full((200, 40), value, np.float32))
    where = Projective.scaling(1, (-left, 0))
    return BlendedFrame(
        frame, frame, where, outline_of(frame.grid.box, where), survey(saturation), RadiometricBalance(), tier
    )


def middle_row(blend, *layers):
    return Blender(layers, blend, "bilinear").tile(Tile(Box(0, 100, 60, 101))).values[0]


def test_feather_weights_are_the_product_of_two_triangles():
    weights = feather_weights(survey(), EVERY_PIXEL)
    # Column 9 has its centre 9.5 px inside a half-width of 20, and row 49 lies 49.5 px inside a half-height of 100.
    assert weights[49, 9] == pytest.approx(9.5 / 20 * 49.5 / 100)
    assert weights[199, 39] == pytest.approx(0.5 / 20 * 0.5 / 100, rel=1e-4)


def test_reliability_falls_at_and_around_defects():
    values = np.zeros((200, 40), np.float32)
    values[50, 20] = 900
    reliability = pixel_reliability(survey(900, [(20, 100)]), EVERY_PIXEL, values)
    assert reliability[50, 20:23] == pytest.approx([1e-2, 1e-2, 1])
    assert reliability[100, 20:25] == pytest.approx([1e-6, 1e-6, 1e-3, 1e-3, 1])


@pytest.mark.parametrize(
    ("blend", "share_of_the_second"),
    [
        ("feather", (np.arange(20) + 0.5) / 20),
        ("sequential", (np.arange(20) + 1) / 21),  # the distances are to the columns 19 and 40
        ("none", np.arange(20) >= 10),
    ],
)
def test_the_overlap_of_two_frames(blend, share_of_the_second):
    expected = np.concatenate([np.full(20, 100), 100 + 100 * share_of_the_second, np.full(20, 200)])
    assert middle_row(blend, layer(100, 0), layer(200, 20)) == pytest.approx(expected, abs=0.01)


def test_a_doubtful_frame_only_fills_gaps():
    assert middle_row("feather", layer(100, 0, tier=1), layer(200, 20)) == pytest.approx([100] * 20 + [200] * 40)


def test_a_saturated_frame_yields_to_an_unsaturated_one():
    row = middle_row("none", layer(100, 0), layer(900, 20, saturation=900))
    assert row == pytest.approx([100] * 40 + [900] * 20)
