"""The published `gradient` method, after Bretschneider's on-board multispectral alignment.

Each window is oversampled 16 times with a Kaiser-windowed sinc. The shift d is the peak of

    score(d) = correlation coefficient of |grad fixed|(x) and |grad moving|(x + d)

and is refined by a quadratic surface. The gradient's magnitude does not change when contrast is reversed.
"""

from __future__ import annotations

from functools import lru_cache

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.matches import Matches
from ..geometry.sinc_kernels import KAISER_REACH_PX, kaiser_sinc
from ..threads import in_parallel
from .coarse_to_fine_correlation import matches_from_shifts
from .image_pyramid import WarpedImage
from .peak_interpolation import peak_fraction
from .phase_correlation import cut_windows, window_corners
from .sampling_grid import SamplingGrid

OVERSAMPLING = 16  # as published
WINDOW_PX = 28  # the side of a window, before oversampling
SEARCH_PX = 2  # the search radius; the method is meant for bands that already lie within a pixel
SIDE_PX = WINDOW_PX + 2 * (SEARCH_PX + KAISER_REACH_PX)  # a window with its margins for the search and the kernel
WINDOWS = 150  # the most that are matched, since each takes about a hundredth of a second
PX_PER_WINDOW = 4000  # a small grid gets one window for this many samples
LEAST_SCORE = 0.25  # a window that correlates less has probably not matched


def gradient_shifts(
    fixed: WarpedImage, moving: WarpedImage, grid: SamplingGrid, feedback: Feedback, most: int | None = None
) -> Matches:
    """Return matches for a grid of about `most` windows. The bands must already lie within `SEARCH_PX`."""
    fixed_sample, moving_sample = fixed.sample(grid, exact=True), moving.sample(grid, exact=True)
    most = most or max(min(fixed_sample.image.size // PX_PER_WINDOW, WINDOWS), 1)
    corners = window_corners(
        grid, fixed_sample.valid & moving_sample.valid, SIDE_PX, WINDOW_PX // 2, most, least_valid=1
    )
    pairs = zip(*(cut_windows(sample.image, corners, SIDE_PX) for sample in (fixed_sample, moving_sample)))
    found = np.array(in_parallel(lambda pair: _shift(*pair), pairs, feedback.between(1, 1), "Matching as published"))
    dx, dy, scores = found.T
    shifts = np.column_stack([dx, dy])
    covariance = np.eye(2) * ((1.01 - scores) / np.maximum(scores, LEAST_SCORE))[:, None, None]
    return matches_from_shifts(grid, moving.fit, corners + (SIDE_PX - 1) / 2, shifts, covariance, scores)[
        scores > LEAST_SCORE
    ]


@lru_cache(maxsize=1)
def _oversampler() -> np.ndarray:
    """Return the matrix that oversamples one axis of a window, and drops the kernel's margin."""
    places = KAISER_REACH_PX + (np.arange((SIDE_PX - 2 * KAISER_REACH_PX) * OVERSAMPLING) + 0.5) / OVERSAMPLING - 0.5
    weights = kaiser_sinc(places[:, None] - np.arange(SIDE_PX))
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


def _shift(fixed: np.ndarray, moving: np.ndarray) -> tuple[float, float, float]:
    """Return dx, dy and the score of one pair of windows. All are 0 if the peak is not within the search."""
    fixed_edges, moving_edges = (
        cv2.magnitude(*np.gradient(_oversampler() @ (each - each.mean()) @ _oversampler().T))
        for each in (fixed, moving)
    )
    reach, scale = SEARCH_PX * OVERSAMPLING, 1 / (float(fixed_edges.mean()) + 1e-12)
    scores = cv2.matchTemplate(
        moving_edges * scale, fixed_edges[reach:-reach, reach:-reach] * scale, cv2.TM_CCOEFF_NORMED
    )
    _, peak, _, (col, row) = cv2.minMaxLoc(scores)
    if min(col, row) == 0 or max(col, row) == 2 * reach:  # the true peak lies beyond the search
        return 0.0, 0.0, 0.0
    dx, dy = ([col, row] + peak_fraction(scores[row - 1 : row + 2, col - 1 : col + 2])[0] - reach) / OVERSAMPLING
    return dx, dy, min(peak, 1)
