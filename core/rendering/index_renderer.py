"""Write spectral indices as the bands of one GeoTIFF, tile by tile."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..data.index_result import IndexBand
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import Transform
from ..io.raster.band_metadata import BandInfo
from ..io.raster.frames import Frame
from ..io.raster.geotiff import create_geotiff
from ..io.raster.masks import Mask
from ..io.raster.pixels import Window
from ..radiometry.spectral_indices import SpectralIndex
from .tiles import RenderParameters, write_tiles
from .warping import warp_tile

INPUTS_ITEM = "BANDLOCK_INDEX_BANDS"


class PhysicalBand:
    """A band's physical values on the output's grid. Interpolation is bilinear, which cannot overshoot."""

    def __init__(self, frame: Frame, transform: Transform, box: Box) -> None:
        self.frame, self.box, self._transform = frame, box, transform
        self.scale = transform.scale(box.centre)  # its own pixels for each of the output's

    def read(self, tile: Box) -> Window:
        window, info = warp_tile(self.frame.pixels, self._transform, tile, "bilinear", self.scale), self.frame.info
        if window is None:
            return Window(np.zeros((tile.height, tile.width), np.float32), np.zeros((tile.height, tile.width), bool))
        values = (window.values if window.valid.all() else np.where(window.valid, window.values, 0)).astype(np.float32)
        return Window(
            values * np.float32(info.scale) + np.float32(info.offset) if info.is_scaled else values, window.valid
        )


def render_indices(
    path: Path,
    indices: Sequence[tuple[SpectralIndex, IndexBand]],
    bands: Mapping[str, PhysicalBand],
    grid: Grid,
    cloud: Mask | None,
    feedback: Feedback,
) -> None:
    """`bands` has a band for each colour. A pixel is nodata if any of its bands is, or if it lies under `cloud`."""

    with_data: set[SpectralIndex] = set()

    def render(index: SpectralIndex, tile: Box) -> np.ndarray:
        windows = [bands[colour].read(tile) for colour in index.bands]
        with np.errstate(all="ignore"):
            values = index.of(*(window.values for window in windows)).astype(np.float32, copy=False)
        values[np.isinf(values)] = np.nan
        for window in windows:
            values[~window.valid] = np.nan
        if cloud:
            values[cloud(tile, 1)] = np.nan
        if index not in with_data and not np.isnan(values).all():
            with_data.add(index)
        return values

    frames = [band.frame for band in bands.values()]
    camera = next(frame.info for frame in frames if frame.grid == grid)
    infos = [BandInfo(index.name, time=camera.time, has_hour=camera.has_hour) for index, _ in indices]
    with create_geotiff(path, grid, np.dtype(np.float32), np.nan, infos, replace(camera, xmp={})) as file:
        file.name_sources(frame.path for frame in frames)
        for number, (_, described) in enumerate(indices, 1):
            file.add_band_metadata(number, {INPUTS_ITEM: "; ".join(map(str, described.inputs))})
        work = {number: partial(render, index) for number, (index, _) in enumerate(indices, 1)}
        write_tiles(file, grid.box, work, RenderParameters(), feedback)
    if empty := next((index for index, _ in indices if index not in with_data), None):
        cloudy = " The product's mask may call all of it cloud: --keep-cloud keeps that." if cloud else ""
        raise InputError(f"{empty.name} has no value at any pixel, so nothing was written.{cloudy}")
