"""Resection: a frame camera from points whose places on the ground and in the image are both known.

The eleven unknowns of the matrix P minimise the distances in the image, with Cauchy weights. The start is the affine
camera, which is linear, and which P approaches as the view narrows (Hartley and Zisserman 2004, section 6.3). Over
nearly flat ground the terms in the height are hardly determined, and hardly matter. A weak prior holds them at zero.
"""

from __future__ import annotations

import numpy as np

from ..lazy_scipy import optimize
from .cameras import FrameCamera
from .robust_fitting import FitError

LEAST_POINTS = 20  # nearly four equations for each unknown
PRIOR = 0.01  # the weight of the prior, as that of a point in pixels
ROUNDS = 3  # of estimating the scatter anew


def resect(world: np.ndarray, pixels: np.ndarray) -> FrameCamera:
    """Fit a camera to points of shape (n, 3) and (n, 2). Raises FitError if they are too few."""
    if len(world) < LEAST_POINTS:
        raise FitError(f"{len(world)} tie points are too few to find its camera, which needs {LEAST_POINTS}")
    from_world, from_pixels = _normalisation(world), _normalisation(pixels)
    points, wanted = (np.column_stack([each, np.ones(len(each))]) for each in (world, pixels))
    points, wanted = points @ from_world.T, (wanted @ from_pixels.T)[:, :2]

    def misses(unknowns: np.ndarray) -> np.ndarray:
        projected = points @ np.append(unknowns, 1).reshape(3, 4).T
        misses_px = (projected[:, :2] / projected[:, 2:] - wanted) / from_pixels[0, 0]
        return np.append(misses_px, PRIOR * unknowns[2::4] / from_pixels[0, 0] / len(points))

    unknowns = np.append(np.linalg.lstsq(points, wanted, rcond=1e-4)[0].T, np.zeros(3))
    for _ in range(ROUNDS):
        scatter_px = 3 * float(np.median(np.abs(misses(unknowns)))) + 1e-3
        unknowns = optimize.least_squares(misses, unknowns, loss="cauchy", f_scale=scatter_px).x
    return FrameCamera(np.linalg.inv(from_pixels) @ np.append(unknowns, 1).reshape(3, 4) @ from_world)


def _normalisation(points: np.ndarray) -> np.ndarray:
    """Return the matrix that centres points, and scales each axis of the ground or the image to about one."""
    size = points.shape[1]
    spread = np.full(size, points[:, :2].std(0).max())
    spread[2:] = points[:, 2:].std(0) + 1  # heights have another unit
    matrix = np.diag(np.append(1 / spread, 1))
    matrix[:size, size] = -points.mean(0) / spread
    return matrix
