"""The equations of parallax and jitter, on numbers alone."""

import numpy as np
import pytest

from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.height_continuation import continuation_error, continued
from bandlock.core.geometry.height_map import HeightMap
from bandlock.core.geometry.height_smoothing import smoothed
from bandlock.core.geometry.jitter_fitting import KNOT_ROWS, fit_frame_jitter
from bandlock.core.geometry.matches import Matches
from bandlock.core.geometry.parallax_vectors import Displacements, fit_rank_one
from bandlock.core.geometry.transforms import IDENTITY
from bandlock.core.matching.semi_global import semi_global_labels

FRAME = Box(0, 0, 400, 300)
VECTORS = np.array([(0.5, 0), (0, 0.6), (0.6, 0.8)])


def displacements(heights_px):
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, (400, 300), (500, 2))
    shift = [7, -3] + 0.01 * xy[:, None] + rng.normal(0, heights_px, (500, 1, 1)) * VECTORS
    shift += rng.normal(0, 0.1, shift.shape)
    shift[::10, 1] += rng.normal(0, 5, (50, 2))
    return Displacements(xy, shift, np.full((500, 3), 0.1))


def test_the_vectors_are_found_up_to_their_sign_despite_outliers():
    found = fit_rank_one(displacements(3), FRAME)
    vectors = np.array([band.vector(FRAME.centre) for band in found.bands])
    assert vectors * np.sign(vectors[0, 0]) == pytest.approx(VECTORS, abs=0.02)
    assert found.held_out_gain > 0.5


def test_noise_predicts_nothing_that_is_held_out():
    assert fit_rank_one(displacements(0), FRAME).held_out_gain < 0


def test_a_band_that_shows_too_few_places_gets_no_terms():
    measured = displacements(3)
    measured.sigma[10:, 0] = np.inf
    assert [band is None for band in fit_rank_one(measured, FRAME).bands] == [True, False, False]


def test_semi_global_matching_pools_noise_and_keeps_a_step():
    truth = np.where(np.arange(60) < 25, 2, 9) * np.ones((40, 1), int)
    costs = np.random.default_rng(0).normal(0, 40, (40, 12, 60)) - 80 * (np.arange(12)[:, None] == truth[:, None])
    labels = semi_global_labels(costs.astype("i2"), 60, (np.full((40, 60), 200, "i2"),) * 2)
    assert (costs.argmin(1) == truth).mean() < 0.7
    assert (labels == truth).mean() > 0.98


def test_smoothing_keeps_a_slope_and_a_step():
    truth = (0.2 * np.arange(60) + 6 * (np.arange(60) > 30) + np.zeros((40, 1))).astype("f4")
    noisy = truth + np.random.default_rng(0).normal(0, 0.12, truth.shape).astype("f4")
    found = smoothed(noisy, np.ones_like(truth), np.zeros_like(truth), 1)
    assert (found - truth).std() < 0.05


def test_a_blank_area_takes_the_height_of_the_ground_and_not_of_the_wall_around_it():
    heights, is_measured = np.zeros((100, 100), "f4"), np.ones((100, 100), bool)
    heights[28:72, 28:72], is_measured[32:68, 32:68] = 8, False
    found = continued(heights, is_measured, 1)
    assert np.abs(found[40:60, 40:60]).max() < 0.01
    assert np.array_equal(found[is_measured], heights[is_measured])


@pytest.mark.parametrize(("hills", "is_counted", "expected"), [(0, True, 0), (2, False, 0), (2, True, 0.5)])
def test_the_error_of_continued_heights_grows_with_the_relief(hills, is_counted, expected):
    rows, cols = np.mgrid[:120, :160]
    is_measured = np.hypot(rows - 30, cols - 40) > 25
    heights = HeightMap((hills * np.sin(rows / 7) * np.sin(cols / 9)).astype("f4"), is_measured)
    error = continuation_error(heights, lambda xy: np.full(xy.shape[:-1], is_counted))
    assert error == pytest.approx(expected, rel=0.5)


@pytest.mark.parametrize("by_rows", [True, False])
def test_held_out_columns_tell_jitter_from_other_waves(by_rows):
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, (400, 300), (1500, 2))
    phase = 2 * np.pi * (xy[:, 1:] / 30 + (0 if by_rows else xy[:, :1] / 90))
    truth = 1.01 * xy + [5, -2] + np.sin(phase) * [1, 0.5]
    matches = Matches.alike(xy, truth + rng.normal(0, 0.05, xy.shape), np.ones(len(xy)))
    found = fit_frame_jitter(matches, FRAME, IDENTITY, KNOT_ROWS)
    found = fit_frame_jitter(matches, FRAME, found.transform, KNOT_ROWS)  # the band's rows are now known
    assert (found.held_out_residuals.std() < 0.1) == by_rows
    assert ((found.transform(xy) - truth).std() < 0.04) == by_rows
