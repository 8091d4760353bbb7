"""How much memory it takes to match the bands of a capture. The figures are measured peaks."""

from __future__ import annotations

from collections.abc import Sequence

from ..budget import Needs
from ..io.raster.frames import Frame
from .sampling_grid import WHOLE_GRID_PX

PYRAMID_BYTES_PER_PX = 26  # the pixels, all levels, and the finest doubled
THREAD_BYTES_PER_PX = 110  # the samples, fields and sums of one band and its peers
MOST_BANDS = 6  # of more than these, only a few are needed at a time


def matching_needs(frames: Sequence[Frame]) -> Needs:
    """A large frame is matched on blocks, and so needs no more than a small one."""
    areas = sorted(frame.grid.box.area if frame.pixels.is_small else WHOLE_GRID_PX for frame in frames)
    return Needs(PYRAMID_BYTES_PER_PX * sum(areas[-MOST_BANDS:]), THREAD_BYTES_PER_PX * areas[-1])
