"""A push-broom scanner's model: shifts averaged along the track, a line across it for each CCD, and their joints."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from .error_statistics import robust_sigma
from .matches import Matches
from .robust_fitting import CORRELATED_POINTS, Fit, FitError
from .robust_weights import cauchy_weights
from .transforms import Chain, Jitter, Pushbroom, Transform

COLUMN_PX = 16
LEAST_CCD_POINTS, LEAST_CCD_COLUMNS = 4, 5
LEAST_NOISE_PX = 0.02
JOINT_COST = 40.0  # in squared standard deviations of a column's shift
JITTER_ROWS, JITTER_STIFFNESS = 8, (1.0, 10.0, 100.0, 1e3, 1e4, 1e6)
HALF_WEIGHT_SIGMAS = 2.5


@dataclass(frozen=True, eq=False)
class ColumnShifts:
    """Shifts against the column, each averaged along the track."""

    cols: np.ndarray
    shifts: np.ndarray
    weights: np.ndarray  # like `shifts`, for x and for y

    def __getitem__(self, chosen: np.ndarray | slice) -> ColumnShifts:
        return ColumnShifts(self.cols[chosen], self.shifts[chosen], self.weights[chosen])


def ccds(transform: Transform) -> list[tuple[Transform, float, float]]:
    """Its smooth parts, each with the first source column that it may use and the one after its last."""
    if isinstance(transform, Pushbroom):
        edges = [-np.inf, *transform.boundaries.tolist(), np.inf]
        return [(transform.ccd(n), first, end) for n, (first, end) in enumerate(zip(edges, edges[1:]))]
    if not isinstance(transform, Chain):
        return [(transform, -np.inf, np.inf)]
    second = transform.second

    def later(col: float) -> float:
        return float(second(np.array([col - 0.5, 0]))[0] + 0.5) if np.isfinite(col) else col

    if len(parts := ccds(second)) > 1:
        return [(ccds(transform.first)[0][0].then(part), first, end) for part, first, end in parts]
    return [(part.then(parts[0][0]), later(first), later(end)) for part, first, end in ccds(transform.first)]


def is_scanner(transform: Transform | None) -> bool:
    if isinstance(transform, Chain):
        return is_scanner(transform.first) or is_scanner(transform.second)
    return isinstance(transform, Pushbroom)


def without_jitter(transform: Transform) -> Transform:
    """What holds for the sensor's other scenes too."""
    if isinstance(transform, Chain):
        return without_jitter(transform.first).then(without_jitter(transform.second))
    return replace(transform, jitter=None) if isinstance(transform, Pushbroom) else transform


def _robust(misses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    scaled = np.abs(misses) * np.sqrt(weights)
    return np.asarray(weights * cauchy_weights(scaled**2, HALF_WEIGHT_SIGMAS * robust_sigma(scaled) + 1e-9))


def _precisions(matches: Matches) -> np.ndarray:
    return 1 / (matches.covariance[:, [0, 1], [0, 1]] + np.percentile(matches.variance, 25))


def along_track(matches: Matches, jitter: Jitter | None = None) -> ColumnShifts:
    shifts = matches.target - (jitter(matches.xy) if jitter else matches.xy)
    bins, precisions, rows = matches.xy[:, 0] // COLUMN_PX, _precisions(matches), []
    for inside in (bins == each for each in np.unique(bins)):
        found, mean = shifts[inside], np.median(shifts[inside], axis=0)
        for _ in range(2):
            weights = _robust(found - mean, precisions[inside]) if len(found) > 2 else precisions[inside]
            mean = np.average(found, 0, weights + 1e-30)
        rows.append([np.average(matches.xy[inside, 0], weights=weights.sum(1) + 1e-30), *mean, *weights.sum(0)])
    table = np.array(rows)
    return ColumnShifts(table[:, 0], table[:, 1:3], table[:, 3:] + 1e-30)


def line_through(found: ColumnShifts) -> np.ndarray:
    """For x and for y, the m and b of shift = m column + b."""
    weights = found.weights
    for _ in range(4):
        total = weights.sum(0)
        middle, mean = found.cols @ weights / total, (found.shifts * weights).sum(0) / total
        off = found.cols[:, None] - middle
        # Columns that lie close together say nothing of the slope.
        slope = (
            (off * weights * found.shifts).sum(0) / (off**2 * weights).sum(0)
            if np.ptp(found.cols) > 2 * COLUMN_PX
            else 0 * mean
        )
        weights = _robust(found.shifts - mean - slope * off, found.weights) + 1e-30 if len(off) > 4 else weights
    return np.column_stack([slope, mean - slope * middle])


def find_steps(found: ColumnShifts, least_step_px: float) -> list[int]:
    """The indices at which a new line begins: the cheapest partition into lines, less its small steps."""
    count = len(found.cols)
    if count < 2 * LEAST_CCD_COLUMNS:
        return []
    shifts = ndimage.median_filter(found.shifts, (3, 1), mode="nearest")
    weights = np.minimum(found.weights / np.median(found.weights, axis=0), 2)
    bends = np.abs(np.diff(found.shifts, 2, axis=0)) / np.sqrt(6)
    noise = np.maximum(robust_sigma(bends), max(LEAST_NOISE_PX, least_step_px / 8))
    x, y = (found.cols[:, None] - found.cols.mean()) / np.ptp(found.cols), (shifts - shifts.mean(0)) / noise
    sums = np.cumsum(np.pad([weights * term for term in (1, x, y, x * x, x * y, y * y)], ((0, 0), (1, 0), (0, 0))), 1)
    costs, starts = np.append(0, np.full(count, np.inf)), np.zeros(count + 1, int)
    for end in range(LEAST_CCD_COLUMNS, count + 1):
        w, sx, sy, xx, xy, yy = sums[:, end, None] - sums[:, : end - LEAST_CCD_COLUMNS + 1] + 1e-12
        left = yy - sy * sy / w - (xy - sx * sy / w) ** 2 / (np.abs(xx - sx * sx / w) + 1e-12)
        totals = costs[: len(w)] + left.sum(1) + JOINT_COST
        starts[end], costs[end] = totals.argmin(), totals.min()
    cuts = [count]
    while cuts[0]:
        cuts.insert(0, int(starts[cuts[0]]))
    while len(cuts) > 2:
        lines = [line_through(found[first:end]) for first, end in zip(cuts, cuts[1:])]
        steps = [
            np.hypot(*((b - a) @ [found.cols[cut - 1 : cut + 1].mean(), 1]))
            for a, b, cut in zip(lines, lines[1:], cuts[1:])
        ]
        if min(steps) >= max(least_step_px, 4 * float(noise.max())):
            break
        del cuts[int(np.argmin(steps)) + 1]
    return cuts[1:-1]


def fit_pushbroom(
    matches: Matches, boundaries: np.ndarray, rows: int | None, start: Jitter | None = None
) -> tuple[Pushbroom, Fit]:
    """With the scene's number of `rows`, slow jitter along the track is followed too."""
    owner, jitter = np.searchsorted(boundaries, matches.target[:, 0] + 0.5, "right"), start
    counts = np.bincount(owner, minlength=len(boundaries) + 1)
    if counts.min() < LEAST_CCD_POINTS:
        raise FitError(f"its CCD {counts.argmin() + 1} of {len(counts)} has too little to match on")
    for _ in range(2 if rows else 1):
        lines = np.array([line_through(along_track(matches[owner == n], jitter)) for n in range(len(counts))])
        steady = Pushbroom(boundaries, lines)
        jitter = _jitter(matches, matches.target - steady.on_ccds(matches.xy, owner), rows) if rows else None
    transform = Pushbroom(boundaries, lines, jitter)
    misses, precisions = matches.target - transform.on_ccds(matches.xy, owner), _precisions(matches)
    kept = _robust(misses, precisions) / precisions
    scatter = np.average((misses**2).sum(1), weights=(kept * precisions).sum(1) + 1e-30)
    standard_error_px = np.sqrt(scatter * CORRELATED_POINTS * np.mean(2 / counts))
    return transform, Fit("pushbroom", transform, np.zeros(2), float(standard_error_px), kept.min(1) < 0.25)


def _jitter(matches: Matches, misses: np.ndarray, rows: int) -> Jitter:
    """A Whittaker smoother, as stiff as predicts each half of the points from the other best."""
    count, place = rows // JITTER_ROWS + 2, np.clip(matches.xy[:, 1], 0, rows) / JITTER_ROWS
    below, share = np.divmod(place, 1)
    index = np.tile(np.arange(len(place)), 2), np.append(below, below + 1).astype(int)
    basis = sparse.csr_matrix((np.append(1 - share, share), index), (len(place), count))
    bends = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (count - 2, count))
    precisions, odd = _precisions(matches), (matches.xy[:, 0] // (2 * COLUMN_PX)) % 2 == 1

    def smoothed(values: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
        normal = basis.T @ sparse.diags(weights) @ basis + stiffness * bends.T @ bends + 1e-6 * sparse.identity(count)
        return np.asarray(spsolve(normal.tocsc(), basis.T @ (weights * values)))

    shifts = []
    for values, weights in zip(misses.T, (precisions / np.median(precisions, axis=0)).T):
        weights = _robust(values - basis @ smoothed(values, weights, JITTER_STIFFNESS[1]), weights)
        errors = [
            sum(
                (weights * ~half) @ (values - basis @ smoothed(values, weights * half, stiffness / 2)) ** 2
                for half in (odd, ~odd)
            )
            for stiffness in JITTER_STIFFNESS
        ]
        shifts.append(smoothed(values, weights, JITTER_STIFFNESS[int(np.argmin(errors))]))
    return Jitter(float(JITTER_ROWS), np.column_stack(shifts))
