"""An image reduced by averaging square blocks of its pixels."""

from __future__ import annotations

import cv2
import numpy as np


def block_means(image: np.ndarray, side: int, *, may_round: bool = False) -> np.ndarray:
    """Return the means as floats. Rows and columns that do not fill a block are dropped.

    If it `may_round`, bytes are first halved as bytes. That is several times faster, and up to half a count off.
    """
    height, width = image.shape[0] // side, image.shape[1] // side
    image = image[: height * side, : width * side]
    if may_round and image.dtype == np.uint8 and side % 2 == 0:
        image = cv2.resize(image, (width * side // 2, height * side // 2), interpolation=cv2.INTER_AREA)
    floats = image.astype(np.promote_types(image.dtype, np.float32), copy=False)
    return np.asarray(cv2.resize(floats, (width, height), interpolation=cv2.INTER_AREA))


def valid_means(image: np.ndarray, valid: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each block's valid pixels, which is 0 if it has none, and their share of the block."""
    share = block_means(valid, side)
    return block_means(np.where(valid, image, 0), side) / np.maximum(share, 1e-6), share
