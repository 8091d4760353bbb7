import numpy as np
import pytest
from in_memory import shifted, texture, warped_image

from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.matches import Matches
from bandlock.core.matching.cloud_map import find_cloud, with_cloud_parallax
from bandlock.core.matching.coarse_to_fine_correlation import correlate_coarse_to_fine
from bandlock.core.matching.motion_segmentation import split_by_fit, split_by_jumps
from bandlock.core.matching.pushbroom_cloud import find_column_cloud

XY = Box(0, 0, 400, 400).lattice(20)
NOISE = np.random.default_rng(0).normal(0, 0.03, XY.shape)
SPLITTERS = pytest.mark.parametrize(
    "split", [lambda matches, brightness: split_by_fit(matches, brightness, 1), split_by_jumps], ids=["fit", "jumps"]
)


def patch(count):
    """Mark the points that are nearest to one place."""
    return np.argsort(np.argsort(np.hypot(*(XY - [150, 220]).T))) < count


def scene(cloud, parallax=(2, -1), brightness=0.9, cloud_score=0.9, ground_score=0.9):
    target = XY * 1.01 + [5, 3] + np.outer(cloud, parallax) + NOISE
    matches = Matches.alike(XY, target, np.where(cloud, cloud_score, ground_score))
    return matches, np.where(cloud, brightness, 0.3) + NOISE[::-1, 0] / 10


@SPLITTERS
@pytest.mark.parametrize("count", [80, 280])
def test_the_bright_layer_is_the_cloud_even_if_it_is_the_larger(split, count):
    layers = split(*scene(patch(count)))
    np.testing.assert_array_equal(layers.on_cloud, patch(count))
    np.testing.assert_allclose(layers.cloud_parallax, [2, -1], atol=0.15)
    assert layers.is_bright


@SPLITTERS
def test_snow_that_moves_with_the_ground_is_not_cloud(split):
    assert split(*scene(patch(80), parallax=(0, 0))) is None


@SPLITTERS
def test_lens_distortion_is_not_cloud(split):
    """The corners are displaced by 1.4 px, and vignetting makes the middle bright."""
    centred = (XY - 200) / 200
    matches = Matches.alike(XY, XY + centred * (centred**2).sum(1, keepdims=True) / 2 + NOISE, np.ones(len(XY)))
    assert split(matches, 1 - np.hypot(*centred.T) / 2) is None


@pytest.mark.parametrize(
    ("change", "is_found"),
    [
        ({"parallax": (0.55, 0)}, False),
        ({"parallax": (0.65, 0)}, True),
        ({"cloud_score": 0.59}, False),
        ({"cloud_score": 0.61}, True),
        ({"ground_score": 0.44}, False),
        ({"ground_score": 0.46}, True),
        ({"cloud": patch(19)}, False),
        ({"cloud": patch(21)}, True),
    ],
)
def test_a_layer_must_be_distinct_well_matched_and_large(change, is_found):
    assert (split_by_fit(*scene(**{"cloud": patch(60), **change}), 1) is not None) == is_found


@pytest.mark.parametrize(("brightness", "is_bright"), [(0.43, False), (0.47, True)])
def test_a_layer_is_bright_from_one_and_a_half_times_the_ground(brightness, is_bright):
    assert split_by_fit(*scene(patch(60), brightness=brightness), 1).is_bright == is_bright


def test_the_map_outlines_the_cloud_and_the_fit_follows_the_ground():
    ground, cloud = texture(192, 192), texture(192, 192, seed=1) + 0.9
    cover = np.zeros_like(ground)
    cover[40:130, 50:140] = 1
    fixed = warped_image(np.where(cover, cloud, ground))
    moving = warped_image(np.where(shifted(cover, 2, 0) > 0.5, shifted(cloud, 2, 0), ground))
    located = correlate_coarse_to_fine(fixed, moving, Box(0, 0, 192, 192))
    found = find_cloud(fixed, [located])
    assert ((found.cover > 0.5) == cover).mean() > 0.97
    refitted = with_cloud_parallax(located, found).placement.fit
    np.testing.assert_allclose(refitted.cloud_parallax, [2, 0], atol=0.15)
    np.testing.assert_allclose(refitted.transform([95, 85]), [95, 85], atol=0.15)


def column_cloud(cloud, parallax_px):
    residuals = np.outer(cloud, [0, parallax_px]) + NOISE / 3
    return find_column_cloud(XY[:, 0], residuals, np.where(cloud, 0.9, 0.3))


def test_cloud_in_a_column_needs_three_tenths_of_a_pixel():
    assert column_cloud(XY[:, 1] < 120, 0.27) is None
    found = column_cloud(XY[:, 1] < 120, 0.33)
    np.testing.assert_allclose(found.cloud_parallax, [0, 0.33], atol=0.01)
    assert 0.3 <= found.level < 0.9


def test_a_bright_ccd_with_its_own_offset_is_not_cloud():
    assert column_cloud(XY[:, 0] >= 192, 2) is None


@pytest.mark.parametrize(("width_px", "is_found"), [(64, False), (96, True)])
def test_cloud_must_show_in_three_columns(width_px, is_found):
    assert (column_cloud((XY[:, 1] < 120) & (XY[:, 0] < width_px), 2) is not None) == is_found
