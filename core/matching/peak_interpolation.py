"""The place of a correlation's peak between its samples."""

from __future__ import annotations

import numpy as np

_ROWS, _COLS = np.mgrid[-1:2, -1:2].reshape(2, 9)
_SOLVER = np.linalg.pinv(np.column_stack([_COLS, _ROWS, _COLS**2, _COLS * _ROWS, _ROWS**2, np.ones(9)]))


def peak_fraction(around: np.ndarray) -> np.ndarray:
    """For 3 x 3 samples about each peak: the (column, row) top of a quadratic surface, by least squares."""
    x, y, xx, xy, yy, _ = _SOLVER @ around.reshape(-1, 9).T
    determinant = np.maximum(4 * xx * yy - xy * xy, 1e-30)
    return np.clip(np.column_stack([xy * y - 2 * yy * x, xy * x - 2 * xx * y]) / determinant[:, None], -1, 1)
