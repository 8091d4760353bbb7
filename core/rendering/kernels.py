"""Interpolation kernels, none of which lets a pixel without data into the result.

Each kernel k is separable. The value at a position (x, y) between the pixels f(i, j) is

    g(x, y) = sum over i and j of k(x - i) k(y - j) f(i, j)

    nearest    the nearest pixel
    bilinear   k(d) = 1 - |d|, for |d| < 1
    cubic      cubic convolution (Keys, 1981), with OpenCV's a = -0.75, for |d| < 2
    lanczos    k(d) = sinc(d) sinc(d / 4), for |d| < 4 (Duchon, 1979)
    kaiser     k(d) = sinc(d) I0(a sqrt(1 - (d / 4)^2)) / I0(a), for |d| < 4, as in Bretschneider's push-broom method

The weights of a windowed sinc are scaled to sum to 1. Beside a gap, the kernel is replaced by normalised convolution
(Knutsson and Westin, 1993): g = bilinear(f * valid) / bilinear(valid).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import cv2
import numpy as np

from ..geometry.sinc_kernels import kaiser_sinc, lanczos_sinc

# How far each kernel reads on either side of a position.
REACH_PX = {"nearest": 0, "bilinear": 1, "cubic": 2, "lanczos": 4, "kaiser": 4}
OPENCV = {"bilinear": cv2.INTER_LINEAR, "cubic": cv2.INTER_CUBIC, "lanczos": cv2.INTER_LANCZOS4}
SINCS = {"lanczos": lanczos_sinc, "kaiser": kaiser_sinc}
PHASES = 512  # positions are rounded to 1 / PHASES of a pixel, so that a result does not depend on the tiling
CHUNK_PX = 16_384  # keeps the gathered neighbourhoods in the processor's cache


def interpolate(
    values: np.ndarray,
    valid: np.ndarray,
    col: np.ndarray,
    row: np.ndarray,
    kernel: str,
    smooth: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Sample a float image at the float32 positions (col, row). Return the values, and which of them have data.

    A result has data if its nearest pixel has. Where the kernel would reach into a gap, the result is bilinear in
    the neighbours that have data. `smooth`, if given, is a faster way to apply the kernel at these positions.
    """
    near_col, near_row = np.floor(col + 0.5), np.floor(row + 0.5)
    covered = cv2.remap(valid.view(np.uint8), near_col, near_row, cv2.INTER_NEAREST).view(bool)
    if kernel == "nearest":
        return cv2.remap(values, near_col, near_row, cv2.INTER_NEAREST), covered
    has_gaps = not valid.all()
    if has_gaps:
        values = np.where(valid, values, values.dtype.type(0))
    if smooth:
        result = smooth(values)
    else:
        result = (
            _kaiser(values, col, row)
            if kernel == "kaiser"
            else without_gaps(values, opencv_maps(col, row, kernel), kernel)
        )
    if has_gaps:
        side = 2 * REACH_PX[kernel] + 1
        clear = cv2.erode(valid.view(np.uint8), np.ones((side, side), np.uint8))
        beside_gap = covered & (cv2.remap(clear, near_col, near_row, cv2.INTER_NEAREST) == 0)
        if beside_gap.any():
            maps = opencv_maps(col, row, "bilinear")
            total, weight = (
                without_gaps(x, maps, "bilinear")[beside_gap] for x in (values, valid.astype(values.dtype))
            )
            result[beside_gap] = total / weight
    return result, covered


def antialiased(values: np.ndarray, valid: np.ndarray, sigma_px: float) -> np.ndarray:
    """Return the image under a Gaussian blur that ignores gaps, for sampling onto a coarser grid."""
    size = (2 * antialias_reach(sigma_px) + 1,) * 2
    known, weight = np.where(valid, values, values.dtype.type(0)), valid.astype(values.dtype)
    return cv2.GaussianBlur(known, size, sigma_px) / np.maximum(cv2.GaussianBlur(weight, size, sigma_px), 1e-6)


def antialias_reach(sigma_px: float) -> int:
    """Return how far the blur reads, in pixels. Three standard deviations hold 99.7% of a Gaussian's weight."""
    return int(np.ceil(3 * sigma_px))


def opencv_maps(col: np.ndarray, row: np.ndarray, kernel: str) -> tuple[np.ndarray, np.ndarray]:
    """Return positions as `without_gaps` takes them. OpenCV's wide kernels work in fixed point."""
    col, row = col + REACH_PX[kernel], row + REACH_PX[kernel]
    return (col, row) if kernel == "bilinear" else cv2.convertMaps(col, row, cv2.CV_16SC2)


def without_gaps(values: np.ndarray, maps: tuple[np.ndarray, np.ndarray], kernel: str) -> np.ndarray:
    """Apply one of OpenCV's kernels. The edge pixels are repeated as far as it reaches, and beyond that lies 0.

    OpenCV could repeat them itself, but would then spend the most time on the positions that lie outside.
    """
    reach = REACH_PX[kernel]
    padded = cv2.copyMakeBorder(values, reach, reach, reach, reach, cv2.BORDER_REPLICATE)
    return cv2.remap(padded, *maps, OPENCV[kernel])


@lru_cache
def _taps(kernel: str) -> np.ndarray:
    """Return the kernel's weights, with a row for each of the PHASES sub-pixel positions."""
    reach = REACH_PX[kernel]
    taps = SINCS[kernel](np.arange(1 - reach, reach + 1) - np.arange(PHASES)[:, None] / PHASES)
    return taps / taps.sum(1, keepdims=True)


def by_columns(values: np.ndarray, col: np.ndarray, first_row: np.ndarray, height: int, kernel: str) -> np.ndarray:
    """Apply a sinc kernel as two one-dimensional passes, with 16 products for each pixel instead of 64.

    This is possible if output pixel (r, c) lies at the source position (col[c], first_row[c] + r), as it does for a
    push-broom scanner.
    """
    reach, taps = REACH_PX[kernel], _taps(kernel).astype(values.dtype)
    (left, across), (top, down) = (np.divmod(np.rint(axis * PHASES).astype(int), PHASES) for axis in (col, first_row))
    left, top = left + 1 - reach, top + 1 - reach
    # Repeat the edge pixels wherever the kernel reaches beyond the image.
    before = np.maximum([-top.min(), -left.min()], 0)
    after = np.array([top.max() + height - 1, left.max()]) + 2 * reach - values.shape
    if before.any() or (after > 0).any():
        values = np.pad(values, np.column_stack([before, np.maximum(after, 0)]), mode="edge")
    result = np.empty((height, len(col)), values.dtype)
    # Within each run of columns the source window moves by exactly one column, so it can be read as a slice.
    starts = [0, *np.flatnonzero((np.diff(left) != 1) | (np.diff(top) != 0)) + 1, len(col)]
    for first, end in zip(starts, starts[1:]):
        x, y, width = left[first] + before[1], top[first] + before[0], end - first
        weights = [np.ascontiguousarray(taps[phases[first:end]].T) for phases in (across, down)]
        step = max(4 * CHUNK_PX // width, 4 * reach)
        for start in range(0, height, step):
            rows = min(step, height - start)
            source = values[y + start : y + start + rows + 2 * reach - 1]
            lines = _weighted_sum([source[:, x + n : x + n + width] for n in range(2 * reach)], weights[0])
            result[start : start + rows, first:end] = _weighted_sum(
                [lines[n : n + rows] for n in range(2 * reach)], weights[1]
            )
    return result


def _weighted_sum(layers: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Sum in a fixed order, so that rounding does not depend on the size of the tile."""
    total, term = layers[0] * weights[0], np.empty(layers[0].shape, layers[0].dtype)
    for layer, weight in zip(layers[1:], weights[1:]):
        total += np.multiply(layer, weight, out=term)
    return total


def _kaiser(values: np.ndarray, col: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Apply the Kaiser-windowed sinc, which OpenCV lacks, at any positions."""
    reach, taps = REACH_PX["kaiser"], _taps("kaiser").astype(values.dtype)
    patches = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, mode="edge"), (2 * reach, 2 * reach))
    (left, across), (top, down) = (
        np.divmod(np.rint(np.clip(axis.ravel(), -1, size - 1 / PHASES) * PHASES).astype(np.int64), PHASES)
        for axis, size in ((col, values.shape[1]), (row, values.shape[0]))
    )
    result = np.empty(col.size, values.dtype)
    for start in range(0, col.size, CHUNK_PX):
        part = slice(start, start + CHUNK_PX)
        lines = np.einsum("nij,nj->ni", patches[top[part] + 1, left[part] + 1], taps[across[part]])
        result[part] = np.einsum("ni,ni->n", lines, taps[down[part]])
    return result.reshape(col.shape)
