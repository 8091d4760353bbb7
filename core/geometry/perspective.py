"""The transform from a mosaic to a frame camera's ideal pixels, over the surface that the mosaic was made on.

    T(column, row) = P (column, row, height at that place, 1)

Its inverse follows a pixel's ray to the surface, by taking the height under the last estimate again and again.
A ray near the horizon meets the ground too far away and too obliquely to map it, or shows the sky, so it is hidden.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..lazy_scipy import ndimage
from .cameras import FrameCamera
from .height_map import HeightMap
from .transforms import SMOOTH_STEP_PX, Chain, Pair, Transform

RAY_STEPS = 40
SETTLED_PX = 1e-4
# A ray further from the vertical than this, as a tangent, is not ground. It is 63 degrees, where a pixel covers five
# times as much ground one way as at the nadir. Such a ray is drawn in, so that the frame still has a footprint.
STEEPEST_RAY = 2.0


@dataclass(frozen=True, eq=False)
class Perspective(Transform):
    camera: FrameCamera  # its world is the column, the row and the height of `surface`
    surface: HeightMap
    pixel_size: float  # of the mosaic, in the unit of the heights

    can_hide = True

    @cached_property
    def centre(self) -> np.ndarray:
        """The column, the row and the height of the projection centre."""
        return np.asarray(-np.linalg.solve(self.camera.matrix[:, :3], self.camera.matrix[:, 3]))

    def hidden(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        col, row, height = self.centre.tolist()
        furthest = np.hypot(np.abs(x - col).max(), np.abs(y - row).max())
        if furthest * self.pixel_size < STEEPEST_RAY * (height - self.surface.highest):
            return None
        return np.asarray(np.hypot(x - col, y - row) * self.pixel_size > STEEPEST_RAY * (height - self.height(x, y)))

    def height(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return heights_at(self.surface, x, y)

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        x, y = np.asarray(x, float), np.asarray(y, float)
        z = self.height(x, y)
        col, row, depth = (a * x + b * y + (c * z + d) for a, b, c, d in self.camera.matrix.tolist())
        depth = np.maximum(depth, 1e-6)  # what lies behind the camera goes far outside the frame
        return col / depth, row / depth

    def rays(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the projection centre, and the columns and rows that each pixel's ray covers in a unit of descent."""
        back = np.linalg.inv(self.camera.matrix[:, :3])
        rays = back @ np.array([x, y, np.ones(len(x))])
        descent = np.maximum(-rays[2], np.hypot(*rays[:2]) * self.pixel_size / STEEPEST_RAY)
        return self.centre, rays[:2] / descent

    def inverse(self) -> Transform:
        return _RayIntersection(self)

    @property
    def sampling_step_px(self) -> int:
        return min(self.surface.step_px, SMOOTH_STEP_PX)

    def to_json(self) -> dict[str, Any]:
        parts = {"camera": self.camera.to_json(), "surface": self.surface.mark, "pixel_size": self.pixel_size}
        return {"type": "perspective", **parts}


@dataclass(frozen=True, eq=False)
class _RayIntersection(Transform):
    forward: Perspective

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        x, y = np.broadcast_arrays(x, y)
        centre, slopes = self.forward.rays(x.ravel(), y.ravel())
        heights = np.full(x.size, float(self.forward.height(centre[:1], centre[1:2])[0]))
        unsettled = np.arange(x.size)
        for step in range(RAY_STEPS):
            col, row = centre[:2, None] + slopes[:, unsettled] * (centre[2] - heights[unsettled])
            change = self.forward.height(col, row) - heights[unsettled]
            heights[unsettled] += change if step < RAY_STEPS // 4 else change / 3  # a steep slope would oscillate
            unsettled = unsettled[np.abs(change) > SETTLED_PX * self.forward.pixel_size]
            if not len(unsettled):
                break
        col, row = centre[:2, None] + slopes * (centre[2] - heights)
        return col.reshape(x.shape), row.reshape(x.shape)

    def inverse(self) -> Transform:
        return self.forward

    def to_json(self) -> dict[str, Any]:
        return {"type": "inverse", "of": self.forward.to_json()}


def heights_at(surface: HeightMap, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Interpolate bilinearly, in double precision. Beyond the map, its edge is continued."""
    cells = (np.nan_to_num(np.broadcast_arrays(y, x)) + 0.5) / surface.step_px - 0.5
    heights = ndimage.map_coordinates(surface.values, cells.reshape(2, -1), float, order=1, mode="nearest")
    return np.asarray(heights.reshape(cells.shape[1:]))


def perspective_of(transform: Transform | None) -> Perspective | None:
    return next((part for part in transform.walk() if isinstance(part, Perspective)), None) if transform else None


def view_slopes(transform: Transform, xy: np.ndarray) -> np.ndarray:
    """Return how far the rays of a frame's pixels run along the mosaic's columns and rows, for each unit of descent.

    `transform` leads from a camera mosaic to the frame.
    """
    if isinstance(transform, Chain):
        if perspective_of(transform.second):
            return view_slopes(transform.second, xy)
        return view_slopes(transform.first, transform.second.smooth_inverse()(xy))
    if not isinstance(transform, Perspective):
        raise TypeError("The transform has no camera.")
    return np.asarray(transform.rays(*xy.T)[1].T * transform.pixel_size)


def projection_centre(transform: Transform) -> np.ndarray | None:
    """Return the column and the row on a mosaic, and the height, from which a frame was taken, if it has a camera."""
    if isinstance(transform, Perspective):
        return transform.centre
    if not isinstance(transform, Chain):
        return None
    if (centre := projection_centre(transform.second)) is None:
        return projection_centre(transform.first)
    return np.append(transform.first.smooth_inverse()(centre[:2]), centre[2])
