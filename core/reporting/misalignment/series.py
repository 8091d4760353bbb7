"""Statistics of one misalignment parameter, such as dx, over many captures: its mean, outliers and trend over time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ...data.misalignment import Figures, Trend
from ...geometry.error_statistics import robust_sigma

DAY_S = 86_400
MONTH_S = 365.25 / 12 * DAY_S

MIN_CAPTURES_FOR_OUTLIERS = 5  # fewer captures give no usable estimate of the scatter
OUTLIER_SIGMAS = 5.0  # this is wide, because the scatter of a few captures is itself uncertain
MIN_OUTLIER_PX = 0.25  # a very steady sensor would otherwise have outliers that are too small to matter
MAX_THEIL_SEN_CAPTURES = 1000  # the estimator compares every pair of captures, so longer series are thinned

MIN_DAYS_FOR_TREND = 4  # this leaves two degrees of freedom for the slope's standard error
DRIFT_SIGNIFICANCE = 0.01  # the probability that a steady sensor is said to drift, in any band or parameter
MIN_DRIFT_PX = 0.1  # over the whole period; the seasons alone move one band against another by less
MIN_STANDARD_ERROR = 1e-12  # keeps rounding errors in a constant series from being significant


def moments(rows: Sequence[Figures]) -> tuple[Figures, Figures, Figures]:
    """Return each parameter's mean, its sample variance, and the half-width of the mean's 95% confidence interval.

        variance = sum((x - mean)^2) / (n - 1)
        half-width = t(0.975, n - 1) * sqrt(variance / n)

    Here t is the quantile of Student's distribution. With one capture, the last two are NaN.
    """
    table, count = np.array([list(row.values()) for row in rows]), len(rows)
    variance = table.var(0, ddof=1) if count > 1 else np.full(table.shape[1], np.nan)
    half_width = stats.t.ppf(0.975, max(count - 1, 1)) * np.sqrt(variance / count)

    def by_name(values: np.ndarray) -> Figures:
        return dict(zip(rows[0], values.tolist()))

    return by_name(table.mean(0)), by_name(variance), by_name(half_width)


def outlying(values_px: np.ndarray, months: np.ndarray | None) -> np.ndarray:
    """Return a mask of the captures that are outliers.

        |x - median(x)| > max(OUTLIER_SIGMAS * sigma, MIN_OUTLIER_PX),    sigma = 1.4826 * median(|x - median(x)|)

    If the captures cover enough different months, a Theil-Sen line (Sen, 1968) is subtracted first. Otherwise the first
    and last captures of a drifting sensor could be taken for outliers.
    """
    if len(values_px) < MIN_CAPTURES_FOR_OUTLIERS:
        return np.zeros(len(values_px), bool)
    if months is not None and len(np.unique(months.round())) >= MIN_CAPTURES_FOR_OUTLIERS:
        stride = len(months) // MAX_THEIL_SEN_CAPTURES + 1
        slope = stats.theilslopes(values_px[::stride], months[::stride])[0]
        values_px = values_px - months * slope
    departures_px = np.abs(values_px - np.median(values_px))
    limit_px = max(OUTLIER_SIGMAS * float(robust_sigma(departures_px)), MIN_OUTLIER_PX)
    return np.asarray(departures_px > limit_px)


def trend(values: np.ndarray, months: np.ndarray, px_per_unit: float, tests: int) -> Trend | None:
    """Return the least-squares slope of a parameter over time, or None if the captures cover too few days.

    Captures of one day share their light and temperature, and are not independent. So the line is fitted to the means
    of the n days. Its slope b is tested by Student's t, with Bonferroni's correction for the number of `tests`:

        p = min(1, tests * 2 * P(T > |b| / standard_error(b))),    T with n - 2 degrees of freedom

    The trend is a drift if it is significant, and if over the whole period it moves a corner of the frame by at least
    MIN_DRIFT_PX. `px_per_unit` is how far one unit of the parameter moves a corner.
    """
    day_index = np.unique(np.floor(months * MONTH_S / DAY_S), return_inverse=True)[1]
    captures_per_day = np.bincount(day_index)
    if len(captures_per_day) < MIN_DAYS_FOR_TREND:
        return None
    daily_months = np.bincount(day_index, months) / captures_per_day
    daily_values = np.bincount(day_index, values) / captures_per_day

    line = stats.linregress(daily_months, daily_values)
    slope, degrees_of_freedom = float(line.slope), len(daily_months) - 2
    # For a constant series, some versions of SciPy give a standard error of NaN where others give zero.
    standard_error = float(np.nan_to_num(line.stderr)) + MIN_STANDARD_ERROR
    p_value = min(2 * float(stats.t.sf(abs(slope) / standard_error, degrees_of_freedom)) * tests, 1.0)
    half_width = float(stats.t.ppf(0.975, degrees_of_freedom)) * standard_error
    movement_px = abs(slope) * np.ptp(daily_months) * px_per_unit
    return Trend(slope, half_width, p_value, bool(p_value < DRIFT_SIGNIFICANCE and movement_px >= MIN_DRIFT_PX))
