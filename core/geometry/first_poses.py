"""First values for a bundle adjustment, on the assumption that every camera looks down on level ground.

Positions are complex numbers here. Two such frames differ by a rotation and a shift. With p and q the positions of
their tie points, measured from the middle of each frame in focal lengths, the headings h and the nadirs n satisfy

    n1 + h1 p = n2 + h2 q        where |h| = 1

The headings are averaged over all pairs first, and the nadirs then, so that no error runs along a strip (Govindu 2001).
Lengths come out in flying heights.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..lazy_scipy import csgraph, sparse, sparse_linalg
from .robust_weights import cauchy_weights

REWEIGHTINGS = 6
HALF_WEIGHT_RADIANS = 0.1  # the tilts of two frames turn their overlap by about this much
HALF_WEIGHT_HEIGHTS = 0.2  # and shift it by about this much
FULL_WEIGHT_POINTS = 50  # more points make a pair no truer, since its error is that of the assumption


@dataclass(frozen=True, eq=False)
class Overlap:
    first: int
    second: int
    p: np.ndarray
    q: np.ndarray


def headings_and_nadirs(overlaps: Sequence[Overlap], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return h and n for each of `count` cameras, which the overlaps must all connect."""
    first, second = np.array([(each.first, each.second) for each in overlaps]).T
    weights = np.array([min(len(each.p), FULL_WEIGHT_POINTS) / FULL_WEIGHT_POINTS for each in overlaps])
    rows, signs = np.tile(np.arange(len(first)), 2), np.repeat([-1.0, 1.0], len(first))
    differences = sparse.csr_matrix((signs, (rows, np.r_[first, second])), (len(first), count))

    def averaged(misses: np.ndarray, half_weight_at: float, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values whose differences best give `misses`, and each pair's final weight."""
        robust = start
        for _ in range(REWEIGHTINGS):
            weighted = differences.T @ sparse.diags(robust)
            values = sparse_linalg.spsolve(
                (weighted @ differences + 1e-9 * sparse.identity(count)).tocsc(), weighted @ misses
            )
            robust = start * cauchy_weights(np.abs(misses - differences @ values) ** 2, half_weight_at)
        return values, robust

    turns = np.array([np.angle(np.vdot(each.q - each.q.mean(), each.p - each.p.mean())) for each in overlaps])
    chained = _chained(first, second, turns, np.array([len(each.p) for each in overlaps]), count)
    corrections, weights = averaged(
        np.angle(np.exp(1j * (turns - differences @ chained))), HALF_WEIGHT_RADIANS, weights
    )
    headings = np.exp(1j * (chained + corrections))
    shifts = np.array([headings[o.first] * o.p.mean() - headings[o.second] * o.q.mean() for o in overlaps])
    nadirs = averaged(shifts, HALF_WEIGHT_HEIGHTS, weights)[0]
    return headings, nadirs - nadirs.mean()


def _chained(first: np.ndarray, second: np.ndarray, turns: np.ndarray, strengths: np.ndarray, count: int) -> np.ndarray:
    """Add the turns up along a tree of the strongest pairs. That settles how many whole turns each loop makes."""
    strongest = {}
    for index in np.argsort(strengths).tolist():
        ends = int(first[index]), int(second[index])
        strongest[ends], strongest[ends[::-1]] = (turns[index], strengths[index]), (-turns[index], strengths[index])
    costs = sparse.csr_matrix(([1 / each[1] for each in strongest.values()], tuple(zip(*strongest))), (count, count))
    order, parents = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(costs), 0, directed=False)
    angles = np.zeros(count)
    for camera in order[1:].tolist():
        angles[camera] = angles[parents[camera]] + strongest[int(parents[camera]), camera][0]
    return angles


def robust_similarity(ours: np.ndarray, theirs: np.ndarray) -> tuple[complex, complex]:
    """Return f and t such that theirs = f ours + t, for complex positions of which some may be wild."""
    distances = np.abs(theirs - (np.median(theirs.real) + 1j * np.median(theirs.imag)))
    weights = cauchy_weights(distances**2, 3 * np.median(distances) + 1e-9) ** 2
    for _ in range(REWEIGHTINGS):
        our_mean, their_mean = np.average(ours, weights=weights), np.average(theirs, weights=weights)
        a, b = ours - our_mean, theirs - their_mean
        factor = np.vdot(weights * a, b) / max(np.vdot(weights * a, a).real, 1e-18)
        misses = np.abs(b - factor * a)
        weights = cauchy_weights(misses**2, 3 * np.median(misses) + 1e-9) ** 2
    return complex(factor), complex(their_mean - factor * our_mean)
