"""The error map of a result under review, or of one of its bands or frames, as squares on the map."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..data.error_map import Cell
from ..data.mosaic_result import FrameResult, MosaicResult
from ..data.output_solution import PlacedMap, placed_bands, placed_frames
from ..data.solution import StackResult
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import Projective
from ..io.raster.grid_mapping import pixels_to_map
from ..rendering.error_overlay import error_raster
from .base import Entry

MOST_SQUARES_ACROSS = 100  # each square is a feature, made anew after every edit; a larger one shows its worst cell
UNIT_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])

Square = tuple[np.ndarray, float, Cell]  # its corners on the map, its error in pixels or NaN, and its state


def error_squares(result: StackResult | MosaicResult, entry: Entry | None) -> Iterator[Square]:
    """Yield the squares of one entry of the list of verdicts. None, or the reference band, gives the worst of all."""
    if isinstance(result, MosaicResult):
        frames = [frame for frame in result.frames if _belongs_to(frame, entry)]
        for number, piece in enumerate(result.pieces):
            yield from _squares(piece.grid, placed_frames(frame for frame in frames if frame.piece == number))
    else:
        bands = [result.bands[key[0] - 1] for key in entry.keys] if entry and entry.keys else result.bands
        yield from _squares(result.grid, placed_bands(bands, result.solution.grid.box, result.from_output))


def _belongs_to(frame: FrameResult, entry: Entry | None) -> bool:
    if entry is None:
        return True
    if entry.shot is None:  # the entry is a band
        return any(source.name == entry.name for source in frame.sources)
    return frame.shot == entry.shot - 1


def _squares(output: Grid, placed_maps: list[PlacedMap]) -> Iterator[Square]:
    """Yield the squares over the part of the output that the maps cover, so that one frame keeps its detail."""
    if not placed_maps:
        return
    outlines = np.concatenate([each.from_output.smooth_inverse()(each.box.lattice(5)) for each in placed_maps])
    window = Box.around(outlines) & output.box
    if not window.area:
        return
    corner = Projective.scaling(1, (window.left, window.top))
    placed_maps = [replace(each, from_output=corner.then(each.from_output)) for each in placed_maps]
    raster = error_raster(Grid(window.width, window.height), placed_maps, MOST_SQUARES_ACROSS)
    rows, cols = np.nonzero(raster.states != Cell.OUTSIDE)
    step_px = np.array([window.width / raster.grid.width, window.height / raster.grid.height])
    corners = corner((np.column_stack([cols, rows])[:, None] + UNIT_SQUARE) * step_px - 0.5)
    on_map = pixels_to_map(output, corners.reshape(-1, 2)).reshape(corners.shape)
    yield from zip(on_map, raster.error_px[rows, cols].tolist(), map(Cell, raster.states[rows, cols].tolist()))
