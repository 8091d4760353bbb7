"""Histogram matching, the published way to even out tone: each frame's quantiles are mapped to those before it."""

from __future__ import annotations

import numpy as np

from .overlap_samples import Overlap, OverlapSamples
from .tone_correction import RadiometricBalance

QUANTILES = np.linspace(0.01, 0.99, 25)  # the extremes are left out, because they are noisy


def match_histograms(samples: OverlapSamples) -> list[RadiometricBalance]:
    """Return for each frame the curve that gives it the histogram of the earlier frames, where they overlap it."""
    overlaps_of: dict[int, list[Overlap]] = {}
    for overlap in samples.overlaps:
        overlaps_of.setdefault(overlap.frame, []).append(overlap)
    balances: list[RadiometricBalance] = []
    for index, (survey, _) in enumerate(samples.frames):
        if index not in overlaps_of:
            balances.append(RadiometricBalance())
            continue
        values = [overlap.values[0] for overlap in overlaps_of[index]]
        wanted = [balances[each.earlier].apply(each.values[1], survey.box, survey.box) for each in overlaps_of[index]]
        curve = _quantile_curve(np.concatenate(values), np.concatenate(wanted), survey.limits)
        balances.append(RadiometricBalance(curve=curve))
    return balances


def _quantile_curve(
    values: np.ndarray, wanted: np.ndarray, limits: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Pair the quantiles of two samples, and extend the curve to the frame's `limits` with its mean slope."""
    before, after = np.quantile(values, QUANTILES), np.quantile(wanted, QUANTILES)
    slope = np.ptp(after) / np.ptp(before) if np.ptp(before) else 1.0
    ends = np.array([min(limits[0], before[0]), max(limits[1], before[-1])])
    low, high = after[[0, -1]] + slope * (ends - before[[0, -1]])
    return np.r_[ends[0], before, ends[1]], np.r_[low, after, high]
