"""What aligning gains, after Bretschneider. Each patch is an array (band, row, column), with NaN for gaps."""

from __future__ import annotations

import lzma
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.cluster import vq

from ..data.comparison import Quality

WINDOWS_PX = (3, 5, 7, 11, 15, 21, 31)
TRAINING_PX = 20_000
FLOAT_LEVELS = 4096  # floats are coded as a twelve-bit sensor would give them


def qualities(image: Sequence[np.ndarray], reference: Sequence[np.ndarray]) -> tuple[Quality, Quality]:
    """The two must have their gaps in the same places."""
    values = np.concatenate([_pixels(patch) for patch in (*image, *reference)])
    is_whole = bool((values == np.rint(values)).mean() > 0.4)  # one of the two may have been resampled
    steps = np.ones(values.shape[1]) if is_whole else np.maximum(np.ptp(values, axis=0), 1e-30) / FLOAT_LEVELS
    ours, theirs = (Quality(*_correlation(each), _compressed_bits(each, steps)) for each in (image, reference))
    return ours, theirs


def _pixels(patch: np.ndarray) -> np.ndarray:
    rows = patch.reshape(len(patch), -1).T
    return rows[np.isfinite(rows).all(1)]


def _correlation(patches: Sequence[np.ndarray]) -> tuple[dict[int, float], dict[int, float]]:
    """Of neighbouring bands in windows of each size: its standard deviation, and its mean magnitude."""
    deviations, means = {}, {}
    for side in WINDOWS_PX:
        found = []
        for patch in patches:
            count, rows, cols = len(patch), patch.shape[1] // side, patch.shape[2] // side
            cells = patch[:, : rows * side, : cols * side].reshape(count, rows, side, cols, side)
            cells = cells - cells.mean((2, 4), keepdims=True)
            energy = (cells**2).sum((2, 4))
            product = energy[1:] * energy[:-1]
            shared = (cells[1:] * cells[:-1]).sum((2, 4)) / np.sqrt(np.where(product > 0, product, np.nan))
            found.append(shared.reshape(count - 1, rows * cols))
        pairs = [row[np.isfinite(row)] for row in np.hstack(found)]
        if spreads := [row.std() for row in pairs if len(row) > 1]:
            deviations[side] = float(np.mean(spreads))
            means[side] = float(np.abs(np.concatenate(pairs)).mean())
    return deviations, means


def _compressed_bits(patches: Sequence[np.ndarray], steps: np.ndarray) -> float:
    """Each value is predicted from three earlier neighbours, and from the same four places in the band before.

    What is left goes through LZMA, low bytes apart from high. All of that can be undone.
    """
    coded = [np.rint(patch / steps[:, None, None]) for patch in patches]
    around = np.concatenate(
        [_pixels(np.concatenate([x[:, 1:, 1:], x[:, 1:, :-1], x[:, :-1, 1:], x[:, :-1, :-1]])) for x in coded]
    ).reshape(-1, 4, len(steps))
    if not len(around):
        return float("nan")
    size = 0
    for band in range(len(steps)):
        known = np.hstack(
            [around[:, 1:, band], around[:, :, band - 1] if band else around[:, :0, 0], np.ones((len(around), 1))]
        )
        some = slice(None, None, len(known) // TRAINING_PX + 1)
        factors = np.linalg.lstsq(known[some], around[some, 0, band], rcond=None)[0]
        misses = np.rint(around[:, 0, band] - np.rint(known @ factors)).astype(np.int64)
        folded = np.where(misses < 0, -2 * misses - 1, 2 * misses).astype("<u8")
        planes = folded.view(np.uint8).reshape(-1, 8).T
        size += sum(len(lzma.compress(plane.tobytes(), preset=0)) for plane in planes if plane.any())
    return 8 * size / (len(around) * len(steps))


def changed_class_share(image: Sequence[np.ndarray], reference: Sequence[np.ndarray], classes: int) -> float:
    """Under one k-means classifier, trained on the image."""
    ours, theirs = (np.concatenate([_pixels(patch) for patch in each]) for each in (image, reference))
    scale = ours.std(0) + 1e-30
    training = np.unique(ours[:: len(ours) // TRAINING_PX + 1], axis=0) / scale
    count = min(classes, len(training))
    by_brightness = np.array_split(training[np.argsort(training.sum(1), kind="stable")], count)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an empty class does no harm
        centres = vq.kmeans2(training, np.array([part.mean(0) for part in by_brightness]), 20, minit="matrix")[0]
    return float((vq.vq(ours / scale, centres)[0] != vq.vq(theirs / scale, centres)[0]).mean())
