"""The positions at which the renderer samples a band, so that verification can measure exactly what is drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .pushbroom_model import is_scanner
from .transforms import SMOOTH_STEP_PX, Chain, Inverse, Pair, Transform

LATTICE_PX = SMOOTH_STEP_PX  # slow transforms are evaluated this far apart
CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])  # of a cell of the lattice, as (column, row)


def is_drawn_from_lattice(transform: Transform) -> bool:
    """Whether the renderer interpolates the transform. It does if that is slow to evaluate, and smooth enough."""
    return isinstance(transform, (Chain, Inverse)) and transform.sampling_step_px >= LATTICE_PX


def as_rendered(transform: Transform) -> Transform:
    """Return the transform as the renderer applies it. A scanner is drawn CCD by CCD, so its steps stay sharp."""
    return _Interpolated(transform) if is_drawn_from_lattice(transform) and not is_scanner(transform) else transform


@dataclass(frozen=True, eq=False)
class _Interpolated(Transform):
    """A transform that is exact on the renderer's lattice, and bilinear between its nodes."""

    exact: Transform

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        (left, across), (top, down) = (np.divmod(np.asarray(axis, float), LATTICE_PX) for axis in (x, y))
        across, down = across / LATTICE_PX, down / LATTICE_PX
        if not (np.ndim(x) == np.ndim(y) == 2 and x.shape[0] == y.shape[1] == 1):
            nodes = (np.stack(np.broadcast_arrays(left, top), -1)[..., None, :] + CORNERS) * LATTICE_PX
            shares = np.stack(np.broadcast_arrays(across, down), -1)[..., None, :]
            weights = np.where(CORNERS, shares, 1 - shares).prod(-1, keepdims=True)
            total = (weights * self.exact(nodes)).sum(-2)
            return total[..., 0], total[..., 1]

        # For a whole grid, each node is evaluated only once.
        cols, rows = (np.union1d(first, first + 1) for first in (left, top))
        col, row = np.searchsorted(cols, left[0]), np.searchsorted(rows, top[:, 0])
        mapped = self.exact(np.stack(np.meshgrid(cols, rows), -1) * LATTICE_PX)

        def interpolated(nodes: np.ndarray) -> np.ndarray:
            lines = (nodes[:, col] + np.diff(nodes)[:, col] * across).astype(np.float32)
            return np.asarray(lines[row] + np.diff(lines, axis=0)[row] * down.astype(np.float32))

        return interpolated(mapped[..., 0]), interpolated(mapped[..., 1])

    def to_json(self) -> dict[str, Any]:
        return self.exact.to_json()
