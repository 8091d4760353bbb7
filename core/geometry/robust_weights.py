"""The weights and the estimate of scale for iteratively reweighted least squares (Holland and Welsch 1977).

A robust fit solves weighted least squares, weighs each point anew by its residual r, and solves again.
Both weight functions are 1 at r = 0, and 1/2 at r = h:

    Cauchy    w = 1 / (1 + (r / h)^2)
    quartic   w = 1 / (1 + (r / h)^4)

The quartic weight is flatter for inliers, and falls faster for outliers. Each fit sets h to a few times the noise,
which is estimated from the median, so that up to half of the points may be outliers:

    scale = median(size of the residuals) x consistency factor
"""

from __future__ import annotations

import numpy as np

# The consistency factors for normally distributed residuals (Hampel 1974).
MAD_TO_SIGMA = 1.4826  # from the median of |r| to the standard deviation
MEDIAN_CHI2 = 1.386  # the median of x^2 + y^2 is this many times the variance of one axis: 2 ln 2

HALF_WEIGHT_SIGMAS = 3.0  # h of the quartic weight; about 1% of normal 2-D residuals are longer


def robust_scale(sizes: np.ndarray, consistency: float = 1.0) -> np.ndarray:
    """Return the median size along the first axis, times a consistency factor."""
    return np.asarray(consistency * np.median(sizes, axis=0))


def robust_variance(squared_lengths: np.ndarray) -> float:
    """Return the variance along one axis, from the squared lengths of 2-D residuals."""
    return float(robust_scale(squared_lengths)) / MEDIAN_CHI2


def cauchy_weights(squares: np.ndarray, half_weight_at: np.ndarray | float) -> np.ndarray:
    """Return the Cauchy weights of squared residuals. `half_weight_at` is h, which is not squared."""
    return 1 / (1 + squares / half_weight_at**2)


def quartic_weights(squares: np.ndarray, variance: float) -> np.ndarray:
    """Return the quartic weights of squared residuals, with h at `HALF_WEIGHT_SIGMAS` standard deviations."""
    return 1 / (1 + (squares / (variance * HALF_WEIGHT_SIGMAS**2)) ** 2)
