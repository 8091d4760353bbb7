"""The joint adjustment: a homography for each shot and one lens for all, from the tie points of every pair.

A residual is measured in the pixels of a pair's second shot. On the mosaic's own grid, shrinking
the far end of a strip would lower the residuals, and so the strip would taper.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from .boxes import Box
from .robust_fitting import CORRELATED_POINTS
from .robust_weights import quartic_weights, robust_variance
from .transforms import Lens, Projective, Transform

# A pose moves along these: two shifts, scale, turn, stretch, shear and two tilts, in half-diagonals of its frame.
GENERATORS = np.zeros((8, 3, 3))
for _index, _entries in enumerate(
    [{2: 1}, {5: 1}, {0: 1, 4: 1}, {1: -1, 3: 1}, {0: 1, 4: -1}, {1: 1, 3: 1}, {6: 1}, {7: 1}]
):
    GENERATORS[_index].flat[list(_entries)] = list(_entries.values())
# How far a frame is expected to be from a plain shift and turn. This alone fixes the mosaic's own scale and tilt.
FREE_SIGMAS = np.array([np.inf, np.inf, 0.3, np.inf, 0.02, 0.02, 0.03, 0.03])
GEOREFERENCE_SIGMAS_PX = np.array([20.0, 20, 1, 1, 1, 1, 1, 1])
LENS_SIGMAS = np.array([0.05, 0.005])
LENS_REACH = 1.3
ITERATIONS, SETTLED_PX = 15, 0.02


@dataclass(frozen=True, eq=False)
class PairObservations:
    """The points that two shots share."""

    first: int
    second: int
    xy: np.ndarray
    other_xy: np.ndarray
    covariance: np.ndarray  # of other_xy, in pixels
    weight: float = 1.0  # below 1 where the points share a bias


@dataclass(frozen=True, eq=False)
class Adjustment:
    transforms: dict[int, Transform]  # from the mosaic's plane to each shot's pixels
    standard_errors_px: dict[int, float]  # how uncertain its points leave each shot, as an RMS over its frame
    lens: np.ndarray  # k1 and k2, on a radius of 1 at the frame's corner


def connected(shots: Sequence[int], pairs: Sequence[tuple[int, int]]) -> list[list[int]]:
    """The groups that the pairs join, the largest first."""
    place = {shot: index for index, shot in enumerate(shots)}
    ends = np.array([(place[a], place[b]) for a, b in pairs if a in place and b in place], int).reshape(-1, 2).T
    graph = sparse.coo_matrix((np.ones(ends.shape[1]), (ends[0], ends[1])), (len(shots),) * 2)
    groups: dict[int, list[int]] = {}
    for shot, label in zip(shots, csgraph.connected_components(graph, directed=False)[1] if shots else []):
        groups.setdefault(label, []).append(shot)
    return sorted(groups.values(), key=len, reverse=True)


def adjust(
    boxes: dict[int, Box],
    ties: Sequence[PairObservations],
    check: Callable[[], None],
    *,
    anchored: bool,
    has_lens: bool,
) -> Adjustment:
    """`boxes` has each shot's frame, and the ties must join them all.

    `anchored` shots are already on the plane, as by georeferencing: they stay there on average.
    """
    problem = _Problem(boxes, ties, anchored=anchored, has_lens=has_lens)
    for number in range(ITERATIONS):
        check()
        if problem.step(robust=number > 1) < SETTLED_PX and number > 2:
            break
    return problem.result()


def _motions(uv: np.ndarray) -> np.ndarray:
    """How points move along each generator, of shape (n, 2, 8)."""
    moved = (np.column_stack([uv, np.ones(len(uv))]) @ GENERATORS.transpose(2, 1, 0).reshape(3, 24)).reshape(-1, 3, 8)
    return moved[:, :2] - uv[:, :, None] * moved[:, 2:]


def _undistorted(uv: np.ndarray, lens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions, and their derivatives by k1 and k2."""
    (k1, k2), seen = lens, (uv**2).sum(1)
    ratio = np.ones(len(uv))
    for _ in range(3):
        r2 = seen * ratio**2
        slope = np.maximum(1 + r2 * (3 * k1 + 5 * k2 * r2), 0.2)
        ratio = ratio - (ratio * (1 + r2 * (k1 + k2 * r2)) - 1) / slope
    ideal = uv * ratio[:, None]
    return ideal, -ideal[:, :, None] * (np.column_stack([r2, r2 * r2]) / slope[:, None])[:, None]


class _Problem:
    def __init__(
        self, boxes: dict[int, Box], ties: Sequence[PairObservations], *, anchored: bool, has_lens: bool
    ) -> None:
        self.boxes, self.ties, self.anchored = boxes, ties, anchored
        self.place = {shot: index for index, shot in enumerate(boxes)}
        self.units = np.array([np.hypot(box.width, box.height) / 2 for box in boxes.values()])
        self.rest = np.array([Projective.scaling(u, b.centre).matrix for u, b in zip(self.units, boxes.values())])
        self.poses = self.rest.copy() if anchored else self._chained()  # from a frame's half-diagonals to the plane
        self.lens, self.has_lens = np.zeros(2), has_lens
        self.whiteners = [np.linalg.inv(np.linalg.cholesky(tie.covariance)) for tie in ties]
        self.blocks = np.zeros((len(boxes), 8, 8))

    def _normalised(self, shot: int, xy: np.ndarray) -> np.ndarray:
        return (xy - self.boxes[shot].centre) / self.units[self.place[shot]]

    def _chained(self) -> np.ndarray:
        """A first guess: similarities along the strongest ties. Chained homographies would run away."""
        by_ends = {frozenset((self.place[tie.first], self.place[tie.second])): tie for tie in self.ties}
        graph = sparse.dok_matrix((len(self.boxes),) * 2)
        for ends, tie in by_ends.items():
            graph[tuple(ends)] = 1 / (len(tie.xy) * tie.weight)
        order, parents = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(graph), 0, directed=False)
        poses = self.rest.copy()
        for index in order[1:]:
            tie = by_ends[frozenset((index, parents[index]))]
            ours, theirs = self._normalised(tie.first, tie.xy), self._normalised(tie.second, tie.other_xy)
            if self.place[tie.first] != index:
                ours, theirs = theirs, ours
            poses[index] = poses[parents[index]] @ _similarity(ours, theirs)
        return poses

    def _linearised(self, tie: PairObservations) -> tuple[np.ndarray, np.ndarray]:
        """Residuals in pixels, and their derivatives by both poses and the lens."""
        first, second = self.place[tie.first], self.place[tie.second]
        matrix = np.linalg.solve(self.poses[second], self.poses[first])
        ours, ours_by_lens = _undistorted(self._normalised(tie.first, tie.xy), self.lens)
        theirs, theirs_by_lens = _undistorted(self._normalised(tie.second, tie.other_xy), self.lens)
        mapped = ours @ matrix[:, :2].T + matrix[:, 2]
        landed = mapped[:, :2] / mapped[:, 2:]
        slope = (matrix[:2, :2] - landed[:, :, None] * matrix[2, :2]) / mapped[:, 2, None, None]
        parts = [slope @ _motions(ours), -_motions(landed), slope @ ours_by_lens - theirs_by_lens]
        return (landed - theirs) * self.units[second], np.concatenate(parts, -1) * self.units[second]

    def _priors(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each parameter is from what is expected, and its precision."""
        if self.anchored:
            moved = np.linalg.solve(self.rest, self.poses)
            moved = moved / moved[:, 2:, 2:] - np.eye(3)
            departures = np.einsum("kij,nij->nk", GENERATORS, moved) / (GENERATORS**2).sum((1, 2))
            precisions = (self.units[:, None] / GEOREFERENCE_SIGMAS_PX) ** 2
            return np.append(departures, self.lens), np.append(precisions, [1e18, 1e18])
        poses = self.poses / self.poses[:, 2:, 2:]
        (a, b), (c, d) = (poses[:, :2, :2] - poses[:, :2, 2:] * poses[:, 2:, :2]).transpose(1, 2, 0)
        plain, mirror = (a + d + 1j * (c - b)) / 2, (a - d + 1j * (c + b)) / 2
        flipped = np.abs(mirror) > np.abs(plain)
        major, minor = np.where(flipped, mirror.conj(), plain), np.where(flipped, plain.conj(), mirror)
        departures = np.zeros((len(poses), 8))
        departures[:, 2] = np.log(np.abs(major) / self.units)
        departures[:, 4:] = np.column_stack([(minor / major).real, (minor / major).imag, poses[:, 2, :2]])
        precisions = np.tile(FREE_SIGMAS**-2, (len(poses), 1))
        precisions[0, [0, 1, 3]] = self.units[0] ** 2  # the first shot says where the plane lies
        return np.append(departures, self.lens), np.append(
            precisions, LENS_SIGMAS**-2 if self.has_lens else [1e18, 1e18]
        )

    def step(self, *, robust: bool) -> float:
        """One round of Gauss and Newton. Returns the most that it changed any pair's residuals, in pixels.

        A pair counts by how well it fits, so one that the others contradict fades out. That must wait until
        the loops have closed, or the pairs that close them would fade out too.
        """
        departures, precisions = self._priors()
        gradient, size = departures * precisions, len(departures)
        columns, grams, sensitivities = [], [], []
        for tie, whiten in zip(self.ties, self.whiteners):
            residuals, design = self._linearised(tie)
            sensitivities.append(design[:: len(design) // 4 + 1].copy())
            residuals, design = (whiten @ residuals[..., None])[..., 0], whiten @ design
            squares = (residuals**2).sum(1)
            noise = max(robust_variance(squares), 1)
            weights = tie.weight / CORRELATED_POINTS * quartic_weights(squares, noise)
            weighted = (design * (weights / (noise if robust else 1))[:, None, None]).reshape(-1, 18)
            starts = 8 * self.place[tie.first], 8 * self.place[tie.second]
            columns.append(np.r_[starts[0] : starts[0] + 8, starts[1] : starts[1] + 8, size - 2 : size])
            grams.append(weighted.T @ design.reshape(-1, 18))
            gradient[columns[-1]] += residuals.ravel() @ weighted
        index = np.array(columns, int).reshape(-1, 18)
        entries = np.ravel(grams), (np.repeat(index, 18, 1).ravel(), np.tile(index, 18).ravel())
        normal = (sparse.coo_matrix(entries, (size, size)) + sparse.diags(precisions)).tocsc()
        change = -splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(gradient)
        self.poses = self.poses @ (np.eye(3) + np.einsum("nk,kij->nij", change[:-2].reshape(-1, 8), GENERATORS))
        self.lens = self.lens + change[-2:]
        self.blocks = precisions[:-2].reshape(-1, 8, 1) * np.eye(8)
        for some, gram in zip(index, grams):
            self.blocks[some[0] // 8] += gram[:8, :8]
            self.blocks[some[8] // 8] += gram[8:16, 8:16]
        return max((float(np.abs(s @ change[some]).max()) for s, some in zip(sensitivities, index)), default=0.0)

    def result(self) -> Adjustment:
        transforms, spreads = {}, {}
        lens = self.lens if self.has_lens else np.zeros(2)
        for (shot, box), pose, rest, unit, block in zip(
            self.boxes.items(), self.poses, self.rest, self.units, self.blocks
        ):
            distortion = Lens(box.centre, np.full(2, unit), np.append(lens, np.zeros(3)), LENS_REACH)
            transforms[shot] = Projective(rest @ np.linalg.inv(pose)).then(distortion)
            motions = _motions(self._normalised(shot, box.lattice(5))).reshape(-1, 8)
            spreads[shot] = float(unit * np.sqrt(np.trace(np.linalg.solve(block, motions.T @ motions)) / 25))
        return Adjustment(transforms, spreads, lens)


def _similarity(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The better of a plain and a mirrored one. A single point gives a shift."""
    best, least = Projective.scaling(1, np.median(theirs - ours, axis=0)).matrix, np.inf
    for flip in (np.eye(3), np.diag([-1.0, 1, 1]))[: max(min(len(ours) - 1, 2), 0)]:
        found = cv2.estimateAffinePartial2D(ours @ flip[:2, :2], theirs, method=cv2.LMEDS)[0]
        if found is not None:
            matrix = np.vstack([found, [0, 0, 1]]) @ flip
            miss = float(np.mean(np.hypot(*(Projective(matrix)(ours) - theirs).T)))
            best, least = (matrix, miss) if miss < least / 2 else (best, least)
    return best
