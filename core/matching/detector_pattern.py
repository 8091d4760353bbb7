"""The fixed pattern of a detector that several frames share, such as those of a filter wheel or a tunable filter.

The gain varies from pixel to pixel and from column to column, and dust darkens spots. That pattern matches itself at
exactly zero shift, and over dull ground or water it outweighs the scene. So it is estimated from the frames, and taken
out of the copies that are matched. The output keeps the original pixels.

Each frame is divided by its own local mean, which leaves x_k = P + g_k: the pattern P, and the frame's own scene and
noise g_k. The optics blur the ground, but not the pattern. So frames whose ground really lies at zero shift are still
correlated one row apart, and frames that share only a pattern are not.

With p the variance of P and v_k the local variance of g_k, the Wiener estimate at each scale of detail is

    P' = sum(x_k / v_k) / (1 / p + sum(1 / v_k))

P' contains some of each frame's own noise, so subtracting all of it would leave the frames correlated negatively, which
a matcher that ignores the sign of contrast would still lock on. Subtracting the share 1 / (1 + sqrt(1 - s)) of it,
where s = var(P') / p, leaves them uncorrelated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from ..geometry.block_means import block_means
from .preprocessing import square

LEAST_SIDE_PX = 96  # a smaller frame has too few tiles to tell a pattern from the scene
TILE_PX = 32  # covariances are medians over tiles of this side, so that a few bright features do not decide them
MEAN_PX = 25  # the side of the local mean, which is wider than a speck of dust
TEST_ROWS = 256  # the test for a pattern looks at a strip of this height
LEAST_CORRELATION = 0.06  # of the finest detail; a weaker pattern is lost in the noise
MOST_NEIGHBOUR_SHARE = 0.35  # the covariance one row apart, against that at zero; aligned ground gives 0.5 or more
MOST_NEIGHBOUR_SHARE_IN_PRODUCTS = 0.08  # the glitter of a sea gives as little as 0.16
LEAST_GROUND_NEIGHBOUR_SHARE = 0.0  # a pattern alone gives -0.04, through the high-pass filter
LEAST_STRIPE_CORRELATION = 0.6  # of the column medians, in which the scene and the noise have mostly cancelled
# The Gaussians that divide the detail into scales, and the variance at each scale of white noise of variance 1.
SCALE_SIGMAS = (1.0, 2.5, 6.0)
SCALE_VARIANCES = (0.76, 0.048, 0.0074)
VARIANCE_WINDOW = (21, 21)
LEAST_OWN_VARIANCE = 0.05  # as a share of the pattern's; every frame has some noise of its own
DUST_SIGMAS = 4.0  # a speck is this much darker than the noise, in every frame
DUST_MARGIN_PX = 7  # beyond the dark core, as far as the speck's edge and the filters reach
MOST_DUST = 0.25  # if more of the frame looks like dust, it is the ground lying nearly in place
SECOND_DIFFERENCE = np.array([1, -2, 1], np.float32) / np.sqrt(6, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class DetectorPattern:
    stripes: np.ndarray  # the departure of each pixel's gain from 1 that is due to its column and its row
    pixels: np.ndarray  # and the rest
    is_dust: np.ndarray
    # How strongly `pixels` shows in each frame that it was estimated from. Dark current shows more in a darker frame.
    strengths: np.ndarray
    shows_ground_in_place: bool  # the frames share more than the pattern at zero shift

    def gain(self, strength: float = 1.0) -> np.ndarray:
        """Return what a frame's counts are divided by."""
        return np.asarray(np.clip(1 + self.stripes + np.float32(strength) * self.pixels, 0.5, 2))


def shares_pattern(frames: Sequence[np.ndarray], *, may_be_aligned: bool = False) -> bool:
    """Whether frames of one size, in raw counts, have their pixels' or their columns' gain in common.

    Georeferenced bands `may_be_aligned` already, and then a sharp scene must be far less likely than otherwise.
    """
    if len(frames) < 2 or min(frames[0].shape) < LEAST_SIDE_PX:
        return False
    top = max(len(frames[0]) - TEST_ROWS, 0) // 2
    strips = [_relative(frame[top : top + TEST_ROWS]) for frame in frames]
    most_share = MOST_NEIGHBOUR_SHARE_IN_PRODUCTS if may_be_aligned else MOST_NEIGHBOUR_SHARE
    return _pixel_variance(strips, most_share) > 0 or _has_stripes(strips)


def estimate_pattern(frames: Sequence[np.ndarray]) -> DetectorPattern:
    """Estimate the pattern of frames that share one. The more frames, the less noise the estimate has."""
    relative = [_relative(frame) for frame in frames]
    stripes = np.zeros(relative[0].shape, np.float32)
    for axis in (0, 1):
        stripes += np.median([np.median(image - stripes, axis, keepdims=True) for image in relative], 0)
    relative = [image - stripes for image in relative]
    variance, pixels = _pixel_variance(relative), np.zeros(stripes.shape, np.float32)
    strengths = _strengths(relative) if variance else np.ones(len(relative), np.float32)
    alike = [image / strength for image, strength in zip(relative, strengths)]
    variance, finer = _pixel_variance(alike), alike
    for sigma, share in zip(SCALE_SIGMAS, SCALE_VARIANCES) if variance else ():
        coarser = [cv2.GaussianBlur(image, (0, 0), sigma) for image in alike]
        pixels += _common_part([one - other for one, other in zip(finer, coarser)], share * variance)
        finer = coarser
    is_dust = _dust([image - strength * pixels for image, strength in zip(relative, strengths)])
    shows_ground = not variance or _neighbour_share(relative[0], relative[1]) > LEAST_GROUND_NEIGHBOUR_SHARE
    return DetectorPattern(stripes, pixels, is_dust, strengths, shows_ground)


def _relative(counts: np.ndarray) -> np.ndarray:
    """Return each pixel's departure from its local mean, as a share of that mean."""
    mean = cv2.blur(counts, (MEAN_PX, MEAN_PX))
    return np.asarray((counts - mean) / np.maximum(mean, 0.02 * float(np.abs(mean[::8, ::8]).max()) + 1e-20))


def _typical_covariance(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.median(block_means(one * other, TILE_PX)))


def _pairs(count: int) -> list[tuple[int, int]]:
    """Return some pairs of frames, the furthest apart first, since their scenes are least alike."""
    return sorted(combinations(range(count), 2), key=lambda pair: pair[0] - pair[1])[:3]


def _pixel_variance(relative: Sequence[np.ndarray], most_share: float = MOST_NEIGHBOUR_SHARE) -> float:
    """Return the variance of the gain from pixel to pixel, or 0 if the frames do not share one."""
    finest = [cv2.sepFilter2D(image, -1, SECOND_DIFFERENCE, SECOND_DIFFERENCE) for image in relative]
    found = []
    for first, second in _pairs(len(relative)):
        covariance = _typical_covariance(finest[first], finest[second])
        spread = np.sqrt(np.prod([_typical_covariance(finest[each], finest[each]) for each in (first, second)]))
        if covariance <= LEAST_CORRELATION * spread:
            continue
        if _neighbour_share(relative[first], relative[second]) < most_share:
            found.append(covariance)
    return float(np.median(found)) if found else 0.0


def _neighbour_share(first: np.ndarray, second: np.ndarray) -> float:
    """Return the covariance of two frames' detail one row apart, as a share of that at zero shift."""
    one, other = (image - cv2.GaussianBlur(image, (0, 0), 2) for image in (first, second))
    one, other = one - one.mean(0), other - other.mean(0)  # stripes are alike in every row
    apart = (_typical_covariance(one[1:], other[:-1]) + _typical_covariance(one[:-1], other[1:])) / 2
    return apart / max(_typical_covariance(one, other), 1e-20)


def _strengths(relative: Sequence[np.ndarray]) -> np.ndarray:
    """Return the factors a_k, with a geometric mean of 1, for which the covariance of two frames is p a_j a_k.

    Two frames do not determine them. They then get factors in proportion to the size of their finest detail.
    """
    finest = [cv2.sepFilter2D(image[:TEST_ROWS], -1, SECOND_DIFFERENCE, SECOND_DIFFERENCE) for image in relative]
    pairs = list(combinations(range(len(finest)), 2)) if len(finest) > 2 else [(0, 0), (1, 1)]
    covariances = np.array([_typical_covariance(finest[j], finest[k]) for j, k in pairs])
    design = np.eye(len(finest))[np.array(pairs)].sum(1)
    logs = np.linalg.lstsq(design, np.log(np.maximum(covariances, 0.01 * abs(covariances.max()) + 1e-20)), rcond=None)[
        0
    ]
    return np.asarray(np.exp(logs - logs.mean()), np.float32)


def _has_stripes(relative: Sequence[np.ndarray]) -> bool:
    """Whether two frames have the same gain from column to column, with no likeness between neighbouring columns."""
    first, second = _pairs(len(relative))[0]
    one, other = (np.median(relative[each][::2], 0) for each in (first, second))
    covariance, apart = float(one @ other), float(one[1:] @ other[:-1] + one[:-1] @ other[1:]) / 2
    is_shared = covariance > LEAST_STRIPE_CORRELATION * np.sqrt(float(one @ one) * float(other @ other))
    return bool(is_shared and apart < MOST_NEIGHBOUR_SHARE * covariance)


def _common_part(details: Sequence[np.ndarray], variance: float) -> np.ndarray:
    """Return the share of the Wiener estimate that leaves the frames uncorrelated, as in the equations above."""
    own = [np.maximum(cv2.blur(x * x, VARIANCE_WINDOW) - variance, LEAST_OWN_VARIANCE * variance) for x in details]
    precision = 1 / variance + np.sum([1 / v for v in own], 0)
    estimate = np.sum([x / v for x, v in zip(details, own)], 0) / precision
    return np.asarray(estimate / (1 + np.sqrt(1 / (variance * precision))))


def _dust(relative: Sequence[np.ndarray]) -> np.ndarray:
    """Mark the spots that are darker than their surroundings by the same share in every frame."""
    smooth = np.array([cv2.GaussianBlur(image, (0, 0), 1.5) for image in relative])
    least_dark, darkest = np.percentile(smooth, [80, 20], 0) if len(smooth) > 5 else (smooth.max(0), smooth.min(0))
    noise = 1.5 * float(np.percentile(np.abs(smooth[:, ::5, ::5]), 50))
    is_speck = (least_dark < -DUST_SIGMAS * noise) & (darkest > 1.6 * least_dark)
    is_speck = cv2.morphologyEx(is_speck.view(np.uint8), cv2.MORPH_OPEN, square(2))
    is_dust = cv2.dilate(is_speck, square(2 * DUST_MARGIN_PX + 1)) > 0
    return np.asarray(is_dust & (is_dust.mean() < MOST_DUST))
