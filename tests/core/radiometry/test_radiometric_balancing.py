"""Strips of frames that are cut from one scene, with known gains, black level and vignetting."""

import in_memory
import numpy as np
import pytest

from bandlock.core.feedback import Feedback
from bandlock.core.geometry.boxes import Box
from bandlock.core.geometry.transforms import Projective
from bandlock.core.radiometry.frame_statistics import survey
from bandlock.core.radiometry.histogram_matching import match_histograms
from bandlock.core.radiometry.overlap_samples import OverlapSamples
from bandlock.core.radiometry.radiometric_balancing import balance
from bandlock.core.radiometry.tone_correction import RadiometricBalance

FRAME = Box(0, 0, 101, 101)
SCENE = 1000 * in_memory.texture(101, 400)
ROWS, COLS = np.indices((101, 101))
R2 = ((COLS - 50) ** 2 + (ROWS - 50) ** 2) / 5000
GAINS = np.array([1, 1.15, 0.9, 1.05])


def views(step_px=40):
    return [SCENE[:, n * step_px : n * step_px + 101] for n in range(len(GAINS))]


def placed(images, step_px=40):
    surveys = [survey(in_memory.frame(image.astype("f4")), Feedback()) for image in images]
    return OverlapSamples([(each, Projective.affine(np.eye(2), [-n * step_px, 0])) for n, each in enumerate(surveys)])


def relative_gains(balances):
    return [each.gain / balances[0].gain for each in balances]


def test_gains_are_recovered_and_keep_the_overall_brightness():
    balances = balance(placed([gain * view for gain, view in zip(GAINS, views())]))
    assert relative_gains(balances) == pytest.approx(GAINS, rel=0.002)
    assert np.prod([each.gain for each in balances]) == pytest.approx(1, abs=0.001)
    assert balances[0].corner_brightness == pytest.approx(1, abs=0.003)


def test_vignetting_is_told_apart_from_the_gains():
    balances = balance(placed([gain * view * 0.75**R2 for gain, view in zip(GAINS, views())]))
    assert balances[0].corner_brightness == pytest.approx(0.75, abs=0.005)
    assert relative_gains(balances) == pytest.approx(GAINS, rel=0.003)


def test_the_black_level_is_recovered():
    balances = balance(placed([60 + gain * view * 0.75**R2 for gain, view in zip(GAINS, views())]))
    assert balances[0].black == pytest.approx(60, abs=5)


def test_a_cloud_in_one_frame_does_not_change_its_gain():
    images = [gain * view for gain, view in zip(GAINS, views())]
    images[1][20:50, 35:65] += 400
    assert relative_gains(balance(placed(images))) == pytest.approx(GAINS, rel=0.003)


@pytest.mark.parametrize("method", [balance, match_histograms])
def test_frames_that_do_not_overlap_are_left_alone(method):
    assert [each.is_neutral for each in method(placed([SCENE[:, :101], 2 * SCENE[:, 110:211]], 110))] == [True, True]


def test_histogram_matching_undoes_a_curve_along_a_strip():
    first, second, third, _ = views()
    images = [first, second**2 / 400, 0.7 * third + 90]
    for truth, image, found in zip(views(), images, match_histograms(placed(images))):
        assert np.median(np.abs(found.apply(image, FRAME, FRAME) - truth)) < 0.01 * truth.mean()


def test_the_gain_applies_above_the_black_level():
    corrected = RadiometricBalance(gain=2, black=100).apply(np.array([[100.0, 500]]), Box(7, 7, 9, 8), FRAME)
    assert corrected.tolist() == [[100, 300]]


def test_removing_vignetting_evens_a_window_and_keeps_the_mean():
    image, window = 500 * 0.75**R2, Box(60, 0, 101, 30)
    corrected = RadiometricBalance(vignetting=(np.log(0.75), 0)).apply(image[window.slices], window, FRAME)
    assert np.ptp(corrected) < 0.01
    assert corrected.mean() == pytest.approx(image.mean(), rel=0.01)
