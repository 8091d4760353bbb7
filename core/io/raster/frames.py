"""Opens a raster as frames. A frame is one band of one file."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.grid import Grid
from .. import limits
from .band_layout import band_layout
from .band_metadata import BandInfo, describe
from .gdal_environment import failing_as, gdal, gdal_array
from .pixels import GapMarking, Pixels
from .stand_ins import gap_ranges_of
from .vrt_validation import require_harmless

NOT_A_FILE = re.compile(r"/vsi(zip|tar|gzip|mem)/|[A-Z][A-Z0-9_]+:")  # archives, and parts such as NETCDF:file:name
UNUSED_CHANNEL = "garbage"  # the name that Sentera gives the channel of a picture that holds no band
GDAL_DEFAULT_GEOTRANSFORM = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Frame:
    """One band of one file. Its pixels are read when they are needed."""

    path: Path
    band: int  # its number in the file, from 1
    alone: bool  # whether it is the only band of its file
    grid: Grid
    dtype: np.dtype
    nodata: float | None
    info: BandInfo
    pixels: Pixels
    parts: tuple[Path, ...]  # every file that the raster is read from, such as a VRT's sources
    corrected: Frame | None = None  # the same band after radiometric calibration, if that was asked for

    @property
    def product(self) -> Frame:
        """The frame that is rendered into the output: the calibrated one if there is one, or else this one."""
        return self.corrected or self

    def after(self, *steps: str) -> Frame:
        """Return a copy whose metadata records these steps as applied."""
        return replace(self, info=replace(self.info, steps=tuple(dict.fromkeys((*self.info.steps, *steps)))))

    def release(self) -> None:
        self.product.pixels.release()

    @property
    def label(self) -> str:
        """Its name in messages."""
        return self.path.name if self.alone else f"band {self.band} of {self.path.name}"


def open_frames(path: Path) -> list[Frame]:
    """Return a frame for every band of a raster, except those that only mask the others."""
    if not os.path.lexists(path) and not NOT_A_FILE.match(path.as_posix()):
        raise InputError(f"{path} does not exist. Check the path.")
    require_harmless(path)
    with failing_as(f"{path} is not an image that can be read: copy it again, or convert it to GeoTIFF"):
        dataset = gdal.Open(str(path))
        if dataset.RasterCount > limits.MAX_BANDS:
            raise InputError(
                f"{path} has over {limits.MAX_BANDS} bands. Give those that are wanted as a file of their own."
            )
        layout, grid, frames = band_layout(dataset), _grid(dataset), []
        parts = (path, *map(Path, dataset.GetFileList() or []))
        for number, info in zip(layout.numbers, describe(path, dataset, layout.numbers)):
            band = dataset.GetRasterBand(number)
            fill = info.fill if band.GetNoDataValue() is None else None
            marking = GapMarking(fill, layout.mask, layout.has_false_alpha, info.role.is_coded, gap_ranges_of(band))
            nodata, pixels = band.GetNoDataValue() if fill is None else fill, Pixels(path, number, grid.box, marking)
            if info.name.casefold() != UNUSED_CHANNEL:
                frames.append(
                    Frame(path, number, len(layout.numbers) == 1, grid, _dtype(band), nodata, info, pixels, parts)
                )
    if not frames:
        raise InputError(f"{path} has no bands of its own. If it holds several rasters, export one as a GeoTIFF.")
    if any(frame.dtype.kind == "c" for frame in frames):
        raise InputError(f"{path} holds complex numbers. Convert it to amplitude first.")
    return frames


def _dtype(band: gdal.Band) -> np.dtype:
    if band.DataType == gdal.GDT_Byte and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
        return np.dtype(np.int8)
    if gdal.GetDataTypeName(band.DataType) == "Float16":  # which few programs read or write
        return np.dtype(np.float32)
    return np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType))


def _grid(dataset: gdal.Dataset) -> Grid:
    """Return the dataset's size with its geotransform, or else its control points, or else no georeferencing."""
    size = dataset.RasterXSize, dataset.RasterYSize
    geotransform = dataset.GetGeoTransform(can_return_null=True)
    if geotransform and geotransform != GDAL_DEFAULT_GEOTRANSFORM:
        _, xx, xy, _, yx, yy = geotransform
        if abs(xx * yy - xy * yx) > 0:
            crs = dataset.GetSpatialRef()
            return Grid(
                *size, tuple(geotransform), dataset.GetProjection(), epoch=(crs and crs.GetCoordinateEpoch()) or None
            )
    points = tuple((p.GCPPixel, p.GCPLine, p.GCPX, p.GCPY, p.GCPZ) for p in dataset.GetGCPs())
    return Grid(*size, None, dataset.GetGCPProjection(), points) if len(points) >= 3 else Grid(*size)
