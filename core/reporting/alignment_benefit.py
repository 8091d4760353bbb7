"""Three measures of what alignment gains: local correlation between bands, compressed size, and classification.

Bretschneider shows the benefit by the first, and names the other two. Each function takes patches of an image and the
same patches of the reference that it is compared with. A patch has the shape (band, row, column), with NaN for gaps.
"""

from __future__ import annotations

import lzma
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.cluster import vq

from ..data.comparison import BandAgreement

WINDOW_SIDES_PX = (3, 5, 7, 11, 15, 21, 31)
MAX_TRAINING_PIXELS = 20_000  # limits the time to fit the predictor and the classifier, which have few parameters
FLOAT_LEVELS = 4096  # floating-point values are quantised as a twelve-bit sensor would record them
MIN_INTEGER_SHARE = 0.4  # just under half, because resampling may have made one of the two images fractional
KMEANS_ITERATIONS = 20
TINY = 1e-30  # prevents a division by zero in a constant band


def qualities(image: Sequence[np.ndarray], reference: Sequence[np.ndarray]) -> tuple[BandAgreement, BandAgreement]:
    """Return how well the bands agree in the image, and in the reference. Both must have gaps in the same places."""
    values = _spectra([*image, *reference])
    if (values == np.rint(values)).mean() > MIN_INTEGER_SHARE:
        steps = np.ones(values.shape[1])
    else:
        steps = np.maximum(np.ptp(values, axis=0), TINY) / FLOAT_LEVELS

    def agreement(patches: Sequence[np.ndarray]) -> BandAgreement:
        deviations, mean_magnitudes = _correlation_statistics(patches)
        return BandAgreement(deviations, mean_magnitudes, _compressed_bits(patches, steps))

    return agreement(image), agreement(reference)


def changed_class_share(image: Sequence[np.ndarray], reference: Sequence[np.ndarray], classes: int) -> float:
    """Return the share of pixels whose class differs between the image and the reference.

    One k-means classifier (Lloyd, 1982) is trained on the image, with each band scaled to unit variance, and applied to
    both. It starts from equal groups in order of brightness, so that the result is repeatable.
    """
    image_spectra, reference_spectra = _spectra(image), _spectra(reference)
    scale = image_spectra.std(0) + TINY
    stride = len(image_spectra) // MAX_TRAINING_PIXELS + 1
    training = np.unique(image_spectra[::stride], axis=0) / scale
    by_brightness = training[np.argsort(training.sum(1), kind="stable")]
    groups = np.array_split(by_brightness, min(classes, len(training)))
    first_centres = np.array([group.mean(0) for group in groups])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy warns of an empty class, which does no harm here
        centres, _ = vq.kmeans2(training, first_centres, KMEANS_ITERATIONS, minit="matrix")
    image_classes, _ = vq.vq(image_spectra / scale, centres)
    reference_classes, _ = vq.vq(reference_spectra / scale, centres)
    return float((image_classes != reference_classes).mean())


def _spectra(patches: Sequence[np.ndarray]) -> np.ndarray:
    """Return the pixels that have data in every band, in the shape (pixel, band)."""
    tables = [patch.reshape(len(patch), -1).T for patch in patches]
    return np.concatenate([table[np.isfinite(table).all(1)] for table in tables])


def _correlation_statistics(patches: Sequence[np.ndarray]) -> tuple[dict[int, float], dict[int, float]]:
    """Return, for each window side, the standard deviation and the mean magnitude of the local correlation.

    The deviation is taken for each pair of neighbouring bands, and then averaged over the pairs.
    """
    deviations, mean_magnitudes = {}, {}
    for side_px in WINDOW_SIDES_PX:
        correlations = np.hstack([_local_correlation(patch, side_px) for patch in patches])
        by_pair = [row[np.isfinite(row)] for row in correlations]
        pair_deviations = [row.std() for row in by_pair if len(row) > 1]
        if pair_deviations:
            deviations[side_px] = float(np.mean(pair_deviations))
            mean_magnitudes[side_px] = float(np.abs(np.concatenate(by_pair)).mean())
    return deviations, mean_magnitudes


def _local_correlation(patch: np.ndarray, side_px: int) -> np.ndarray:
    """Return Pearson's correlation between each band and the next, in the shape (pair of bands, window).

        r = sum(a * b) / sqrt(sum(a^2) * sum(b^2))

    Here a and b are the two bands' values in a window, less their means. The windows do not overlap. A window that is
    constant or has a gap gives NaN.
    """
    bands, rows, cols = len(patch), patch.shape[1] // side_px, patch.shape[2] // side_px
    windows = patch[:, : rows * side_px, : cols * side_px].reshape(bands, rows, side_px, cols, side_px)
    within_window = (2, 4)
    centred = windows - windows.mean(within_window, keepdims=True)
    squares = (centred**2).sum(within_window)
    products = (centred[1:] * centred[:-1]).sum(within_window)
    norms_squared = squares[1:] * squares[:-1]
    correlation = products / np.sqrt(np.where(norms_squared > 0, norms_squared, np.nan))
    return correlation.reshape(bands - 1, rows * cols)


def _compressed_bits(patches: Sequence[np.ndarray], steps: np.ndarray) -> float:
    """Return the bits for each value that lossless predictive coding needs, after quantising each band by its step.

    Each value is predicted, by least squares, from its left, upper and upper-left neighbours, and from the same four
    positions in the band before. The better the bands are aligned, the smaller the errors that remain to be stored.
    """
    shifted_copies = []
    for patch in patches:
        counts = np.rint(patch / steps[:, None, None])
        here, left, above, above_left = counts[:, 1:, 1:], counts[:, 1:, :-1], counts[:, :-1, 1:], counts[:, :-1, :-1]
        shifted_copies.append(np.concatenate([here, left, above, above_left]))
    bands = len(steps)
    neighbourhoods = _spectra(shifted_copies).reshape(-1, 4, bands)  # (pixel, position, band)
    pixels = len(neighbourhoods)
    if not pixels:
        return float("nan")
    stride, size_bytes = pixels // MAX_TRAINING_PIXELS + 1, 0
    for band in range(bands):
        values, neighbours = neighbourhoods[:, 0, band], neighbourhoods[:, 1:, band]
        band_before = neighbourhoods[:, :, band - 1] if band else np.empty((pixels, 0))
        predictors = np.hstack([neighbours, band_before, np.ones((pixels, 1))])
        weights = np.linalg.lstsq(predictors[::stride], values[::stride], rcond=None)[0]
        size_bytes += _lzma_bytes(np.rint(values - np.rint(predictors @ weights)).astype(np.int64))
    return 8 * size_bytes / (pixels * bands)


def _lzma_bytes(errors: np.ndarray) -> int:
    """Return the size of signed integers under LZMA, with their low bytes compressed apart from their high bytes."""
    # Zigzag coding maps 0, -1, 1, -2 to 0, 1, 2, 3, so the high bytes of small errors are zero.
    unsigned = np.where(errors < 0, -2 * errors - 1, 2 * errors).astype("<u8")
    byte_planes = unsigned.view(np.uint8).reshape(-1, 8).T
    return sum(len(lzma.compress(plane.tobytes(), preset=0)) for plane in byte_planes if plane.any())
