"""Writes tiled, compressed GeoTIFFs, with each band's name, wavelength and other metadata."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ...feedback import Feedback
from ...geometry.grid import Grid
from ...sensors.table import BAND_TAG_WORDS
from ...threads import thread_count
from ...version import VERSION
from ..limits import require_canvas
from ..products.file_names import colour_word
from . import xmp
from .band_metadata import COLOURS, NUMBER_ITEMS, SOURCES_ITEM, STEPS_ITEM, TIME_ITEM, BandInfo
from .gdal_environment import failing_as, gdal, gdal_array
from .grid_mapping import place_dataset

BLOCK_PX = SMALLEST_OVERVIEW_PX = 256
# Tags with these words in their names describe one band's sensor. They are left off outputs, because a photogrammetry
# tool would use them to calibrate every band as if it were that one.
BAND_TAGS = (
    "band", "wavelength", "vignetting", "irradiance", "black", "dark", "exposure", "invalidpixel", "rigcamera",
    "rigrelatives", "calibration", "spectral", "isospeed", "shutter", "pixelxdimension", "pixelydimension",
    *BAND_TAG_WORDS,
)  # fmt: skip
# Tags with these words give positions in the reference's frame, which are wrong if the output has another extent.
LENS_TAGS = ("principalpoint", "distortion", "fisheye", "dewarp", "opticalcenter")


class GeoTiff:
    """A GeoTIFF that is open for writing. GDAL's failures become InputError."""

    def __init__(self, dataset: gdal.Dataset, problem: str, dtype: np.dtype, nodata: float) -> None:
        self._dataset, self._problem, self.dtype, self.nodata = dataset, problem, dtype, nodata

    def write(self, band: int, left: int, top: int, pixels: np.ndarray) -> None:
        with failing_as(self._problem):
            self._dataset.GetRasterBand(band).WriteArray(pixels, left, top)

    def flush(self) -> None:
        with failing_as(self._problem):
            self._dataset.FlushCache()

    def name_sources(self, files: Iterable[Path]) -> None:
        """Record the names of the input files. They are separated by slashes, which no file's name contains."""
        self._dataset.SetMetadataItem(SOURCES_ITEM, "/".join(sorted({quote(os.fsencode(file.name)) for file in files})))

    def add_band_metadata(self, band: int, items: Mapping[str, str]) -> None:
        for name, value in items.items():
            self._dataset.GetRasterBand(band).SetMetadataItem(name, value)

    def close(self) -> None:
        with failing_as(self._problem):
            self._dataset = None


@contextmanager
def create_geotiff(
    path: Path, grid: Grid, dtype: np.dtype, nodata: float, bands: Sequence[BandInfo], camera: BandInfo
) -> Iterator[GeoTiff]:
    """Yield a new GeoTIFF with these bands. It takes its time, position and camera tags from `camera`."""
    require_canvas(grid.width, grid.height, "The output")
    options, problem = creation_options(is_float=dtype.kind == "f"), _problem(path)
    with failing_as(problem):
        code = gdal_array.NumericTypeCodeToGDALTypeCode(dtype.type)
        dataset = gdal.GetDriverByName("GTiff").Create(str(path), grid.width, grid.height, len(bands), code, options)
        place_dataset(dataset, grid)
        _describe_file(dataset, bands, camera)
        for number, info in enumerate(bands, 1):
            _describe_band(dataset.GetRasterBand(number), info, nodata)
    file = GeoTiff(dataset, problem, dtype, nodata)
    del dataset  # GDAL closes a file when the last reference goes
    try:
        yield file
    finally:
        file.close()


def copy_bands(source: Path, target: Path, numbers: Iterable[int], *, cog: bool, feedback: Feedback) -> None:
    """Copy some bands to a new GeoTIFF with overviews. With `cog` it is a Cloud Optimized GeoTIFF."""
    with cancellable(target, feedback) as callback:
        dataset = gdal.Open(str(source))
        options = creation_options(is_float=dataset.GetRasterBand(1).DataType in (gdal.GDT_Float32, gdal.GDT_Float64))
        if cog:
            threads = f"NUM_THREADS={thread_count()}"
            options = ["COMPRESS=DEFLATE", "PREDICTOR=YES", "BIGTIFF=IF_SAFER", "RESAMPLING=AVERAGE", threads]
        driver = "COG" if cog else "GTiff"
        copy = gdal.Translate(
            str(target), dataset, format=driver, bandList=list(numbers), creationOptions=options, callback=callback
        )
        del copy, dataset
    if not cog:
        add_overviews(target, "AVERAGE", feedback)


def creation_options(*, is_float: bool) -> list[str]:
    layout = ["TILED=YES", "INTERLEAVE=BAND", "PHOTOMETRIC=MINISBLACK", "BIGTIFF=IF_SAFER"]
    return [
        *layout,
        "COMPRESS=DEFLATE",
        "ZLEVEL=1",
        f"PREDICTOR={3 if is_float else 2}",
        f"NUM_THREADS={thread_count()}",
    ]


def _problem(path: Path) -> str:
    return f"The image could not be written in {path.parent}: the disk may be full"


@contextmanager
def cancellable(target: Path, feedback: Feedback) -> Iterator[Callable[..., int]]:
    """Yield a progress callback for GDAL that stops its work when the user cancels."""
    try:
        with failing_as(_problem(target)):
            yield lambda *_: int(not feedback.cancelled())
    finally:
        feedback.check()


def add_overviews(path: Path, method: str, feedback: Feedback) -> None:
    """Add overviews to a closed file. GDAL 3.6 cannot read back a file that it is still writing on several threads."""
    with cancellable(path, feedback) as callback:
        dataset = gdal.Open(str(path), gdal.GA_Update)
        halvings = int(np.ceil(np.log2(max(dataset.RasterXSize, dataset.RasterYSize) / SMALLEST_OVERVIEW_PX)))
        if halvings > 0:
            dataset.BuildOverviews(method, [2 ** (level + 1) for level in range(halvings)], callback)
        del dataset


def mentions(name: str, words: Sequence[str]) -> bool:
    """Return whether a tag's name contains one of these lower-case words."""
    return any(word in name.lower() for word in words)


def _describe_file(dataset: gdal.Dataset, bands: Sequence[BandInfo], camera: BandInfo) -> None:
    exif = {key: value for key, value in camera.exif.items() if not mentions(key, BAND_TAGS)}
    dataset.SetMetadata({**exif, "TIFFTAG_SOFTWARE": f"Bandlock {VERSION}"})
    if camera.time:
        dataset.SetMetadataItem(TIME_ITEM, camera.time.isoformat(), "IMAGERY")
    tags = {name: values for name, values in camera.xmp.items() if not mentions(name, BAND_TAGS)}
    tags["Camera:BandName"] = [band.name for band in bands]
    if all(band.wavelength_nm for band in bands):
        tags["Camera:CentralWavelength"] = [f"{band.wavelength_nm:g}" for band in bands]
    dataset.SetMetadata([xmp.serialise(tags)], "xml:XMP")


def _describe_band(band: gdal.Band, info: BandInfo, nodata: float) -> None:
    band.SetDescription(info.name)
    band.SetNoDataValue(float(nodata))
    for code, colour in COLOURS.items():
        if colour_word(info.name) == colour:
            band.SetColorInterpretation(code)
    if info.wavelength_nm:
        # The wavelength is written in two ways, because GDAL 3.6 drops the IMAGERY domain in Translate and Warp.
        band.SetMetadata({"wavelength": f"{info.wavelength_nm:.10g}", "wavelength_units": "Nanometers"})
        band.SetMetadataItem("CENTRAL_WAVELENGTH_UM", f"{info.wavelength_nm / 1000:.10g}", "IMAGERY")
    if info.time:
        band.SetMetadataItem(TIME_ITEM, info.time.isoformat())
    for name in NUMBER_ITEMS:
        if getattr(info, name) is not None:
            band.SetMetadataItem(name.upper(), f"{getattr(info, name):.10g}")
    if info.steps:
        band.SetMetadataItem(STEPS_ITEM, ",".join(info.steps))
    if (info.scale, info.offset) != (1, 0):
        band.SetScale(info.scale)
        band.SetOffset(info.offset)
    if info.unit:
        band.SetUnitType(info.unit)
