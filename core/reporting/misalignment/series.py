"""One figure over many captures: its mean, its outliers and its trend."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from ...data.misalignment import Figures, Trend
from ...geometry.error_statistics import robust_sigma

MONTH_S = 365.25 / 12 * 86_400
LEAST_FOR_OUTLIERS, LEAST_FOR_TREND = 5, 4
OUTLIER_SIGMAS, LEAST_OUTLIER_PX = 5.0, 0.25  # with few captures the scatter is itself uncertain
SIGNIFICANT = 0.01  # the chance that a steady sensor is said to drift, in any band or figure
LEAST_DRIFT_PX = 0.1  # over the whole period: the seasons alone move one band against another by less


def moments(rows: Sequence[Figures]) -> tuple[Figures, Figures, Figures]:
    """The mean, the variance over n - 1, and half the width of the mean's 95% confidence interval."""
    table, count = np.array([list(row.values()) for row in rows]), len(rows)
    variance = table.var(0, ddof=1) if count > 1 else table[0] * np.nan
    interval = stats.t.ppf(0.975, max(count - 1, 1)) * np.sqrt(variance / count)
    mean, variance, interval = (dict(zip(rows[0], each.tolist())) for each in (table.mean(0), variance, interval))
    return mean, variance, interval


def outlying(values_px: np.ndarray, months: np.ndarray | None) -> np.ndarray:
    """Against a robust line, so that the ends of a drift are no outliers."""
    if len(values_px) < LEAST_FOR_OUTLIERS:
        return np.zeros(len(values_px), bool)
    if months is not None and len(np.unique(months.round())) >= LEAST_FOR_OUTLIERS:
        stride = len(months) // 1000 + 1
        values_px = values_px - months * stats.theilslopes(values_px[::stride], months[::stride])[0]
    departures = np.abs(values_px - np.median(values_px))
    return np.asarray(departures > max(OUTLIER_SIGMAS * float(robust_sigma(departures)), LEAST_OUTLIER_PX))


def trend(values: np.ndarray, months: np.ndarray, px_per_unit: float, tests: int) -> Trend | None:
    """Captures of one day share their light and temperature, so where there are enough days, each counts once."""
    day = np.unique(np.floor(months * MONTH_S / 86_400), return_inverse=True)[1]
    months, values = (np.bincount(day, each) / np.bincount(day) for each in (months, values))
    if len(months) < LEAST_FOR_TREND:
        return None
    centred = months - months.mean()
    slope, freedom = float(centred @ values / (centred @ centred)), len(months) - 2
    misses = values - values.mean() - slope * centred
    error = math.sqrt(misses @ misses / freedom / (centred @ centred)) + 1e-12
    p_value = min(2 * float(stats.t.sf(abs(slope) / error, freedom)) * tests, 1.0)
    is_drift = bool(p_value < SIGNIFICANT and abs(slope) * np.ptp(months) * px_per_unit >= LEAST_DRIFT_PX)
    return Trend(slope, float(stats.t.ppf(0.975, freedom)) * error, p_value, is_drift)
