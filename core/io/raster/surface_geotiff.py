"""Writes the surface of a camera mosaic: for users as an elevation model, and beside a report for a refit."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...geometry.grid import Grid
from ...geometry.height_map import HeightMap
from .band_metadata import BandInfo
from .geotiff import create_geotiff
from .height_geotiff import MEASURED


def write_surface(path: Path, surface: HeightMap, grid: Grid, is_seen: np.ndarray, sources: Iterable[Path]) -> None:
    """Write one band of heights, with nodata where no frame shows the ground."""
    info = BandInfo("Height", unit="m" if grid.crs_wkt else "")
    _write(path, grid, [(info, np.where(is_seen, surface.values, np.nan))], sources)


def write_saved_surface(path: Path, surface: HeightMap, grid: Grid, sources: Iterable[Path]) -> None:
    """Write the heights whole, as `height_geotiff.read_height_map` reads them."""
    bands = [(BandInfo("Height"), surface.values), (BandInfo("Measured"), MEASURED * surface.is_measured)]
    _write(path, grid, bands, sources)


def _write(path: Path, grid: Grid, bands: list[tuple[BandInfo, np.ndarray]], sources: Iterable[Path]) -> None:
    with create_geotiff(path, grid, np.dtype(np.float32), np.nan, [info for info, _ in bands], BandInfo("")) as file:
        file.name_sources(sources)
        for number, (_, values) in enumerate(bands, 1):
            file.write(number, 0, 0, values.astype(np.float32))
