"""One pass over a frame that keeps what balancing and blending need to know of all of it."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..io.raster.frames import Frame
from ..io.raster.pixels import SCAN_PX
from .defects import fill_gaps, hot_pixels

SIDE_PX = 128
BLUR_PX = 1.5  # of the small picture, so that frames agree although their pixels fall differently
LEAST_SOUND = 0.98  # of the pixels under one of its values
SATURATED_SHARE = 0.0005  # the greatest value is a clipping level if this share of the pixels has it
LEAST_STUCK = 3  # fewer lone pixels at the greatest value may be the brightest things on the ground
THIN_GAP_PX = 9  # of the small picture: lost rows and holes are no edge to feather toward


@dataclass(frozen=True, eq=False)
class Survey:
    box: Box
    limits: tuple[float, float]
    saturation: float | None
    hot: np.ndarray  # positions, as integers
    stuck: np.ndarray  # for each of those, its neighbours' median if it is stuck at full scale, or else NaN
    reduction: int
    small: np.ndarray  # NaN at the edge, at gaps and at saturation
    inside_px: np.ndarray | None  # on the small picture: the distance to a collar, if there is one

    def mend(self, values: np.ndarray, window: Box) -> None:
        """Give the stuck pixels in a window their neighbours' median."""
        inside = window.holds(self.hot) & np.isfinite(self.stuck)
        values[self.hot[inside, 1] - window.top, self.hot[inside, 0] - window.left] = self.stuck[inside]

    def look_up(self, image: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """An array like the small picture, at positions in the frame."""
        col, row = (np.asarray((axis + 0.5) / self.reduction - 0.5, np.float32) for axis in (x, y))
        return cv2.remap(image, col, row, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def survey(frame: Frame, feedback: Feedback) -> Survey | None:
    """None if the frame has no data."""
    box = frame.grid.box
    limits = frame.pixels.value_range(box, feedback)
    if limits is None:
        return None
    reduction = min(max(round(np.sqrt(box.area) / SIDE_PX), 1), box.width, box.height)
    hot, stuck, parts, clipped_count = [], [], [], 0
    for strip in box.tiles(box.width, max(SCAN_PX // box.width // reduction, 1) * reduction):
        window = frame.pixels.read(strip)
        values, clipped = window.values.astype(np.float32), window.valid & (window.values == limits[1])
        values = values if window.valid.all() else fill_gaps(values, window.valid)
        alone, median = hot_pixels(values)
        hot.append(np.argwhere(alone & window.valid)[:, ::-1] + [0, strip.top])
        stuck.append(np.where(clipped, median, np.nan)[alone & window.valid])
        clipped &= ~alone
        clipped_count += int(clipped.sum())
        width, height = strip.width // reduction, strip.height // reduction
        if height:
            layers = cv2.merge(
                [np.where(alone, median, values), *(x.astype(np.float32) for x in (window.valid, clipped))]
            )
            whole = layers[: height * reduction, : width * reduction]
            parts.append(cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA))
    mean, valid, clipped = np.moveaxis(np.concatenate(parts), -1, 0)
    is_clipped = clipped_count > SATURATED_SHARE * box.area
    sound = cv2.GaussianBlur(valid - clipped * is_clipped, (0, 0), BLUR_PX, borderType=cv2.BORDER_CONSTANT)
    small = np.where(sound > LEAST_SOUND, cv2.GaussianBlur(mean.copy(), (0, 0), BLUR_PX), np.float32(np.nan))
    saturation = limits[1] if is_clipped else None
    medians = np.concatenate(stuck)
    medians = medians if np.isfinite(medians).sum() >= LEAST_STUCK else medians * np.nan
    return Survey(
        box,
        limits,
        saturation,
        np.concatenate(hot).astype(np.int32),
        medians,
        reduction,
        small,
        _inside(valid, reduction),
    )


def _inside(valid: np.ndarray, reduction: int) -> np.ndarray | None:
    padded = np.pad((valid > 0.5).view(np.uint8), THIN_GAP_PX, constant_values=1)
    closed = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, np.ones((THIN_GAP_PX,) * 2, np.uint8))
    closed = closed[THIN_GAP_PX:-THIN_GAP_PX, THIN_GAP_PX:-THIN_GAP_PX]
    if closed.all():
        return None
    return np.maximum(cv2.distanceTransform(closed.copy(), cv2.DIST_L2, cv2.DIST_MASK_PRECISE) - 0.5, 0.01) * reduction
