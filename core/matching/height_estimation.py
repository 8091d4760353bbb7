"""The height map of a capture: a plane sweep finds it, and least-squares matching refines it, both tile by tile."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.height_continuation import continued, ground_of
from ..geometry.height_map import HeightMap
from ..geometry.height_smoothing import smoothed
from ..threads import in_parallel
from .height_refinement import height_equations
from .image_pyramid import WarpedImage
from .plane_sweep import LABEL_SAMPLES, sweep
from .sampling_grid import SamplingGrid

TILE_SAMPLES = 512  # even a small frame then has a tile for each of two threads
MOST_COSTS = 20_000_000  # of a tile without its margins; three volumes of them are held, of two bytes each
BARE_SHARE = 0.85  # the ground is bare if it holds this share of the measured cells
TILE_MARGIN = 16  # in samples; lets the filters and the paths of semi-global matching settle

Layers = tuple[np.ndarray, np.ndarray]


def swept_heights(
    reference: WarpedImage,
    bands: Sequence[WarpedImage],
    span: tuple[float, float],
    step_px: int,
    earlier: HeightMap,
    feedback: Feedback,
) -> HeightMap:
    """Return the best heights between the two of `span`, for cells of `step_px` pixels.

    An `earlier` sweep, at a lower resolution, still holds for what lies beyond the span, and for ground whose texture
    is too broad and faint for this one. But it widens whatever stands on the ground, so that needs the ground bare.
    """

    def measure(images: Sequence[WarpedImage], grid: SamplingGrid) -> Layers:
        return sweep(images[0], images[1:], grid, *span)

    margin = TILE_MARGIN + int(max(map(abs, span)) / step_px)
    labels = (span[1] - span[0]) / (LABEL_SAMPLES * step_px)
    side = min(int(np.sqrt(MOST_COSTS / labels)), TILE_SAMPLES)
    heights, is_measured = _in_tiles(measure, [reference, *bands], step_px, step_px, margin, feedback, side)
    broad = _on_cells(earlier, reference.source.frame.grid.box, step_px)
    is_beyond = broad.is_measured & ((broad.values < span[0]) | (broad.values > span[1]))
    is_bare = ground_of(heights, is_measured > 0, step_px).sum() > BARE_SHARE * is_measured.sum()
    is_faint = broad.is_measured & (is_measured == 0) & is_bare
    heights, is_measured = np.where(is_beyond | is_faint, broad.values, heights), (is_measured > 0) | is_beyond
    return HeightMap(continued(heights, is_measured | is_faint, step_px), is_measured, step_px)


def refined_heights(
    heights: HeightMap, images: Sequence[WarpedImage], sampling_step_px: int, feedback: Feedback
) -> HeightMap:
    """Return the heights after one round of least-squares matching, on images that already follow them."""
    information, pull = _in_tiles(height_equations, images, sampling_step_px, heights.step_px, TILE_MARGIN, feedback)
    return replace(heights, values=smoothed(heights.values, information, pull, heights.step_px))


def _on_cells(heights: HeightMap, frame: Box, step_px: int) -> HeightMap:
    """Return the same heights on cells of another size."""
    cols, rows = ((np.arange(side // step_px) + 0.5) * step_px - 0.5 for side in (frame.width, frame.height))
    is_measured = heights.nearest(heights.is_measured.view(np.uint8), cols[None], rows[:, None]) > 0
    return HeightMap(heights.at(cols[None], rows[:, None]), is_measured, step_px)


def _in_tiles(
    measure: Callable[[Sequence[WarpedImage], SamplingGrid], Layers],
    images: Sequence[WarpedImage],
    sampling_step_px: int,
    cell_px: int,
    margin: int,
    feedback: Feedback,
    tile_side: int = TILE_SAMPLES,
) -> Layers:
    """Measure two layers all over the first image, and return their sums over the samples of each cell."""
    frame, samples = images[0].source.frame.grid.box, cell_px // sampling_step_px
    lattice = Box(0, 0, frame.width // cell_px, frame.height // cell_px)
    layers = np.zeros((2, lattice.height, lattice.width), np.float32)

    def measure_tile(tile: Box) -> None:
        cells = tile.grown(-(-margin // samples)) & lattice
        pixels = Box(*(edge * cell_px for edge in (cells.left, cells.top, cells.right, cells.bottom)))
        found = measure([image.with_own_cache() for image in images], SamplingGrid(pixels, sampling_step_px))
        for layer, part in zip(layers, found):
            means = cv2.resize(np.asarray(part, np.float32), (cells.width, cells.height), interpolation=cv2.INTER_AREA)
            layer[tile.slices] = means[tile.moved(-cells.left, -cells.top).slices] * samples**2

    counts = [-(-side * samples // tile_side) for side in (lattice.width, lattice.height)]
    tiles = lattice.tiles(-(-lattice.width // counts[0]), -(-lattice.height // counts[1]))
    in_parallel(measure_tile, tiles, feedback, "Measuring heights")
    return layers[0], layers[1]
