"""How much memory it takes to match the bands of a capture. The estimates were fitted to benchmarks/memory_use.py."""

from __future__ import annotations

from collections.abc import Sequence

from ..budget import Needs
from ..io.raster.frames import Frame
from .sampling_grid import BLOCK_PX, BLOCKS

# In bytes for each pixel of a band.
KEPT_BYTES = 26  # its pixels, its pyramid, and either its doubled level or its orientation field
REFINING_BYTES, VERIFYING_BYTES = 200, 60  # a thread's samples, fields and sums
BLOCKS_PX = BLOCKS * BLOCK_PX**2  # about the most pixels that are refined, and that a large frame is verified on
MOST_BANDS = 6  # of more than these, only a few are needed at a time


def matching_needs(frames: Sequence[Frame]) -> Needs:
    """A large frame is matched on blocks, and so needs no more than a small one."""
    areas = sorted(frame.grid.box.area if frame.pixels.is_small else BLOCKS_PX for frame in frames)
    working = max(REFINING_BYTES * min(areas[-1], BLOCKS_PX), VERIFYING_BYTES * areas[-1])
    return Needs(KEPT_BYTES * sum(areas[-MOST_BANDS:]), working)
