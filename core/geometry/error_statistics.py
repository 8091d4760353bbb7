"""The statistics in which errors, and the spread of points, are stated."""

from __future__ import annotations

import cv2
import numpy as np

from .robust_weights import MAD_TO_SIGMA, robust_scale


def rms_length(vectors: np.ndarray) -> float:
    """Return the root mean square of the lengths of vectors of shape (..., 2)."""
    return float(np.sqrt((vectors**2).sum(-1).mean()))


def ce90(vectors: np.ndarray) -> float:
    """Return the circular error at 90%: the radius that holds nine in ten of the vectors."""
    return float(np.percentile(np.hypot(*vectors.T), 90))


def robust_sigma(departures: np.ndarray) -> np.ndarray:
    """Return each column's standard deviation about zero, estimated from its median absolute value."""
    return robust_scale(np.abs(departures), MAD_TO_SIGMA)


def hull_area(xy: np.ndarray) -> float:
    """Return the area of the points' convex hull, in square pixels."""
    return float(cv2.contourArea(cv2.convexHull(xy.astype(np.float32))))
