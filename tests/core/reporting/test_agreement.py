"""Sets of captures on both sides of the limit within which their mean is a profile."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from bandlock.core import Status
from bandlock.core.data.misalignment import Capture, Measurement, SensorGeometry
from bandlock.core.data.verdict import Verdict
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.transforms import IDENTITY, Projective
from bandlock.core.reporting.misalignment.focal_plane import figures
from bandlock.core.reporting.misalignment.statistics import band_statistics

BOX, MONTHS = Box(0, 0, 692, 504), np.arange(12)


def shifted(shifts_px, jitter_px=0.0):
    noise = np.random.default_rng(1).normal(0, jitter_px, (len(shifts_px), 2))
    return [Projective.scaling(1, offset + [14 + shift_px, -9]) for shift_px, offset in zip(shifts_px, noise)]


def judged(corrections, tolerance_px=0.5):
    """The disagreement among monthly captures, whose names are their numbers."""
    captures = []
    for number, correction in enumerate(corrections):
        homography, time = correction.inverse(), datetime(2021, 1, 15, tzinfo=timezone.utc) + timedelta(30 * number)
        measured = figures(homography, BOX, SensorGeometry())
        band = Measurement(Verdict(Status.ALIGNED, ""), homography, correction, IDENTITY, (), measured, True, [], [])
        captures.append(Capture(str(number), time, (), bands={"NIR": band}))
    return band_statistics("NIR", None, captures, BOX, 2, tolerance_px).disagreement


AGREEING = {
    "one capture": shifted([0]),
    "two, just within the limit": shifted([0, 1.4]),
    "jitter": shifted([0] * 12, 0.4),
    "one outlier among five": shifted([0, 0, 40, 0, 0], 0.1),
    "two outliers among twelve": shifted(40 * (MONTHS % 6 == 2), 0.1),
    "a slow trend": shifted(0.5 * MONTHS, 0.14),
    "a slow trend and an outlier": shifted(0.5 * MONTHS + 40 * (MONTHS == 4), 0.14),
}
DISAGREEING = {
    "two, just beyond the limit": shifted([0, 1.43]),
    "one far off among too few to call it an outlier": shifted([0, 0, 0, 9], 0.1),
    "wide scatter": shifted([0] * 12, 1.5),
    "two cameras in turn": shifted(5 * (MONTHS % 2), 0.1),
    "a second group that passes for outliers": shifted(20 * (MONTHS % 3 == 1), 0.1),
    "a step that passes for a trend": shifted(5 * (MONTHS > 5), 0.1),
    "a fast trend": shifted(2 * MONTHS, 0.1),
    "the scale alone": [Projective.scaling(scale, (1 - scale) * BOX.centre) for scale in (1, 1.01)],
}


@pytest.mark.parametrize("case", AGREEING)
def test_captures_that_agree(case):
    assert judged(AGREEING[case]) is None


@pytest.mark.parametrize("case", DISAGREEING)
def test_captures_that_disagree(case):
    found = judged(DISAGREEING[case])
    assert found.scatter_px > found.limit_px == 1
    assert found.captures


def test_the_odd_capture_is_named_and_of_two_both_are():
    assert judged(shifted([0, 9, 0, 0])).captures == (("1", pytest.approx(9)),)
    found = judged(shifted([0, 6]))
    assert found.captures == (("0", pytest.approx(3)), ("1", pytest.approx(3)))
    assert found.scatter_px == pytest.approx(6 / 2**0.5)


def test_a_wide_tolerance_loosens_the_limit_and_a_tight_one_does_not_tighten_it():
    assert judged(shifted([0, 5]), tolerance_px=2) is None
    assert judged(shifted([0, 6]), tolerance_px=2).limit_px == 4
    assert judged(shifted([0, 1.4]), tolerance_px=0.1) is None
