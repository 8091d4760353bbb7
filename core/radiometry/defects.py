"""Pixels whose value says nothing about the ground."""

from __future__ import annotations

import cv2
import numpy as np

HOT_CONTRAST = 10.0  # a hot or dead pixel departs from its median this many times more than its neighbours do
FILL_REACH_PX = 9  # wider than the sharpest filter, so that it does not ring at a gap


def hot_pixels(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which pixels stand alone against their neighbours, and the median image to mend them from."""
    median = cv2.medianBlur(image, 3)
    departure = cv2.absdiff(image, median)
    around = cv2.blur(departure, (5, 5)) - departure / 25
    return departure > HOT_CONTRAST * (around + float(around[::7, ::7].mean()) / 4), median


def fill_gaps(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    weight = valid.astype(np.float32)
    known = np.where(valid, image, np.float32(0))
    size = FILL_REACH_PX, FILL_REACH_PX
    return np.where(valid, image, cv2.blur(known, size) / np.maximum(cv2.blur(weight, size), 1e-3))
