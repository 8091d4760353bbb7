"""Values that change slowly, computed at the nodes of a lattice and interpolated bilinearly between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from ..lazy_scipy import ndimage
from .boxes import Box
from .transforms import Pair, Transform


def lattice_over(box: Box, step_px: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns and the rows of the nodes that enclose a box. They lie at the multiples of a step."""
    cols, rows = (np.arange(s.start // step_px, s.stop // step_px + 2.0) * step_px for s in box.slices[::-1])
    return cols, rows


def between_nodes(nodes: np.ndarray, box: Box, step_px: int) -> np.ndarray:
    """Return the value at each pixel of a box, given those at `lattice_over` it. Any box gives it the same."""
    shares = (np.arange(step_px) / step_px).astype(nodes.dtype)
    down, across = box.moved(box.left % step_px - box.left, box.top % step_px - box.top).slices
    lines = (nodes[:, :-1, None] + np.diff(nodes)[..., None] * shares).reshape(len(nodes), -1)[:, across]
    filled = np.diff(lines, axis=0)[:, None] * shares[:, None]
    filled += lines[:-1, None]
    return np.asarray(filled.reshape(-1, box.width)[down])


def cell_centres(box: Box, cell_px: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns and the rows of the centres of cells that cover a box, with a ring of cells around it."""
    cols, rows = (
        part.start + (np.arange(-1, -(-(part.stop - part.start) // cell_px) + 1) + 0.5) * cell_px - 0.5
        for part in box.slices[::-1]
    )
    return cols, rows


def from_cells(cells: np.ndarray, box: Box, cell_px: int) -> np.ndarray:
    """Return the value at each pixel of a box, given those at its `cell_centres`. It is the fastest way here."""
    enlarged = cv2.resize(cells, None, fx=cell_px, fy=cell_px, interpolation=cv2.INTER_LINEAR)
    return np.asarray(enlarged[cell_px : cell_px + box.height, cell_px : cell_px + box.width])


def bilinear(nodes: np.ndarray, cols: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Interpolate an array at the crossings of some of its fractional columns and rows. Beyond it, the edge holds."""
    (left, right, across), (top, bottom, down) = (
        _neighbours(at, count, nodes.dtype) for at, count in zip((cols, rows), nodes.shape[::-1])
    )
    first = top.min()
    used = nodes[first : bottom.max() + 1]
    lines = used[:, left] + (used[:, right] - used[:, left]) * across
    above, filled = lines[top - first], lines[bottom - first]
    filled -= above
    filled *= down[:, None]
    filled += above
    return np.asarray(filled)


def _neighbours(positions: np.ndarray, count: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the node before each position, the one after it, and that one's share."""
    before, share = np.divmod(np.clip(positions, 0, count - 1), 1)
    return before.astype(int), np.minimum(before + 1, count - 1).astype(int), share.astype(dtype)


@dataclass(frozen=True, eq=False)
class Tabulated(Transform):
    """A slow transform over a frame, as its values on a lattice. Beyond the lattice, the edge's values hold."""

    exact: Transform
    nodes: np.ndarray  # of shape (rows, columns, 2); the first lies at the frame's first pixel
    step_px: int

    @classmethod
    def of(cls, exact: Transform, frame: Box, step_px: int) -> Tabulated:
        return cls(exact, exact(np.stack(np.meshgrid(*lattice_over(frame, step_px)), -1)), step_px)

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        planes = np.moveaxis(self.nodes, -1, 0)
        if np.ndim(x) == np.ndim(y) == 2 and x.shape[0] == y.shape[1] == 1:
            col, row = (bilinear(plane, x[0] / self.step_px, y[:, 0] / self.step_px) for plane in planes)
            return col, row
        cells = np.array(np.broadcast_arrays(y, x), float) / self.step_px
        col, row = (ndimage.map_coordinates(plane, cells.reshape(2, -1), order=1, mode="nearest") for plane in planes)
        return col.reshape(cells.shape[1:]), row.reshape(cells.shape[1:])

    def to_json(self) -> dict[str, Any]:
        return self.exact.to_json()
