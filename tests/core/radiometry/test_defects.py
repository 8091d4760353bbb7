import in_memory
import numpy as np
import pytest

from bandlock.core.feedback import Feedback
from bandlock.core.geometry.boxes import Box
from bandlock.core.radiometry.corrected_pixels import bad_pixel_step
from bandlock.core.radiometry.defects import fill_gaps, hot_pixels
from bandlock.core.radiometry.frame_statistics import survey


def noise(size=64):
    return np.random.default_rng(0).normal(500, 2, (size, size)).astype(np.float32)


@pytest.mark.parametrize("value", [0, 1023])
def test_a_dead_or_hot_pixel_is_the_only_one_found(value):
    image = noise()
    image[20, 30] = value
    is_hot, median = hot_pixels(image)
    assert np.argwhere(is_hot).tolist() == [[20, 30]]
    assert median[20, 30] == pytest.approx(500, abs=3)


@pytest.mark.parametrize("feature", [np.s_[:, 30:], np.s_[20, :]], ids=["edge", "thin line"])
def test_a_feature_of_the_ground_is_no_defect(feature):
    image = noise()
    image[feature] += 400
    assert not hot_pixels(image)[0].any()


def test_a_gap_in_a_ramp_is_filled_from_valid_pixels_alone():
    ramp = np.indices((30, 30))[1].astype(np.float32)
    image = ramp.copy()
    image[15] = np.nan
    filled = fill_gaps(image, np.isfinite(image))
    np.testing.assert_allclose(filled[:, 4:-4], ramp[:, 4:-4], atol=1e-4)


def test_a_listed_pixel_gets_the_median_of_its_good_neighbours():
    values = np.array([[1, 2, 3], [4, 999, 999], [5, 6, 70]], np.float32)
    bad_pixels = np.array([[11, 21], [12, 21], [0, 0]])  # the last lies outside the box
    bad_pixel_step(bad_pixels).apply(values, Box(10, 20, 13, 23))
    assert values.tolist() == [[1, 2, 3], [4, 4, 4.5], [5, 6, 70]]


def test_a_listed_pixel_without_good_neighbours_is_a_gap():
    values = np.array([[np.nan, 999]], np.float32)
    bad_pixel_step(np.array([[1, 0]])).apply(values, Box(0, 0, 2, 1))
    assert np.isnan(values).all()


@pytest.mark.parametrize(("count", "expected"), [(2, 1023), (3, 500)])
def test_three_lone_pixels_at_full_scale_are_stuck_and_two_may_be_ground(count, expected):
    image, cols = noise(), [10, 30, 50][:count]
    image[20, cols] = 1023
    survey(in_memory.frame(image), Feedback()).mend(image, Box(0, 0, 64, 64))
    assert image[20, cols] == pytest.approx(expected, abs=3)


@pytest.mark.parametrize(("side", "saturation"), [(4, None), (5, 1023)])
def test_the_greatest_value_is_saturation_if_enough_pixels_have_it(side, saturation):
    image = noise(200)  # 0.05% of it is 20 pixels
    image[50 : 50 + side, 50 : 50 + side] = 1023
    assert survey(in_memory.frame(image), Feedback()).saturation == saturation
