"""Verification and the rival motions, on arrays with known answers."""

from dataclasses import replace

import numpy as np
import pytest
from in_memory import shifted, texture, warped_image
from scipy import ndimage

from bandlock.core.data.error_map import Cell, ErrorMap
from bandlock.core.data.findings import Code
from bandlock.core.data.tie_points import TiePoints
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.rendered_positions import as_rendered
from bandlock.core.geometry.transforms import IDENTITY, Jitter, LocalField, Projective
from bandlock.core.matching.detector_pattern import estimate_pattern, shares_pattern
from bandlock.core.matching.surface_classes import Appearance, find_water
from bandlock.core.quality.cloud_parallax import (
    ground_behind_haze_px,
    is_along_one_line,
    is_no_tear,
    parallax_across_fringes,
    parallax_against_ground,
    parallax_of_haze,
    shows_in_another_band,
    without_cloud_seen_elsewhere,
    without_thin_cloud,
)
from bandlock.core.quality.error_map_statistics import measure_error_map
from bandlock.core.quality.frame_blame import find_wrong_frames
from bandlock.core.quality.verification import after_refit, judged_cells, verify
from bandlock.core.rendering.warping import _positions

SIDE = 256
BOX, GROUND = Box(0, 0, SIDE, SIDE), texture(SIDE, SIDE)
ROWS, COLS = np.indices((SIDE, SIDE))
CELL_ROWS, CELL_COLS = np.indices((20, 20))


def verified(moving, transform=IDENTITY):
    return verify([warped_image(GROUND)], warped_image(moving, transform), BOX, 0.5)


def map_of(dx, dy=0):
    shift_px = np.dstack(np.broadcast_arrays(dx, dy, CELL_ROWS)[:2]).astype(float)
    centres = np.arange(20) * 16 + 7.5
    return judged_cells(ErrorMap(centres, centres, 16, shift_px, np.full((20, 20), Cell.NO_TEXTURE, "u1")), 0.5)


@pytest.mark.parametrize("shift", [(0, 0), (0.7, 0), (-1.4, 2.2), (6, -5), (21, 13)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_shift_is_measured_near_and_far_whatever_the_contrast(shift, sign):
    found = verified(sign * shifted(GROUND, *shift))
    assert np.nanmedian(found.shift_px, axis=(0, 1)) == pytest.approx(shift, abs=0.12)


def test_the_error_is_weighed_by_area_and_not_by_contrast():
    faint = 0.5 + (GROUND - 0.5) * np.where(ROWS < 64, 0.3, 1)
    moving = np.where(ROWS < 64, shifted(faint, 4, 0), faint)
    found = measure_error_map(verify([warped_image(faint)], warped_image(moving), BOX, 0.5))
    assert (found.error_px, found.verified_share) == pytest.approx((4 * np.sqrt(0.25), 0.75), abs=0.1)
    assert (found.cause, found.worst_part) == (Code.DISPLACED_PART, "mostly at the top")


def test_noise_is_not_taken_for_misalignment():
    found = measure_error_map(verified(GROUND + np.random.default_rng(0).normal(0, 0.03, GROUND.shape).astype("f4")))
    assert (found.error_px < 0.25, found.measured_share > 0.8) == (True, True)


@pytest.mark.parametrize(
    ("other", "state"), [(texture(SIDE, SIDE, 5), Cell.DISAGREES), (np.float32(0.5), Cell.NO_TEXTURE)]
)
def test_texture_that_matches_nowhere_counts_against_and_none_does_not(other, state):
    found = verified(np.where(COLS > 128, other, GROUND))
    assert (np.median(found.states[:, 11:]), np.median(found.states[:, :6])) == (state, Cell.AGREES)


def test_a_map_follows_a_refit_without_new_measurements():
    moving, right = shifted(GROUND, 2, -1), Projective.scaling(1, (2, -1))
    assert measure_error_map(after_refit(verified(moving), IDENTITY, right, 0.5)).error_px < 0.1


@pytest.mark.parametrize(
    ("bumps", "is_interpolated"),
    [
        (LocalField(IDENTITY, np.zeros(2), 3.0, np.random.default_rng(0).normal(size=(40, 40, 2))), True),
        (Jitter(3.0, np.random.default_rng(0).normal(size=(40, 2))), False),
    ],
)
def test_verification_samples_where_the_renderer_does(bumps, is_interpolated):
    chain = bumps.then(Projective.scaling(1, (2, 3)))
    cols, rows = np.arange(5.0, 90)[None], np.arange(7.0, 100)[:, None]
    x, y, (left, top) = _positions(chain, Box(5, 7, 90, 100))
    drawn = np.array(np.broadcast_arrays(x + left, y + top))
    np.testing.assert_allclose(np.broadcast_arrays(*as_rendered(chain).at(cols, rows)), drawn, atol=1e-4)
    np.testing.assert_allclose(as_rendered(chain).at(*np.broadcast_arrays(cols, rows)), drawn, atol=1e-4)
    off_px = np.abs(np.array(np.broadcast_arrays(*chain.at(cols, rows))) - drawn).max()
    assert off_px > 1 if is_interpolated else off_px < 1e-4


@pytest.mark.parametrize(
    ("dx", "cause"),
    [
        (5.0 * (CELL_COLS > 14), Code.DISPLACED_PART),
        (2 * np.sin(CELL_ROWS), Code.ROW_JITTER),
        (2 * np.sin(CELL_ROWS / 2) * np.sin(CELL_COLS / 1.6), Code.MISALIGNED_GROUND),
    ],
)
def test_the_pattern_of_the_errors_names_the_cause(dx, cause):
    assert measure_error_map(map_of(dx)).cause == cause


IS_BRIGHT = (CELL_COLS >= 10) * 1.0


@pytest.mark.parametrize(
    ("dx", "is_cloud"),
    [
        (0.45 * IS_BRIGHT, True),
        (0.35 * IS_BRIGHT, False),
        (0.4 * CELL_COLS, False),
        (2 * np.sin(CELL_ROWS) * IS_BRIGHT, False),
    ],
    ids=["a step", "too small", "a slope, as of snowy heights", "either way"],
)
def test_cloud_steps_against_the_ground_beside_it(dx, is_cloud):
    assert parallax_against_ground(map_of(dx), IS_BRIGHT)[1] == is_cloud


@pytest.mark.parametrize(("dx", "is_cloud"), [(2.0 * (CELL_COLS >= 5), True), (0.3 * CELL_COLS, False)])
def test_cloud_is_known_across_its_dim_fringe(dx, is_cloud):
    assert parallax_against_ground(map_of(dx), IS_BRIGHT)[1] is False
    assert parallax_across_fringes(map_of(dx), IS_BRIGHT)[1] == is_cloud


@pytest.mark.parametrize(
    ("dx", "is_haze"), [(0.3, True), (0.2, False), (6.0 * (CELL_COLS < 3), False), (0.4 + 2 * np.sin(CELL_ROWS), False)]
)
def test_haze_displaces_broad_detail_everywhere_alike(dx, is_haze):
    assert parallax_of_haze(map_of(0), map_of(dx))[1] == is_haze


def frames_of_one_detector(shifts, pattern):
    rng = np.random.default_rng(1)
    gain = 1 + pattern * rng.normal(size=GROUND.shape)
    lights = [(400 + 100 * shifted(GROUND, dx, dx / 2)) * gain + rng.normal(0, 3, GROUND.shape) for dx in shifts]
    return [light.astype("f4") for light in lights], gain


@pytest.mark.parametrize(
    ("shifts", "pattern", "is_shared"), [((0, 20, 40), 0.01, True), ((0, 20, 40), 0, False), ((0, 0, 0), 0, False)]
)
def test_a_pattern_is_told_from_aligned_ground(shifts, pattern, is_shared):
    assert shares_pattern(frames_of_one_detector(shifts, pattern)[0]) == is_shared


@pytest.mark.parametrize("count", [2, 4])
def test_frames_are_hardly_correlated_once_their_pattern_is_out(count):
    frames, gain = frames_of_one_detector(np.arange(count) * 25, 0.02)
    pattern = estimate_pattern(frames)

    def correlation(images):
        return np.corrcoef(*(ndimage.laplace(image).ravel() for image in images[:2]))[0, 1]

    assert correlation(frames) > 0.8
    assert abs(correlation([frame / pattern.gain(each) for frame, each in zip(frames, pattern.strengths)])) < 0.25
    assert np.corrcoef(pattern.gain().ravel(), gain.ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    ("levels", "contrast", "is_water"),
    [((0.35, 0.04), 0.0, True), ((0.1, 0.1), 0.0, True), ((0.1, 0.3), 0.6, False)],
    ids=["water", "blank and dark", "dark ground"],
)
def test_water_is_dark_and_has_no_broad_detail(levels, contrast, is_water):
    rng = np.random.default_rng(2)
    darks = [level + contrast * (GROUND - 0.5) + rng.normal(0, 0.003, GROUND.shape) for level in levels]
    images = [warped_image(np.where(COLS < 80, GROUND + 0.2, dark).astype("f4")) for dark in darks]
    water = find_water(replace(Appearance.of(images, BOX), wavelengths_nm=[490, 840]))
    assert (water.is_member.mean() if water else 0) == pytest.approx(is_water * (1 - 80 / SIDE), abs=0.02)


def comparisons(errors_px, pairs):
    found = {}
    for first, second in pairs:
        error_map = map_of(abs(errors_px[first] - errors_px[second]))
        found.setdefault(first, {})[second] = found.setdefault(second, {})[first] = error_map
    return found


STRIP = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2, 4), (3, 4)]


@pytest.mark.parametrize(
    ("errors_px", "pairs", "blamed"),
    [
        ([0, 0, 0.6, 0, 0], STRIP, {2}),
        ([0, 0, 0.4, 0, 0], STRIP, set()),
        ([0, 6], STRIP[:1], set()),
        ([0, 0, 6, 6, 0], STRIP, {2}),
        ([0, 3, 6, 9, 12], STRIP, set()),
    ],
    ids=["one is wrong", "within the tolerance", "either of two", "two with one fault", "all disagree"],
)
def test_blame_goes_to_the_frame_whose_neighbours_agree_without_it(errors_px, pairs, blamed):
    assert find_wrong_frames(comparisons(errors_px, pairs), 0.5) == blamed


@pytest.mark.parametrize(
    ("parallaxes", "may_be_cloud"),
    [([(1, 2), (2.2, 3.9), (-1, -2)], True), ([(0.3, 0), (0, 4)], True), ([(0, 7), (10, 0), (10, 10)], False)],
    ids=["one velocity", "too short to have a direction", "lenses in a square"],
)
def test_cloud_is_displaced_along_one_line_in_all_bands(parallaxes, may_be_cloud):
    assert is_along_one_line(np.array(parallaxes, float)) == may_be_cloud


@pytest.mark.parametrize(("cells", "dx", "expected_px"), [(11, -1.5, 1.5), (9, -1.5, 0), (40, -0.4, 0), (40, 1.5, 0)])
def test_a_few_cells_that_lie_against_the_haze_are_the_ground(cells, dx, expected_px):
    error_map = map_of(dx * (cells > CELL_ROWS * 20 + CELL_COLS))
    assert ground_behind_haze_px(error_map, np.array([0.6, 0])) == pytest.approx(expected_px)


@pytest.mark.parametrize("dx", [60, -120])
def test_a_strip_that_lies_beyond_the_reach_of_a_tile_is_found(dx):
    found = verified(np.where(ROWS >= SIDE - 48, np.roll(GROUND, dx, 1), GROUND))
    assert np.nanmedian(found.shift_px[-2:], axis=(0, 1)) == pytest.approx((dx, 0), abs=0.1)


@pytest.mark.parametrize(
    ("dx", "state"), [(1.5, Cell.CLOUD), (2.9, Cell.CLOUD), (3.1, Cell.DISAGREES), (-1.5, Cell.DISAGREES)]
)
def test_only_what_is_displaced_as_the_cloud_is_counts_as_its_fringe(dx, state):
    assert np.unique(without_thin_cloud(map_of(dx), np.array([1.5, 0])).states).tolist() == [state]


@pytest.mark.parametrize(
    ("lengths_px", "unclear_px", "bright_rows", "is_cloud"),
    [
        pytest.param([3], [], 10, True, id="dark gaps"),
        pytest.param([3], [], 17, False, id="bright things go with it"),
        pytest.param([3], [0, 0.7], 10, False, id="one band of three"),
        pytest.param([3], [0, 0.9], 10, True, id="a second band shows it less clearly"),
        pytest.param([3], [0, 0.9], 17, False, id="that band cannot vouch for bright things"),
        pytest.param([3, 2.2], [], 17, False, id="torn reference"),
        pytest.param([3, 2], [], 17, True, id="grows with the delay"),
    ],
)
def test_a_tear_is_told_from_gaps_in_cloud(lengths_px, unclear_px, bright_rows, is_cloud):
    cloud_share = 1.0 * ((CELL_COLS % 2 == 0) & (bright_rows > CELL_ROWS))
    parallaxes, unclear = ([np.array([length_px, 0]) for length_px in each] for each in (lengths_px, unclear_px))
    assert is_no_tear(parallaxes, map_of(-3 * (CELL_ROWS >= 15)), cloud_share, unclear) == is_cloud


@pytest.mark.parametrize(
    ("others", "shows"), [([(0, 0)], True), ([(0, 0), (0, -0.6)], True), ([(0, 0.4), (3, 0)], False)]
)
def test_cloud_leaves_a_trace_in_a_second_band(others, shows):
    assert shows_in_another_band(np.array([0, 5.0]), np.array(others, float)) == shows


def test_cloud_that_one_pair_missed_is_known_by_the_parallax_in_the_others():
    def points(residuals, reason=""):
        xy = np.zeros((len(residuals), 2))
        return replace(TiePoints.manual(xy, xy), residual=np.array(residuals), reason=np.full(len(xy), reason))

    blind, cloudy = points([(0.1, 0), (2.2, 0.3), (-2, 0), (0, 2)]), points([(2.0, 0)] * 10, "cloud")
    assert without_cloud_seen_elsewhere([blind, cloudy])[0].residual.tolist() == [[0.1, 0], [-2, 0], [0, 2]]
    assert len(without_cloud_seen_elsewhere([blind, points([(2.0, 0)] * 10)])[0]) == 4
