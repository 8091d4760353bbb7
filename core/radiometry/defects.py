"""Hot pixels, dead pixels and gaps, whose values say nothing about the ground.

A pixel is hot or dead if its departure d from the 3 x 3 median stands out from the departures around it:

    d > HOT_CONTRAST x (mean d of its neighbours in 5 x 5 + mean d of the image / 4)

Edges and texture raise the neighbours' departures too, so they are kept. The last term keeps noise in a flat area from
counting as a defect.
"""

from __future__ import annotations

import cv2
import numpy as np

HOT_CONTRAST = 10.0  # a hot or dead pixel departs from its median this many times more than its neighbours do
FILL_REACH_PX = 9  # wider than the sharpest filter, so that it does not ring at a gap


def hot_pixels(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the hot and dead pixels of a float32 image, and the median image to replace them from."""
    median = cv2.medianBlur(image, 3)
    departure = cv2.absdiff(image, median)
    around = cv2.blur(departure, (5, 5)) - departure / 25  # the pixel itself is left out
    floor = float(around[::7, ::7].mean()) / 4  # a sample of the pixels is enough for a mean
    return departure > HOT_CONTRAST * (around + floor), median


def fill_gaps(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the image with each invalid pixel set to the mean of the valid ones near it, or to 0 if there are none.

    This is normalised convolution (Knutsson and Westin, 1993) with a box filter.
    """
    weight = valid.astype(np.float32)
    known = np.where(valid, image, np.float32(0))
    size = FILL_REACH_PX, FILL_REACH_PX
    return np.where(valid, image, cv2.blur(known, size) / np.maximum(cv2.blur(weight, size), 1e-3))
