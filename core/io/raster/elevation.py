"""Heights from a DEM in any CRS, resampled to an image's pixels."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.boxes import Box
from ...geometry.grid import Grid
from .frames import open_frames
from .gaps import is_number
from .gdal_environment import failing_as, gdal
from .geodesy import is_on_earth
from .grid_mapping import place_dataset
from .heights import heights_of_model


class Elevation:
    """A DEM under one image grid. It is safe to share between threads."""

    def __init__(self, path: Path, grid: Grid) -> None:
        frame = open_frames(path)[0]
        if not is_on_earth(frame.grid):
            raise InputError(f"The DEM {path} has no CRS. Assign it one.")
        self.path, self._grid = path, grid
        self._info, self._metres_per_unit = frame.info, heights_of_model(frame).metres_per_unit

    def heights(self, box: Box) -> np.ndarray:
        """Return the height of each pixel of a box in metres, or NaN where the DEM has none."""
        with failing_as(f"The DEM {self.path} cannot be laid on the image"):
            canvas = gdal.GetDriverByName("MEM").Create("", box.width, box.height, 1, gdal.GDT_Float32)
            place_dataset(canvas, self._grid.window(box))
            canvas.GetRasterBand(1).SetNoDataValue(np.nan)
            canvas.GetRasterBand(1).Fill(np.nan)
            gdal.Warp(canvas, gdal.Translate("", str(self.path), format="VRT", bandList=[1]), resampleAlg="cubic")
            heights = canvas.ReadAsArray()
        metres = (
            np.where(is_number(heights), heights, np.nan) * self._info.scale + self._info.offset
        ) * self._metres_per_unit
        return np.asarray(metres, np.float32)
