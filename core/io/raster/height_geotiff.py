"""Writes and reads the GeoTIFF that holds a solution's height map, beside its JSON report."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...data.solution import StackResult
from ...errors import InputError
from ...geometry.height_map import HeightMap
from ...geometry.transforms import Projective, Transform
from ..limits import MAX_HEIGHT_CELLS
from .band_metadata import BandInfo
from .gdal_environment import failing_as, gdal
from .geotiff import create_geotiff

HEIGHT_BAND, MEASURED_BAND = 1, 2
MEASURED = 255  # as in a mask band of GDAL, so that QGIS can take this band as the opacity of the heights


def write_height_map(path: Path, heights: HeightMap, result: StackResult) -> None:
    """Write the heights as they are, with the georeferencing that lays them on the result's stack.

    No georeferencing can follow a lens. So if the stack is free of lens distortion, two more bands show the heights
    as they lie on it.
    """
    bands = {"Relative height": heights.values, "Measured": MEASURED * heights.is_measured}
    if result.lens:
        values, is_measured = _undistorted(heights, result.lens, result)
        bands |= {"Relative height on the stack": values, "Measured on the stack": MEASURED * is_measured}
    first_cell = np.array([heights.cols[0] - result.window.left, heights.rows[0] - result.window.top])
    rows, cols = heights.values.shape
    grid = result.grid.resampled(Projective.scaling(heights.step_px, first_cell), cols, rows)
    with create_geotiff(path, grid, np.dtype(np.float32), np.nan, list(map(BandInfo, bands)), BandInfo("")) as file:
        file.name_sources(band.file for band in result.bands)
        for number, layer in enumerate(bands.values(), 1):
            file.write(number, 0, 0, layer.astype(np.float32))


def bands_on_stack(result: StackResult) -> tuple[int, int]:
    """Return the numbers of the two bands that lie on the stack: the heights, and whether they were measured."""
    return (HEIGHT_BAND + 2, MEASURED_BAND + 2) if result.lens else (HEIGHT_BAND, MEASURED_BAND)


def _undistorted(heights: HeightMap, lens: Transform, result: StackResult) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.broadcast_arrays(*lens.at(heights.cols[None], heights.rows[:, None]))
    is_in_frame = result.solution.grid.box.holds(np.dstack([x, y]))
    is_measured = heights.nearest(heights.is_measured.astype(np.uint8), x, y) > 0
    return np.where(is_in_frame, heights.at(x, y), np.nan), is_measured & is_in_frame


def read_height_map(path: Path, step_px: int, mark: str) -> HeightMap:
    """Return the height map in a file. Raises InputError if it is missing, or is not the one that bears `mark`."""
    advice = "Put the file that was written with the solution there, or run the job again"
    if not path.is_file():
        raise InputError(f"The solution's height map {path} is missing. {advice}.")
    with failing_as(f"The solution's height map {path} cannot be read. {advice}"):
        dataset = gdal.OpenEx(str(path), gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, ["GTiff"])
        if dataset.RasterCount < MEASURED_BAND or dataset.RasterXSize * dataset.RasterYSize > MAX_HEIGHT_CELLS:
            raise InputError(f"{path} is not a height map that Bandlock wrote. {advice}.")
        values, measured = (dataset.GetRasterBand(number).ReadAsArray() for number in (HEIGHT_BAND, MEASURED_BAND))
        heights = HeightMap(values.astype(np.float32), measured > 0, step_px)
    if heights.mark != mark:
        raise InputError(
            f"The height map {path} is not the solution's: it is from another run, or has been changed. {advice}."
        )
    return heights
