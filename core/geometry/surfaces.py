"""The ground's surface, and the transform that orthorectifies an image over it.

    T(p) = camera(W(p), height at p)

p is a position on the output grid, and W takes it to the camera's world coordinates. The renderer needs nothing more.
"""

from __future__ import annotations

import hashlib
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..lazy_scipy import ndimage
from .boxes import Box
from .cameras import Camera
from .transforms import Pair, Transform


@dataclass(frozen=True, eq=False)
class Surface:
    """A window of a digital elevation model (DEM), in metres above that model's own vertical datum."""

    heights: np.ndarray  # float32; voids are filled from around them
    is_void: np.ndarray
    file: Path
    window: Box  # in the file's pixels
    reduction: int  # a cell of `heights` is the mean of this many of them each way

    @cached_property
    def mark(self) -> str:
        """A digest of the heights to a decimetre, by which a saved solution recognises its own."""
        return hashlib.sha256(np.rint(self.heights[~self.is_void] * 10).astype("<i4").tobytes()).hexdigest()[:16]

    @cached_property
    def mean_height(self) -> float:
        return float(self.heights.mean())

    def height(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Interpolate a cubic spline at positions in the file's pixels. Beyond the window, its edge is continued."""
        cells = self._cells(x, y)
        return ndimage.map_coordinates(self._spline, cells.reshape(2, -1), prefilter=False, mode="mirror").reshape(
            cells.shape[1:]
        )

    def covers(self, xy: np.ndarray) -> np.ndarray:
        """Whether the model has a height of its own at each position, of shape (n, 2)."""
        row, col = np.rint(self._cells(*xy.T)).astype(int)
        return np.asarray(self.window.holds(xy) & ~self.is_void[row, col])

    def to_json(self) -> dict[str, Any]:
        return {"file": self.file, "window": asdict(self.window), "reduction": self.reduction, "mark": self.mark}

    @cached_property
    def _spline(self) -> np.ndarray:
        return np.asarray(ndimage.spline_filter(self.heights, output=np.float32, mode="mirror"))

    def _cells(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        axes = zip((y, x), (self.window.top, self.window.left), self.heights.shape)
        cells = (np.clip(np.nan_to_num(at - first + 0.5) / self.reduction - 0.5, 0, n - 1) for at, first, n in axes)
        return np.array(np.broadcast_arrays(*cells))


@dataclass(frozen=True, eq=False)
class Orthorectification(Transform):
    to_world: Transform
    to_surface: Transform  # onto the pixels of the surface's file
    surface: Surface
    camera: Camera
    is_level: bool = False  # the surface is replaced by its mean height

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        x, y = np.asarray(x, float), np.asarray(y, float)  # single precision would round a longitude to a metre
        height = np.array(self.surface.mean_height) if self.is_level else self.height(x, y)
        return self.camera.world_to_pixel(*self.to_world.at(x, y), height)

    def height(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.surface.height(*self.to_surface.at(x, y))

    @property
    def smooth(self) -> Transform:
        return self if self.is_level else replace(self, is_level=True)

    @property
    def sampling_step_px(self) -> int:
        return super().sampling_step_px if self.is_level else 1

    def jacobian(self, xy: np.ndarray) -> np.ndarray:
        """Return the derivatives over level ground, so that a slope does not count as a change of scale."""
        return super().jacobian(xy) if self.is_level else self.smooth.jacobian(xy)

    def to_json(self) -> dict[str, Any]:
        parts = {name: getattr(self, name).to_json() for name in ("to_world", "to_surface", "surface", "camera")}
        return {"type": "orthorectification", **parts, "is_level": self.is_level}


def is_over_surface(transform: Transform | None) -> bool:
    return transform is not None and any(isinstance(part, Orthorectification) for part in transform.walk())
