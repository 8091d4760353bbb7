"""A copy of a band that is safe to filter: hot pixels mended, gaps filled, and what cannot be matched masked."""

from __future__ import annotations

import cv2
import numpy as np

HOT_CONTRAST = 10.0  # a hot or dead pixel departs from its median this many times more than its neighbours do
SATURATED_SHARE = 0.002  # the greatest value is a clipping level if this share of the pixels has it
FILL_REACH_PX = 9  # wider than the sharpest filter, so that it does not ring at a gap

# Ordered, so that the least of several pixels is the state of them together.
GAP, MASKED, SATURATED, USABLE = range(4)


def square(side: int) -> np.ndarray:
    return np.ones((side, side), np.uint8)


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


def clean(image: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mended float32 image, and the state of each pixel.

    The rim of a saturated area stays usable: its shape is often all that a bright NIR band shows.
    """
    if not valid.all():
        image = fill_gaps(image, valid)
    hot, median = hot_pixels(image)
    image = np.where(hot, median, image)
    state = valid.view(np.uint8) * np.uint8(USABLE)
    clipped = image == image.max()
    if clipped.mean() > SATURATED_SHARE:
        state = np.minimum(state, USABLE - cv2.erode(clipped.view(np.uint8), square(7)))
    return image, state
