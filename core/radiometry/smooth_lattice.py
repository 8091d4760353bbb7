"""A smooth function of two variables from -1 to 1: bilinear on a lattice whose second differences are held small."""

from __future__ import annotations

import numpy as np

from ..lazy_scipy import sparse
from .tone_correction import SHADING_NODES

# The nodes of a frame's lattice of shading, from -1 at its left and top edges to 1 at the others.
IN_FRAME = np.stack(np.meshgrid(*[np.linspace(-1, 1, SHADING_NODES)] * 2), -1).reshape(-1, 2)


def lattice_weights(xy: np.ndarray, nodes: int) -> sparse.csr_matrix:
    """Return the weight of each node at some places of the shape (n, 2). `nodes` is their number each way."""
    first, share = np.divmod(np.clip((xy + 1) / 2 * (nodes - 1), 0, nodes - 1 - 1e-9), 1)
    across, down = share.T
    weights = np.column_stack([(1 - across) * (1 - down), across * (1 - down), (1 - across) * down, across * down])
    columns = (first @ [1, nodes]).astype(int)[:, None] + [0, 1, nodes, nodes + 1]
    return sparse.csr_matrix((weights.ravel(), columns.ravel(), 4 * np.arange(len(xy) + 1)), (len(xy), nodes**2))


def lattice_prior(nodes: int, bending_sigma: float, node_sigma: float) -> sparse.spmatrix:
    """Return the normal matrix of the prior, from the standard deviations of a second difference and of a node."""
    first = sparse.diags([1.0, -1.0], [0, 1], (nodes - 1, nodes))
    second = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (nodes - 2, nodes))
    bending = sparse.kronsum(second.T @ second, second.T @ second) + 2 * sparse.kron(first.T @ first, first.T @ first)
    return bending / bending_sigma**2 + sparse.identity(nodes**2) / node_sigma**2
