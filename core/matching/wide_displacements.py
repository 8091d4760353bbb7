"""The displacement of every cell in every band, from which the bands' parallax vectors are fitted."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.dense_transforms import base_of
from ..geometry.parallax_vectors import Displacements
from ..threads import in_parallel
from .cell_correlation import CELL, correlate_cells
from .image_pyramid import WarpedImage
from .orientation_fields import orientation_field
from .sampling_grid import SamplingGrid

LEAST_CELLS_ACROSS = 6  # the coarsest level still has this many along the shorter side
RELIEF_SIGMA = 0.15  # in samples; the height varies within a cell, and each band weighs its parts differently
TEXT = "Seeking parallax"


def displacements_on_every_level(
    images: Sequence[WarpedImage], frame: Box, finest_step: int, feedback: Feedback
) -> Displacements:
    """Measure the bands against the first image, which is the reference.

    The fine levels of the pyramid are precise, and the coarse ones reach what lies tens of pixels off.
    """
    halvings = max(int(np.log2(min(frame.width, frame.height) / (finest_step * CELL * LEAST_CELLS_ACROSS))), 0)
    levels = []
    for halving in range(halvings + 1):
        grid = SamplingGrid(frame, finest_step * 2**halving)
        fields = _fields(images, grid, feedback)
        levels.append(_measured(images[1:], [fields[0]] * len(images), fields[1:], grid, feedback))
    return Displacements.joined(levels)


def remaining_displacements(images: Sequence[WarpedImage], grid: SamplingGrid, feedback: Feedback) -> Displacements:
    """Measure bands that follow a height map already, each against all the images before it."""
    fields = _fields(images, grid, feedback)
    return _measured(images[1:], list(accumulate(fields)), fields[1:], grid, feedback)


def _fields(images: Sequence[WarpedImage], grid: SamplingGrid, feedback: Feedback) -> list[np.ndarray]:
    return in_parallel(lambda image: orientation_field(image.sample(grid)), images, feedback, TEXT)


def _measured(
    bands: Sequence[WarpedImage],
    fixed: Sequence[np.ndarray],
    moving: Sequence[np.ndarray],
    grid: SamplingGrid,
    feedback: Feedback,
) -> Displacements:
    """Return where the bands show each cell, apart from any jitter and parallax that their transforms follow."""
    centres = np.meshgrid(*(axis[::CELL] + (CELL - 1) / 2 * grid.step for axis in (grid.cols, grid.rows)))
    xy = np.stack(centres, -1).reshape(-1, 2)

    def measure(k: int) -> tuple[np.ndarray, np.ndarray]:
        cells = correlate_cells(fixed[k], moving[k], poolings=1)
        shift = base_of(bands[k].fit.transform)(xy + np.nan_to_num(cells.shift).reshape(-1, 2) * grid.step) - xy
        sigma = np.hypot(cells.noise.max(-1), RELIEF_SIGMA) * grid.step
        return shift * cells.is_measured.reshape(-1, 1), np.where(cells.is_measured, sigma, np.inf).ravel()

    shifts, sigmas = zip(*in_parallel(measure, range(len(bands)), feedback, TEXT))
    return Displacements(xy, np.stack(shifts, 1), np.stack(sigmas, 1))
