"""Planar block adjustment: a homography for each shot and one lens for all, from the tie points of every pair.

With H_i the pose of shot i, and U the removal of radial distortion k1, k2 (Brown 1971), a point that is seen at x_i and
x_j has the residual

    r = H_j^-1 H_i U(x_i) - U(x_j)

The adjustment minimises the robustly weighted sum of r' C^-1 r, where C is the point's covariance, plus Gaussian priors
on the poses and the lens. It uses damped steps on sparse normal equations (Triggs et al. 2000). A step is taken only if
it lowers that sum and leaves each pose a view of the plane, since pairs that contradict each other would otherwise fold
a frame or shrink it to a line.

A residual is measured in the pixels of a pair's second shot. If it were measured on the mosaic's plane, shrinking the
far end of a strip would lower the residuals, and the strip would taper.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ..lazy_scipy import csgraph, sparse, spatial
from .boxes import Box
from .damped_steps import LEAST_DAMPING, MOST_DAMPING, damped_step
from .robust_fitting import CORRELATED_POINTS
from .robust_weights import quartic_weights, robust_variance
from .transforms import Lens, Projective, Transform

# A pose is a homography from a frame's normalised coordinates, in half-diagonals about its centre, to the plane.
# It is updated by a weighted sum of these matrices, which are its eight parameters.
GENERATORS = np.array(
    [
        [[0, 0, 1], [0, 0, 0], [0, 0, 0]],  # shift in x
        [[0, 0, 0], [0, 0, 1], [0, 0, 0]],  # shift in y
        [[1, 0, 0], [0, 1, 0], [0, 0, 0]],  # scale
        [[0, -1, 0], [1, 0, 0], [0, 0, 0]],  # rotation
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],  # stretch
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],  # shear
        [[0, 0, 0], [0, 0, 0], [1, 0, 0]],  # tilt in x
        [[0, 0, 0], [0, 0, 0], [0, 1, 0]],  # tilt in y
    ],
    float,
)
SHIFT_X, SHIFT_Y, SCALE, ROTATION, STRETCH, SHEAR, TILT_X, TILT_Y = range(len(GENERATORS))
POSE_SIZE = len(GENERATORS)
LENS_SIZE = 2  # k1 and k2, which follow all the poses among the unknowns
PAIR_SIZE = 2 * POSE_SIZE + LENS_SIZE  # the unknowns that one pair's residuals depend on

# The prior standard deviations of a pose's parameters. Without georeferencing, a frame is expected to be nearly a
# shift and a rotation, and this alone fixes the mosaic's own scale and tilt.
FREE_SIGMAS = np.array([np.inf, np.inf, 0.3, np.inf, 0.02, 0.02, 0.03, 0.03])
# Georeferencing is often shifted, but its shape is nearly right. These are displacements at a frame's corner.
GEOREFERENCE_SIGMAS_PX = np.array([20.0, 20, 1, 1, 1, 1, 1, 1])
LENS_SIGMAS = np.array([0.05, 0.005])  # of k1 and k2: a lens is expected to distort its corners by a few percent
HELD_PRECISION = 1e18  # holds the lens at zero where it is not estimated
LENS_REACH = 1.3  # in half-diagonals; the distortion is held constant beyond this, safely outside the frame
MOST_STRETCH = 100.0  # no view of a plane is stretched or shrunk this much
ITERATIONS = 15  # a limit that matters only if the adjustment does not converge
PLAIN_ITERATIONS = 2  # these close the loops before a pair is weighted by how well it fits
LEAST_ITERATIONS = 4  # so that the weights of the pairs act at least twice
CONVERGED_PX = 0.02  # a smaller change of the residuals is below the accuracy of matching


@dataclass(frozen=True, eq=False)
class PairObservations:
    """The tie points that two shots share."""

    first: int
    second: int
    xy: np.ndarray  # in the first shot's pixels
    other_xy: np.ndarray  # in the second shot's pixels
    covariance: np.ndarray  # of other_xy, in square pixels
    weight: float = 1.0  # below 1 where the points share a bias


@dataclass(frozen=True, eq=False)
class Adjustment:
    transforms: dict[int, Transform]  # from the mosaic's plane to each shot's pixels
    standard_errors_px: dict[int, float]  # of each shot against its neighbours, as an RMS over its frame
    lens: np.ndarray  # k1 and k2, on a radius of 1 at the frame's corner


def connected_components(shots: Sequence[int], pairs: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Return the connected components of the graph of shots and pairs, the largest first."""
    index_of = {shot: index for index, shot in enumerate(shots)}
    ends = (
        np.array([(index_of[a], index_of[b]) for a, b in pairs if a in index_of and b in index_of], int)
        .reshape(-1, 2)
        .T
    )
    graph = sparse.coo_matrix((np.ones(ends.shape[1]), (ends[0], ends[1])), (len(shots),) * 2)
    groups: dict[int, list[int]] = {}
    for shot, label in zip(shots, csgraph.connected_components(graph, directed=False)[1] if shots else []):
        groups.setdefault(label, []).append(shot)
    return sorted(groups.values(), key=len, reverse=True)


def groups_within(places: np.ndarray, reach: float) -> list[list[int]]:
    """Return the indices of the places, in groups that lie further than `reach` from each other, the largest first."""
    return connected_components(range(len(places)), spatial.cKDTree(places).query_pairs(reach, output_type="ndarray"))


def adjust(
    boxes: dict[int, Box],
    ties: Sequence[PairObservations],
    check: Callable[[], None],
    *,
    anchored: bool,
    has_lens: bool,
) -> Adjustment:
    """Adjust a block of shots. `boxes` has each shot's frame, and `ties` must connect them all.

    `anchored` shots already lie on the plane, for example by georeferencing, and stay there on average. `has_lens`
    estimates radial distortion, unless the shots are anchored. `check` is called before each iteration, and may raise
    an exception to cancel.
    """
    problem = _Block(boxes, ties, anchored=anchored, has_lens=has_lens)
    for number in range(ITERATIONS):
        check()
        if problem.step(robust=number >= PLAIN_ITERATIONS) < CONVERGED_PX and number + 1 >= LEAST_ITERATIONS:
            break
    return problem.result()


def _pose_derivatives(uv: np.ndarray) -> np.ndarray:
    """Return the derivatives of normalised positions by each parameter of a pose, of shape (n, 2, 8)."""
    moved = (np.column_stack([uv, np.ones(len(uv))]) @ GENERATORS.transpose(2, 1, 0).reshape(3, 24)).reshape(-1, 3, 8)
    return moved[:, :2] - uv[:, :, None] * moved[:, 2:]


def _undistorted(uv: np.ndarray, lens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Remove radial distortion. Return the ideal positions, and their derivatives by k1 and k2."""
    (k1, k2), observed_r2 = lens, (uv**2).sum(1)
    ratio = np.ones(len(uv))
    for _ in range(3):  # Newton's method on the ratio of the ideal radius to the observed one
        r2 = observed_r2 * ratio**2
        derivative = np.maximum(1 + r2 * (3 * k1 + 5 * k2 * r2), 0.2)
        ratio = ratio - (ratio * (1 + r2 * (k1 + k2 * r2)) - 1) / derivative
    ideal = uv * ratio[:, None]
    return ideal, -ideal[:, :, None] * (np.column_stack([r2, r2 * r2]) / derivative[:, None])[:, None]


class _Block:
    """The unknowns of the adjustment, with the observations that determine them."""

    def __init__(
        self, boxes: dict[int, Box], ties: Sequence[PairObservations], *, anchored: bool, has_lens: bool
    ) -> None:
        self.boxes, self.ties, self.anchored = boxes, ties, anchored
        self.index_of = {shot: index for index, shot in enumerate(boxes)}
        self.units = np.array([np.hypot(box.width, box.height) / 2 for box in boxes.values()])
        self.unmoved = np.array([Projective.scaling(u, b.centre).matrix for u, b in zip(self.units, boxes.values())])
        self.poses = (
            self.unmoved.copy() if anchored else self._initial_poses()
        )  # from a frame's half-diagonals to the plane
        self.lens, self.has_lens = np.zeros(2), has_lens
        self.damping = LEAST_DAMPING
        self.whiteners = [np.linalg.inv(np.linalg.cholesky(tie.covariance)) for tie in ties]
        self.blocks = np.zeros((len(boxes), POSE_SIZE, POSE_SIZE))  # the diagonal blocks of the normal matrix

    def _normalised(self, shot: int, xy: np.ndarray) -> np.ndarray:
        return (xy - self.boxes[shot].centre) / self.units[self.index_of[shot]]

    def _initial_poses(self) -> np.ndarray:
        """Chain similarities along the spanning tree of the strongest pairs. Chained homographies would diverge."""
        by_ends = {frozenset((self.index_of[tie.first], self.index_of[tie.second])): tie for tie in self.ties}
        graph = sparse.dok_matrix((len(self.boxes),) * 2)
        for ends, tie in by_ends.items():
            graph[tuple(ends)] = 1 / (len(tie.xy) * tie.weight)
        order, parents = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(graph), 0, directed=False)
        poses = self.unmoved.copy()
        for index in order[1:]:
            tie = by_ends[frozenset((index, parents[index]))]
            uv, other_uv = self._normalised(tie.first, tie.xy), self._normalised(tie.second, tie.other_xy)
            if self.index_of[tie.first] != index:
                uv, other_uv = other_uv, uv
            poses[index] = poses[parents[index]] @ _similarity(uv, other_uv)
            if not self._are_views(poses[index, None], self.units[index]):
                poses[index] = poses[parents[index]]
        return poses

    @staticmethod
    def _are_views(poses: np.ndarray, units: np.ndarray) -> bool:
        """Whether each pose has a plausible scale, and its horizon outside the frame's circle."""
        if not (np.isfinite(poses).all() and (np.hypot(*poses[:, 2, :2].T) < poses[:, 2, 2]).all()):
            return False
        poses = poses / poses[:, 2:, 2:]
        stretches = np.linalg.svd(poses[:, :2, :2] - poses[:, :2, 2:] * poses[:, 2:, :2], compute_uv=False).T / units
        return bool(stretches.min() > 1 / MOST_STRETCH and stretches.max() < MOST_STRETCH)

    def _linearised(self, tie: PairObservations, *, with_design: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return a pair's residuals in pixels, and their derivatives by both poses and by the lens."""
        first, second = self.index_of[tie.first], self.index_of[tie.second]
        matrix = np.linalg.solve(self.poses[second], self.poses[first])
        uv, uv_by_lens = _undistorted(self._normalised(tie.first, tie.xy), self.lens)
        other_uv, other_by_lens = _undistorted(self._normalised(tie.second, tie.other_xy), self.lens)
        mapped = uv @ matrix[:, :2].T + matrix[:, 2]
        mapped[:, 2] = np.maximum(mapped[:, 2], 1e-3 * np.abs(mapped).max(1))  # beyond the second frame's horizon
        predicted = mapped[:, :2] / mapped[:, 2:]
        if not with_design:
            return (predicted - other_uv) * self.units[second], np.zeros(0)
        derivative = (matrix[:2, :2] - predicted[:, :, None] * matrix[2, :2]) / mapped[:, 2, None, None]
        parts = [
            derivative @ _pose_derivatives(uv),
            -_pose_derivatives(predicted),
            derivative @ uv_by_lens - other_by_lens,
        ]
        return (predicted - other_uv) * self.units[second], np.concatenate(parts, -1) * self.units[second]

    def _priors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each unknown's departure from its prior mean, and its prior precision."""
        lens_precisions = LENS_SIGMAS**-2 if self.has_lens and not self.anchored else np.full(LENS_SIZE, HELD_PRECISION)
        if self.anchored:
            moved = np.linalg.solve(self.unmoved, self.poses)
            moved = moved / moved[:, 2:, 2:] - np.eye(3)
            departures = np.einsum("kij,nij->nk", GENERATORS, moved) / (GENERATORS**2).sum((1, 2))
            precisions = (self.units[:, None] / GEOREFERENCE_SIGMAS_PX) ** 2
            return np.append(departures, self.lens), np.append(precisions, lens_precisions)
        poses = self.poses / self.poses[:, 2:, 2:]
        (a, b), (c, d) = (poses[:, :2, :2] - poses[:, :2, 2:] * poses[:, 2:, :2]).transpose(1, 2, 0)
        # In complex numbers the linear part is z -> plain z + mirror conj(z). The larger term is the scale and the
        # rotation, and the smaller term over the larger is the stretch and the shear.
        plain, mirror = (a + d + 1j * (c - b)) / 2, (a - d + 1j * (c + b)) / 2
        flipped = np.abs(mirror) > np.abs(plain)
        major, minor = np.where(flipped, mirror.conj(), plain), np.where(flipped, plain.conj(), mirror)
        departures = np.zeros((len(poses), POSE_SIZE))
        departures[:, SCALE] = np.log(np.abs(major) / self.units)
        departures[:, STRETCH], departures[:, SHEAR] = (minor / major).real, (minor / major).imag
        departures[:, [TILT_X, TILT_Y]] = poses[:, 2, :2]
        precisions = np.tile(FREE_SIGMAS**-2, (len(poses), 1))
        precisions[0, [SHIFT_X, SHIFT_Y, ROTATION]] = self.units[0] ** 2  # the first shot is the datum of the plane
        return np.append(departures, self.lens), np.append(precisions, lens_precisions)

    def step(self, *, robust: bool) -> float:
        """Take one step, and return the largest change of a residual, in pixels.

        With `robust`, each pair is weighted by how well it fits, so a pair that the others contradict loses its
        influence. That must wait until the loops have closed, or the pairs that close them would lose theirs too.
        """
        departures, precisions = self._priors()
        gradient, size = departures * precisions, len(departures)
        columns, grams, sensitivities, all_weights, cost = [], [], [], [], float(departures**2 @ precisions)
        for tie, whiten in zip(self.ties, self.whiteners):
            residuals, design = self._linearised(tie)
            sensitivities.append(design[:: len(design) // 4 + 1].copy())  # a few points, to measure the step
            residuals, design = (whiten @ residuals[..., None])[..., 0], whiten @ design
            squares = (residuals**2).sum(1)
            noise = max(robust_variance(squares), 1)
            weights = tie.weight / CORRELATED_POINTS * quartic_weights(squares, noise) / (noise if robust else 1)
            weighted = (design * weights[:, None, None]).reshape(-1, PAIR_SIZE)
            all_weights.append(weights)
            cost += float(weights @ squares)
            first, second = POSE_SIZE * self.index_of[tie.first], POSE_SIZE * self.index_of[tie.second]
            columns.append(np.r_[first : first + POSE_SIZE, second : second + POSE_SIZE, size - LENS_SIZE : size])
            grams.append(weighted.T @ design.reshape(-1, PAIR_SIZE))
            gradient[columns[-1]] += residuals.ravel() @ weighted

        index = np.array(columns, int).reshape(-1, PAIR_SIZE)
        entries = np.ravel(grams), (np.repeat(index, PAIR_SIZE, 1).ravel(), np.tile(index, PAIR_SIZE).ravel())
        normal = (sparse.coo_matrix(entries, (size, size)) + sparse.diags(precisions)).tocsc()
        change = self._descend(normal, gradient, all_weights, cost)

        self.blocks = precisions[:-LENS_SIZE].reshape(-1, POSE_SIZE, 1) * np.eye(POSE_SIZE)
        first_pose, second_pose = slice(0, POSE_SIZE), slice(POSE_SIZE, 2 * POSE_SIZE)
        for tie, gram in zip(self.ties, grams):
            self.blocks[self.index_of[tie.first]] += gram[first_pose, first_pose]
            self.blocks[self.index_of[tie.second]] += gram[second_pose, second_pose]
        moves_px = (np.abs(rows @ change[unknowns]).max() for rows, unknowns in zip(sensitivities, index))
        return float(max(moves_px, default=0.0))

    def _descend(
        self, normal: sparse.spmatrix, gradient: np.ndarray, weights: Sequence[np.ndarray], cost: float
    ) -> np.ndarray:
        """Take the least damped step that lowers the cost, and return it. It is zero if there is none."""
        poses, lens = self.poses, self.lens
        while self.damping < MOST_DAMPING:
            change = -damped_step(normal, normal.diagonal(), gradient, self.damping)
            moves = np.einsum("nk,kij->nij", change[:-LENS_SIZE].reshape(-1, POSE_SIZE), GENERATORS)
            self.poses, self.lens = poses @ (np.eye(3) + moves), lens + change[-LENS_SIZE:]
            if self._are_views(self.poses, self.units) and self._cost(weights) <= cost * (1 + 1e-6):
                self.damping = max(self.damping / 100, LEAST_DAMPING)
                return change
            self.damping *= 100
        self.poses, self.lens = poses, lens
        return np.zeros(len(gradient))

    def _cost(self, weights: Sequence[np.ndarray]) -> float:
        departures, precisions = self._priors()
        residuals = (self._linearised(tie, with_design=False)[0][..., None] for tie in self.ties)
        squares = (((whiten @ each) ** 2).sum((1, 2)) for whiten, each in zip(self.whiteners, residuals))
        return float(departures**2 @ precisions + sum(map(np.dot, weights, squares)))

    def result(self) -> Adjustment:
        transforms, standard_errors_px = {}, {}
        lens = self.lens if self.has_lens else np.zeros(2)
        for (shot, box), pose, unmoved, unit, block in zip(
            self.boxes.items(), self.poses, self.unmoved, self.units, self.blocks
        ):
            distortion = Lens(box.centre, np.full(2, unit), np.append(lens, np.zeros(3)), LENS_REACH)
            transforms[shot] = Projective(unmoved @ np.linalg.inv(pose)).then(distortion)
            derivatives = _pose_derivatives(self._normalised(shot, box.lattice(5))).reshape(-1, POSE_SIZE)
            held = block + (LEAST_DAMPING * block + LEAST_DAMPING) * np.eye(POSE_SIZE)  # what no point fixes is vast
            variance = np.trace(np.linalg.solve(held, derivatives.T @ derivatives)) / 25
            standard_errors_px[shot] = float(unit * np.sqrt(abs(variance)))
        return Adjustment(transforms, standard_errors_px, lens)


def _similarity(xy: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the matrix of a robust similarity, which is mirrored only if that halves the mean residual."""
    best, least_residual = Projective.scaling(1, np.median(target - xy, axis=0)).matrix, np.inf
    flips = []  # one point gives only a shift, two give a similarity, and three can show a mirror image
    if len(xy) >= 2:
        flips.append(np.eye(3))
    if len(xy) >= 3:
        flips.append(np.diag([-1.0, 1, 1]))
    for flip in flips:
        found = cv2.estimateAffinePartial2D(xy @ flip[:2, :2], target, method=cv2.LMEDS)[0]
        if found is not None:
            matrix = np.vstack([found, [0, 0, 1]]) @ flip
            residual = float(np.mean(np.hypot(*(Projective(matrix)(xy) - target).T)))
            if residual < least_residual / 2:
                best, least_residual = matrix, residual
    return best
