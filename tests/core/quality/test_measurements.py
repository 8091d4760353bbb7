"""The measurements behind the checks, on arrays with known answers."""

from dataclasses import replace

import numpy as np
import pytest
from in_memory import shifted, texture, warped_image
from scipy import ndimage

from bandlock.core.data.findings import Code, doubts
from bandlock.core.feedback import Feedback
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.transforms import Projective
from bandlock.core.matching.image_pyramid import UNMOVED
from bandlock.core.quality.accuracy import coverage, frame_coverage, measure_fit, weighted_rms
from bandlock.core.quality.assessment import assess
from bandlock.core.quality.evidence import Evidence
from bandlock.core.quality.parallax_checks import (
    dark_offset_px,
    displaced_share,
    outlier_fraction,
    overlap,
    without_cloud_parallax,
)
from bandlock.core.quality.scene import TWO_DATES, Scene
from bandlock.core.registration.band_results import placed
from bandlock.core.registration.pair import as_given, locate, nearby, refine
from bandlock.core.registration.published_methods import audited

GROUND = texture(280, 280)


def registered(fixed, moving, search=nearby):
    fixed = warped_image(fixed)
    located = locate(fixed.source.frame.grid, fixed, warped_image(moving).source, [search], Feedback())
    return fixed, refine(located, [fixed], None, Feedback(), ["shift"])


def moved(registration, dx):
    """The same tie points, with a transform that is `dx` pixels off."""
    fit = replace(registration.fit, transform=registration.fit.transform.then(Projective.scaling(1, (dx, 0))))
    return replace(registration, placement=replace(registration.placement, fit=fit))


@pytest.fixture(scope="module")
def clean():
    return registered(GROUND, shifted(GROUND, 3.3, -2.1))


def test_precise_points_weigh_more():
    residuals = np.array([(1.0, 0), (0, 3.0), (1.0, 0)])
    assert weighted_rms(residuals, np.ones(3)) == pytest.approx(np.sqrt(11 / 3))
    assert weighted_rms(residuals, np.array([1.0, 9, 1])) == pytest.approx(np.sqrt((0.5 + 0.9 + 0.5) / 1.1))
    assert weighted_rms(residuals[:0], np.ones(0)) == np.inf


def test_coverage_is_the_share_inside_the_hull():
    half = np.array([(-0.5, -0.5), (119.5, -0.5), (119.5, 99.5), (-0.5, 99.5)])
    assert frame_coverage(half, Box(0, 0, 240, 100)) == 0.5
    lattice = Box(0, 0, 10, 10).lattice(10)
    assert (coverage(np.array([(5.0, 5)]), lattice, window_px=2.5), coverage(half[:0], lattice)) == (0.09, 0)


@pytest.mark.parametrize("scene", [Scene(), TWO_DATES])
@pytest.mark.parametrize("off_px", [0, 0.4, 0.9])
def test_check_points_measure_a_planted_error(clean, scene, off_px):
    fit = measure_fit(moved(clean[1], off_px), scene)
    assert (fit.measured_error_px, fit.rmse_px) == pytest.approx((off_px, off_px), abs=0.03)


@pytest.mark.parametrize("share", [0, 0.25])
def test_a_part_that_lies_elsewhere_is_measured(share):
    rows = np.arange(280)[:, None] < 280 * share
    fixed, registration = registered(GROUND, np.where(rows, shifted(GROUND, 4, 0), GROUND))
    assert outlier_fraction(registration) == pytest.approx(share, abs=0.08 if share else 0)
    assert displaced_share(fixed, registration) == pytest.approx(share, abs=0.08 if share else 0)


def test_the_overlap_is_a_share_of_the_smaller_image():
    wide = texture(280, 400)
    assert overlap(registered(wide[:, :280], wide[:, 112:392])[1]) == pytest.approx(0.6, abs=0.08)


@pytest.mark.parametrize("ground_px", [0, 2])
def test_ground_in_small_gaps_shows_a_lock_on_cloud(ground_px):
    gaps = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=GROUND.shape), 5)
    is_gap, cloud = gaps > np.quantile(gaps, 0.75), 3 + texture(280, 280, seed=2)
    images = np.where(is_gap, GROUND, cloud), np.where(is_gap, shifted(GROUND, ground_px, 0), cloud)
    fixed, registration = registered(*images, as_given)
    on_cloud = replace(registration, placement=replace(registration.placement, fit=UNMOVED))
    assert dark_offset_px(fixed, on_cloud) == ground_px


def test_only_what_cloud_could_explain_is_removed():
    residuals = np.array([(1.0, 0.5), (4.0, 0), (-1.0, 0)])
    assert without_cloud_parallax(residuals, np.array([2.0, 0])).tolist() == [[0, 0.5], [1, 0], [-1, 0]]


@pytest.mark.parametrize(("off_px", "codes"), [(0.45, []), (0.55, [Code.DIFFERS_FROM_DEFAULT])])
def test_a_published_method_is_held_against_the_default(clean, off_px, codes):
    default = placed(clean[1], assess(Evidence(measure_fit(clean[1], Scene())), Scene(), 0.5))
    assert [finding.code for finding in doubts(audited(moved(clean[1], off_px), default, 0.5).findings)] == codes


def test_a_published_method_is_doubtful_where_the_default_is(clean):
    default = placed(clean[1], assess(Evidence(measure_fit(moved(clean[1], 1), Scene())), Scene(), 0.5))
    assert doubts(audited(clean[1], default, 0.5).findings)[0].code == Code.NOT_CONFIRMED
