"""A frame as a layer of a mosaic, and the share of the mosaic that its seamlines give it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..geometry.transforms import Transform
from ..io.raster.frames import Frame
from ..radiometry.frame_statistics import Survey
from ..radiometry.tone_correction import RadiometricBalance

NEEDED_MARGIN = 3  # in cells of the seams


@dataclass(frozen=True, eq=False)
class SeamShare:
    """A frame's weights on a lattice of cells, which covers a box of the mosaic."""

    weights: np.ndarray
    box: Box
    cell_px: int

    def within(self, tile: Box) -> tuple[Box, np.ndarray]:
        """Return the part of a tile in which the weights are not all 0, and the weights there."""
        side, inside = self.cell_px, (self.box & tile).moved(-self.box.left, -self.box.top)
        cells = Box(inside.left // side, inside.top // side, inside.right // side + 1, inside.bottom // side + 1)
        cells = cells.grown(1) & Box(0, 0, *self.weights.shape[::-1])
        if not (used := box_of(self.weights[cells.slices] > 0)).area:
            return used, np.zeros((0, 0), np.float32)
        cells &= used.moved(cells.left, cells.top).grown(1)
        enlarged = cv2.resize(self.weights[cells.slices], None, fx=side, fy=side, interpolation=cv2.INTER_LINEAR)
        left, top = self.box.left + cells.left * side, self.box.top + cells.top * side
        box = Box(0, 0, *enlarged.shape[::-1]).moved(left, top) & tile
        return box, enlarged[box.moved(-left, -top).slices]


@dataclass(frozen=True, eq=False)
class BlendedFrame:
    """One frame as a layer of a mosaic. It only fills the gaps that the layers of a lower `rank` leave."""

    source: Frame
    frame: Frame  # what is drawn of the source: its calibrated product, or the part of that which is free of cloud
    transform: Transform
    outline: np.ndarray  # on the mosaic's plane
    survey: Survey
    tone: RadiometricBalance
    tier: int  # by its verdict
    coarseness: int = 0  # 0 for the band's finest frames, and more for each coarser kind
    share: SeamShare | None = None

    @property
    def rank(self) -> tuple[int, int]:
        return self.tier, self.coarseness

    @cached_property
    def footprint(self) -> Box:
        return Box.around(self.outline).grown(1)

    def reached(self, is_wanted: np.ndarray, box: Box) -> np.ndarray:
        """Mark those of the wanted pixels of a box that the frame's outline encloses."""
        corners = np.rint(self.outline - [box.left, box.top]).astype(np.int32)
        return np.asarray(cv2.fillPoly(np.zeros(is_wanted.shape, np.uint8), [corners], 1).view(bool) & is_wanted)

    @cached_property
    def needed(self) -> Box | None:
        """The part of the frame that its seams give it, with a margin."""
        if not (self.share and self.share.weights.any()):
            return None
        is_used, cell_px = (self.share.weights > 0).view(np.uint8), self.share.cell_px
        edge = np.concatenate(cv2.findContours(is_used, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0])[:, 0]
        xy = self.transform((edge + 0.5) * cell_px + [self.share.box.left, self.share.box.top])
        margin_px = round(NEEDED_MARGIN * (cell_px * self.scale + 4))
        return Box.around(np.clip(np.nan_to_num(xy), -1e6, 1e6)).grown(margin_px) & self.frame.grid.box

    @cached_property
    def scale(self) -> float:
        return self.transform.scale(self.footprint.centre)


def outline_of(frame: Box, transform: Transform) -> np.ndarray:
    """Return a frame's outline on the plane from which the transform leads to it."""
    return transform.smooth_inverse()(frame.outline(16))


def box_of(mask: np.ndarray) -> Box:
    """Return the box around what a mask marks, which is empty if it marks nothing."""
    cols, rows = (np.flatnonzero(mask.any(axis)).tolist() for axis in (0, 1))
    return Box(cols[0], rows[0], cols[-1] + 1, rows[-1] + 1) if cols else Box(0, 0, 0, 0)
