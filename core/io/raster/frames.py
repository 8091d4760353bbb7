"""Opens the files and folders that a user gives, as frames. A frame is one band of one file."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from ...data.solution import Skipped
from ...errors import InputError
from ...geometry.grid import Grid
from .. import limits
from ..products.file_names import natural_order
from .band_metadata import SOURCES_ITEM, BandInfo, describe
from .gdal_environment import failing_as, gdal, gdal_array
from .pixels import Pixels
from .vrt_validation import require_harmless

MEASUREMENT_SUFFIXES = {".tif", ".tiff", ".jp2", ".j2k", ".vrt", ".img", ".dat", ".bsq", ".bil", ".bip", ".pgm"}
PICTURE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp"}
SIDECAR_SUFFIXES = {".xml", ".ovr", ".msk", ".hdr", ".tfw", ".jgw", ".pgw", ".wld", ".prj", ".qml"}
HEIGHTS_ENDING = ".heights.tif"  # of the height map beside a saved solution
PREVIEW_WORDS = ("preview", "thumb", "quicklook", "browse")
NOT_A_FILE = re.compile(r"/vsi(zip|tar|gzip|mem)/|[A-Z][A-Z0-9_]+:")  # archives, and parts such as NETCDF:file:name
BESIDE_SINGLES = "a colour picture or a stack beside single bands"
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
    """Return a frame for every band of a raster, except an alpha band."""
    if not os.path.lexists(path) and not NOT_A_FILE.match(path.as_posix()):
        raise InputError(f"{path} does not exist. Check the path.")
    require_harmless(path)
    with failing_as(f"{path} is not an image that can be read: copy it again, or convert it to GeoTIFF"):
        dataset = gdal.Open(str(path))
        if dataset.RasterCount > limits.MAX_BANDS:
            raise InputError(
                f"{path} has over {limits.MAX_BANDS} bands. Give those that are wanted as a file of their own."
            )
        bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
        numbers = [band.GetBand() for band in bands if not _is_alpha(band, dataset)]
        grid = _grid(dataset)
        frames = [
            Frame(
                path,
                number,
                len(numbers) == 1,
                grid,
                _dtype(bands[number - 1]),
                bands[number - 1].GetNoDataValue(),
                info,
                Pixels(path, number, grid.box),
                (path, *map(Path, dataset.GetFileList() or [])),
            )
            for number, info in zip(numbers, describe(path, dataset, numbers))
        ]
    if not frames:
        raise InputError(f"{path} has no bands of its own. If it holds several rasters, export one as a GeoTIFF.")
    if any(frame.dtype.kind == "c" for frame in frames):
        raise InputError(f"{path} holds complex numbers. Convert it to amplitude first.")
    return frames


def gather_frames(inputs: Iterable[Path], *, skip_damaged: bool = False) -> tuple[list[Frame], list[Skipped]]:
    """Return the frames of some files and folders, and the files that were skipped.

    Files keep their order, and a folder's frames are ordered by wavelength. A damaged file in a folder is always
    skipped. One that is named directly raises InputError, unless `skip_damaged` is set.
    """
    frames: list[Frame] = []
    skipped: list[Skipped] = []
    for path in inputs:
        if not path.is_dir():
            try:
                frames += open_frames(path)
            except InputError as error:
                if not (skip_damaged and path.is_file()):
                    raise
                skipped.append(Skipped(path, str(error), needs_a_look=True))
            continue
        found, left_out = folder_frames(path)
        if not found:
            causes = "".join(f" {entry.reason}" for entry in left_out if entry.needs_a_look)
            raise InputError(f"The folder {path} holds no images that can be read.{causes}")
        frames += found
        skipped += left_out
    if not frames:
        raise InputError(skipped[0].reason)
    return frames, skipped


def folder_frames(
    folder: Path, top: Path | None = None, *, keep_stacks: bool = False
) -> tuple[list[Frame], list[Skipped]]:
    """Return the frames in one folder in order of wavelength, and the files that were skipped, each with its reason.

    `top` is the folder that the user gave, if this one lies below it. Multi-band files beside single bands are usually
    by-products, and are skipped. With `keep_stacks`, only colour pictures are skipped for that reason.
    """
    try:
        files = sorted((path for path in folder.iterdir() if path.is_file()), key=lambda p: natural_order(p.name))
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be read: {error.strerror}.") from error
    frames, skipped, names = [], [], {path.name for path in files}
    for path in files:
        if reason := _reason_not_an_input(path):
            skipped.append(Skipped(path, reason))
            continue
        try:
            require_harmless(path, top or folder)
            opened = open_frames(path)
            if (opened[0].alone or not keep_stacks) and _is_made_from(path, names):
                skipped.append(Skipped(path, "made from other files of this folder"))
                continue
            _read_last_row(opened[-1])
            frames += opened
        except InputError as error:
            skipped.append(Skipped(path, str(error), needs_a_look=True))
    if sum(frame.alone for frame in frames) > 1:
        extras = {frame.path for frame in frames if not frame.alone}
        extras = {path for path in extras if not keep_stacks or path.suffix.lower() in PICTURE_SUFFIXES}
        skipped += [Skipped(path, BESIDE_SINGLES) for path in sorted(extras)]
        frames = [frame for frame in frames if frame.path not in extras]
    return sorted(frames, key=lambda frame: frame.info.colour_nm or math.inf), skipped


def _reason_not_an_input(path: Path) -> str | None:
    """Return why a file in a folder is skipped for its name alone, or None if it should be opened."""
    suffix = path.suffix.lower()
    if suffix in SIDECAR_SUFFIXES or path.name.endswith(HEIGHTS_ENDING):
        return "a sidecar file"
    is_image = suffix in MEASUREMENT_SUFFIXES | PICTURE_SUFFIXES or path.with_suffix(".hdr").exists()
    if path.name.startswith(".") or not is_image:
        return "not an image"
    if any(word in path.stem.lower() for word in PREVIEW_WORDS):
        return "a preview"
    return None


def require_one_capture(inputs: Sequence[Path], frames: Sequence[Frame]) -> None:
    """Raise InputError if a folder among the inputs has the same band twice, and so holds several captures."""
    for folder in filter(Path.is_dir, inputs):
        for name, count in Counter(f.info.name for f in frames if f.path.parent == folder).most_common(1):
            if count > 1:
                raise InputError(
                    f"The folder {folder} holds {count} bands called {name}, so it has several captures. "
                    "Name the files of one capture instead."
                )


def _is_made_from(path: Path, names: set[str]) -> bool:
    """Return whether Bandlock made this file from a file with one of these names.

    An output that has the name of its own source has replaced that source, so it counts as an input.
    """
    with failing_as(f"{path} cannot be read"):
        sources = set(map(unquote, (gdal.Open(str(path)).GetMetadataItem(SOURCES_ITEM) or "").split("/")))
    return path.name not in sources and bool(sources & names)


def _read_last_row(frame: Frame) -> None:
    """Raise InputError if the file is truncated. Opening it does not show that."""
    with failing_as(f"{frame.path} is damaged or cut short: copy it again"):
        dataset = gdal.Open(str(frame.path))
        dataset.GetRasterBand(frame.band).ReadRaster(0, frame.grid.height - 1, frame.grid.width, 1)


def _is_alpha(band: gdal.Band, dataset: gdal.Dataset) -> bool:
    return bool(band.GetColorInterpretation() == gdal.GCI_AlphaBand and dataset.RasterCount > 1)


def _dtype(band: gdal.Band) -> np.dtype:
    if band.DataType == gdal.GDT_Byte and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
        return np.dtype(np.int8)
    return np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType))


def _grid(dataset: gdal.Dataset) -> Grid:
    """Return the dataset's size with its geotransform, or else its control points, or else no georeferencing."""
    size = dataset.RasterXSize, dataset.RasterYSize
    geotransform = dataset.GetGeoTransform(can_return_null=True)
    if geotransform and geotransform != GDAL_DEFAULT_GEOTRANSFORM:
        _, xx, xy, _, yx, yy = geotransform
        if abs(xx * yy - xy * yx) > 0:
            return Grid(*size, tuple(geotransform), dataset.GetProjection())
    points = tuple((p.GCPPixel, p.GCPLine, p.GCPX, p.GCPY, p.GCPZ) for p in dataset.GetGCPs())
    return Grid(*size, None, dataset.GetGCPProjection(), points) if len(points) >= 3 else Grid(*size)
