"""A copy of a band that is safe to filter: hot pixels mended, gaps filled, and what cannot be matched masked."""

from __future__ import annotations

import cv2
import numpy as np

from ..radiometry.defects import fill_gaps, hot_pixels

SATURATED_SHARE = 0.002  # the greatest value is a clipping level if this share of the pixels has it

# Ordered, so that the least of several pixels is the state of them together.
GAP, MASKED, SATURATED, USABLE = range(4)


def square(side: int) -> np.ndarray:
    return np.ones((side, side), np.uint8)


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
