"""The published `gradient` method: gradient magnitudes of windows oversampled 16 times, correlated by FFT."""

from __future__ import annotations

from functools import lru_cache

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.matches import Matches
from ..geometry.sinc_kernels import KAISER_REACH_PX, kaiser_sinc
from ..threads import in_parallel
from .coarse_to_fine_correlation import displaced
from .image_pyramid import WarpedImage
from .peak_interpolation import peak_fraction
from .phase_correlation import cut_windows, window_corners
from .sampling_grid import SamplingGrid

OVERSAMPLING, WINDOW_PX, SEARCH_PX = 16, 28, 2
SIDE_PX = WINDOW_PX + 2 * (SEARCH_PX + KAISER_REACH_PX)
WINDOWS, PX_PER_WINDOW = 150, 4000  # at most; each takes a hundredth of a second
LEAST_SCORE = 0.25


def gradient_shifts(
    fixed: WarpedImage, moving: WarpedImage, view: SamplingGrid, feedback: Feedback, most: int | None = None
) -> Matches:
    ours, theirs = fixed.sample(view, exact=True), moving.sample(view, exact=True)
    most = most or max(min(ours.image.size // PX_PER_WINDOW, WINDOWS), 1)
    corners = window_corners(view, ours.valid & theirs.valid, SIDE_PX, WINDOW_PX // 2, most, least_valid=1)
    pairs = zip(*(cut_windows(sample.image, corners, SIDE_PX) for sample in (ours, theirs)))
    found = np.array(in_parallel(lambda pair: _shift(*pair), pairs, feedback.between(1, 1), "Matching as published"))
    shifts, scores = found[:, :2], found[:, 2]
    covariance = np.eye(2) * ((1.01 - scores) / np.maximum(scores, LEAST_SCORE))[:, None, None]
    return displaced(view, moving.fit, corners + (SIDE_PX - 1) / 2, shifts, covariance, scores)[scores > LEAST_SCORE]


@lru_cache(maxsize=1)
def _oversampler() -> np.ndarray:
    places = KAISER_REACH_PX + (np.arange((SIDE_PX - 2 * KAISER_REACH_PX) * OVERSAMPLING) + 0.5) / OVERSAMPLING - 0.5
    weights = kaiser_sinc(places[:, None] - np.arange(SIDE_PX))
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


def _shift(fixed: np.ndarray, moving: np.ndarray) -> tuple[float, float, float]:
    """Where the fixed window's content lies in the moving one, and their correlation there, which is 0 if it is not."""
    ours, theirs = (
        cv2.magnitude(*np.gradient(_oversampler() @ (each - each.mean()) @ _oversampler().T))
        for each in (fixed, moving)
    )
    reach, scale = SEARCH_PX * OVERSAMPLING, 1 / (float(ours.mean()) + 1e-12)
    scores = cv2.matchTemplate(theirs * scale, ours[reach:-reach, reach:-reach] * scale, cv2.TM_CCOEFF_NORMED)
    _, peak, _, (col, row) = cv2.minMaxLoc(scores)
    if {col, row} & {0, 2 * reach}:
        return 0.0, 0.0, 0.0
    dx, dy = ([col, row] + peak_fraction(scores[row - 1 : row + 2, col - 1 : col + 2])[0] - reach) / OVERSAMPLING
    return dx, dy, min(peak, 1)
