"""The few statistics that errors are stated in."""

from __future__ import annotations

import cv2
import numpy as np

MAD_TO_SIGMA = 1.4826  # for a normal distribution


def rms_length(vectors: np.ndarray) -> float:
    return float(np.sqrt((vectors**2).sum(-1).mean()))


def ce90(vectors: np.ndarray) -> float:
    """The radius that holds nine in ten."""
    return float(np.percentile(np.hypot(*vectors.T), 90))


def robust_sigma(departures: np.ndarray) -> np.ndarray:
    """The standard deviation of each column's departures from zero, whatever its outliers."""
    return np.asarray(MAD_TO_SIGMA * np.median(np.abs(departures), axis=0))


def hull_area(xy: np.ndarray) -> float:
    return float(cv2.contourArea(cv2.convexHull(xy.astype(np.float32))))
