"""Whether a band lies alike in all captures, so that its mean geometry can serve as a profile.

The scatter is the RMS error that the mean would leave in a capture. With T_i the band's transform in capture i of n,
and x on a lattice over the frame:

    scatter^2 = mean over x of  sum over i of |T_i(x) - mean T(x)|^2 / (n - 1)

For a sensor that drifts, the scatter is also taken about a straight line over time, with n - 2 in the denominator.
"""

from __future__ import annotations

import math

import numpy as np

from ...catalogue.shared_options import TOLERANCE_PX
from ...data.misalignment import Disagreement

# The limit of the scatter, in tolerances. A profile only predicts, so it may miss the tolerance, but at the default
# this is a whole pixel, which shows as coloured fringes.
LIMIT_TOLERANCES = 2.0
DRIFT_LIMITS = 3.0  # a steady drift may add scatter up to this many limits: at the default, 10 px from end to end
MOST_OUTLIERS = 0.25  # as a share of the captures; more are not accidents, but a second geometry


def scatter_about_mean_px(positions: np.ndarray) -> float | None:
    """Return the scatter of positions of shape (capture, point, axis), or None if there is only one capture."""
    return math.sqrt(positions.var(0, ddof=1).sum(1).mean()) if len(positions) > 1 else None


def disagreement(
    positions: np.ndarray, names: list[str], is_outlier: np.ndarray, months: np.ndarray | None, tolerance_px: float
) -> Disagreement | None:
    """Return how the captures disagree about a band, or None if they agree.

    `positions` has the shape (capture, point, axis). `months` has each capture's time, or NaN, if the band drifts.
    A tolerance under the default does not tighten the limit: it says how well the bands must lie as they came.
    """
    counted = np.flatnonzero(~is_outlier) if is_outlier.mean() <= MOST_OUTLIERS else np.arange(len(positions))
    positions, limit_px = positions[counted], LIMIT_TOLERANCES * max(tolerance_px, TOLERANCE_PX)
    scatter_px = scatter_about_mean_px(positions)
    if scatter_px is None or scatter_px <= limit_px:
        return None
    may_be_drift = scatter_px <= DRIFT_LIMITS * limit_px
    if may_be_drift and months is not None and _scatter_about_line_px(positions, months[counted]) <= limit_px:
        return None
    distances_px = np.sqrt(np.square(positions - np.median(positions, 0)).sum(2).mean(1))
    # At least the furthest capture is named. Of two, both are, since nothing says which is the odd one.
    order = np.argsort(-distances_px.round(6), kind="stable")
    furthest = order[: max(int((distances_px > limit_px).sum()), 2 if len(order) == 2 else 1)]
    return Disagreement(scatter_px, limit_px, tuple((names[counted[n]], float(distances_px[n])) for n in furthest))


def _scatter_about_line_px(positions: np.ndarray, months: np.ndarray) -> float:
    """Return the scatter about each position's least-squares line over time. An undated capture is put at the mean."""
    months = np.nan_to_num(months - np.nanmean(months))
    series = positions.reshape(len(positions), -1)
    intercepts, slopes = np.polynomial.polynomial.polyfit(months, series, 1)
    residuals = series - intercepts - months[:, None] * slopes
    return math.sqrt(np.square(residuals).sum() / positions.shape[1] / (len(positions) - 2))
