"""Least-squares matching of the height at every pixel, from the pairs of bands.

The band-pass images m and n of two bands are taken to be proportional within a few pixels, with a factor of any sign.
With their local variances and covariance, and m' and n' their derivatives along the difference of their vectors:

    c = cov(m, n) / (var(m) var(n) - cov(m, n)^2)
    pull = c (m n' - n m') / 2        information = c m' n'

These are the first and second derivatives, by the height, of the likelihood that the two are related. So the height is
off by pull / information, and pairs that are alike, or far apart, count most. Each pair is matched on its own, because
a regression on several bands could imitate a displacement by weighing one against another.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import cv2
import numpy as np

from .image_pyramid import WarpedImage
from .plane_sweep import sample_vector
from .sampling_grid import SamplingGrid
from .subpixel_matching import BandPassImage

BLUR_PX = 0.6
UNEXPLAINED_FLOOR = 0.05  # as a share of the variance; no two bands are quite proportional
CORRELATED_PX = 3.0  # band-pass filtering makes this many pixels count as one


def height_equations(images: Sequence[WarpedImage], grid: SamplingGrid) -> tuple[np.ndarray, np.ndarray]:
    """Return the information and the pull at each sample of a grid, summed over the pairs of images."""
    details = [BandPassImage.of(image.sample(grid, exact=True), BLUR_PX) for image in images]
    vectors = [sample_vector(image, grid) for image in images]
    variances = [_local_mean(detail.image**2) for detail in details]
    variances = [each + np.float32(0.01 * np.median(each[::3, ::3]) + 1e-14) for each in variances]
    information, pull = np.zeros((2, *grid.shape), np.float32)
    for i, j in combinations(range(len(images)), 2):
        one, other = details[i], details[j]
        covariance = _local_mean(one.image * other.image)
        factor = covariance / (variances[i] * variances[j] * (1 + UNEXPLAINED_FLOOR) - covariance**2)
        factor = cv2.resize(factor / CORRELATED_PX, grid.shape[::-1], interpolation=cv2.INTER_LINEAR)
        across, down = (theirs - ours for ours, theirs in zip(vectors[i], vectors[j]))
        our_slope, their_slope = (each.across * across + each.down * down for each in (one, other))
        our_slope *= factor
        information += our_slope * their_slope
        pull += (factor * one.image * their_slope - other.image * our_slope) / 2
    information, pull = (cv2.GaussianBlur(each, (5, 5), 1) for each in (information, pull))
    information = np.maximum(information, 0)
    return information, np.clip(pull, -information * grid.step, information * grid.step)


def _local_mean(image: np.ndarray) -> np.ndarray:
    """Average over a few pixels each way, and return the result at half the resolution."""
    return cv2.GaussianBlur(cv2.pyrDown(image), (5, 5), 1)
