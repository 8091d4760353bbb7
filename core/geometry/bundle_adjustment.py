"""The bundle adjustment: poses, lenses and ground points that together explain all tracks (Triggs et al. 2000).

It minimises

    sum over the observations of h² log(1 + r² / h²)  +  sum over the priors of (miss / standard deviation)²

r is a reprojection residual in standard deviations, and h is a few times their robust scale, so that a wrong match
counts little. The priors are on each camera's position and tilt, on the lenses, on a rolling
shutter's skew, and on ground control points.

Each step solves the damped normal equations (`damped_steps`). Every point has only a 3 x 3 block V in
them, so the points are eliminated first, which leaves a sparse system in the cameras alone (Brown 1958):

    (U - W V^-1 W') camera step = g - W V^-1 (gradient of the points)

The images say nothing about the block's position, scale and tilt. That datum is fixed before each step, by the
similarity that suits the priors best.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..lazy_scipy import optimize, rotations, sparse
from .camera_block import CameraBlock, Term
from .damped_steps import LEAST_DAMPING, MOST_DAMPING, damped_step
from .robust_weights import MEDIAN_CHI2, cauchy_weights, robust_variance
from .tracks import Tracks, sums_by

HALF_WEIGHT_SIGMAS = 2.5
LEAST_SCALE = 0.3  # residuals that are smaller than expected do not make the images outweigh the priors without limit
LEAST_TILT_SIGMA = 0.035  # radians; even a gimbal is no truer
FIRST_DAMPING = 1e-4
DATUM_WEIGHT = 1e-6  # keeps still what no prior holds, and yields to the weakest one
FOCAL_LIMITS = (0.1, 1000.0)  # in frame widths; a step that goes beyond has found a mirror image, and no lens
SETTLED = 1e-3  # the steps end when one lowers the cost by less than this share
WILD_SIGMAS = 5.0  # a position that misses by more than this many times the usual miss is ignored
MEDIAN_CHI2_1D = 0.455  # the median of a squared normal error
LEAST_GPS_VARIANCE = 0.25  # of the stated one; much of a receiver's error is shared by all frames, and bends nothing
OBLIQUE_SIGMAS = 3.0  # a camera that is tilted by more than this many times the usual tilt is an oblique one


@dataclass(frozen=True, eq=False)
class Prior:
    """Expected values, and their standard deviations. An infinite one says that nothing is known."""

    values: np.ndarray
    sigmas: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> Prior:
        return Prior(self.values[chosen], self.sigmas[chosen])

    @classmethod
    def unknown(cls, count: int) -> Prior:
        return cls(np.zeros((count, 3)), np.full((count, 3), np.inf))

    def misses(self, values: np.ndarray) -> np.ndarray:
        """Return how far the expected values lie from these, in standard deviations."""
        return np.asarray((self.values - values) / self.sigmas)


@dataclass(frozen=True, eq=False)
class Priors:
    centres: Prior  # from GPS
    lenses: Prior
    points: Prior  # ground control
    skew_sigma: float = 0.0  # of a rolling shutter; at 0 the skews are held


def position_weights(centres: Prior, block: CameraBlock) -> np.ndarray:
    """Return a factor for the weight of each GPS position along each axis, which is 0 for a wild one.

    If the positions scatter more than they claim to, as an antenna's offset or a late trigger makes them, all count
    correspondingly less. Altitudes are weighed apart, since they can wander while the level positions are good.
    """
    squares, weights = centres.misses(block.centres) ** 2, np.ones((len(block), 3))
    for axes, median in ((slice(0, 2), MEDIAN_CHI2), (slice(2, 3), MEDIAN_CHI2_1D)):
        own, is_known = squares[:, axes].sum(1), np.isfinite(centres.sigmas[:, axes]).any(1)
        variance = max(float(np.median(own[is_known])) / median, LEAST_GPS_VARIANCE) if is_known.any() else 1.0
        weights[:, axes] = ((own < 2 * WILD_SIGMAS**2 * max(variance, 1)) & (weights[:, 0] > 0))[:, None] / variance
    return weights


def adjust_bundle(
    block: CameraBlock,
    points: np.ndarray,
    tracks: Tracks,
    priors: Priors,
    most_steps: int,
    check: Callable[[], None] = lambda: None,
) -> tuple[CameraBlock, np.ndarray]:
    """Return the adjusted cameras and points. `check` is called before each step, and may raise to cancel."""
    damping = FIRST_DAMPING
    for _ in range(most_steps if len(tracks) else 0):
        check()
        block, points = _on_best_datum(block, points, priors)
        problem = _Linearised(block, points, tracks, priors)
        before = problem.cost(block, points)
        while not (after := problem.cost(*(trial := problem.step(damping)))) <= before:
            damping *= 10
            if damping > MOST_DAMPING:
                return block, points
        block, points = trial
        # A damped step is short, so a small gain shows convergence only once the damping has died away.
        if before - after < SETTLED * before and damping < 1e3 * LEAST_DAMPING:
            break
        damping = max(damping / 30, LEAST_DAMPING)
    return _on_best_datum(block, points, priors) if len(tracks) else (block, points)


def _tilt_sigma(block: CameraBlock) -> np.ndarray:
    """Return how far the cameras scatter about the vertical, which is the standard deviation of the prior on that.

    The prior decides what GPS hardly does, such as the roll about a narrow block. If the cameras are oblique or lean
    into a wind, it is correspondingly weak. A few oblique ones among level ones have hardly any, or they would tilt the
    block. The result has a row for each camera.
    """
    squares = (block.rotations[:, 2, :2] ** 2).sum(1, keepdims=True)
    usual = max(np.sqrt(robust_variance(squares[:, 0])), LEAST_TILT_SIGMA)
    return np.asarray(usual * (1 + squares / (OBLIQUE_SIGMAS * usual) ** 2))


def _without_wild_fixes(priors: Priors, block: CameraBlock) -> Priors:
    with np.errstate(divide="ignore"):
        sigmas = priors.centres.sigmas / np.sqrt(position_weights(priors.centres, block))
    return replace(priors, centres=Prior(priors.centres.values, sigmas))


def _on_best_datum(block: CameraBlock, points: np.ndarray, priors: Priors) -> tuple[CameraBlock, np.ndarray]:
    """Shift, turn and scale the whole block to suit the priors best.

    That changes no reprojection. Linear steps can follow such a turn only very slowly, since the images are so much
    stiffer than the priors. A prior on the height of points alone says that the ground is level. It must not decide
    the scale, or a block with weak GPS would shrink to flatten its hills.
    """
    priors, tilt_sigma = _without_wild_fixes(priors, block), _tilt_sigma(block)
    is_held, middle = np.isfinite(priors.points.sigmas).any(1), np.median(block.centres, axis=0)
    held, size = priors.points[is_held], float(np.abs(np.median(points, axis=0) - middle).max())
    is_control = np.isfinite(held.sigmas[:, :1])

    def similarity(unknowns: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        rotation, scale = (
            rotations.Rotation.from_rotvec(unknowns[:3]).as_matrix(),
            float(np.exp(np.clip(unknowns[3], -5, 5))),
        )
        return rotation, scale, middle - scale * rotation @ middle + size * unknowns[4:]

    def misses(unknowns: np.ndarray) -> np.ndarray:
        rotation, scale, offset = similarity(unknowns)
        moved = block.moved(rotation, scale, offset)
        parts = (
            priors.centres.misses(moved.centres),
            held.misses(scale * points[is_held] @ rotation.T + offset) / np.where(is_control, 1, scale),
            moved.rotations[:, 2, :2] / tilt_sigma,
            DATUM_WEIGHT * unknowns,
        )
        return np.concatenate([part.ravel() for part in parts])

    rotation, scale, offset = similarity(optimize.least_squares(misses, np.zeros(7), method="lm").x)
    return block.moved(rotation, scale, offset), scale * points @ rotation.T + offset


class _Linearised:
    """The problem near one estimate, with the robust weights that hold there."""

    def __init__(self, block: CameraBlock, points: np.ndarray, tracks: Tracks, priors: Priors) -> None:
        self._block, self._points, self._tracks = block, points, tracks
        residuals = tracks.whitened(tracks.residuals(block, points))
        squares = (residuals**2).sum(1)
        self._scale = max(np.sqrt(robust_variance(squares * tracks.inflation**2)), LEAST_SCALE)
        # Control points are few and far off at first, so they keep their weight until the block has come to them.
        self._is_control = np.isfinite(priors.points.sigmas[:, 0])[tracks.point]
        robust = np.where(self._is_control, 1, cauchy_weights(squares, HALF_WEIGHT_SIGMAS * self._scale))
        self._roots = roots = np.sqrt(robust) / self._scale
        self._priors, self._tilt_sigma = _without_wild_fixes(priors, block), _tilt_sigma(block)

        slopes, weighing = (
            block.derivatives(tracks.camera, points[tracks.point]),
            roots[:, None, None] * tracks.whitening,
        )
        self._residuals = residuals * roots[:, None]
        self._by_point = weighing @ slopes.by_point
        self._pose_size = 8 if priors.skew_sigma else 6
        self._by_pose = _block_rows(weighing @ slopes.by_pose[..., : self._pose_size], tracks.camera, len(block))
        self._by_lens = _block_rows(weighing @ slopes.by_lens, block.lens_of[tracks.camera], len(block.lenses))
        self._normal, self._gradient = self._camera_equations()
        self._point_normal = tracks.sums(self._by_point.transpose(0, 2, 1) @ self._by_point)
        self._point_normal += priors.points.sigmas[:, None] ** -2.0 * np.eye(3)
        self._point_gradient = self._pull_on(points, self._residuals)

    def cost(self, block: CameraBlock, points: np.ndarray) -> float:
        tracks, priors, focal = self._tracks, self._priors, block.lenses[:, Term.FOCAL]
        if not ((focal > FOCAL_LIMITS[0]) & (focal < FOCAL_LIMITS[1])).all():
            return np.inf
        squares = (tracks.whitened(tracks.residuals(block, points)) ** 2).sum(1) / self._scale**2
        robust = np.where(self._is_control, squares, HALF_WEIGHT_SIGMAS**2 * np.log1p(squares / HALF_WEIGHT_SIGMAS**2))
        misses = (
            priors.centres.misses(block.centres),
            priors.lenses.misses(block.lenses),
            priors.points.misses(points),
            block.rotations[:, 2, :2] / self._tilt_sigma,
            block.skews / (priors.skew_sigma or np.inf),
        )
        return float(robust.sum() + sum((each**2).sum() for each in misses))

    def step(self, damping: float) -> tuple[CameraBlock, np.ndarray]:
        """Return the estimate after one step."""
        block, tracks = self._block, self._tracks
        # With V = L L', the points' Jacobian times the inverse of L' makes W V^-1 W' a product of one matrix by itself.
        sizes = np.trace(self._point_normal, axis1=1, axis2=2)[:, None, None]
        roots = np.linalg.inv(np.linalg.cholesky(self._point_normal + ((damping + 1e-9) * sizes + 1e-20) * np.eye(3)))
        by_point = _block_rows(self._by_point @ roots.transpose(0, 2, 1)[tracks.point], tracks.point, tracks.count)
        couplings = [each.T @ by_point for each in (self._by_pose, self._by_lens)]
        point_gradient = (roots @ self._point_gradient[..., None]).ravel()

        gradient = self._gradient - np.concatenate([each @ point_gradient for each in couplings])
        solved = damped_step(self._normal - _products(couplings), self._normal.diagonal(), gradient, damping)
        poses, lenses = np.split(solved, [self._pose_size * len(block)])
        left = point_gradient - couplings[0].T @ poses - couplings[1].T @ lenses
        turns, shifts, skews = np.split(poses.reshape(len(block), -1), [3, 6], axis=1)
        moved = replace(
            block,
            rotations=rotations.Rotation.from_rotvec(turns).as_matrix() @ block.rotations,
            centres=block.centres + shifts,
            lenses=block.lenses + lenses.reshape(-1, len(Term)),
            skews=block.skews + skews if skews.size else block.skews,
        )
        points = self._points + np.einsum("nji,nj->ni", roots, left.reshape(-1, 3))
        # A block bends along a curve, and a straight step leaves the points behind. So they follow the cameras again.
        residuals = self._roots[:, None] * tracks.whitened(tracks.residuals(moved, points))
        return moved, points + (roots.transpose(0, 2, 1) @ roots @ self._pull_on(points, residuals)[..., None])[..., 0]

    def _pull_on(self, points: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Return the gradient of the points, given the weighted residuals."""
        known = self._priors.points
        return (
            self._tracks.sums(np.einsum("nik,ni->nk", self._by_point, residuals)) + known.misses(points) / known.sigmas
        )

    def _camera_equations(self) -> tuple[sparse.spmatrix, np.ndarray]:
        """Return U and g, for the poses and then the lenses, with their priors."""
        block, priors = self._block, self._priors
        by_pose = np.zeros((len(block), 7, 8))  # of the optical axis's level parts, of the centre, and of the skew
        by_pose[:, :2, 0], by_pose[:, :2, 1] = block.rotations[:, 1, :2], -block.rotations[:, 0, :2]
        by_pose[:, :2] /= self._tilt_sigma[:, None]
        by_pose[:, 2:5, 3:6] = np.eye(3) / priors.centres.sigmas[:, None]
        by_pose[:, 5:, 6:] = np.eye(2) / (skew_sigma := priors.skew_sigma or np.inf)
        by_pose, tilts = by_pose[..., : self._pose_size], block.rotations[:, 2, :2] / self._tilt_sigma
        misses = np.column_stack([-tilts, priors.centres.misses(block.centres), -block.skews / skew_sigma])
        of_priors = sparse.block_diag(
            [_block_rows(by_pose, np.arange(len(block)), len(block)), sparse.diags(1 / priors.lenses.sigmas.ravel())]
        )
        gradient = np.concatenate([each.T @ self._residuals.ravel() for each in (self._by_pose, self._by_lens)])
        gradient += of_priors.T @ np.append(misses, priors.lenses.misses(block.lenses))
        return _products([self._by_pose.T, self._by_lens.T]) + of_priors.T @ of_priors, gradient


def _block_rows(blocks: np.ndarray, columns: np.ndarray, count: int) -> sparse.bsr_matrix:
    """Return the matrix of `count` columns of blocks that has one of these blocks in each row."""
    rows, height, width = blocks.shape
    return sparse.bsr_matrix((blocks, columns, np.arange(rows + 1)), (rows * height, count * width))


def _products(parts: list[sparse.bsr_matrix]) -> sparse.spmatrix:
    """Return A A', where A is two matrices above each other. They stay apart, since their blocks differ in size."""
    poses, lenses = parts
    mixed = poses @ lenses.T
    return sparse.bmat([[poses @ poses.T, mixed], [mixed.T, lenses @ lenses.T]], "csr")


def pose_errors_px(block: CameraBlock, points: np.ndarray, tracks: Tracks, probes: np.ndarray) -> np.ndarray:
    """Return how far each pose may misplace its frame, as an RMS over `probes`, of shape (cameras, n, 3).

    This is the standard error of a resection from the camera's own points. It grows where they are few, or lie in one
    corner.
    """
    if not len(tracks):
        return np.full(len(block), np.inf)
    variance = robust_variance((tracks.whitened(tracks.residuals(block, points)) ** 2).sum(1) * tracks.inflation**2)
    slopes = tracks.whitening @ block.derivatives(tracks.camera, points[tracks.point]).by_pose[..., :6]
    normal = sums_by(tracks.camera, slopes.transpose(0, 2, 1) @ slopes, len(block))
    covariance = variance * np.linalg.inv(normal + (1e-9 * normal + 1e-12) * np.eye(6))
    cameras = np.repeat(np.arange(len(block)), probes.shape[1])
    at_probes = block.derivatives(cameras, probes.reshape(-1, 3)).by_pose[..., :6].reshape(len(block), -1, 6)
    return np.asarray(np.sqrt(np.abs(((at_probes @ covariance) * at_probes).sum((1, 2))) / probes.shape[1]))
