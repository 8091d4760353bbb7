"""One pass over a frame, which gathers what radiometric balancing and blending need to know about the whole of it."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.block_means import block_means
from ..geometry.boxes import Box
from ..io.raster.frames import Frame
from ..io.raster.pixels import SCAN_PX
from .defects import fill_gaps, hot_pixels

THUMBNAIL_SIDE_PX = 128  # roughly; small enough to keep in memory for every frame of a mission
PIXELS_ACROSS = 40
EVEN_FROM = 8  # a picture that is reduced further is reduced by an even factor, which is faster
FULL = 252  # a mask as bytes; a multiple of four, so that halving it rounds nothing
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
    limits, is_lossy = frame.pixels.value_range(box, feedback), frame.pixels.is_lossy
    if limits is None:
        return None
    reduction = min(max(round(np.sqrt(box.area) / THUMBNAIL_SIDE_PX), 1), box.width, box.height)
    reduction += reduction % 2 if is_lossy and reduction > EVEN_FROM else 0
    strip_rows = max(SCAN_PX // box.width // reduction, 1) * reduction
    hot, stuck = [np.zeros((0, 2))], [np.zeros(0, np.float32)]
    reduced_strips, pixels, clipped_count = [], [], 0
    for strip in box.tiles(box.width, strip_rows):
        window = frame.pixels.read(strip)
        is_whole, rows = bool(window.valid.all()), _lattice_axis(box.height)
        values = window.values if is_whole else fill_gaps(window.values.astype(np.float32), window.valid)
        at = np.ix_(rows[(rows >= strip.top) & (rows < strip.bottom)] - strip.top, _lattice_axis(box.width))
        pixels.append(np.where(window.valid[at], values[at].astype(np.float32), np.float32(np.nan)))
        clipped = window.valid & (window.values == limits[1])
        if not is_lossy:
            values = values.astype(np.float32)
            is_hot, median = hot_pixels(values)
            found = np.divmod(np.flatnonzero(is_hot & window.valid), box.width)
            hot.append(np.column_stack([found[1], found[0] + strip.top]))
            stuck.append(np.where(clipped[found], median[found], np.nan))
            values[found], clipped[found] = median[found], False
        clipped_count += int(np.count_nonzero(clipped))
        if strip.height >= reduction:
            shares = (_share_in_blocks(mask, reduction) for mask in (window.valid, clipped))
            reduced_strips.append(np.dstack([block_means(values, reduction, may_round=is_lossy), *shares]))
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


def _share_in_blocks(mask: np.ndarray, side: int) -> np.ndarray:
    if (is_all := mask.all()) or not mask.any():
        return np.full((mask.shape[0] // side, mask.shape[1] // side), is_all, np.float32)
    return block_means(mask.view(np.uint8) * np.uint8(FULL), side, may_round=True) / FULL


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
