import numpy as np
import pytest

from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.matches import Matches
from bandlock.core.geometry.pushbroom_model import ColumnShifts, find_steps, fit_pushbroom, line_through
from bandlock.core.geometry.robust_fitting import FitError

COLS = np.arange(8.0, 640, 16)
XY = Box(8, 8, 633, 633).lattice(40)
BOUNDARIES = np.array([320.0])


def columns(dx):
    shifts = np.column_stack([dx, 0 * dx]) + np.random.default_rng(0).normal(0, 0.01, (len(COLS), 2))
    return ColumnShifts(COLS, shifts, np.ones(shifts.shape))


def two_ccds(xy):
    col = xy[:, :1]
    return xy + np.where(col < 320, col * [0.001, 0] + [1, -2], col * [0, 0.002] + [3, 1])


def matched(target):
    return Matches.alike(XY, target + np.random.default_rng(0).normal(0, 0.03, XY.shape), np.ones(len(XY)))


def test_a_line_ignores_a_wild_column():
    line = line_through(columns(0.002 * COLS + 1 + 5 * (COLS == 40)))
    assert line[0, 0] == pytest.approx(0.002, abs=5e-5)
    assert line[0, 1] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("step_px", "starts"), [(0, []), (0.45, []), (0.55, [15]), (-4, [15])])
def test_a_step_counts_from_the_least_size(step_px, starts):
    assert find_steps(columns(0.001 * COLS + step_px * (COLS > 240)), least_step_px=0.5) == starts


def test_several_steps_are_found():
    assert find_steps(columns(2.0 * (COLS > 160) - 3.0 * (COLS > 480)), least_step_px=0.5) == [10, 30]


def test_each_ccd_gets_its_own_line():
    transform, _ = fit_pushbroom(matched(two_ccds(XY)), BOUNDARIES, None)
    np.testing.assert_allclose(transform(XY), two_ccds(XY), atol=0.02)
    assert transform.jitter is None


def test_jitter_is_followed_and_can_be_taken_off():
    truth = two_ccds(XY) + np.outer(np.sin(2 * np.pi * XY[:, 1] / 320), [0.5, 0.3])
    transform, _ = fit_pushbroom(matched(truth), BOUNDARIES, 640)
    np.testing.assert_allclose(transform(XY), truth, atol=0.05)
    np.testing.assert_allclose(transform.smooth(XY), two_ccds(XY), atol=0.05)


def test_a_ccd_needs_four_points():
    matches = matched(two_ccds(XY))
    left, right = np.flatnonzero(XY[:, 0] < 320), np.flatnonzero(XY[:, 0] > 320)
    transform, _ = fit_pushbroom(matches[np.r_[left, right[:16:4]]], BOUNDARIES, None)
    np.testing.assert_allclose(transform([400, 8]), [403, 9.8], atol=0.1)
    with pytest.raises(FitError, match="CCD 2 of 2"):
        fit_pushbroom(matches[np.r_[left, right[:12:4]]], BOUNDARIES, None)
