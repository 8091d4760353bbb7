"""The sampling grid: the positions on the reference at which two images are compared."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..geometry.boxes import Box

WHOLE_GRID_PX = 2_000_000  # a grid with more samples is cut down to blocks, which bounds time and memory
BLOCK_PX = 192  # the side of a block; a multiple of every window size, so that no window lies in two blocks
BLOCKS = 36  # together they hold somewhat fewer samples than the largest whole grid
STRIP_PX = 64  # the height of a strip of rows, which holds two rows of the largest windows
SEAM_PX = 4  # the filters reach this far across the seam between two blocks


@dataclass(frozen=True)
class SamplingGrid:
    """A region of the reference's grid, sampled every `step` pixels.

    A large region is cut down to a lattice of blocks that lie side by side in one array,
    so that whole-array operations serve a full scene as they do a small frame.
    """

    region: Box
    step: float
    strips: int = 0  # if not 0, the rows are cut down to this many strips, from the top to the bottom
    is_whole: bool = False  # it is not cut down to blocks, however large it is

    @cached_property
    def _block_counts(self) -> tuple[int, int]:
        """The numbers of blocks across and down. It is 0 for an axis that is sampled from end to end."""
        width, height = self.region.width / self.step, self.region.height / self.step
        if self.is_whole or width * height <= WHOLE_GRID_PX:
            return 0, self.strips
        across = int(np.clip(round(np.sqrt(BLOCKS * width / height)), 3, BLOCKS // 3))
        down = BLOCKS // across
        return across if across * BLOCK_PX < width else 0, self.strips or (down if down * BLOCK_PX < height else 0)

    @property
    def _block_height(self) -> int:
        return STRIP_PX if self.strips else BLOCK_PX

    def _axis(self, start: int, length: int, blocks: int, side: int) -> np.ndarray:
        """Return the samples' positions along one axis. Each lies at the centre of the `step` pixels that it covers."""
        count = max(int(length / self.step), 1)
        index = np.arange(count, dtype=float)
        if blocks:
            index = (np.linspace(0, count - side, blocks).round()[:, None] + np.arange(side)).ravel()
        return start - 0.5 + (index + 0.5) * self.step

    @cached_property
    def cols(self) -> np.ndarray:
        return self._axis(self.region.left, self.region.width, self._block_counts[0], BLOCK_PX)

    @cached_property
    def rows(self) -> np.ndarray:
        return self._axis(self.region.top, self.region.height, self._block_counts[1], self._block_height)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.cols)

    @property
    def blocks(self) -> list[Box]:
        """The parts of the array within which neighbouring samples are also neighbours on the ground."""
        whole = Box(0, 0, len(self.cols), len(self.rows))
        across, down = self._block_counts
        return whole.tiles(BLOCK_PX if across else whole.width, self._block_height if down else whole.height)

    def hide_seams(self, valid: np.ndarray) -> None:
        """Set `valid` to 0, in place, along the seams where unrelated blocks meet."""
        for block in self.blocks[1:]:
            if block.left:
                valid[:, block.left - SEAM_PX : block.left + SEAM_PX] = 0
            if block.top:
                valid[block.top - SEAM_PX : block.top + SEAM_PX] = 0

    def to_grid(self, index: np.ndarray) -> np.ndarray:
        """Convert (column, row) indices into the array to positions in the reference's pixels."""
        axes = enumerate((self.cols, self.rows))
        return np.stack([np.interp(index[..., k], np.arange(len(axis)), axis) for k, axis in axes], -1)

    def lookup(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """Return the values of `image`, an array on this grid, nearest to positions in the reference's pixels."""
        axes = enumerate((self.cols, self.rows))
        col, row = (np.interp(xy[..., k], axis, np.arange(len(axis))).round().astype(int) for k, axis in axes)
        return image[row, col]

    def resample(self, image: np.ndarray, onto: SamplingGrid) -> np.ndarray:
        """Interpolate an array on this grid bilinearly onto another grid."""
        col = np.interp(onto.cols, self.cols, np.arange(len(self.cols))).astype(np.float32)
        row = np.interp(onto.rows, self.rows, np.arange(len(self.rows))).astype(np.float32)
        return cv2.remap(image, *np.meshgrid(col, row), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
