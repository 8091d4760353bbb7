"""One pass over a frame, which gathers what radiometric balancing and blending need to know about the whole of it."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..io.raster.frames import Frame
from ..io.raster.pixels import SCAN_PX
from .defects import fill_gaps, hot_pixels

THUMBNAIL_SIDE_PX = 128  # roughly; small enough to keep in memory for every frame of a mission
PIXELS_ACROSS = 40
THUMBNAIL_BLUR_PX = 1.5  # so that two frames agree although their pixels fall differently on the ground
LEAST_VALID_SHARE = 0.98  # of the pixels under a thumbnail's value, which must be valid and not saturated
SATURATED_SHARE = 0.0005  # the greatest value is a clipping level if this share of the pixels has it
LEAST_STUCK = 3  # fewer isolated pixels at the greatest value may just be the brightest things on the ground
THIN_GAP_PX = 9  # in the thumbnail; a thinner gap is a lost row or a hole, and not an edge to feather towards


@dataclass(frozen=True, eq=False)
class Survey:
    """The statistics of one frame."""

    box: Box
    limits: tuple[float, float]  # the least and the greatest valid value
    saturation: float | None  # the clipping level, if the frame has one
    hot: np.ndarray  # the column and row of each hot or dead pixel
    stuck: np.ndarray  # for each of those, its neighbours' median if it is stuck at full scale, or else NaN
    reduction: int  # the side of a thumbnail's pixel, in the frame's pixels
    thumbnail: np.ndarray  # NaN at the edge, at gaps and at saturation
    # On the thumbnail's grid: the distance to the nodata border, in the frame's pixels. None if there is no border.
    inside_px: np.ndarray | None
    pixels: np.ndarray  # a lattice of the frame's own values, unblurred, with NaN at gaps

    @property
    def pixel_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the rows of `pixels`."""
        return _lattice_axis(self.box.width).astype(np.float32), _lattice_axis(self.box.height).astype(np.float32)

    def mend(self, values: np.ndarray, window: Box) -> None:
        """Give the stuck pixels in a window their neighbours' median, in place."""
        inside = window.holds(self.hot) & np.isfinite(self.stuck)
        values[self.hot[inside, 1] - window.top, self.hot[inside, 0] - window.left] = self.stuck[inside]

    def look_up(self, image: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Interpolate an array on the thumbnail's grid, at 2-D arrays of the frame's columns and rows."""
        col, row = (np.asarray((axis + 0.5) / self.reduction - 0.5, np.float32) for axis in (x, y))
        return cv2.remap(image, col, row, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def survey(frame: Frame, feedback: Feedback) -> Survey | None:
    """Read the frame strip by strip, and return its statistics, or None if it has no valid pixel."""
    box = frame.grid.box
    limits = frame.pixels.value_range(box, feedback)
    if limits is None:
        return None
    reduction = min(max(round(np.sqrt(box.area) / THUMBNAIL_SIDE_PX), 1), box.width, box.height)
    strip_rows = max(SCAN_PX // box.width // reduction, 1) * reduction
    hot, stuck, reduced_strips, pixels, clipped_count = [], [], [], [], 0
    for strip in box.tiles(box.width, strip_rows):
        window = frame.pixels.read(strip)
        values = window.values.astype(np.float32)
        if not window.valid.all():
            values = fill_gaps(values, window.valid)
        rows = _lattice_axis(box.height)
        at = np.ix_(rows[(rows >= strip.top) & (rows < strip.bottom)] - strip.top, _lattice_axis(box.width))
        pixels.append(np.where(window.valid[at], values[at], np.float32(np.nan)))
        is_greatest = window.valid & (window.values == limits[1])
        is_hot, median = hot_pixels(values)
        hot.append(np.argwhere(is_hot & window.valid)[:, ::-1] + [0, strip.top])
        stuck.append(np.where(is_greatest, median, np.nan)[is_hot & window.valid])
        clipped = is_greatest & ~is_hot
        clipped_count += int(clipped.sum())
        if strip.height >= reduction:
            layers = [np.where(is_hot, median, values), window.valid.astype(np.float32), clipped.astype(np.float32)]
            reduced_strips.append(_block_means(cv2.merge(layers), reduction))
    mean, valid_share, clipped_share = np.moveaxis(np.concatenate(reduced_strips), -1, 0)
    is_saturated = clipped_count > SATURATED_SHARE * box.area
    medians = np.concatenate(stuck)
    if np.isfinite(medians).sum() < LEAST_STUCK:
        medians = np.full_like(medians, np.nan)
    return Survey(
        box=box,
        limits=limits,
        saturation=limits[1] if is_saturated else None,
        hot=np.concatenate(hot).astype(np.int32),
        stuck=medians,
        reduction=reduction,
        thumbnail=_thumbnail(mean, valid_share - clipped_share * is_saturated),
        inside_px=_distance_to_border_px(valid_share, reduction),
        pixels=np.concatenate(pixels),
    )


def _lattice_axis(length_px: int) -> np.ndarray:
    return np.unique(((np.arange(PIXELS_ACROSS) + 0.5) * length_px / PIXELS_ACROSS).astype(int))


def _block_means(image: np.ndarray, side: int) -> np.ndarray:
    """Average square blocks of pixels. Rows and columns that do not fill a block are dropped."""
    height, width = image.shape[0] // side, image.shape[1] // side
    return cv2.resize(image[: height * side, : width * side], (width, height), interpolation=cv2.INTER_AREA)


def _thumbnail(mean: np.ndarray, usable_share: np.ndarray) -> np.ndarray:
    usable_share = cv2.GaussianBlur(usable_share, (0, 0), THUMBNAIL_BLUR_PX, borderType=cv2.BORDER_CONSTANT)
    blurred = cv2.GaussianBlur(mean.copy(), (0, 0), THUMBNAIL_BLUR_PX)
    return np.where(usable_share > LEAST_VALID_SHARE, blurred, np.float32(np.nan))


def _distance_to_border_px(valid_share: np.ndarray, reduction: int) -> np.ndarray | None:
    """Return the distance to the nearest wide gap, or None if there is none. Thin gaps are closed first."""
    padded = np.pad((valid_share > 0.5).view(np.uint8), THIN_GAP_PX, constant_values=1)
    closed = cv2.morphologyEx(padded, cv2.MORPH_CLOSE, np.ones((THIN_GAP_PX,) * 2, np.uint8))
    closed = closed[THIN_GAP_PX:-THIN_GAP_PX, THIN_GAP_PX:-THIN_GAP_PX]
    if closed.all():
        return None
    return np.maximum(cv2.distanceTransform(closed.copy(), cv2.DIST_L2, cv2.DIST_MASK_PRECISE) - 0.5, 0.01) * reduction
