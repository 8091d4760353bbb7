"""Sub-pixel location of a correlation peak, by a quadratic surface through its 3 x 3 neighbourhood.

The surface is fitted by least squares, as in Bretschneider's gradient method, and the peak is where its gradient is 0:

    z = a x + b y + c x^2 + d x y + e y^2 + f
    (x, y) = (d b - 2 e a, d a - 2 c b) / (4 c e - d^2)
"""

from __future__ import annotations

import numpy as np

_ROWS, _COLS = np.mgrid[-1:2, -1:2].reshape(2, 9)
_SOLVER = np.linalg.pinv(np.column_stack([_COLS, _ROWS, _COLS**2, _COLS * _ROWS, _ROWS**2, np.ones(9)]))


def peak_fraction(around: np.ndarray) -> np.ndarray:
    """Return each peak's (column, row) offset from the middle of its 3 x 3 samples, limited to one sample.

    `around` has the shape (3, 3) or (n, 3, 3), and the result has the shape (n, 2).
    """
    a, b, c, d, e, _ = _SOLVER @ around.reshape(-1, 9).T
    determinant = np.maximum(4 * c * e - d * d, 1e-30)
    return np.clip(np.column_stack([d * b - 2 * e * a, d * a - 2 * c * b]) / determinant[:, None], -1, 1)
