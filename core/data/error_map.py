"""The error map: what verification measured in each cell of a registered image."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Cell(IntEnum):
    """What verification found in a cell. Band 2 of an error map stores these values, so none may change."""

    OUTSIDE = 0  # the images do not overlap here
    AGREES = 1  # they match, as closely as the tolerance asks
    DISAGREES = 2  # they match further off; or both show texture, and it matches nowhere
    NO_TEXTURE = 3  # ground that has nothing to match on, in one image or both
    CLOUD = 4
    WATER = 5
    HIDDEN = 6  # masked by the user, or saturated or missing in one image
    OFF_SURFACE = 7  # in a camera mosaic, the frames differ on what is not ground: trees, roofs, water or what moved


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """A lattice of cells. For a band it lies on the reference's grid, and for a mosaic's frame on the frame's own.

    In a large scene only a spread of blocks is verified, so the columns and rows need not be evenly spaced.
    """

    cols: np.ndarray  # the position of the centre of each column of cells, rising
    rows: np.ndarray
    cell_px: float  # the side of a cell
    # Where the image shows each cell's content, less where it should: of shape (rows, columns, 2), in the pixels that
    # the tolerance is in. It is NaN where nothing was measured.
    shift_px: np.ndarray
    states: np.ndarray  # a `Cell` for each, as uint8

    @property
    def error_px(self) -> np.ndarray:
        return np.asarray(np.hypot(self.shift_px[..., 0], self.shift_px[..., 1]))

    @property
    def has_gaps(self) -> bool:
        """Whether there is ground between the cells that none of them covers."""
        return any(np.diff(centres).max(initial=0) > 1.5 * self.cell_px for centres in (self.cols, self.rows))

    @property
    def centres(self) -> np.ndarray:
        """The (column, row) position of each cell, of shape (rows, columns, 2)."""
        return np.stack(np.meshgrid(self.cols, self.rows), -1)

    def at(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the error and the state of the cell nearest to each position, or NaN and OUTSIDE beyond the map."""
        shift_px, states = self.shifts_at(xy)
        return np.hypot(shift_px[..., 0], shift_px[..., 1]), states

    def shifts_at(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `at`, but with the displacement instead of its length."""
        row, col, is_inside = self.cells_at(xy)
        shift_px = np.where(is_inside[..., None], self.shift_px[row, col], np.nan)
        return shift_px, np.where(is_inside, self.states[row, col], Cell.OUTSIDE)

    def cells_at(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the row and the column of the cell nearest to each position, and whether it lies on the map."""
        axes = (self.rows, xy[..., 1]), (self.cols, xy[..., 0])
        row, col = (nearest_centre(position, centres) for centres, position in axes)
        down, across = ((at > centres[0] - self.cell_px) & (at < centres[-1] + self.cell_px) for centres, at in axes)
        return row, col, down & across


def nearest_centre(positions: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the index of the nearest of some rising centres, for each position along one axis."""
    return np.asarray(np.searchsorted((centres[1:] + centres[:-1]) / 2, positions))
