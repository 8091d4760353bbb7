"""The robust fit and the fit through control points, on points whose true motion is written out here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.control_points import (
    estimate_transform,
    faithful_lattice,
    leave_one_out_residuals,
    simplest_model,
)
from bandlock.core.geometry.matches import Matches
from bandlock.core.geometry.models import MIN_POINTS, MODEL_TABLE, MODELS, model_names
from bandlock.core.geometry.robust_fitting import Fit, FitError, fit, simplest_adequate
from bandlock.core.geometry.robust_weights import cauchy_weights, quartic_weights, robust_variance
from bandlock.core.geometry.transforms import IDENTITY, Projective

BOX = Box(0, 0, 600, 400)
XY = BOX.lattice(20)
SCATTERED = np.random.default_rng(5).uniform((0, 0), (600, 400), (40, 2))
START = Fit("shift", IDENTITY, np.zeros(2), 0.0)
TRUTHS = {
    "shift": lambda xy: xy + [3, -2],
    "similarity": lambda xy: xy @ [[1.01, 0.02], [-0.02, 1.01]] + [3, -2],
    "affine": lambda xy: xy @ [[1.01, 0.02], [0.01, 0.98]] + [3, -2],
    "homography": lambda xy: xy / (1 + xy @ [[4e-5], [-3e-5]]) + [3, -2],
    "polynomial2": lambda xy: xy + 3e-5 * (xy[:, ::-1] - 250) ** 2,
    "polynomial3": lambda xy: xy + 1e-7 * (xy - 250) ** 3,
    "local": lambda xy: xy + np.sin(xy[:, ::-1] / 50),
}


def matched(xy, target, noise_px=0.0):
    noise = np.random.default_rng(0).normal(0, noise_px, xy.shape)
    return Matches.alike(xy, target + noise, np.ones(len(xy)))


def test_the_table_says_what_each_model_can_do():
    assert tuple(TRUTHS) == MODELS
    assert model_names(lambda model: model.is_affine, automatic_only=True) == ("shift", "similarity", "affine")
    assert model_names(lambda model: model.bends) == ("polynomial2", "polynomial3", "local")
    assert all(model.robust_minimum >= 2 * model.algebraic_minimum for model in MODEL_TABLE.values())


def test_weights_are_a_half_at_their_threshold():
    np.testing.assert_allclose(cauchy_weights(np.array([0, 2, 4]) ** 2, 2.0), [1, 1 / 2, 1 / 5])
    np.testing.assert_allclose(quartic_weights(np.array([0, 6, 12]) ** 2, 4.0), [1, 1 / 2, 1 / 17])


def test_the_scale_is_that_of_the_inliers():
    residuals = np.random.default_rng(0).normal(0, 2, (20_000, 2))
    residuals[:200] = 1e6
    assert robust_variance((residuals**2).sum(1)) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("model", TRUTHS)
def test_the_true_model_is_chosen_and_recovered(model):
    found = fit(matched(XY, TRUTHS[model](XY), 0.05), BOX, XY, START, MODELS)
    assert found.model == model
    np.testing.assert_allclose(found.transform(SCATTERED), TRUTHS[model](SCATTERED), atol=0.1)


@pytest.mark.parametrize("model", TRUTHS)
def test_a_robust_fit_needs_its_minimum_of_points(model):
    matches = matched(SCATTERED, SCATTERED + 1)
    found = fit(matches[: MIN_POINTS[model]], BOX, XY, START, [model])
    np.testing.assert_allclose(found.transform(XY), XY + 1, atol=0.01)
    with pytest.raises(FitError, match="too few"):
        fit(matches[: MIN_POINTS[model] - 1], BOX, XY, START, [model])


@pytest.mark.parametrize(("error", "chosen"), [(1.11, "simple"), (1.13, "rich")])
def test_a_richer_model_must_gain_twelve_percent(error, chosen):
    assert simplest_adequate({"simple": error, "rich": 1.0}) == chosen


@pytest.mark.parametrize(("error_px", "chosen"), [(0.019, "simple"), (0.021, "rich")])
def test_a_richer_model_must_gain_a_fiftieth_of_a_pixel(error_px, chosen):
    assert simplest_adequate({"simple": error_px**2, "rich": 0.0}) == chosen


def test_outliers_are_marked_and_ignored_unless_they_are_trusted():
    wrong = np.arange(len(XY)) % 7 == 0
    matches = matched(XY, XY + np.outer(wrong, [14, 0]), 0.05)
    found = fit(matches, BOX, XY, START, ["shift"])
    assert found.outliers[wrong].all()
    assert found.outliers[~wrong].mean() < 0.03
    np.testing.assert_allclose(found.transform(XY), XY, atol=0.02)
    trusting = fit(matches, BOX, XY, START, ["shift"], trusted=wrong)
    assert trusting.transform([0, 0])[0] == pytest.approx(2, abs=0.2)


def test_a_point_on_an_edge_counts_only_across_it():
    on_edge = np.arange(len(XY)) % 3 == 0
    matches = matched(XY, XY + np.outer(on_edge, [0.3, 0.3]))
    matches.covariance[on_edge, 0, 0] = 1e6
    found = fit(matches, BOX, XY, START, ["shift"], trusted=np.ones(len(XY), bool))
    np.testing.assert_allclose(found.transform([0, 0]), [0, 0.1], atol=0.005)


def test_cloud_alone_fixes_no_transform():
    matches = replace(matched(XY, XY), on_cloud=np.arange(len(XY)) > 0)
    with pytest.raises(FitError):
        fit(matches, BOX, XY, START, MODELS)


def test_the_standard_error_follows_from_the_noise_and_the_count():
    """An affine map has six parameters, and four neighbouring points count as one."""
    found = fit(matched(XY, XY, 0.2), BOX, XY, START, ["affine"])
    assert found.standard_error_px == pytest.approx(0.2 * np.sqrt(6 * 4 / len(XY)), rel=0.15)


@pytest.mark.parametrize("model", TRUTHS)
def test_the_algebraic_minimum_of_control_points_is_met_exactly(model):
    xy = SCATTERED[: MODEL_TABLE[model].algebraic_minimum]
    target = xy + np.random.default_rng(1).normal(0, 2, xy.shape)
    np.testing.assert_allclose(estimate_transform(xy, target, model)(xy), target, atol=1e-6)
    with pytest.raises(FitError):
        estimate_transform(xy[:-1], target[:-1], model)


@pytest.mark.parametrize("model", TRUTHS)
def test_control_points_recover_the_model_between_them(model):
    found = estimate_transform(XY, TRUTHS[model](XY), model)
    np.testing.assert_allclose(found(SCATTERED), TRUTHS[model](SCATTERED), atol=0.05 if model == "local" else 1e-6)


def test_points_in_one_line_fix_a_similarity_but_no_affine_map():
    line = np.outer(np.arange(5.0), [30, 20])
    found = estimate_transform(line, TRUTHS["similarity"](line), "similarity")
    np.testing.assert_allclose(found(XY), TRUTHS["similarity"](XY))
    with pytest.raises(FitError, match="one line"):
        estimate_transform(line, line, "affine")


def test_a_left_out_point_shows_its_whole_error():
    xy = SCATTERED[:5]
    target = xy + np.outer([1, 0, 0, 0, 0], [4, 0])
    np.testing.assert_allclose(leave_one_out_residuals(xy, target, "shift")[:, 0], [4, -1, -1, -1, -1])
    assert leave_one_out_residuals(xy[:3], target[:3], "affine") is None


@pytest.mark.parametrize(("count", "model"), [(1, "shift"), (2, "similarity"), (4, "affine"), (5, "shift")])
def test_below_five_control_points_their_count_chooses_the_model(count, model):
    assert simplest_model(SCATTERED[:count], SCATTERED[:count] + 3, MODELS) == model


@pytest.mark.parametrize("model", ["affine", "homography", "polynomial3"])
def test_cross_validation_finds_the_model_of_control_points(model):
    assert simplest_model(SCATTERED, TRUTHS[model](SCATTERED), MODELS) == model


def test_a_lattice_is_as_fine_as_the_transform_needs():
    tilted = Projective(np.array([[1, 0, 0], [0, 1, 0], [1e-5, 0, 1]]))
    xy = faithful_lattice(tilted, BOX)
    assert len(faithful_lattice(Projective.scaling(2), BOX)) == 25 < len(xy)
    np.testing.assert_allclose(RBFInterpolator(xy, tilted(xy))(SCATTERED), tilted(SCATTERED), atol=0.02)


def rigid(degrees, mirrored=False, scale=1.0):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    linear = scale * np.array([[cos, -sin], [sin, cos]]) * [-1 if mirrored else 1, 1]
    return Projective.affine(linear, np.array([30, -20]))


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [0, 37, 180, -100])
def test_rigid_is_exact_at_any_rotation_in_both_fits(degrees, mirrored):
    truth, start = rigid(degrees, mirrored), replace(START, transform=rigid(degrees + 1, mirrored))
    robust = fit(matched(SCATTERED, truth(SCATTERED)), BOX, XY, start, ["rigid", "affine"])
    assert robust.model == "rigid"
    np.testing.assert_allclose(robust.transform(XY), truth(XY), atol=1e-5)
    through = estimate_transform(SCATTERED[:3], truth(SCATTERED[:3]), "rigid")
    np.testing.assert_allclose(through(XY), truth(XY), atol=1e-9)


def test_rigid_does_not_follow_a_change_of_scale():
    xy = XY[XY[:, 0] < 300]
    target = rigid(37, scale=1.02)(xy)
    robust = fit(matched(xy, target), BOX, XY, replace(START, transform=rigid(37)), ["rigid"]).transform
    for found in (robust, estimate_transform(xy, target, "rigid")):
        np.testing.assert_allclose(found.matrix[:2, :2], rigid(37).matrix[:2, :2], atol=1e-4)
        np.testing.assert_allclose(found(xy.mean(0)), target.mean(0), atol=0.05)


def test_two_control_points_give_a_rigid_transform_that_is_not_mirrored():
    found = estimate_transform(SCATTERED[:2], rigid(120)(SCATTERED[:2]), "rigid")
    np.testing.assert_allclose(found(XY), rigid(120)(XY), atol=1e-9)
