"""The matchers that measure a small shift in each window."""

import numpy as np
import pytest
from in_memory import shifted, texture, warped_image

from bandlock.core.feedback import Feedback
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.matches import Matches
from bandlock.core.geometry.robust_fitting import FitError
from bandlock.core.matching.coarse_to_fine_correlation import consensus, correlate_coarse_to_fine, correlate_windows
from bandlock.core.matching.gradient_correlation import gradient_shifts
from bandlock.core.matching.image_pyramid import UNMOVED, SampledImage
from bandlock.core.matching.iterative_refinement import refine_iteratively
from bandlock.core.matching.orientation_fields import correlation, orientation_field
from bandlock.core.matching.peak_interpolation import peak_fraction
from bandlock.core.matching.phase_correlation import local_shifts, phase_shifts
from bandlock.core.matching.preprocessing import GAP, USABLE
from bandlock.core.matching.sampling_grid import SamplingGrid
from bandlock.core.matching.subpixel_matching import BandPassImage, LocalRegression, match_windows

SCENE, UNRELATED = texture(192, 192), texture(192, 192, seed=1)
BOX = Box(0, 0, 192, 192)
GRID = SamplingGrid(BOX, 1)


def sampled(image):
    state = np.where(np.isnan(image), GAP, USABLE).astype(np.uint8)
    return SampledImage(np.nan_to_num(image).astype(np.float32), state)


def field(image):
    return orientation_field(sampled(image))


def median_shift(matches):
    return np.median(matches.target - matches.xy, axis=0)


def subpixel(moving, peers=(SCENE,), cloud=None):
    regression = LocalRegression([BandPassImage.of(sampled(peer), 0.9) for peer in peers])
    return match_windows(BandPassImage.of(sampled(moving), 0.9), regression, GRID, UNMOVED, 16, cloud)


@pytest.mark.parametrize(("other", "expected"), [(1 - SCENE, 1), (40 * SCENE + 7, 1), (UNRELATED, 0)])
def test_orientation_ignores_contrast_but_not_content(other, expected):
    assert correlation(field(SCENE), field(other)) == pytest.approx(expected, abs=0.03)


def test_the_field_has_twice_the_gradient_s_angle():
    rows, cols = np.mgrid[:41, :41] - 20
    edge = np.tanh(cols * np.cos(np.radians(30)) + rows * np.sin(np.radians(30)))
    assert np.angle(field(edge)[20, 20], deg=True) == pytest.approx(60, abs=3)


def test_the_rim_of_a_gap_is_not_an_edge():
    image = SCENE.copy()
    image[50:80, 50:80] = np.nan
    assert not field(image)[49:81, 49:81].any()
    assert field(image)[48, 48:82].all()


@pytest.mark.parametrize(("peak", "found"), [((0, 0), (0, 0)), ((0.3, -0.45), (0.3, -0.45)), ((2.5, 0), (1, 0))])
def test_a_quadratic_peak_is_found_exactly_within_one_sample(peak, found):
    rows, cols = np.mgrid[-1:2, -1:2]
    x, y = cols - peak[0], rows - peak[1]
    np.testing.assert_allclose(peak_fraction(5 - 2 * x * x - x * y - y * y), [found], atol=1e-9)


@pytest.mark.parametrize(("reach", "is_found"), [(3, False), (4, True)])
def test_a_correlation_peak_must_lie_inside_the_reach(reach, is_found):
    matches = correlate_windows(field(SCENE), field(shifted(SCENE, 3, -1)), GRID, UNMOVED, reach)
    right = np.abs(matches.target - matches.xy - [3, -1]).max(1) < 0.3
    assert right.sum() > 400 if is_found else len(matches) < 20


def test_an_overlap_must_hold_one_window():
    with pytest.raises(FitError, match="too narrow"):
        correlate_windows(field(SCENE[:15]), field(SCENE[:15]), GRID, UNMOVED, 3)


def test_a_consensus_needs_six_matches():
    xy = np.random.default_rng(0).uniform(0, 200, (6, 2))
    matches = Matches.alike(xy, xy + 2, np.ones(6))
    np.testing.assert_allclose(consensus(matches, UNMOVED, 1).transform(xy), xy + 2, atol=1e-3)
    with pytest.raises(FitError):
        consensus(matches[:5], UNMOVED, 1)


def test_coarse_levels_reach_further_than_one_window():
    scene, box = texture(480, 480), Box(0, 0, 480, 480)
    located = correlate_coarse_to_fine(warped_image(scene), warped_image(1 - shifted(scene, 8.4, -7.3)), box)
    assert [step for step, _ in located.levels] == [4, 2]
    np.testing.assert_allclose(located.placement.transform(box.centre) - box.centre, [8.4, -7.3], atol=0.1)


def test_unrelated_scenes_have_no_common_motion():
    with pytest.raises(FitError):
        correlate_coarse_to_fine(warped_image(SCENE), warped_image(UNRELATED), BOX)


@pytest.mark.parametrize("contrast", [1, -1, np.sign(np.arange(192) - 95.5)], ids=["same", "reversed", "mixed"])
def test_one_newton_step_measures_a_small_shift(contrast):
    matches = subpixel(shifted(SCENE - 0.5, 0.2, -0.1) * contrast)
    assert len(matches) > 120
    np.testing.assert_allclose(median_shift(matches), [0.2, -0.1], rtol=0.2)  # a round may leave a fifth of its step


def test_a_band_that_mixes_two_peers_is_predicted_from_both():
    moving = shifted(SCENE - UNRELATED, 0.1, 0.1)
    both = subpixel(moving, peers=(SCENE, UNRELATED))
    np.testing.assert_allclose(median_shift(both), [0.1, 0.1], atol=0.02)
    assert np.median(both.score) > 0.98 > np.median(subpixel(moving).score)


@pytest.mark.parametrize("moving", [UNRELATED, np.full_like(SCENE, np.nan)], ids=["unrelated", "empty"])
def test_nothing_in_common_gives_no_subpixel_matches(moving):
    assert len(subpixel(moving)) == 0


def test_windows_on_cloud_are_labelled():
    cloud = np.zeros(SCENE.shape, np.float32)
    cloud[:, 96:] = 1
    matches = subpixel(shifted(SCENE, 0.1, 0), cloud=cloud)
    assert 50 < matches.on_cloud.sum() < len(matches) - 50
    np.testing.assert_array_equal(matches.on_cloud, matches.xy[:, 0] > 96)


def test_refinement_reaches_a_fiftieth_of_a_pixel_and_keeps_check_points():
    fixed = warped_image(SCENE)
    located = correlate_coarse_to_fine(fixed, warped_image(1 - shifted(SCENE, 1.37, -2.21)), BOX)
    refined = refine_iteratively(located, [fixed], None, Feedback())
    assert refined.fit.model == "shift"
    np.testing.assert_allclose(refined.fit.transform([0, 0]), [1.37, -2.21], atol=0.02)
    assert refined.check.mean() == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("shift", [(0.3, -0.7), (-12.5, 20.2)])
def test_phase_correlation_gives_the_shift_with_its_sign(shift):
    found, peaks = phase_shifts(SCENE[None, :128, :160], shifted(SCENE, *shift)[None, :128, :160])
    np.testing.assert_allclose(found[0], shift, atol=0.1)
    assert peaks[0] > 6 > phase_shifts(SCENE[None], UNRELATED[None])[1][0]


@pytest.mark.parametrize(("dx", "is_kept"), [(9, True), (11, False)])
def test_phase_windows_may_shift_ten_pixels(dx, is_kept):
    matches = local_shifts(warped_image(SCENE), warped_image(shifted(SCENE, dx, 0)), GRID, Feedback())
    assert bool(len(matches)) == is_kept
    np.testing.assert_allclose(matches.target, matches.xy + [dx, 0], atol=0.1)


@pytest.mark.parametrize("contrast", [1, -1])
def test_gradient_correlation_measures_a_fraction_of_a_pixel(contrast):
    moving = warped_image(contrast * shifted(SCENE, 0.4, -1.3))
    matches = gradient_shifts(warped_image(SCENE), moving, GRID, Feedback(), most=4)
    np.testing.assert_allclose(median_shift(matches), [0.4, -1.3], atol=0.02)


def test_gradient_correlation_reports_nothing_beyond_two_pixels():
    moving = warped_image(shifted(SCENE, 2.4, 0))
    assert len(gradient_shifts(warped_image(SCENE), moving, GRID, Feedback(), most=4)) == 0
