"""Combine the error maps of a result's bands or frames on one coarse grid, which lies exactly over the output."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..data.error_map import Cell
from ..data.error_raster import ErrorRaster
from ..data.output_solution import PlacedMap
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import Projective, Transform

LONGEST_SIDE = 2048  # in pixels of the raster: about what a screen shows, and at most 32 MB in memory
UNVERIFIED_PIXEL_PX = 64  # the raster's pixel where nothing was verified, so that there is no cell to go by

# Where bands or frames say different things about a place, the later state in this list is kept.
PRECEDENCE = (
    Cell.OUTSIDE,
    Cell.NO_TEXTURE,
    Cell.HIDDEN,
    Cell.WATER,
    Cell.CLOUD,
    Cell.AGREES,
    Cell.OFF_SURFACE,
    Cell.DISAGREES,
)
_STATE_OF_RANK = np.array(PRECEDENCE, np.uint8)
_RANK_OF_STATE = np.argsort(_STATE_OF_RANK).astype(np.uint8)


def error_raster(output: Grid, placed_maps: Sequence[PlacedMap], longest_side: int = LONGEST_SIDE) -> ErrorRaster:
    """Return the largest error, and the state that takes precedence, at each place of the output."""
    grid, to_output = _coarse_grid(output, placed_maps, longest_side)
    error_px = np.full((grid.height, grid.width), np.nan, np.float32)
    ranks = np.zeros(error_px.shape, np.uint8)
    for placed in placed_maps:
        to_image = to_output.then(placed.from_output)
        for samples in (_cell_under_each_pixel, _pixel_under_each_cell):
            pixels, errors_px, states = samples(placed, to_image, grid.box)
            cols, rows = pixels.T
            np.fmax.at(error_px, (rows, cols), errors_px)
            np.maximum.at(ranks, (rows, cols), _RANK_OF_STATE[states])
    return ErrorRaster(grid, error_px, _STATE_OF_RANK[ranks])


def _coarse_grid(output: Grid, placed_maps: Sequence[PlacedMap], longest_side: int) -> tuple[Grid, Projective]:
    """Return a grid with the output's outline and about one pixel for each cell, and its transform to the output."""
    size = np.array([output.width, output.height])
    pixel_px = min(map(_cell_spacing_px, placed_maps), default=UNVERIFIED_PIXEL_PX)
    pixel_px = max(pixel_px, size.max() / longest_side, 1)
    width, height = (math.ceil(round(side / pixel_px, 6)) or 1 for side in size)
    step_px = size / (width, height)
    to_output = Projective.affine(np.diag(step_px), (step_px - 1) / 2)
    return output.resampled(to_output, width, height), to_output


def _cell_spacing_px(placed: PlacedMap) -> float:
    """Return the distance between neighbouring cells, in the output's pixels."""
    cells, from_output = placed.error_map, placed.from_output
    spacing_px = np.concatenate([np.diff(cells.cols), np.diff(cells.rows)]).min(initial=cells.cell_px)
    return float(spacing_px) / from_output.scale(from_output.smooth_inverse()(placed.box.centre))


def _cell_under_each_pixel(placed: PlacedMap, to_image: Transform, box: Box) -> tuple[np.ndarray, ...]:
    """Return the raster's pixels that lie on verified ground, with the error and the state of the cell at each."""
    footprint = Box.around(to_image.smooth_inverse()(placed.box.outline(8))).grown(1) & box
    cols, rows = np.arange(footprint.left, footprint.right), np.arange(footprint.top, footprint.bottom)
    pixels = np.stack(np.meshgrid(cols, rows), -1).reshape(-1, 2)
    xy = to_image(pixels)
    cells = placed.error_map
    # In a large scene only a spread of blocks is verified, and the ground between them must not take their colour.
    apart_px = np.maximum(_distance_to_nearest(cells.cols, xy[:, 0]), _distance_to_nearest(cells.rows, xy[:, 1]))
    is_verified = placed.box.holds(xy) & (apart_px < cells.cell_px)
    return pixels[is_verified], *cells.at(xy[is_verified])


def _distance_to_nearest(centres: np.ndarray, positions: np.ndarray) -> np.ndarray:
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, positions)
    return np.asarray(np.abs(positions - centres[nearest]))


def _pixel_under_each_cell(placed: PlacedMap, to_image: Transform, box: Box) -> tuple[np.ndarray, ...]:
    """Return the raster's pixel that holds each cell's centre, with that cell's error and state.

    Without this a cell could fall between the pixels' centres and be lost, if it is rotated or smaller than a pixel.
    """
    cells = placed.error_map
    xy = to_image.smooth_inverse()(cells.centres)
    is_on_output = box.holds(xy)
    return np.floor(xy[is_on_output] + 0.5).astype(int), cells.error_px[is_on_output], cells.states[is_on_output]
