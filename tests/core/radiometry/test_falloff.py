"""Fall-off models, on flat fields that were made from a known factor."""

import numpy as np
import pytest

from bandlock.core.geometry.boxes import Box
from bandlock.core.radiometry.falloff import fit_falloff, held_out_errors, radial_profile, simplest

FRAME = Box(0, 0, 121, 91)
ROWS, COLS = np.indices((91, 121))
EVERYWHERE = np.ones((91, 121), bool)
LINEAR = 1 + 0.002 * np.hypot(COLS - 60, ROWS - 45)
OFF_CENTRE = 1 + 5e-5 * ((COLS - 70) ** 2 + (ROWS - 40) ** 2)
DUSTY = LINEAR * np.random.default_rng(0).normal(1, 0.02, LINEAR.shape)


def flat_field(factor, noise=0.0, seed=0):
    flat = np.random.default_rng(seed).normal(1, noise, factor.shape) / factor
    return (flat / flat.mean()).astype(np.float32)


def test_the_published_line():
    assert fit_falloff(flat_field(LINEAR), EVERYWHERE, "linear").factors == pytest.approx([1, 0.002], rel=0.005)


def test_the_radial_model_finds_the_optical_centre():
    falloff = fit_falloff(flat_field(OFF_CENTRE), EVERYWHERE, "radial")
    assert falloff.centre == pytest.approx([70, 40], abs=0.1)
    np.testing.assert_allclose(falloff.on(FRAME), OFF_CENTRE, rtol=0.002)


def test_the_flat_model_follows_each_pixel():
    ratio = fit_falloff(flat_field(DUSTY), EVERYWHERE, "flat").on(FRAME) / DUSTY
    assert np.ptp(ratio) < 1e-5
    assert ratio.mean() == pytest.approx(1, abs=0.02)


def test_unusable_pixels_do_not_bend_the_fit():
    flat, usable = flat_field(LINEAR), COLS > 30
    flat[:, :28] = 0.2
    assert fit_falloff(flat, usable, "linear").factors[1] == pytest.approx(0.002, rel=0.01)


@pytest.mark.parametrize(("factor", "model"), [(LINEAR, "linear"), (OFF_CENTRE, "radial"), (DUSTY, "flat")])
def test_cross_validation_chooses_the_model_that_made_the_data(factor, model):
    errors = held_out_errors([flat_field(factor, 0.003, seed) for seed in (1, 2)], EVERYWHERE)
    assert simplest(errors) == model


def test_one_flat_field_cannot_test_the_per_pixel_model():
    assert list(held_out_errors([flat_field(DUSTY)], EVERYWHERE)) == ["linear", "radial"]


@pytest.mark.parametrize(("removed", "model"), [(0.00049, "linear"), (0.00051, "radial")])
def test_a_more_flexible_model_must_remove_enough_error(removed, model):
    assert simplest({"linear": np.hypot(0.003, removed), "radial": 0.003}) == model


def test_the_profile_is_the_brightness_by_radius():
    flat = flat_field(LINEAR)
    radius, measured, modelled = radial_profile(flat, EVERYWHERE, fit_falloff(flat, EVERYWHERE, "linear")).T
    np.testing.assert_allclose([measured, modelled], [1 / (1 + 0.002 * radius)] * 2, rtol=0.001)
