"""The relative heights of a capture, on the reference band's grid, and what they hide from another viewpoint.

The bands alone do not give metres. One unit of height is the height that displaces a point by one pixel in the band
with the longest baseline. Zero is the surface that the smooth transforms align, and higher is nearer to the camera.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from .transforms import Transform

STEP_SLOPE = 0.75  # heights that differ by more for each pixel lie on two surfaces, and are not interpolated
OCCLUDING_PX = 1.5  # a point is hidden by one that was at least this far from it; less is a steep slope or rounding
REMAP_SIDE = 4096  # OpenCV samples at most 32,767 positions in a row, so a long list is folded to this width


@dataclass(frozen=True, eq=False)
class HeightMap:
    """Heights on a lattice that begins at the reference's corner. A cell is `step_px` pixels on a side."""

    values: np.ndarray  # float32
    is_measured: np.ndarray  # False where there was nothing to match, and the heights around were continued
    step_px: int = 1

    @cached_property
    def mark(self) -> str:
        """A digest of the heights, by which a saved solution recognises its own."""
        return hashlib.sha256(np.ascontiguousarray(self.values, "<f4").tobytes()).hexdigest()[:16]

    @cached_property
    def highest(self) -> float:
        return float(self.values.max())

    @property
    def cols(self) -> np.ndarray:
        """The position of the centre of each column of cells."""
        return (np.arange(self.values.shape[1], dtype=np.float32) + 0.5) * self.step_px - 0.5

    @property
    def rows(self) -> np.ndarray:
        return (np.arange(self.values.shape[0], dtype=np.float32) + 0.5) * self.step_px - 0.5

    @cached_property
    def hiding_nothing(self) -> HeightMap:
        """The same heights, with none marked as measured. A band that follows them is sampled everywhere."""
        return HeightMap(self.values, np.zeros_like(self.is_measured), self.step_px)

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Interpolate bilinearly, but take the nearest cell beside a step. Beyond the map, its edge is continued."""
        places = self._places(x, y)
        heights = _sampled(self.values, places, cv2.INTER_LINEAR)
        if self._is_beside_step is not None:
            is_beside_step = _sampled(self._is_beside_step, places, cv2.INTER_NEAREST)
            heights = np.where(is_beside_step, _sampled(self.values, places, cv2.INTER_NEAREST), heights)
        return heights

    def nearest(self, layer: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Look up an array that has one value for each cell."""
        return _sampled(layer, self._places(x, y), cv2.INTER_NEAREST)

    def landing_cells(self, vector: Transform) -> np.ndarray:
        """Return the flat index of the cell to which each is displaced, or one past the last if it leaves the map."""
        height, width = self.values.shape
        across, down = vector.at(self.cols[None], self.rows[:, None])
        col = np.rint(np.arange(width, dtype=np.float32) + self.values * across / self.step_px).astype(np.int32)
        row = np.rint(np.arange(height, dtype=np.float32)[:, None] + self.values * down / self.step_px).astype(np.int32)
        is_inside = (col >= 0) & (col < width) & (row >= 0) & (row < height)
        return np.where(is_inside, row * width + col, self.values.size)

    def occluded(self, vector: Transform) -> np.ndarray:
        """Mark the cells that a band with this parallax vector cannot see, by a depth buffer (Catmull 1974).

        Of the cells that are displaced to one place, the band sees the highest. Only a measured height hides anything.
        """
        landing, order = self.landing_cells(vector), self._measured_from_lowest
        highest = np.full(self.values.size + 1, -np.inf, np.float32)
        highest[landing.ravel()[order]] = self.values.ravel()[order]  # of repeated indices, the last is kept
        highest[-1] = -np.inf
        length = np.hypot(*vector.at(self.cols[None], self.rows[:, None]))
        is_hidden = (highest[landing] - self.values) * length > OCCLUDING_PX * self.step_px
        # Rounding leaves pinholes in a surface that is stretched.
        return np.asarray(cv2.morphologyEx(is_hidden.view(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8)) > 0)

    @cached_property
    def _measured_from_lowest(self) -> np.ndarray:
        measured = np.flatnonzero(self.is_measured).astype(np.int32)
        return np.asarray(measured[np.argsort(self.values.ravel()[measured])])

    @cached_property
    def _is_beside_step(self) -> np.ndarray | None:
        spread = cv2.morphologyEx(self.values, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
        is_beside_step = spread > 2 * STEP_SLOPE * self.step_px
        return is_beside_step.view(np.uint8) if is_beside_step.any() else None

    def _places(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """Return positions in cells, as OpenCV takes them."""
        cells = (
            np.clip(np.nan_to_num((np.asarray(axis, np.float32) + 0.5) / self.step_px - 0.5), 0, count - 1)
            for axis, count in zip((x, y), self.values.shape[::-1])
        )
        return [np.asarray(axis, np.float32, order="C") for axis in np.broadcast_arrays(*cells)]


def _sampled(layer: np.ndarray, places: list[np.ndarray], interpolation: int) -> np.ndarray:
    shape, count = places[0].shape, places[0].size
    if not count:
        return np.zeros(shape, layer.dtype)
    if len(shape) != 2 or max(shape) > REMAP_SIDE:
        width = min(count, REMAP_SIDE)
        places = [np.pad(axis.ravel(), (0, -count % width)).reshape(-1, width) for axis in places]
    sampled = cv2.remap(layer, places[0], places[1], interpolation, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(sampled.ravel()[:count].reshape(shape))
