"""How brightness depends on the direction of view, which is the same for every frame of a flight.

Ground looks brightest with the sun behind the camera (the hot spot), and darkest towards the sun. The logarithm of that
factor is a function of the ray's slopes to the east and to the north. It is interpolated bilinearly on a lattice, whose
second differences are held small. This is an empirical bidirectional reflectance, as in Honkavaara et al. (2012).

Between two frames, an even slope of this function cannot be told from a difference of their gains. Left to the gains,
it would build up into a ramp along each strip. The exposure tags settle it: the gains are held near what they say.
"""

from __future__ import annotations

import numpy as np

from ..lazy_scipy import sparse

NODES = 17  # each way
WIDEST_SLOPE = 1.2  # the lattice reaches 50 degrees from the vertical
BENDING_SIGMA = 0.015  # of a second difference
NODE_SIGMA = 1.0  # of a node's own value; this only fixes the level, and the directions that no frame looks in


def lattice_weights(slopes: np.ndarray) -> sparse.csr_matrix:
    """Return the weight of each node for rays with these slopes, of shape (n, 2)."""
    place = np.clip((slopes / WIDEST_SLOPE + 1) / 2 * (NODES - 1), 0, NODES - 1 - 1e-9)
    first, share = np.divmod(place, 1)
    corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
    weights = np.where(corners, share[:, None], 1 - share[:, None]).prod(2)
    nodes = ((first[:, None] + corners) @ [1, NODES]).astype(int)
    return sparse.csr_matrix((weights.ravel(), nodes.ravel(), 4 * np.arange(len(slopes) + 1)), (len(slopes), NODES**2))


def lattice_prior() -> sparse.spmatrix:
    """Return the normal matrix of the prior on the nodes."""
    first, second = (
        sparse.diags([1.0, -1.0], [0, 1], (NODES - 1, NODES)),
        sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (NODES - 2, NODES)),
    )
    bending = sparse.kronsum(second.T @ second, second.T @ second) + 2 * sparse.kron(first.T @ first, first.T @ first)
    return bending / BENDING_SIGMA**2 + sparse.identity(NODES**2) / NODE_SIGMA**2
