"""Preparing a copy of a band for filtering: hot pixels are replaced, gaps are filled, and saturation is marked."""

from __future__ import annotations

from enum import Enum, auto

import cv2
import numpy as np

from ..radiometry.defects import fill_gaps, hot_pixels

SATURATED_SHARE = 0.002  # the greatest value is a clipping level if this share of the pixels has it

# The states of a pixel, from worst to best, so that the state of several pixels together is their minimum.
GAP, MASKED, SATURATED, USABLE = range(4)

FINEST_SIGMA = 1.0  # taking this Gaussian out twice leaves little that is wider than four pixels
BROAD_SIGMA = 2.0


class Detail(Enum):
    """The scales of an image that are matched. Haze has broad detail only, and the ground beneath it has all."""

    ALL = auto()
    FINEST = auto()
    BROAD = auto()


def filtered(image: np.ndarray, state: np.ndarray, detail: Detail) -> tuple[np.ndarray, np.ndarray]:
    """Return only the finest or only the broad detail of an image, and the state of each pixel after that."""
    if detail == Detail.BROAD:
        return cv2.GaussianBlur(image, (0, 0), BROAD_SIGMA), cv2.erode(state, square(7))
    for _ in range(2):
        image = image - cv2.GaussianBlur(image, (0, 0), FINEST_SIGMA)
    return image, cv2.erode(state, square(5))


def square(side: int) -> np.ndarray:
    """Return a square structuring element, for erosion."""
    return np.ones((side, side), np.uint8)


def clean(image: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the repaired float32 image, and the state of each pixel.

    The rim of a saturated area stays usable, because its shape is often all that a bright NIR band shows.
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
