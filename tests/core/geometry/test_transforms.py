import json

import numpy as np
import pytest

from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.matches import Matches
from bandlock.core.geometry.models import MODELS
from bandlock.core.geometry.robust_fitting import Fit, FitError, fit
from bandlock.core.geometry.transforms import IDENTITY, LocalField, Polynomial, Projective
from bandlock.core.io.formats.transform_file import transform_from_json

BOX = Box(0, 0, 600, 400)
XY = BOX.lattice(22)
HOMOGRAPHY = Projective(np.array([[1.01, 0.02, 5], [-0.01, 0.98, -7], [2e-5, -1e-5, 1]]))
QUADRATIC = np.zeros((3, 3, 2))
QUADRATIC[0, 0], QUADRATIC[0, 1], QUADRATIC[1, 0], QUADRATIC[0, 2] = (303, 198), (300, 1), (2, 300), (3, -2)
POLYNOMIAL = Polynomial(np.array([300.0, 200.0]), 300.0, QUADRATIC)
LOCAL = LocalField(HOMOGRAPHY, np.array([-100.0, -100.0]), 100.0, np.random.default_rng(0).normal(size=(7, 9, 2)))
ALL = [HOMOGRAPHY, POLYNOMIAL, LOCAL, POLYNOMIAL.then(LOCAL), LOCAL.inverse()]


def test_known_values():
    np.testing.assert_allclose(HOMOGRAPHY([100, 200]), [110, 188])
    np.testing.assert_allclose(POLYNOMIAL([600, 200]), [606, 197])
    uniform = LocalField(IDENTITY, np.zeros(2), 50.0, np.full((5, 5, 2), 1.5))
    np.testing.assert_allclose(uniform(XY), XY + 1.5)


@pytest.mark.parametrize("transform", ALL)
def test_inverts_saves_and_maps_grids(transform):
    np.testing.assert_allclose(transform.inverse()(transform(XY)), XY, atol=1e-5)
    np.testing.assert_array_equal(transform_from_json(json.loads(json.dumps(transform.to_json())))(XY), transform(XY))
    on_grid = np.stack(transform.at(XY[:22, 0][None], XY[::22, 1][:, None]), -1)
    np.testing.assert_allclose(on_grid.reshape(-1, 2), transform(XY), atol=1e-6)


def test_then_applies_the_first_first():
    double, shift = Projective.scaling(2), Projective.scaling(1, (1, 0))
    np.testing.assert_allclose(double.then(shift)([3, 3]), [7, 6])
    np.testing.assert_allclose(shift.then(POLYNOMIAL)([599, 200]), [606, 197])


def matches(target, on_cloud=None):
    count = len(target)
    noisy = target + np.random.default_rng(1).normal(0, 0.05, target.shape)
    covariance = np.tile(np.eye(2) * 0.0025, (count, 1, 1))
    return Matches(
        XY[:count], noisy, covariance, np.ones(count), np.zeros(count, bool) if on_cloud is None else on_cloud
    )


def near(transform):
    return Fit("start", transform.then(Projective.scaling(1, (0.4, -0.3))), np.zeros(2), 0)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("shift", Projective.scaling(1, (3.2, -1.1))),
        ("similarity", Projective.affine(np.array([[1.01, -0.02], [0.02, 1.01]]), np.ones(2))),
        ("similarity", Projective.affine(np.array([[-1.01, 0.02], [0.02, 1.01]]), np.ones(2))),
        ("affine", Projective.affine(np.array([[1.01, 0.01], [0, 0.99]]), np.ones(2))),
        ("homography", HOMOGRAPHY),
        ("polynomial2", POLYNOMIAL),
        ("local", LOCAL),
    ],
)
def test_the_simplest_true_model_is_chosen_despite_outliers(model, truth):
    target = truth(XY)
    target[::7] += np.random.default_rng(2).uniform(4, 20, target[::7].shape)
    found = fit(matches(target), BOX, XY, near(truth), MODELS)
    assert found.model == model
    assert np.sqrt(((found.transform(XY) - truth(XY)) ** 2).sum(1).mean()) < (0.1 if model == "local" else 0.02)
    assert found.outliers[::7].all()


def test_points_on_cloud_share_one_drift():
    on_cloud = XY[:, 0] > 200
    found = fit(matches(HOMOGRAPHY(XY) + np.outer(on_cloud, [2, 1]), on_cloud), BOX, XY, near(HOMOGRAPHY), MODELS)
    np.testing.assert_allclose(found.cloud_parallax, [2, 1], atol=0.05)
    np.testing.assert_allclose(found.transform(XY), HOMOGRAPHY(XY), atol=0.15)


def test_points_in_one_line_leave_the_rest_uncertain():
    assert fit(matches(XY[:22]), BOX, XY, near(IDENTITY), MODELS).standard_error_px > 5


def test_too_few_points_fail_with_a_reason():
    with pytest.raises(FitError, match="too few for the homography"):
        fit(matches(XY[:5]), BOX, XY, near(IDENTITY), ["homography"])
