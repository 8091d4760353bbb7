"""The nearest neighbours of points on an image."""

from __future__ import annotations

import cv2
import numpy as np

EXACT_KD_TREE = {"algorithm": 4}  # FLANN's single k-d tree. SciPy's would load scipy.sparse, which is slow to do


def nearest_neighbours(xy: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances to the `count` points nearest to each, and their indices. The first is the point itself."""
    points = np.ascontiguousarray(xy - xy.mean(0), np.float32)
    indices, squares = cv2.flann_Index(points, EXACT_KD_TREE).knnSearch(points, count, params={})
    return np.sqrt(squares), indices
