"""The order in which a mosaic is rendered, so that each frame is decoded once and is in memory only briefly.

A task renders all bands of a block, which is a square of tiles. The blocks run back and forth, so each lies beside
the one before it. A frame is freed as soon as the last block within its seamlines is written. It may be read again
to fill a gap in another frame, so it is freed once more after the last block that it sees.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..io.raster.geotiff import BLOCK_PX, GeoTiff
from . import tiles
from .layers import BlendedFrame

WIDEST_BLOCK = 4  # in tiles: about the ground that one frame of a drone gives to a mosaic
LEAST_BLOCKS = 24  # fewer would leave threads idle at the end
EMPTY_COST = 0.05  # of a tile that no frame reaches, against the others


def write_blocks(
    file: GeoTiff,
    box: Box,
    bands: Mapping[int, tiles.Render],
    layers: Sequence[BlendedFrame],
    feedback: Feedback,
    executor: tiles.Executor | None = None,
    *,
    with_overviews: bool,
) -> None:
    """Fill a file as `tiles.write_tiles` does, from the `layers` of all its bands.

    `with_overviews` averages the first overviews from the tiles where that is possible, and `file.overviews` says so.
    """
    side = _block_side(box, len(bands) * file.dtype.itemsize)
    if with_overviews and side >= min(tiles.TILE_PX, box.width):
        file.expect_overviews()
    blocks = _back_and_forth(box, side)
    drawn = _edges([layer.share.box if layer.share else layer.footprint for layer in layers])
    ending_in: dict[int | None, list[BlendedFrame]] = {}
    for edges in (drawn, _edges([layer.footprint for layer in layers])):
        last = {layers[n].frame.path: index for index, block in enumerate(blocks) for n in _meeting(edges, block)}
        for layer in layers:
            ending_in.setdefault(last.get(layer.frame.path), []).append(layer)
    squares = [block.tiles(tiles.TILE_PX, tiles.TILE_PX) for block in blocks]
    costs = np.cumsum([sum(1 if _meeting(drawn, tile) else EMPTY_COST for tile in square) for square in squares])

    def when_written(index: int) -> None:
        for layer in ending_in.get(index, []):
            layer.source.release()
        feedback.report(float(costs[index] / costs[-1]), "Writing")

    tasks = [[(number, tile) for tile in square for number in bands] for square in squares]
    tiles.write_tasks(file, box, bands, tasks, feedback, when_written, executor)


def _edges(boxes: Sequence[Box]) -> np.ndarray:
    return np.reshape([astuple(box) for box in boxes], (-1, 4))


def _meeting(edges: np.ndarray, box: Box) -> list[int]:
    """Return the indices of the boxes that overlap another."""
    meets = (edges[:, :2] < [box.right, box.bottom]) & (edges[:, 2:] > [box.left, box.top])
    return list(np.flatnonzero(meets.all(1)).tolist())


def _block_side(box: Box, pixel_bytes: int) -> int:
    side = WIDEST_BLOCK * tiles.TILE_PX
    while side > tiles.TILE_PX and box.area < LEAST_BLOCKS * side**2:
        side //= 2
    while side > BLOCK_PX and side**2 * pixel_bytes > tiles.BLOCK_BYTES:
        side //= 2
    return side


def _back_and_forth(box: Box, side: int) -> list[Box]:
    """Return the blocks in lines along the box's shorter side, so that the frames of only one line are in memory."""

    def place(block: Box) -> tuple[int, int]:
        col, row = (block.left - box.left) // side, (block.top - box.top) // side
        line, along = (row, col) if box.width <= box.height else (col, row)
        return line, -along if line % 2 else along

    return sorted(box.tiles(side, side), key=place)
