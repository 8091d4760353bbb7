import numpy as np
import pytest

from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.dense_transforms import Jittered, Parallax, base_of, heights_of, with_base
from bandlock.core.geometry.height_map import HeightMap
from bandlock.core.geometry.rendered_positions import as_rendered
from bandlock.core.geometry.transforms import Jitter, Polynomial, Projective
from bandlock.core.io.raster.pixels import Window
from bandlock.core.rendering.warping import warp_tile

SHIFT = Projective.scaling(1, (2, 1))
FRAME = Box(0, 0, 96, 64)


def constant(across, down):
    return Polynomial(np.zeros(2), 1.0, np.array([[[across, down], [0, 0]], [[0, 0], [0, 0]]], float))


def block(height=6.0):
    """A block stands on the columns 30 to 49, and the band sees it displaced to the right."""
    heights = np.zeros((64, 96), np.float32)
    heights[:, 30:50] = height
    return Parallax(SHIFT, HeightMap(heights, np.ones(heights.shape, bool)), constant(1, 0))


def shaken():
    rows = np.arange(80.0)
    still = Jitter(1.0, np.zeros((1, 2)))
    return Jittered(SHIFT, Jitter(1.0, np.outer(np.sin(2 * np.pi * rows / 30), [1, 0])), still)


class Columns:
    """A frame whose values are its column numbers."""

    box = FRAME

    def read(self, box):
        values = np.tile(np.arange(box.left, box.right, dtype=np.float32), (box.height, 1))
        return Window(values, np.ones(values.shape, bool))


def test_a_step_in_height_stays_sharp_between_pixels():
    np.testing.assert_allclose(block()([(29.4, 9), (29.6, 9)]), [(31.4, 10), (37.6, 10)], atol=1e-5)


def test_a_slope_is_interpolated_on_a_coarser_lattice():
    heights = HeightMap(np.tile(np.arange(8, dtype=np.float32), (4, 1)), np.ones((4, 8), bool), step_px=4)
    np.testing.assert_allclose(heights.at(np.array([1.5, 3.5, 9.5, 99]), np.array(5.0)), [0, 0.5, 2, 7])


def test_a_block_hides_the_ground_that_it_is_displaced_onto():
    hidden = block().hidden(np.arange(96.0)[None], np.array([[20.0]]))[0]
    assert np.flatnonzero(hidden).tolist() == list(range(50, 56))


def test_a_height_that_was_not_measured_hides_nothing():
    found = block()
    guessed = HeightMap(found.heights.values, found.heights.values == 0)
    assert not guessed.occluded(found.vector).any()


@pytest.mark.parametrize("before", [Projective.scaling(1), Projective.scaling(1, (3, 5))])
def test_the_renderer_draws_each_pixel_where_the_transform_says_and_leaves_hidden_ones_out(before):
    transform, tile = before.then(block()), Box(10, 10, 80, 40)
    drawn = warp_tile(Columns(), transform, tile, "bilinear", 1.0)
    col = np.arange(10, 80) + before.matrix[0, 2]
    is_hidden = (col >= 50) & (col < 56)
    assert (drawn.valid == ~is_hidden).all()
    np.testing.assert_allclose(drawn.values[5][~is_hidden], (col + 2 + 6 * ((col >= 30) & (col < 50)))[~is_hidden])


def test_quick_jitter_in_a_chain_is_drawn_and_verified_row_by_row():
    transform, tile = Projective.scaling(1, (3, 5)).then(shaken()), Box(10, 0, 20, 50)
    truth = 15 + np.sin(2 * np.pi * (np.arange(50) + 5) / 30)
    np.testing.assert_allclose(warp_tile(Columns(), transform, tile, "bilinear", 1.0).values[:, 0], truth, atol=0.02)
    np.testing.assert_allclose(as_rendered(transform).at(np.array(10.0), np.arange(50.0))[0], truth)


def test_the_inverse_gives_nan_where_nothing_is_mapped_to():
    found = block().inverse()([(20, 10), (34, 10), (45, 10)])  # the band sees behind the block in the columns 32 to 37
    np.testing.assert_allclose(found, [(18, 9), (np.nan, np.nan), (37, 9)], atol=1e-4)


def test_an_output_is_nodata_where_an_inverse_fails():
    drawn = warp_tile(Columns(), block().inverse(), Box(20, 10, 48, 12), "bilinear", 1.0)
    assert (np.flatnonzero(~drawn.valid[0]) + 20).tolist() == list(range(32, 38))


def test_the_smooth_part_serves_for_footprints_and_scale():
    transform = block().then(Projective.scaling(2))
    np.testing.assert_allclose(transform.smooth([40, 9]), [84, 20])
    np.testing.assert_allclose(transform.smooth_inverse()([68, 20]), [32, 9])
    assert transform.scale(np.array([29.5, 9])) == pytest.approx(2)


def test_another_base_keeps_the_jitter_and_the_heights():
    both = Parallax(shaken(), block().heights, constant(1, 0))
    moved = with_base(both, Projective.scaling(1, (12, 1)))
    np.testing.assert_allclose(moved(FRAME.lattice(7)), both(FRAME.lattice(7)) + [10, 0])
    assert base_of(both) is SHIFT
    assert heights_of(SHIFT.then(moved)) is both.heights
