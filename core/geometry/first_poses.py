"""First values for a bundle adjustment, on the assumption that every camera looks down on level ground.

Positions are complex numbers here. Two such frames differ by a similarity. With p and q the positions of
their tie points, measured from the middle of each frame in focal lengths, the nadirs n satisfy

    n1 + h1 p = n2 + h2 q        where |h| is a camera's flying height, and the argument of h its heading

The logarithms of h are averaged over all pairs first, and the nadirs then, so that no error runs along a strip
(Govindu 2001). Lengths come out in median flying heights.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..lazy_scipy import csgraph, rotations, sparse, sparse_linalg, spatial
from .camera_block import CameraBlock
from .robust_weights import cauchy_weights

REWEIGHTINGS = 6
HALF_WEIGHT_RADIANS = 0.1  # the tilts of two frames turn their overlap by about this much
HALF_WEIGHT_HEIGHTS = 0.2  # and shift it by about this much
# Tilt and relief change a pair's scale by this share, and along a strip such errors add up. So a pair's scale counts
# only if it exceeds this, as a real change of height does.
USUAL_SCALE_ERROR = 0.1
GPS_NEIGHBOURS = 7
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
    ratios = np.log([(each.p.std() + 1e-9) / (each.q.std() + 1e-9) for each in overlaps])
    heights = averaged(np.where(np.abs(ratios) > USUAL_SCALE_ERROR, ratios, 0), 3 * USUAL_SCALE_ERROR, weights)[0]
    headings = np.exp(np.clip(heights - np.median(heights), -3, 3) + 1j * (chained + corrections))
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


def near_positions(cameras: CameraBlock, positions: np.ndarray, is_known: np.ndarray) -> CameraBlock:
    """Shift each camera by as much as its neighbours miss their GPS positions. That keeps the shape, but no drift.

    The heights stay as the images give them, since a receiver's altitude can wander by more than the flying height.
    """
    xy = cameras.centres[:, :2]
    nearest = spatial.cKDTree(xy[is_known]).query(xy, np.arange(min(GPS_NEIGHBOURS, is_known.sum())) + 1)[1]
    shifts = np.median((positions - cameras.centres)[is_known][nearest], axis=1)
    return replace(cameras, centres=cameras.centres + shifts * [1, 1, 0])


def turn_to_level(points: np.ndarray) -> np.ndarray:
    """Return the rotation that makes the plane through some points level. The half that is nearest to it decides."""
    design, is_near = (
        np.column_stack([points[:, :2] - points[:, :2].mean(0), np.ones(len(points))]),
        np.ones(len(points), bool),
    )
    for _ in range(3):
        factors = np.linalg.lstsq(design[is_near], points[is_near, 2], rcond=None)[0]
        misses = np.abs(design @ factors - points[:, 2])
        is_near = misses <= 2 * np.median(misses)
    slope = np.hypot(*factors[:2])
    axis = np.array([-factors[1], factors[0], 0]) / max(slope, 1e-12)
    return np.asarray(rotations.Rotation.from_rotvec(axis * np.arctan(slope)).as_matrix())
