"""The figures of Monay et al., from their own tables."""

import numpy as np
import pytest

from bandlock.core.data.misalignment import SensorGeometry
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.transforms import Projective
from bandlock.core.reporting.misalignment.focal_plane import figures, timing
from bandlock.core.reporting.misalignment.series import moments, outlying, trend

HPT, BOX = SensorGeometry(7.4, 4.7, 621), Box(0, 0, 692, 504)
KEYS = ("dx_px", "dy_px", "rotation_deg")
GREEN_ROWS = [
    (-15.42683875, -11.63620075, 0.256461026),
    (-15.323446, -11.66807625, 0.195146897),
    (-15.130179, -11.72161725, 0.157118084),
    (-15.150767, -11.79460775, 0.176344815),
]
RED_ROWS = [
    (-1.739303575, -29.52456725, 0.143095475),
    (-1.554053188, -29.3509865, 0.1754171),
    (-1.4712191, -29.35317675, 0.066479312),
    (-1.51411015, -29.57508575, 0.151188209),
]
MONTHS = np.arange(12.0)


@pytest.mark.parametrize(
    ("rows", "mean", "variance"),
    [
        (GREEN_ROWS, (-15.25780769, -11.7051255, 0.196267705), (0.020208893, 0.004800773, 0.001851369)),
        (RED_ROWS, (-1.569671503, -29.45095406, 0.134045024), (0.01393297, 0.013460498, 0.002217525)),
    ],
)
def test_the_published_means_and_variances(rows, mean, variance):
    found = moments([dict(zip(KEYS, row)) for row in rows])
    assert list(found[0].values()) == pytest.approx(mean, abs=1e-7)
    assert list(found[1].values()) == pytest.approx(variance, abs=1e-8)
    assert found[2]["dx_px"] == pytest.approx(3.182 * (variance[0] / 4) ** 0.5, rel=1e-3)


def test_the_published_delay_is_11_ms():
    means = {
        "Green": {"top_edge_px": -(16.5507528 + 14.8356293) / 2, "dy_px": -11.705},
        "Red": {"top_edge_px": -(34.3932275 + 32.5644825) / 2, "dy_px": -29.451},
    }
    found = timing(means, {"Blue": 0, "Green": 1, "Red": 2}, HPT, None)
    assert found.step_px == pytest.approx(-16.216, abs=1e-3)
    assert found.delay_s == pytest.approx(0.011, abs=1e-4)
    assert found.static_dy_px == pytest.approx({"Green": 4.511, "Red": 2.981}, abs=2e-3)
    given = timing(means, {"Green": 1, "Red": 2}, HPT, 0.005)
    assert given.static_dy_px["Red"] == pytest.approx(-29.451 + 2 * 0.005 * 6880 / 4.7, abs=0.02)


def test_a_shear_is_affine_and_a_tilt_is_not():
    sheared = figures(Projective(np.array([[1, 0.01, 0], [0, 1, 0], [0, 0, 1]])), BOX, HPT)
    assert sheared["shear_deg"] == pytest.approx(np.degrees(np.arctan(0.01)))
    invariants = ("parallel_error_deg", "length_ratio_error", "area_ratio_error", "from_affine_px")
    assert [sheared[key] for key in invariants] == pytest.approx([0] * 4, abs=1e-9)
    tilted = figures(Projective(np.array([[1, 0, 0], [0, 1, 0], [1e-5, 0, 1]])), BOX, HPT)
    assert tilted["length_ratio_error"] == pytest.approx(691e-5)
    assert min(tilted[key] for key in invariants) > 1e-3


def test_steady_sensors_rarely_seem_to_drift_and_drifting_ones_always_do():
    noise = np.random.default_rng(0).normal(0, 0.14, (300, 15, 12))  # the published scatter
    assert sum(any(trend(row, MONTHS, 1, 15).is_drift for row in sensor) for sensor in noise) <= 7
    assert np.mean([trend(row + 0.1 * MONTHS, MONTHS, 1, 15).is_drift for row in noise[:, 0]]) > 0.98


def test_many_captures_of_two_days_are_no_trend():
    assert trend(np.repeat([0.0, 0.5], 20), np.repeat([0.01, 6.01], 20) + np.arange(40) * 1e-6, 1, 15) is None


def test_an_outlier_is_found_on_a_drift_and_its_ends_are_none():
    values = 0.3 * MONTHS + np.random.default_rng(0).normal(0, 0.03, 12) + (MONTHS == 4)
    assert np.flatnonzero(outlying(values, MONTHS)).tolist() == [4]
