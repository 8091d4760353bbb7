"""The placing of a mosaic's shots: the block adjustment, local warps, and the trajectory."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from bandlock.core.geometry.block_adjustment import PairObservations, adjust, connected_components
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.local_warps import fit_local_warps
from bandlock.core.geometry.trajectory import Trajectory
from bandlock.core.geometry.transforms import IDENTITY, Projective

FRAME = Box(0, 0, 400, 300)
GROUND = Box(-300, -300, 600, 600).lattice(45)
# The ground position of each shot's centre, and the shot's rotation in degrees.
POSES = [((0, 0), 0), ((150, 10), 5), ((160, 120), 170), ((-5, 130), -90)]


def seen_by(shot, k1=0.0):
    centre, angle = POSES[shot][0], np.radians(POSES[shot][1])
    ideal = (GROUND - centre) @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    r2 = np.minimum((ideal**2).sum(1, keepdims=True) / 250**2, 2)  # the frame's half-diagonal is 250 px
    return FRAME.centre + ideal * (1 + k1 * r2)


def tie(first, second, xy, other_xy, sigma_px=0.05):
    both = FRAME.holds(xy) & FRAME.holds(other_xy)
    return PairObservations(
        first, second, xy[both], other_xy[both], np.tile(np.eye(2) * sigma_px**2, (both.sum(), 1, 1))
    )


def all_ties(k1=0.0):
    return [tie(a, b, seen_by(a, k1), seen_by(b, k1)) for a, b in combinations(range(4), 2)]


def adjusted(ties, count=4, anchored=False, has_lens=False):
    return adjust(dict.fromkeys(range(count), FRAME), ties, lambda: None, anchored=anchored, has_lens=has_lens)


def gaps_px(transforms, pair):
    return np.hypot(*(transforms[pair.second](transforms[pair.first].inverse()(pair.xy)) - pair.other_xy).T)


def test_connected_components_come_largest_first():
    assert connected_components([1, 2, 3, 4, 5, 6], [(1, 2), (4, 5), (5, 6), (6, 9)]) == [[4, 5, 6], [1, 2], [3]]


def test_rotated_shots_are_placed_in_the_first_one_s_pixels():
    found = adjusted(all_ties())
    for shot in range(4):
        np.testing.assert_allclose(found.transforms[shot](seen_by(0)), seen_by(shot), atol=0.01)


def test_a_mirrored_shot_is_placed():
    pair = tie(0, 1, seen_by(0), seen_by(1) * [-1, 1] + [399, 0])
    assert gaps_px(adjusted([pair], 2).transforms, pair).max() < 0.01


@pytest.mark.parametrize(("has_lens", "k1"), [(True, -0.03), (False, 0)])
def test_the_lens_is_estimated_only_if_asked(has_lens, k1):
    assert adjusted(all_ties(k1=-0.03), has_lens=has_lens).lens[0] == pytest.approx(k1, abs=5e-4)


def test_a_pair_that_the_others_contradict_loses_its_influence():
    ties = all_ties()
    wrong = ties.pop(1)
    wrong = replace(wrong, xy=wrong.xy[::4], other_xy=wrong.other_xy[::4] + [10, 0], covariance=wrong.covariance[::4])
    transforms = adjusted([*ties, wrong]).transforms
    assert max(gaps_px(transforms, pair).max() for pair in ties) < 0.05
    assert gaps_px(transforms, wrong).min() > 9.9


def test_anchored_shots_share_the_correction():
    transforms = adjusted([tie(0, 1, GROUND, GROUND + [4, 0])], 2, anchored=True).transforms
    moves = [transforms[shot](FRAME.centre) - FRAME.centre for shot in (0, 1)]
    np.testing.assert_allclose(moves, [[-2, 0], [2, 0]], atol=0.02)


def test_a_shot_with_worse_points_has_a_larger_standard_error():
    ties = [tie(0, 1, GROUND, GROUND + 1, 0.05), tie(0, 2, GROUND, GROUND + 1, 0.5)]
    errors = adjusted(ties, 3).standard_errors_px
    assert errors[2] / errors[1] == pytest.approx(10, rel=0.05)


def test_local_warps_close_a_hill_s_parallax_but_not_a_blunder():
    xy = FRAME.grown(-10).lattice(30)
    hill = np.outer(np.exp(-((xy - [200, 150]) ** 2).sum(1) / (2 * 70**2)), [2, 0])
    other_xy = xy + hill + np.random.default_rng(0).normal(0, 0.05, xy.shape)
    other_xy[100] += [0, 8]
    warped = fit_local_warps({0: IDENTITY, 1: IDENTITY}, {0: FRAME, 1: FRAME}, [tie(0, 1, xy, other_xy)])
    assert gaps_px(warped, tie(0, 1, xy, xy + hill)).max() < 0.2
    np.testing.assert_allclose(warped[1]([200, 150]), [201, 150], atol=0.1)  # each shot moves half of the way


def path(placed, wobble_px=0):
    seconds = np.arange(20.0) ** 1.1
    transforms = {n: Projective.scaling(1, (-30 * seconds[n], wobble_px * (-1) ** n)) for n in placed}
    return Trajectory(transforms, [FRAME] * 20, seconds)


def test_a_missing_shot_is_placed_by_its_time():
    transform, error_px = path([0, 1, 2, 4, 5]).predict(3)
    np.testing.assert_allclose(transform([0, 0]), [-30 * 3**1.1, 0], atol=1e-6)
    assert error_px < 1e-6


@pytest.mark.parametrize(
    ("placed", "wobble_px", "shot", "is_predicted"),
    [
        ([0, 1, 2], 0, 8, True),
        ([0, 1, 2], 0, 9, False),
        ([0, 1], 0, 2, False),
        ([0, 1, 2, 4, 5, 6], 35, 3, True),
        ([0, 1, 2, 4, 5, 6], 50, 3, False),
    ],
)
def test_a_prediction_needs_three_near_shots_on_a_steady_path(placed, wobble_px, shot, is_predicted):
    assert (path(placed, wobble_px).predict(shot) is not None) == is_predicted
