"""The positions at which the renderer samples a band, so that verification can measure exactly what is drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .lattices import bilinear
from .pushbroom_model import is_scanner
from .transforms import SMOOTH_STEP_PX, Chain, Inverse, Pair, Transform

LATTICE_PX = SMOOTH_STEP_PX  # slow transforms are evaluated this far apart
SAMPLES_BETWEEN_NODES = 4  # a reduced grid gets a wider lattice, which departs as little in its own samples
# The nodes' values are rounded to this fraction of a pixel, so that single precision is exact between them.
NODE_PHASES = 128
CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])  # of a cell of the lattice, as (column, row)


def is_drawn_from_lattice(transform: Transform) -> bool:
    """Whether the renderer interpolates the transform. It does if that is slow to evaluate, and smooth enough."""
    return isinstance(transform, (Chain, Inverse)) and transform.sampling_step_px >= LATTICE_PX


def rounded_nodes(positions: np.ndarray) -> np.ndarray:
    return np.asarray(np.rint(positions * NODE_PHASES) / NODE_PHASES)


def as_rendered(transform: Transform) -> Transform:
    """Return the transform as the renderer applies it. A scanner is drawn CCD by CCD, so its steps stay sharp."""
    return _Interpolated(transform) if is_drawn_from_lattice(transform) and not is_scanner(transform) else transform


@dataclass(frozen=True, eq=False)
class _Interpolated(Transform):
    """A transform that is exact on the renderer's lattice, and bilinear between its nodes."""

    exact: Transform

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        if np.ndim(x) == np.ndim(y) == 2 and x.shape[0] == y.shape[1] == 1:
            return self._on_grid(x[0].astype(float), y[:, 0].astype(float))
        corners, shares = np.divmod(np.stack(np.broadcast_arrays(x, y), -1)[..., None, :] / float(LATTICE_PX), 1)
        weights = np.where(CORNERS, shares, 1 - shares).prod(-1, keepdims=True)
        total = (weights * rounded_nodes(self.exact((corners + CORNERS) * LATTICE_PX))).sum(-2)
        return total[..., 0], total[..., 1]

    def _on_grid(self, x: np.ndarray, y: np.ndarray) -> Pair:
        """Evaluate each node only once."""
        step_px = LATTICE_PX * max(int(np.ptp(x[:2]) * SAMPLES_BETWEEN_NODES / LATTICE_PX), 1)
        cols, rows = (np.union1d(axis // step_px, axis // step_px + 1) * step_px for axis in (x, y))
        col, row = (np.interp(axis, nodes, np.arange(len(nodes))) for axis, nodes in ((x, cols), (y, rows)))
        mapped = np.broadcast_arrays(*self.exact.at(cols[None], rows[:, None]), cols[None], rows[:, None])
        across, down = (bilinear(rounded_nodes(nodes).astype(np.float32), col, row) for nodes in mapped[:2])
        return across, down

    def to_json(self) -> dict[str, Any]:
        return self.exact.to_json()
