"""Rendering on threads, and writing in order."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..io.geotiff import GeoTiff
from ..threads import in_parallel, thread_count

TILE_PX = 512  # a multiple of the file's own tiles
TILES_PER_THREAD = 8  # in memory at once

Task = tuple[int, Box, Callable[[], "np.ndarray | None"]]  # a band's number, a tile, and what renders it


def write_tiles(file: GeoTiff, box: Box, tasks: Sequence[Task], feedback: Feedback) -> None:
    """The file covers `box`. A tile that renders as None stays nodata."""
    batch = TILES_PER_THREAD * thread_count()

    def render(task: Task) -> np.ndarray | None:
        feedback.check()
        return task[2]()

    for start in range(0, len(tasks), batch):
        part = tasks[start : start + batch]
        stretch = feedback.between(start / len(tasks), (start + len(part)) / len(tasks))
        for (number, tile, _), pixels in zip(part, in_parallel(render, part, stretch, "Writing")):
            if pixels is not None:
                file.write(number, tile.left - box.left, tile.top - box.top, pixels)
        file.flush()
