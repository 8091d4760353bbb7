"""Writes the GeoTIFF of `--error-map`."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...data.error_map import Cell
from ...data.error_raster import ErrorRaster
from .band_metadata import BandInfo
from .geotiff import create_geotiff

ERROR_BAND, STATE_BAND = 1, 2


def write_error_raster(path: Path, raster: ErrorRaster, tolerance_px: float, sources: Iterable[Path] = ()) -> None:
    """Write the errors and the states. `sources` are the files that the job read."""
    bands = [BandInfo("Misalignment", unit="px"), BandInfo("State")]
    # The items that explain the states are named as in the CF conventions.
    legend = {
        "flag_values": " ".join(str(state.value) for state in Cell),
        "flag_meanings": " ".join(state.name.lower() for state in Cell),
    }
    with create_geotiff(path, raster.grid, np.dtype(np.float32), np.nan, bands, BandInfo("")) as file:
        file.name_sources(sources)
        file.add_band_metadata(ERROR_BAND, {"tolerance_px": f"{tolerance_px:g}"})
        file.add_band_metadata(STATE_BAND, legend)
        file.write(ERROR_BAND, 0, 0, raster.error_px)
        file.write(STATE_BAND, 0, 0, raster.states.astype(np.float32))
