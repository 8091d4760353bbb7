"""A smooth surface through scattered heights, of which some are wrong or stand on trees and roofs.

It is built from coarse to fine, as in multilevel approximation (Lee, Wolberg and Shin 1997). Each level adds a local
mean of what the surface still misses, under a Gaussian G that is half as wide as the last:

    surface += G * (w r) / (G * w + floor)

r is a point's residual, and w its weight. A point that lies far off its neighbours gets a small one. Where there are no
points a level adds nothing, so a gap keeps the broad shape of the levels before. The cost is linear in the area.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..lazy_scipy import ndimage, spatial
from .robust_weights import MAD_TO_SIGMA, cauchy_weights, robust_scale

NEIGHBOURS = 9  # a point is compared with the median of this many, itself included
HALF_WEIGHT_SIGMAS = 3.0
FLOOR = 0.05  # as a share of the usual density of points; it fades a level out beyond the last of them
FINEST_SPACINGS = 0.55  # the finest Gaussian, as a share of the distance between points
FINEST_ROUNDS = 4  # each restores more of what the Gaussian flattens


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """The points that a surface was fitted to, on a mosaic's plane."""

    xy: np.ndarray
    misses_px: np.ndarray  # by how much the surface's miss of its height parts the frames that see a point
    reach_px: float  # how far around itself a point speaks for the ground

    @cached_property
    def _tree(self) -> spatial.cKDTree:
        return spatial.cKDTree(self.xy)

    def around(self, xy: np.ndarray, tolerance_px: float) -> tuple[np.ndarray, np.ndarray]:
        """Mark the positions that have a point, and those near a point that lies off the surface, as on a tree."""
        distances, nearest = self._tree.query(xy, 4, distance_upper_bound=2 * self.reach_px)
        return distances[..., 0] < self.reach_px, np.append(self.misses_px, 0)[nearest].max(-1) > tolerance_px


def fit_surface(cells: np.ndarray, heights: np.ndarray, weights: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return heights on a lattice. `cells` has each point's column and row on it, and must lie inside it."""
    distances, nearest = spatial.cKDTree(cells).query(cells, np.arange(min(NEIGHBOURS, len(cells))) + 1)
    spacing = max(float(np.median(distances[:, min(4, len(cells) - 1)])), 1.0)
    col, row = np.rint(cells).astype(int).T
    middle = float(np.median(heights))
    surface, sigma = np.full(shape, middle, np.float32), FINEST_SPACINGS * spacing
    levels = [sigma * 2**level for level in range(int(np.log2(max(max(shape) / 4 / sigma, 1))), 0, -1)]
    weights = weights / np.median(weights)
    # At the rim all of a point's neighbours lie to one side, so on a slope it rightly differs from them.
    leniency = 1 + (2 * np.hypot(*(cells[nearest].mean(1) - cells).T) / spacing) ** 2
    for width in [*np.repeat(levels, 2), *[sigma] * FINEST_ROUNDS]:
        residuals = heights - ndimage.map_coordinates(surface, cells.T[::-1], order=1, mode="nearest")
        # A hill's residuals are shared by its neighbours. Those of a wrong match or a tree's top are not.
        own = residuals - np.median(residuals[nearest], axis=1)
        scatter = float(robust_scale(np.abs(own[own != 0]), MAD_TO_SIGMA)) if own.any() else 1.0
        robust = weights * cauchy_weights((own / leniency) ** 2, HALF_WEIGHT_SIGMAS * scatter) ** 2
        sums, density = (
            _blurred(np.bincount(row * shape[1] + col, each, surface.size).reshape(shape), width)
            for each in (robust * residuals, robust)
        )
        surface += sums / (density + FLOOR / spacing**2)
    return surface


def _blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    """Blur by a Gaussian. A wide one is applied to a reduced copy, so that its cost does not grow."""
    image = image.astype(np.float32, copy=False)
    if sigma > 4 and min(image.shape) > 4:
        return np.asarray(cv2.pyrUp(_blurred(cv2.pyrDown(image), sigma / 2), dstsize=image.shape[::-1]))
    return np.asarray(cv2.GaussianBlur(image, (0, 0), sigma, borderType=cv2.BORDER_REPLICATE))
