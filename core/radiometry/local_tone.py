"""Evens out what a flight's model of tone leaves between its frames, so that no patch shows along the seams.

Each frame gets a smooth correction of its own, and the smallest corrections that make the overlaps agree are taken.
So each place moves to the mean of the frames that show it, and no error can build up across the map. A frame's edge
yields more than its middle, which looks straight down and supplies the map.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from .overlap_samples import OverlapSamples
from .radiometric_balancing import Balances
from .smooth_lattice import IN_FRAME, lattice_weights
from .tone_correction import SHADING_NODES
from .tone_fit import DARK_FLOOR, robust_precisions

NODES = 7  # each way across a frame
MIDDLE_SIGMA, EDGE_SIGMA = 1.0, 3.0  # of the correction, in scatters of the samples
WILD_SCATTERS = 3.0  # a sample's weight halves at so many times the usual distance
STEPS, SOLVER_STEPS = 2, 40


def evened(samples: OverlapSamples, balances: Balances, *, is_additive: bool) -> Balances:
    """Return the corrections with a local part added."""
    values, count = samples.corrected(balances) - balances[0].black, len(balances)
    if not is_additive:
        values = np.log(np.maximum(values, 0) + DARK_FLOOR / 10 * np.abs(values).mean() + 1e-30)
    in_frame = samples.from_lattices(np.broadcast_to(IN_FRAME, (count, *IN_FRAME.shape)))
    own, earlier = (_of_each_frame(lattice_weights(xy, NODES), n, count) for xy, n in zip(in_frame, samples.frame))
    radii = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, NODES)] * 2)).ravel()
    sigmas = np.tile(np.interp(radii, [0, 1], [MIDDLE_SIGMA, EDGE_SIGMA]), count)
    design, differences = (own - earlier) @ sparse.diags(sigmas), values[0] - values[1]
    unknowns = np.zeros(len(sigmas))
    for _ in range(STEPS):
        weights = robust_precisions(differences - design @ unknowns, 1e-9, WILD_SCATTERS)
        roots = np.sqrt(samples.weights * weights / weights.max())
        unknowns = lsqr(sparse.diags(roots) @ design, roots * differences, damp=1, iter_lim=SOLVER_STEPS)[0]
    fields = lattice_weights(IN_FRAME, NODES) @ (unknowns * sigmas).reshape(count, -1).T
    fields = fields.T.reshape(count, SHADING_NODES, SHADING_NODES).astype(np.float32)
    if is_additive:
        return [replace(b, tilt=field if b.tilt is None else b.tilt + field) for b, field in zip(balances, fields)]
    return [
        replace(b, shading=np.exp(-field) * (1 if b.shading is None else b.shading))
        for b, field in zip(balances, fields)
    ]


def _of_each_frame(weights: sparse.csr_matrix, frames: np.ndarray, count: int) -> sparse.csr_matrix:
    """Move each row's weights to the nodes of its own frame."""
    columns = weights.indices + NODES**2 * np.repeat(frames, np.diff(weights.indptr))
    return sparse.csr_matrix((weights.data, columns, weights.indptr), (len(frames), count * NODES**2))
