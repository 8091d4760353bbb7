"""The statistics of the reports, on numbers whose answers can be worked out by hand."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from bandlock.core.data.misalignment import Capture, Measurement, SensorGeometry
from bandlock.core.data.verdict import Status, Verdict
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.transforms import IDENTITY, Projective
from bandlock.core.io.raster.pixels import Window
from bandlock.core.reporting.alignment_benefit import changed_class_share, qualities
from bandlock.core.reporting.differences import Tally, percent_difference
from bandlock.core.reporting.misalignment.focal_plane import figures, ground_speed_m_s, timing
from bandlock.core.reporting.misalignment.series import moments, outlying, trend
from bandlock.core.reporting.misalignment.statistics import band_pair, band_statistics
from bandlock.core.reporting.pair_statistics import describe

BOX = Box(0, 0, 201, 101)
FOUR_MONTHS = np.arange(4.0)
# This is orthogonal to both a constant and a line over FOUR_MONTHS, so it is exactly the residual of a fit.
WIGGLE = np.array([1.0, -1.0, -1.0, 1.0])


def test_a_trend_has_the_textbook_slope_interval_and_p_value():
    found = trend(2 * FOUR_MONTHS + WIGGLE, FOUR_MONTHS, 1, 1)
    standard_error = (4 / 2 / 5) ** 0.5  # sqrt(residual sum of squares / (n - 2) / sum of squares of the months)
    t = 2 / standard_error
    assert found.per_month == pytest.approx(2)
    assert found.interval == pytest.approx(4.3027 * standard_error, rel=1e-4)
    assert found.p_value == pytest.approx(1 - t / (2 + t**2) ** 0.5)  # Student's t with two degrees of freedom


@pytest.mark.parametrize(("tests", "is_drift"), [(2, True), (3, False)])
def test_a_drift_is_significant_at_one_percent_after_bonferronis_correction(tests, is_drift):
    found = trend(10 * FOUR_MONTHS + WIGGLE, FOUR_MONTHS, 1, tests)
    assert found.p_value == pytest.approx(tests * (1 - (250 / 252) ** 0.5))  # t squared is 250, and p is 0.004
    assert found.is_drift is is_drift


@pytest.mark.parametrize(
    ("total", "px_per_unit", "is_drift"), [(0.099, 1, False), (0.101, 1, True), (-0.101, 1, True), (0.002, 100, True)]
)
def test_a_drift_moves_a_corner_by_a_tenth_of_a_pixel(total, px_per_unit, is_drift):
    assert trend(total * FOUR_MONTHS / 3, FOUR_MONTHS, px_per_unit, 1).is_drift is is_drift


def test_a_constant_series_has_no_slope_and_no_significance():
    found = trend(np.ones(4), FOUR_MONTHS, 1, 1)
    assert (found.per_month, found.interval, found.p_value) == pytest.approx((0, 0, 1), abs=1e-9)


@pytest.mark.parametrize("days", [0, 3])
def test_a_trend_needs_four_days(days):
    assert trend(FOUR_MONTHS[:days], FOUR_MONTHS[:days], 1, 1) is None


def test_a_day_of_many_captures_counts_once():
    months, values = np.array([0, 1, 2, 3, 3, 3.0]), np.array([0, 0, 0, 9, 10, 11.0])
    assert trend(values, months, 1, 1).per_month == pytest.approx(3)  # the slope through 0, 0, 0 and 10


@pytest.mark.parametrize(
    ("values_px", "outliers"),
    [
        ([0, 0, 0, 0, 0.24], []),
        ([0, 0, 0, 0, 0.26], [4]),
        ([-1, -1, 0, 1, 7.4], []),  # the median departure is 1, so five robust deviations are 7.413
        ([-1, -1, 0, 1, 7.5], [4]),
        ([0, 0, 0, 50], []),  # four captures are too few
    ],
)
def test_the_limits_of_an_outlier(values_px, outliers):
    assert np.flatnonzero(outlying(np.array(values_px, float), None)).tolist() == outliers


def test_one_capture_has_a_mean_and_no_variance():
    mean, variance, interval = moments([{"dx_px": 3.0}])
    assert mean == {"dx_px": 3}
    assert np.isnan([variance["dx_px"], interval["dx_px"]]).all()


def test_a_shift_down_the_rows_is_a_negative_dy():
    found = figures(Projective.scaling(1, (3, 2)), BOX, SensorGeometry(pixel_pitch_um=5, gsd_m=10))
    keys = ("dx_px", "dy_px", "dx_um", "dy_m", "top_edge_px", "rotation_deg")
    assert [found[key] for key in keys] == pytest.approx([3, -2, 15, -20, -2, 0])


def test_an_anticlockwise_rotation_is_positive():
    cos, sin = np.cos(np.radians(2)), np.sin(np.radians(2))
    right_edge_rises = Projective(np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]))
    found = figures(right_edge_rises, BOX, SensorGeometry())
    assert [found[key] for key in ("rotation_deg", "shear_deg", "length_ratio")] == pytest.approx([2, 0, 1])


def test_the_length_is_along_the_rows_and_the_width_along_the_columns():
    found = figures(Projective(np.diag([1.02, 0.97, 1])), BOX, SensorGeometry())
    assert (found["length_ratio"], found["width_ratio"]) == pytest.approx((0.97, 1.02))


def test_the_ground_speed_of_landsat():
    orbit_s = 16 * 86_400 / 233  # it makes 233 orbits in 16 days, at 705 km
    assert ground_speed_m_s(705) == pytest.approx(40_030_000 / orbit_s, rel=0.003)


def test_there_is_no_delay_without_an_altitude():
    assert timing({"Red": {"top_edge_px": 5, "dy_px": 5}}, {"Red": 1}, SensorGeometry(gsd_m=5), None) is None


def capture(dx_px, time=None):
    """A capture whose red band lies this far to the right of its blue band."""

    def band(status, shift_px):
        homography, no_points = Projective.scaling(1, (shift_px, 0)), np.zeros((0, 2))
        parameters = {"dx_px": shift_px, "dy_px": 0, "rotation_deg": 0, "length_ratio": 1, "width_ratio": 1}
        transforms = homography, homography.inverse(), IDENTITY
        return Measurement(Verdict(status, ""), *transforms, (201, 101), parameters, True, no_points, no_points)

    return Capture("", time, (), bands={"blue": band(Status.REFERENCE, 0), "red": band(Status.ALIGNED, dx_px)})


def test_a_pair_of_bands_has_the_rms_over_captures_and_the_worst_of_them():
    found = band_pair("blue", "red", [capture(1), capture(7)], BOX, 6)
    assert (found.rmse_px, found.ce90_px, found.worst_rmse_px) == pytest.approx((5, 7, 7))
    assert not found.passed


@pytest.mark.parametrize(
    ("dx_px", "passed", "classifiable"),
    [(0.19, True, True), (0.21, True, False), (0.49, True, False), (0.51, False, False)],
)
def test_a_pair_of_bands_against_the_tolerance_and_the_limit_for_classification(dx_px, passed, classifiable):
    found = band_pair("blue", "red", [capture(dx_px)], BOX, 0.5)
    assert (found.passed, found.classifiable) == (passed, classifiable)


def test_a_band_that_was_never_measured_fails():
    assert not band_pair("blue", "nir", [capture(0)], BOX, 0.5).passed
    assert band_statistics("nir", None, [capture(0)], BOX, 3, 0.5).status == Status.FAILED


def test_an_outlier_counts_in_the_mean_and_not_in_the_trend():
    start, month = datetime(2020, 1, 1, tzinfo=timezone.utc), timedelta(days=365.25 / 12)
    captures = [capture(dx_px, start + n * month) for n, dx_px in enumerate([0, 1, 2, 10, 4, 5, 6])]
    found = band_statistics("red", None, captures, BOX, 2, 0.5)
    assert found.outliers == (3,)
    assert (found.mean["dx_px"], found.trends["dx_px"].per_month) == pytest.approx((4, 1))
    assert [key for key, each in found.trends.items() if each.is_drift] == ["dx_px"]


@pytest.mark.parametrize(
    ("values", "expected"), [([1, 3, 5], (3, 2, 1, 5)), ([4], (4, None, 4, 4)), ([], (None, None, None, None))]
)
def test_the_statistics_of_a_mosaics_pairs(values, expected):
    assert describe(np.array(values, float)) == dict(zip(("mean", "deviation", "minimum", "maximum"), expected))


def test_the_percent_difference_with_zeros_and_gaps():
    image = Window(np.array([110, 50, 0, 7, 7], np.uint8), np.array([True, True, True, True, False]))
    reference = Window(np.array([100, 200, 0, 0, 7], np.uint8), np.ones(5, bool))
    assert percent_difference(image, reference) == pytest.approx([10, -75, 0, np.nan, np.nan], nan_ok=True)


def test_unequal_tiles_give_the_statistics_of_the_whole():
    tally = Tally(Box(0, 0, 6, 2))
    tally.add(np.array([[-1.0, 1, 1]]), 3)
    tally.add(np.array([[1.0, 2, 2, 4, 6, np.nan]]), 6)
    found = tally.result("a", "b")
    assert (found.pixels, found.zero_pixels, found.nodata_pixels) == (8, 1, 3)
    assert (found.mean, found.deviation, found.minimum, found.maximum) == pytest.approx((2, 2, -1, 6))
    assert (found.median, found.within_1_percent) == (1.5, 0.5)


def test_a_band_without_data_has_no_statistics():
    found = Tally(Box(0, 0, 2, 2)).result("a", "b")
    assert (found.pixels, found.nodata_pixels, found.mean) == (0, 4, None)


@pytest.fixture(scope="module")
def noise():
    """Two independent bands, each with eight bits of entropy for each value."""
    return np.random.default_rng(0).integers(0, 256, (2, 128, 128)).astype(float)


def test_the_local_correlation_of_inverted_and_of_independent_bands(noise):
    inverted, independent = qualities([np.stack([noise[0], 255 - noise[0]])], [noise])
    assert (inverted.correlation_mean[5], inverted.correlation_deviation[5]) == pytest.approx((1, 0), abs=1e-9)
    # The correlation of n independent samples has a variance of 1 / (n - 1).
    assert independent.correlation_deviation[5] == pytest.approx(24**-0.5, rel=0.1)


def test_a_band_that_repeats_the_one_before_takes_no_room(noise):
    repeated, independent = qualities([noise[[0, 0]]], [noise])
    assert 8 <= independent.compressed_bits < 9
    assert repeated.compressed_bits == pytest.approx(independent.compressed_bits / 2, rel=0.02)


@pytest.mark.parametrize("shift_px", [0, 3])
def test_a_shifted_edge_changes_the_class_of_the_columns_that_it_crosses(shift_px):
    def edge_at(column):
        return np.broadcast_to(np.where(np.arange(20) < column, 10.0, 90.0), (2, 5, 20))

    assert changed_class_share([edge_at(10)], [edge_at(10 + shift_px)], 2) == pytest.approx(shift_px / 20)
