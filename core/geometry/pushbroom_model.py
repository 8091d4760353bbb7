"""The geometric model of a push-broom scanner, whose scan line is joined from several CCDs.

After Bretschneider, the shift between two bands is averaged along the track, and is linear across each CCD. Slow
changes of attitude add a shift that depends on the row, the jitter:

    xy' = xy + jitter(row)        target = xy' + m_ccd column' + b_ccd

The CCD boundaries are the change points of that piecewise linear function, found by optimal partitioning (Jackson et
al. 2005). The jitter is fitted to their residuals, in `jitter_fitting`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..lazy_scipy import ndimage
from .dense_transforms import DenseTransform
from .error_statistics import robust_sigma
from .jitter_fitting import fit_slow_jitter, reweighted
from .matches import Matches
from .robust_fitting import CORRELATED_POINTS, Fit, FitError
from .transforms import Chain, Jitter, Pushbroom, Transform

COLUMN_PX = 16  # shifts are averaged in bands of columns this wide, which is one correlation window
LEAST_CCD_POINTS = 4  # twice the two points that determine a line
LEAST_CCD_COLUMNS = 5  # the bands of columns that a CCD must span; fewer could be a run of outliers
LEAST_NOISE_PX = 0.02  # matching is no more accurate than this, however smooth the shifts look
BOUNDARY_COST = 40.0  # a boundary must lower the sum of squares by this many variances, far more than chance does
JITTER_ROWS = 8  # the spacing of the jitter's knots along the track, which is half a square window
OUTLIER_WEIGHT = 0.25  # a point that keeps less of its weight, along either axis, is reported as an outlier


@dataclass(frozen=True, eq=False)
class ColumnShifts:
    """The shift as a function of the column, averaged along the track."""

    cols: np.ndarray  # in the reference's pixels, ascending
    shifts: np.ndarray  # (x, y) for each column, in pixels
    weights: np.ndarray  # (x, y) for each column

    def __getitem__(self, chosen: np.ndarray | slice) -> ColumnShifts:
        return ColumnShifts(self.cols[chosen], self.shifts[chosen], self.weights[chosen])


def ccds(transform: Transform) -> list[tuple[Transform, float, float]]:
    """Split a transform into its smooth parts, one for each CCD.

    Each comes with the first source column that it may use, and the column after its last.
    """
    if isinstance(transform, Pushbroom):
        edges = [-np.inf, *transform.boundaries.tolist(), np.inf]
        return [(transform.ccd(n), first, end) for n, (first, end) in enumerate(zip(edges, edges[1:]))]
    if isinstance(transform, DenseTransform) and is_scanner(transform):
        return [(replace(transform, base=part), first, end) for part, first, end in ccds(transform.base)]
    if not isinstance(transform, Chain):
        return [(transform, -np.inf, np.inf)]
    second = transform.second

    def through_second(col: float) -> float:
        return float(second(np.array([col - 0.5, 0]))[0] + 0.5) if np.isfinite(col) else col

    if len(parts := ccds(second)) > 1:
        return [(ccds(transform.first)[0][0].then(part), first, end) for part, first, end in parts]
    return [
        (part.then(parts[0][0]), through_second(first), through_second(end))
        for part, first, end in ccds(transform.first)
    ]


def is_scanner(transform: Transform | None) -> bool:
    """Return whether a transform is, or contains, a push-broom model."""
    if isinstance(transform, (Chain, DenseTransform)):
        return any(map(is_scanner, transform.parts))
    return isinstance(transform, Pushbroom)


def along_track(matches: Matches, jitter: Jitter | None = None) -> ColumnShifts:
    """Average the matches' shifts robustly in each band of columns, after removing any jitter."""
    shifts = matches.target - (jitter(matches.xy) if jitter else matches.xy)
    bins, precisions = matches.xy[:, 0] // COLUMN_PX, matches.axis_precisions
    cols, means, total_weights = [], [], []
    for inside in (bins == each for each in np.unique(bins)):
        found, mean = shifts[inside], np.median(shifts[inside], axis=0)
        for _ in range(2):
            weights = reweighted(found - mean, precisions[inside]) if len(found) > 2 else precisions[inside]
            mean = np.average(found, 0, weights + 1e-30)
        cols.append(np.average(matches.xy[inside, 0], weights=weights.sum(1) + 1e-30))
        means.append(mean)
        total_weights.append(weights.sum(0))
    return ColumnShifts(np.array(cols), np.array(means), np.array(total_weights) + 1e-30)


def line_through(found: ColumnShifts) -> np.ndarray:
    """Fit shift = m column + b robustly. Returns [[m, b] of x, [m, b] of y]."""
    weights = found.weights
    for _ in range(4):
        total = weights.sum(0)
        middle, mean = found.cols @ weights / total, (found.shifts * weights).sum(0) / total
        offsets = found.cols[:, None] - middle
        slope = np.zeros(2)
        if np.ptp(found.cols) > 2 * COLUMN_PX:  # columns that lie close together say nothing about the slope
            slope = (offsets * weights * found.shifts).sum(0) / (offsets**2 * weights).sum(0)
        if len(offsets) > 4:  # among fewer columns, an outlier cannot be recognised
            weights = reweighted(found.shifts - mean - slope * offsets, found.weights) + 1e-30
    return np.column_stack([slope, mean - slope * middle])


def find_steps(found: ColumnShifts, least_step_px: float) -> list[int]:
    """Return the indices into `found` at which a new CCD begins. Steps below `least_step_px` are ignored."""
    if len(found.cols) < 2 * LEAST_CCD_COLUMNS:
        return []
    # Second differences remove the lines and leave the noise, whose variance they multiply by 6.
    second_differences = np.abs(np.diff(found.shifts, 2, axis=0)) / np.sqrt(6)
    noise = np.maximum(robust_sigma(second_differences), max(LEAST_NOISE_PX, least_step_px / 8))
    cuts = _best_partition(found, noise)
    while len(cuts) > 2:  # remove the smallest step, until all are large enough
        lines = [line_through(found[first:end]) for first, end in zip(cuts, cuts[1:])]
        steps = [
            np.hypot(*((right - left) @ [found.cols[cut - 1 : cut + 1].mean(), 1]))
            for left, right, cut in zip(lines, lines[1:], cuts[1:])
        ]
        if min(steps) >= max(least_step_px, 4 * float(noise.max())):
            break
        del cuts[int(np.argmin(steps)) + 1]
    return cuts[1:-1]


def _best_partition(found: ColumnShifts, noise: np.ndarray) -> list[int]:
    """Return the cuts, with both ends, that minimise the lines' sum of squares plus `BOUNDARY_COST` for each line."""
    count = len(found.cols)
    shifts = ndimage.median_filter(found.shifts, (3, 1), mode="nearest")
    weights = np.minimum(found.weights / np.median(found.weights, axis=0), 2)
    x, y = (found.cols[:, None] - found.cols.mean()) / np.ptp(found.cols), (shifts - shifts.mean(0)) / noise
    # Differences of these running sums give the regression on any run of columns.
    sums = np.cumsum(np.pad([weights * term for term in (1, x, y, x * x, x * y, y * y)], ((0, 0), (1, 0), (0, 0))), 1)
    # costs[end] is the least cost of the columns before `end`, and starts[end] is where their last line then begins.
    costs, starts = np.append(0, np.full(count, np.inf)), np.zeros(count + 1, int)
    for end in range(LEAST_CCD_COLUMNS, count + 1):
        w, sx, sy, xx, xy, yy = sums[:, end, None] - sums[:, : end - LEAST_CCD_COLUMNS + 1] + 1e-12
        sum_of_squares = yy - sy * sy / w - (xy - sx * sy / w) ** 2 / (np.abs(xx - sx * sx / w) + 1e-12)
        totals = costs[: len(w)] + sum_of_squares.sum(1) + BOUNDARY_COST
        starts[end], costs[end] = totals.argmin(), totals.min()
    cuts = [count]
    while cuts[0]:
        cuts.insert(0, int(starts[cuts[0]]))
    return cuts


def fit_pushbroom(
    matches: Matches, boundaries: np.ndarray, rows: int | None, start: Jitter | None = None
) -> tuple[Pushbroom, Fit]:
    """Fit a line for each CCD. `boundaries` has the first source column of each CCD but the first.

    If the scene's number of `rows` is given, jitter is fitted too, in turn with the lines and beginning from `start`.
    Raises FitError if a CCD has too few matches.
    """
    ccd, jitter = np.searchsorted(boundaries, matches.target[:, 0] + 0.5, "right"), start
    counts = np.bincount(ccd, minlength=len(boundaries) + 1)
    if counts.min() < LEAST_CCD_POINTS:
        raise FitError(f"its CCD {counts.argmin() + 1} of {len(counts)} has too little to match on")
    for _ in range(2 if rows else 1):
        lines = np.array([line_through(along_track(matches[ccd == n], jitter)) for n in range(len(counts))])
        steady = Pushbroom(boundaries, lines)
        residuals = matches.target - steady.on_ccds(matches.xy, ccd)
        jitter = fit_slow_jitter(matches, residuals, rows, JITTER_ROWS) if rows else None
    transform = Pushbroom(boundaries, lines, jitter)
    residuals, precisions = matches.target - transform.on_ccds(matches.xy, ccd), matches.axis_precisions
    weight_shares = reweighted(residuals, precisions) / precisions
    scatter = np.average((residuals**2).sum(1), weights=(weight_shares * precisions).sum(1) + 1e-30)
    standard_error_px = np.sqrt(scatter * CORRELATED_POINTS * np.mean(2 / counts))
    return transform, Fit(
        "pushbroom", transform, np.zeros(2), float(standard_error_px), weight_shares.min(1) < OUTLIER_WEIGHT
    )
