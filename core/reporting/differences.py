"""The percent difference between a band and its reference, and its statistics, which are gathered tile by tile."""

from __future__ import annotations

import math
import threading

import numpy as np

from ..data.comparison import BandDifference
from ..geometry.boxes import Box
from ..io.raster.pixels import Window

SAMPLE_PIXELS = 2_000_000  # the median and the histogram need values in memory, so a larger band is sampled
ALL_SAMPLES = 10_000_000  # of all bands together
HISTOGRAM_BINS = 60
MIN_HISTOGRAM_WIDTH_PERCENT = 0.01  # gives the bins a width when all differences are equal


def percent_difference(image: Window, reference: Window) -> np.ndarray:
    """Return 100 * (image / reference - 1).

    The result is NaN where either has no data, or where only the reference is zero. It is 0 where both are zero.
    """
    values, reference_values = image.values.astype(float), reference.values.astype(float)
    has_data = image.valid & reference.valid
    ratio = np.full(values.shape, np.nan)
    np.divide(values, reference_values, out=ratio, where=has_data & (reference_values != 0))
    ratio[has_data & (reference_values == 0) & (values == 0)] = 1
    return (ratio - 1) * 100


class Tally:
    """Gathers the statistics of one band's differences. Tiles may be added from any thread and in any order.

    The counts n_i, means m_i and variances v_i of the tiles are combined by the law of total variance:

        m = sum(n_i * m_i) / n
        v = sum(n_i * (v_i + (m_i - m)^2)) / n
    """

    def __init__(self, box: Box, bands: int = 1) -> None:
        self._area = box.area
        self._stride = math.ceil(math.sqrt(box.area / min(SAMPLE_PIXELS, ALL_SAMPLES / bands)))
        self._lock = threading.Lock()
        self._tiles: list[tuple[float, ...]] = []  # each tile's count, mean, variance, minimum and maximum
        self._samples: list[np.ndarray] = []
        self._with_data = 0

    def add(self, percent: np.ndarray, with_data: int) -> None:
        """Add a tile of differences. `with_data` is the number of its pixels that have data in both images."""
        values = percent[np.isfinite(percent)]
        thinned = percent[:: self._stride, :: self._stride]
        sample = thinned[np.isfinite(thinned)]
        with self._lock:
            self._with_data += with_data
            if values.size:
                self._tiles.append((values.size, values.mean(), values.var(), values.min(), values.max()))
                self._samples.append(sample if sample.size else values[:1])

    def result(self, name: str, reference_name: str) -> BandDifference:
        count = int(sum(tile[0] for tile in self._tiles))
        zero_pixels, nodata_pixels = self._with_data - count, self._area - self._with_data
        if not count:
            return BandDifference(name, reference_name, count, zero_pixels, nodata_pixels)
        # Sorting fixes the order of the sums, so their rounding does not depend on which thread finished first.
        counts, means, variances, minima, maxima = np.array(sorted(self._tiles)).T
        mean = float(counts @ means / count)
        sample = np.concatenate(self._samples)
        low, median, high = np.percentile(sample, [0.5, 50, 99.5]).tolist()
        # The second term keeps the edges distinct in floating point when the differences are huge.
        margin = max(MIN_HISTOGRAM_WIDTH_PERCENT - (high - low), 0) / 2 + 1e-9 * abs(median)
        histogram, edges = np.histogram(sample, HISTOGRAM_BINS, (low - margin, high + margin))
        return BandDifference(
            name,
            reference_name,
            count,
            zero_pixels,
            nodata_pixels,
            mean=mean,
            deviation=math.sqrt(counts @ (variances + (means - mean) ** 2) / count),
            minimum=minima.min(),
            maximum=maxima.max(),
            median=median,
            within_1_percent=float((np.abs(sample) <= 1).mean()),
            edges=edges,
            shares=histogram / len(sample),
        )
