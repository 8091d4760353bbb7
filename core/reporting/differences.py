"""The percent difference of one band from another, gathered tile by tile."""

from __future__ import annotations

import math
import threading

import numpy as np

from ..data.comparison import BandDifference
from ..geometry.boxes import Box
from ..io.raster.pixels import Window

SAMPLE_PX = 2_000_000
BINS = 60


def percent_difference(image: Window, reference: Window) -> np.ndarray:
    """NaN without data, and where only the reference is zero. Two zeros do not differ."""
    ours, theirs = image.values.astype(float), reference.values.astype(float)
    known = image.valid & reference.valid
    ratio = np.divide(ours, theirs, out=np.full(ours.shape, np.nan), where=known & (theirs != 0))
    ratio[known & (theirs == 0) & (ours == 0)] = 1
    return (ratio - 1) * 100


class Tally:
    """Safe to share between threads, and its result does not depend on their order."""

    def __init__(self, box: Box) -> None:
        self._stride, self._area, self._lock = math.ceil(math.sqrt(box.area / SAMPLE_PX)), box.area, threading.Lock()
        self._sums: list[tuple[float, ...]] = []
        self._samples: list[np.ndarray] = []
        self._with_data = 0

    def add(self, percent: np.ndarray, with_data: int) -> None:
        values, some = percent[np.isfinite(percent)], percent[:: self._stride, :: self._stride]
        with self._lock:
            self._with_data += with_data
            if values.size:
                self._sums.append((values.size, values.mean(), values.var(), values.min(), values.max()))
                self._samples.append(some[np.isfinite(some)] if np.isfinite(some).any() else values[:1])

    def result(self, name: str, reference_name: str) -> BandDifference:
        count = int(sum(each[0] for each in self._sums))
        start = name, reference_name, count, self._with_data - count, self._area - self._with_data
        if not count:
            return BandDifference(*start, None, None, None, None, None, None, np.zeros(0), np.zeros(0))
        counts, means, variances, lows, highs = np.array(sorted(self._sums)).T
        mean, sample = float(counts @ means / count), np.concatenate(self._samples)
        deviation = math.sqrt(counts @ (variances + (means - mean) ** 2) / count)
        low, median, high = np.percentile(sample, [0.5, 50, 99.5]).tolist()
        margin = max(0.01 - (high - low), 0) / 2 + 1e-9 * abs(median)
        found, edges = np.histogram(sample, BINS, (low - margin, high + margin))
        within = float((np.abs(sample) <= 1).mean())
        return BandDifference(
            *start, mean, deviation, lows.min(), highs.max(), median, within, edges, found / len(sample)
        )
