"""One damped step of an adjustment (Levenberg 1944; Marquardt 1963), which can always be solved.

    (N + damping x D) step = gradient        D is the diagonal of the normal matrix

Real data leave unknowns that nothing observes: the heading of a camera that has lost all its points, or the tilt of a
frame whose points lie on one line. Damping by the diagonal alone does not hold an unknown whose diagonal is zero. So
the unknowns are first scaled to a diagonal of one, and every one of them is then damped alike. One that nothing
observes has no gradient, and stays where it is.
"""

from __future__ import annotations

import numpy as np

from ..lazy_scipy import sparse, sparse_linalg

LEAST_DAMPING, MOST_DAMPING = 1e-10, 1e3  # the least is still far above the rounding of the scaled matrix


def damped_step(normal: sparse.spmatrix, diagonal: np.ndarray, gradient: np.ndarray, damping: float) -> np.ndarray:
    """Return the step. `normal` may have had other unknowns eliminated, and `diagonal` is then its own from before."""
    if not (np.isfinite(normal.data).all() and np.isfinite(gradient).all()):
        return np.zeros(len(gradient))  # the estimate has no slope to follow, and its residuals will reject it
    scaling = sparse.diags(np.where(diagonal > 0, diagonal, 1.0) ** -0.5)
    scaled = scaling @ normal @ scaling + damping * sparse.identity(len(gradient))
    factors = sparse_linalg.splu(scaled.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    return np.asarray(scaling @ factors.solve(scaling @ gradient))
