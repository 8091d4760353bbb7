"""Verification: the registered images are compared cell by cell, to measure the result and not the fit.

Check points come from the same matcher as the fit, and exist only where it succeeded. They cannot see a region that is
too far off to match. So after the final transform every cell is sought again, with another matcher and a wide search
(`matching.cell_correlation`). Every cell of ground counts alike, so the error is weighed by area:

    error² = mean over the measured cells of max(dx² - sx², 0) + max(dy² - sy², 0)

(dx, dy) is a cell's displacement, and s the noise of that measurement along each axis. Subtracting s² removes the
noise, which would otherwise count as misalignment wherever the texture is faint.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import cv2
import numpy as np

from ..data.error_map import Cell, ErrorMap
from ..geometry.boxes import Box
from ..geometry.dense_transforms import heights_of
from ..geometry.transforms import Transform
from ..io.raster.pixels import SMALL_FRAME_PX
from ..matching.cell_correlation import (
    CELL,
    LEAST_FILL,
    POOLINGS,
    CellShifts,
    cell_means,
    correlate_cells,
    with_displaced_regions,
    with_far_shifts,
)
from ..matching.coarse_to_fine_correlation import finest_step
from ..matching.image_pyramid import SampledImage, WarpedImage
from ..matching.orientation_fields import orientation_field
from ..matching.preprocessing import GAP, MASKED, square
from ..matching.sampling_grid import SamplingGrid
from ..matching.surface_classes import SurfaceMask
from .checks import COARSER

LEAST_UNMATCHED_CELLS = 4  # fewer cells without a match are not worth a wider search
STRUCTURE_RATIO = 2.5  # a cell has texture if its detail is this many times as strong as noise would make it
FAINTEST_MATCHED_PERCENT = 25  # and if it is as strong as in this percentile of the cells that did match
KEPT_IMAGES = 4  # the reference and the first bands, which may become its peers
SHORE_SHARE = 0.55  # a cell with more water than this is not judged
LEAST_MEASURED_HEIGHTS = 0.25  # a cell matches on its textured part, which is no smaller than this share
LEFT_OUT_SHARE = 0.3  # an unmeasured cell with this share of water or cloud is named for that


class FieldCache:
    """The samples and orientation fields of the images that several bands are verified against."""

    def __init__(self) -> None:
        self._kept: dict[object, tuple[SampledImage, np.ndarray]] = {}

    def of(
        self, image: WarpedImage, grid: SamplingGrid, *, is_needed_again: bool = True
    ) -> tuple[SampledImage, np.ndarray]:
        """The first few images are kept in any case, since the first bands usually go on to serve as peers."""
        key = image.source, image.prior, image.fit, image.detail, grid
        found = self._kept.get(key) or _sampled(image, grid)
        if is_needed_again or len(self._kept) < KEPT_IMAGES:
            self._kept[key] = found
        return found


def verify(
    fixed: Sequence[WarpedImage],
    moving: WarpedImage,
    region: Box,
    tolerance_px: float,
    left_out: Mapping[Cell, SurfaceMask] | None = None,
    *,
    reduction: int = 1,
    cache: FieldCache | None = None,
    is_local: bool = False,
) -> ErrorMap:
    """Measure where the moving image lies against the first fixed one, over a region of their common grid.

    Any further fixed images must have been verified already. They add evidence for a band that is unlike the first.
    `left_out` has the parts that are not ground.
    A `reduction` above 1 compares the images at a lower resolution, which is enough if they are of the same band.
    If it `is_local`, cells that match nowhere near are only marked, and a cell pools with its nearest neighbours alone.
    """
    grid, cache = verification_grid(moving, region, reduction), cache or FieldCache()
    ours, (theirs, their_field) = cache.of(fixed[0], grid)[0], cache.of(moving, grid, is_needed_again=False)
    masks = {state: mask.on(grid) for state, mask in (left_out or {}).items()}
    is_wanted = np.logical_and.reduce([ours.state > MASKED, *(~mask for mask in masks.values())])
    our_field = reduce(np.add, (cache.of(image, grid)[1] for image in fixed)) * is_wanted
    cells = correlate_cells(our_field, their_field, 1 if is_local else POOLINGS)

    is_open = (cells.fill > LEAST_FILL) & ~cells.is_measured
    is_unmatched = np.zeros(is_open.shape, bool)
    if is_open.sum() >= LEAST_UNMATCHED_CELLS:
        is_textured = [has_texture(sample, cells, is_wanted) for sample in (ours, theirs)]
        is_unmatched = is_open & is_textured[0] & is_textured[1]
        if not is_local:
            cells = with_far_shifts(cells, our_field, their_field, is_open & (is_textured[0] | is_textured[1]))
            cells = with_displaced_regions(cells, our_field, their_field)

    unit_px = grid.step / tolerance_unit_px(moving, region)
    states = np.select(
        [
            cells.is_measured | is_unmatched,
            cell_means((ours.state != GAP) & (theirs.state != GAP)) < 0.5,
            cell_means((ours.state == MASKED) | (theirs.state == MASKED)) > 0.5,
            *(cell_means(mask) > LEFT_OUT_SHARE for mask in masks.values()),
        ],
        [Cell.DISAGREES, Cell.OUTSIDE, Cell.HIDDEN, *masks],
        Cell.NO_TEXTURE,
    )
    shift_px = without_noise(cells) * unit_px
    error_map = judged_cells(
        ErrorMap(*_cell_centres(grid), CELL * grid.step, shift_px, states.astype(np.uint8)), tolerance_px
    )
    if Cell.WATER in masks:  # a cell on the shore has little in it but the waves beside the shore
        error_map = set_aside(error_map, cell_means(masks[Cell.WATER]) > SHORE_SHARE, Cell.WATER)
    if heights := heights_of(moving.fit.transform):  # where they were only continued, nothing is vouched for
        is_measured = heights.nearest(heights.is_measured.view(np.uint8), grid.cols[None], grid.rows[:, None])
        is_guessed = (cell_means(is_measured > 0) < LEAST_MEASURED_HEIGHTS) & (error_map.states == Cell.AGREES)
        error_map = set_aside(error_map, is_guessed, Cell.NO_TEXTURE)
    return error_map


def verification_grid(moving: WarpedImage, region: Box, reduction: int = 1) -> SamplingGrid:
    """A frame that is held in memory is compared everywhere. A larger scene is compared on blocks."""
    is_whole = moving.source.frame.pixels.is_small and region.area <= SMALL_FRAME_PX
    return SamplingGrid(region, finest_step(moving, region) * reduction, is_whole=is_whole)


def tolerance_unit_px(moving: WarpedImage, region: Box) -> float:
    """Return the side of the pixel that the band is judged in, in the reference's pixels."""
    own_step = finest_step(moving, region)
    return own_step if own_step >= COARSER else 1.0


def judged_cells(error_map: ErrorMap, tolerance_px: float) -> ErrorMap:
    """Return the map with each measured cell marked as agreeing or disagreeing."""
    error_px = error_map.error_px
    states = np.select(
        [error_px <= tolerance_px, error_px > tolerance_px], [Cell.AGREES, Cell.DISAGREES], error_map.states.astype(int)
    )
    return replace(error_map, states=states.astype(np.uint8))


def after_refit(error_map: ErrorMap, old: Transform, new: Transform, tolerance_px: float) -> ErrorMap:
    """Return the map as it would be under another transform. The cells' measured places have not moved."""
    step = error_map.cell_px / CELL
    centres = error_map.centres
    linear = np.linalg.inv(new.jacobian(centres.mean((0, 1))))
    moved_px = (old(centres) - new(centres)) @ linear.T / (step if step >= COARSER else 1)
    return judged_cells(replace(error_map, shift_px=error_map.shift_px + moved_px), tolerance_px)


def set_aside(error_map: ErrorMap, cells: np.ndarray, state: Cell) -> ErrorMap:
    """Return the map with some cells of ground reclassed, and their measurements dropped."""
    cells = cells & np.isin(error_map.states, (Cell.AGREES, Cell.DISAGREES, Cell.NO_TEXTURE))
    shift_px = np.where(cells[..., None], np.nan, error_map.shift_px)
    return replace(error_map, shift_px=shift_px, states=np.where(cells, state, error_map.states).astype(np.uint8))


def _sampled(image: WarpedImage, grid: SamplingGrid) -> tuple[SampledImage, np.ndarray]:
    is_moved = not image.transform.is_identity
    sample = image.as_rendered().sample(grid, exact=is_moved)
    return sample, orientation_field(sample)


def _cell_centres(grid: SamplingGrid) -> tuple[np.ndarray, np.ndarray]:
    offset = (CELL - 1) / 2 * grid.step
    return grid.cols[::CELL] + offset, grid.rows[::CELL] + offset


def without_noise(cells: CellShifts) -> np.ndarray:
    """Shorten each displacement by its expected noise, as in the equation above."""
    return np.asarray(np.sign(cells.shift) * np.sqrt(np.maximum(cells.shift**2 - cells.noise**2, 0)))


def has_texture(sample: SampledImage, cells: CellShifts, is_wanted: np.ndarray) -> np.ndarray:
    """Mark the cells whose detail is well above the noise, and as strong as in cells that matched."""
    valid = cv2.erode(sample.valid, square(7), borderValue=0) * is_wanted
    smooth = cv2.GaussianBlur(sample.image, (0, 0), 1.0)
    detail = smooth - cv2.GaussianBlur(smooth, (0, 0), 1.5)
    second_difference = np.array([1, -2, 1], np.float32)
    noise = cv2.sepFilter2D(sample.image, -1, second_difference, second_difference)  # after Immerkær (1996)
    # For white noise of unit variance, `detail` has the variance 0.029 and `noise` has 36.
    energy, noise_energy = cell_means(detail**2 * valid), cell_means(noise**2 * valid) * (0.029 / 36)
    faintest = np.percentile(energy[cells.is_measured], FAINTEST_MATCHED_PERCENT) if cells.is_measured.any() else 0
    return np.asarray((energy > STRUCTURE_RATIO * noise_energy) & (energy > faintest))
