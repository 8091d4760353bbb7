"""Opens a raster as frames. A frame is one band of one file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...gdal_names import GdalName, path_or_name
from ...geometry.grid import Grid
from .. import limits
from .band_layout import band_layout
from .band_metadata import BandInfo, describe
from .decoded_files import DecodedFile
from .gdal_environment import failing_as, gdal, gdal_array
from .pixels import GapMarking, Pixels
from .stand_ins import gap_ranges_of
from .thermal_jpeg import hides_temperatures, thermal_counts
from .virtual_files import is_virtual
from .vrt_validation import require_harmless

CONTAINERS = ("GTiff", "netCDF", "HDF5", "HDF4", "FITS")  # the drivers whose parts are bands, and not other images
COORDINATES = ("lat", "latitude", "lon", "longitude")  # the variables that only say where the others lie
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


def open_frames(path: Path, *, as_displayed: bool = False) -> list[Frame]:
    """Return a frame for every band of a raster, except those that only mask the others.

    A radiometric JPEG gives its counts, if they can be converted, or `as_displayed` its picture.
    """
    if not (isinstance(path, GdalName) or is_virtual(path) or os.path.lexists(path)):
        raise InputError(f"{path} does not exist. Check the path.")
    require_harmless(path)
    with failing_as(f"{path} is not an image that can be read: copy it again, or convert it to GeoTIFF"):
        dataset = gdal.Open(str(path))
        names = [name for name, _ in dataset.GetSubDatasets()] if dataset.GetDriver().ShortName in CONTAINERS else []
        if max(dataset.RasterCount, len(names)) > limits.MAX_BANDS:
            raise InputError(
                f"{path} has over {limits.MAX_BANDS} bands. Give those that are wanted as a file of their own."
            )
        frames = _frames_in(dataset, path, path) if dataset.RasterCount else []
        if names and not isinstance(path, GdalName):
            frames = _joined_parts(path, names, frames)
        if dataset.GetDriver().ShortName == "JPEG" and frames and hides_temperatures(path, dataset):
            frames = [replace(frame, info=replace(frame.info, hides_temperatures=True)) for frame in frames]
            frames = frames if as_displayed else _thermal_frame(dataset, frames[0]) or frames
    if not frames:
        raise InputError(f"{path} has no bands of its own. If it holds several rasters, export one as a GeoTIFF.")
    if any(frame.dtype.kind == "c" for frame in frames):
        raise InputError(f"{path} holds complex numbers. Convert it to amplitude first.")
    return frames


def _frames_in(dataset: gdal.Dataset, name: Path, path: Path) -> list[Frame]:
    """`name` opens the dataset, which is the file `path` or a part of it."""
    layout, grid, frames = band_layout(dataset), _grid(dataset), []
    parts, decoded = (path, *map(path_or_name, dataset.GetFileList() or [])), DecodedFile.of(name, dataset)
    for number, info in zip(layout.numbers, describe(name, dataset, layout.numbers)):
        band = dataset.GetRasterBand(number)
        fill = info.fill if band.GetNoDataValue() is None else None
        marking = GapMarking(fill, layout.mask, layout.has_false_alpha, info.role.is_coded, gap_ranges_of(band))
        nodata, pixels = (
            band.GetNoDataValue() if fill is None else fill,
            Pixels(name, number, grid.box, marking, decoded),
        )
        if info.name.casefold() != UNUSED_CHANNEL:
            frames.append(
                Frame(path, number, len(layout.numbers) == 1, grid, _dtype(band), nodata, info, pixels, parts)
            )
    return frames


def _thermal_frame(dataset: gdal.Dataset, picture: Frame) -> list[Frame]:
    """Return the counts behind a display picture, or nothing if they cannot be converted."""
    if not (found := thermal_counts(picture.path, dataset, replace(picture.info, hides_temperatures=False))):
        return []
    pixels, info = found
    grid = picture.grid if picture.grid.box == pixels.box else Grid(pixels.box.width, pixels.box.height)
    return [Frame(picture.path, 1, True, grid, np.dtype(np.uint16), None, info, pixels, picture.parts)]


def _joined_parts(path: Path, names: Sequence[str], first_page: list[Frame]) -> list[Frame]:
    """Return the pages of a TIFF, or the variables of a container, as the bands of one file.

    Only those of the first page's size count, or else of the largest. The others are thumbnails or coordinates.
    """
    parts = [_frames_in(gdal.Open(name), path_or_name(name), path) for name in names]
    frames = [frame for part in parts for frame in part if frame.info.name.casefold() not in COORDINATES]
    box = (
        first_page[0].grid.box
        if first_page
        else max((f.grid.box for f in frames), key=lambda box: box.area, default=None)
    )
    frames = [frame for frame in frames if frame.grid.box == box]
    if first_page and len(frames) <= len(first_page):
        return first_page
    joined = []
    for number, frame in enumerate(frames, 1):
        is_unnamed = first_page and frame.info.name_is_guessed
        info = replace(frame.info, name=f"Band {number}", wavelength_nm=None) if is_unnamed else frame.info
        grid = first_page[0].grid if first_page else frame.grid
        joined.append(
            replace(
                frame,
                band=number,
                alone=len(frames) == 1,
                grid=grid,
                info=replace(info, shared_name=None, name_is_guessed=False),
            )
        )
    return joined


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
            epoch = crs.GetCoordinateEpoch() if hasattr(crs, "GetCoordinateEpoch") else None  # from GDAL 3.4
            return Grid(*size, tuple(geotransform), dataset.GetProjection(), epoch=epoch or None)
    points = tuple((p.GCPPixel, p.GCPLine, p.GCPX, p.GCPY, p.GCPZ) for p in dataset.GetGCPs())
    return Grid(*size, None, dataset.GetGCPProjection(), points) if len(points) >= 3 else Grid(*size)
