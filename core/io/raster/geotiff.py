"""Writes tiled, compressed GeoTIFFs, with each band's name, wavelength and other metadata."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ...budget import budget
from ...data.band_roles import Role
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.grid import Grid
from ...interrupts import held_signals
from ...sensors.table import BAND_TAG_WORDS
from ...sensors.tag_text import first_number
from ...version import VERSION
from ..limits import require_canvas
from ..products.file_names import colour_word
from . import xmp
from .band_metadata import COLOURS, NUMBER_ITEMS, ROLE_ITEM, SOURCES_ITEM, STEPS_ITEM, TIME_ITEM, BandInfo
from .colour_tables import write_colour_table
from .gdal_environment import configured, failing_as, gdal, gdal_array
from .grid_mapping import place_dataset

CODED_ROLES = [str(role) for role in Role if role.is_coded]
INTERNAL_MASK = "GDAL_TIFF_INTERNAL_MASK"  # before version 3.9, GDAL would write a mask as a file of its own
TILE_OVERVIEWS = 2  # the first so many can be made from the tiles as they are written, with blocks of half the size
FILLS_OVERVIEWS = int(gdal.VersionInfo()) >= 3_04_01_00  # before, it would leave their empty blocks unwritten
HEADER_BYTES = 2**16  # more than the tags of a file and its overviews take, without their lists of blocks
DEFLATE_LEVEL = 1  # the usual 6 is slower, and leaves a mosaic of photographs no smaller
BLOCK_PX = SMALLEST_OVERVIEW_PX = 256
# Tags with these words in their names describe one band's sensor. They are left off outputs, because a photogrammetry
# tool would use them to calibrate every band as if it were that one.
BAND_TAGS = (
    "band", "wavelength", "vignetting", "irradiance", "black", "dark", "exposure", "invalidpixel", "rigcamera",
    "rigrelatives", "calibration", "spectral", "isospeed", "shutter", "pixelxdimension", "pixelydimension",
    "sunsensor", "albedo", "reflectarea",
    *BAND_TAG_WORDS,
)  # fmt: skip
# Tags with these words give positions in the reference's frame, which are wrong if the output has another extent.
LENS_TAGS = ("principalpoint", "distortion", "fisheye", "dewarp", "opticalcenter")


class GeoTiff:
    """A GeoTIFF that is open for writing. GDAL's failures become InputError."""

    def __init__(self, dataset: gdal.Dataset, problem: str, dtype: np.dtype, nodata: float) -> None:
        self._dataset, self._problem, self.dtype, self.nodata = dataset, problem, dtype, nodata
        self.overviews = 0  # how many the writer is to supply

    def write(self, band: int, left: int, top: int, pixels: np.ndarray, halvings: int = 0) -> None:
        """Write into the image, or into one of its overviews. `left` and `top` are in the image's own pixels."""
        with failing_as(self._problem):
            self._band(band, halvings).WriteArray(pixels, left >> halvings, top >> halvings)

    def _band(self, number: int, halvings: int) -> gdal.Band:
        band = self._dataset.GetRasterBand(number)
        return band.GetOverview(halvings - 1) if halvings else band

    def expect_overviews(self) -> None:
        """Make room for the overviews, if the first ones can be averaged from whole blocks of pixels.

        GDAL would read the file again for them, and averaging beside gaps takes it twice as long as the writing.
        """
        size, factors = (self._dataset.RasterXSize, self._dataset.RasterYSize), _overview_factors(self._dataset)
        if FILLS_OVERVIEWS and len(factors) >= TILE_OVERVIEWS and not any(side % 2**TILE_OVERVIEWS for side in size):
            self.flush()  # GDAL crashes on the next line if the disk has had no room for the header
            with failing_as(self._problem), _overview_settings(), configured("GDAL_TIFF_OVR_BLOCKSIZE", "128"):
                self._dataset.BuildOverviews("NONE", factors)
            self.overviews = TILE_OVERVIEWS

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


class _Masked(GeoTiff):
    """Takes wider pixels with a nodata value, and stores them in their own type. The first band's gaps are the mask."""

    def __init__(self, dataset: gdal.Dataset, problem: str, dtype: np.dtype, nodata: float, stored: np.dtype) -> None:
        super().__init__(dataset, problem, dtype, nodata)
        self._stored = stored

    def write(self, band: int, left: int, top: int, pixels: np.ndarray, halvings: int = 0) -> None:
        is_valid, values = (pixels != self.nodata).view(np.uint8), pixels.astype(self._stored)
        values *= is_valid
        super().write(band, left, top, values, halvings)
        if band == 1:
            with failing_as(self._problem):
                mask = self._band(1, halvings).GetMaskBand()
                mask.WriteArray(is_valid * np.uint8(255), left >> halvings, top >> halvings)


@contextmanager
def create_geotiff(
    path: Path,
    grid: Grid,
    dtype: np.dtype,
    nodata: float,
    bands: Sequence[BandInfo],
    camera: BandInfo,
    *,
    masked_as: np.dtype | None = None,
) -> Iterator[GeoTiff]:
    """Yield a new GeoTIFF with these bands. It takes its time, position, RPCs and camera tags from `camera`.

    With `masked_as`, the file has that type and a mask that all bands share, in place of a nodata value.
    """
    is_masked = masked_as is not None
    require_canvas(grid.width, grid.height, "The output")
    options, problem = creation_options(is_float=dtype.kind == "f"), _problem(path)
    if is_masked:
        _require_room(path, HEADER_BYTES + 32 * (len(bands) + 1) * grid.box.area // BLOCK_PX**2)
    with failing_as(problem), configured(INTERNAL_MASK, "YES"):
        code = gdal_array.NumericTypeCodeToGDALTypeCode((dtype if masked_as is None else masked_as).type)
        dataset = gdal.GetDriverByName("GTiff").Create(str(path), grid.width, grid.height, len(bands), code, options)
        place_dataset(dataset, grid)
        _describe_file(dataset, bands, camera)
        for number, info in enumerate(bands, 1):
            _describe_band(dataset.GetRasterBand(number), info, None if is_masked else nodata)
        if is_masked:
            dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    file = (
        GeoTiff(dataset, problem, dtype, nodata)
        if masked_as is None
        else _Masked(dataset, problem, dtype, nodata, masked_as)
    )
    del dataset  # GDAL closes a file when the last reference goes
    try:
        yield file
    finally:
        file.close()


def _require_room(path: Path, size_bytes: int) -> None:
    """GDAL crashes if the disk fills up while it writes the directories of a mask and its overviews."""
    try:
        path.write_bytes(bytes(size_bytes))
        path.unlink()
    except OSError as error:
        raise InputError(f"{_problem(path)} ({error.strerror}).") from error


def copy_bands(source: Path, target: Path, numbers: Iterable[int], *, cog: bool, feedback: Feedback) -> None:
    """Copy some bands to a new GeoTIFF with overviews. With `cog` it is a Cloud Optimized GeoTIFF."""
    with cancellable(target, feedback) as callback, configured(INTERNAL_MASK, "YES"):
        dataset = gdal.Translate("", str(source), format="VRT", bandList=list(numbers))
        bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
        method = "NEAREST" if any(band.GetMetadataItem(ROLE_ITEM) in CODED_ROLES for band in bands) else "AVERAGE"
        wavelengths_nm = [first_number(band.GetMetadataItem("wavelength")) for band in bands]
        dataset.SetMetadata([_packet({}, [band.GetDescription() for band in bands], wavelengths_nm)], "xml:XMP")
        options = creation_options(is_float=dataset.GetRasterBand(1).DataType in (gdal.GDT_Float32, gdal.GDT_Float64))
        if cog:
            threads = f"NUM_THREADS={budget().threads}"
            options = ["COMPRESS=DEFLATE", "PREDICTOR=YES", "BIGTIFF=IF_SAFER", f"RESAMPLING={method}", threads]
        elif bands[0].GetColorTable():
            options.remove("PHOTOMETRIC=MINISBLACK")
        driver = "COG" if cog else "GTiff"
        copy = gdal.GetDriverByName(driver).CreateCopy(str(target), dataset, options=options, callback=callback)
        del copy, bands, dataset
    if not cog:
        add_overviews(target, method, feedback)


def has_shared_mask(path: Path) -> bool:
    with failing_as(f"{path} cannot be read"):
        dataset = gdal.Open(str(path))
        return bool(dataset.GetRasterBand(1).GetMaskFlags() == gdal.GMF_PER_DATASET)


def creation_options(*, is_float: bool) -> list[str]:
    layout = ["TILED=YES", "INTERLEAVE=BAND", "PHOTOMETRIC=MINISBLACK", "BIGTIFF=IF_SAFER"]
    return [
        *layout,
        "COMPRESS=DEFLATE",
        f"ZLEVEL={DEFLATE_LEVEL}",
        f"PREDICTOR={3 if is_float else 2}",
        f"NUM_THREADS={budget().threads}",
    ]


def _problem(path: Path) -> str:
    return f"The image could not be written in {path.parent}: the disk may be full"


@contextmanager
def cancellable(target: Path, feedback: Feedback) -> Iterator[Callable[..., int]]:
    """Yield a progress callback for GDAL that stops its work when the user cancels.

    GDAL would swallow an exception in the callback, so signals wait until it has returned.
    """
    try:
        with held_signals() as was_signalled, failing_as(_problem(target)):
            yield lambda *_: int(not (was_signalled() or feedback.cancelled()))
    except InputError:
        feedback.check()
        raise
    feedback.check()


def add_overviews(path: Path, method: str, feedback: Feedback, written: int = 0) -> None:
    """Add overviews to a closed file. GDAL 3.6 cannot read back a file that it is still writing on several threads.

    If the first ones are `written` already, the others are made from the last of those.
    """
    with cancellable(path, feedback) as callback, _overview_settings():
        dataset = gdal.Open(str(path), gdal.GA_Update)
        factors = _overview_factors(dataset)
        if factors and not written:
            dataset.BuildOverviews(method, factors, callback)
        elif factors[written:]:
            bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
            levels = [[band.GetOverview(n) for n in range(written - 1, len(factors))] for band in bands]
            masks = [[level.GetMaskBand() for level in levels[0]]] * (bands[0].GetMaskFlags() == gdal.GMF_PER_DATASET)
            for source, *others in [*masks, *levels]:
                gdal.RegenerateOverviews(source, others, method, callback)
            del bands, levels, masks, source, others
        del dataset


def _overview_factors(dataset: gdal.Dataset) -> list[int]:
    halvings = int(np.ceil(np.log2(max(dataset.RasterXSize, dataset.RasterYSize) / SMALLEST_OVERVIEW_PX)))
    return [2 ** (level + 1) for level in range(halvings)]


@contextmanager
def _overview_settings() -> Iterator[None]:
    with (
        configured("ZLEVEL_OVERVIEW", str(DEFLATE_LEVEL)),
        configured("GDAL_NUM_THREADS", str(budget().threads)),
        configured(INTERNAL_MASK, "YES"),
    ):
        yield


def mentions(name: str, words: Sequence[str]) -> bool:
    """Return whether a tag's name contains one of these lower-case words."""
    return any(word in name.lower() for word in words)


def _describe_file(dataset: gdal.Dataset, bands: Sequence[BandInfo], camera: BandInfo) -> None:
    exif = {key: value for key, value in camera.exif.items() if not mentions(key, BAND_TAGS)}
    dataset.SetMetadata({**exif, "TIFFTAG_SOFTWARE": f"Bandlock {VERSION}"})
    if camera.time:
        dataset.SetMetadataItem(TIME_ITEM, _time_text(camera.time, camera), "IMAGERY")
    tags = {name: values for name, values in camera.xmp.items() if not mentions(name, BAND_TAGS)}
    dataset.SetMetadata([_packet(tags, [b.name for b in bands], [b.wavelength_nm for b in bands])], "xml:XMP")
    if camera.rpcs:
        dataset.SetMetadata(camera.rpcs, "RPC")
    if any(band.role == Role.BAD for band in bands):  # ENVI's list of bad bands
        dataset.SetMetadataItem("bbl", f"{{{', '.join(str(int(band.role != Role.BAD)) for band in bands)}}}", "ENVI")


def _time_text(time: datetime, info: BandInfo) -> str:
    return time.isoformat() if info.has_hour else time.date().isoformat()


def _packet(tags: xmp.Tags, names: list[str], wavelengths_nm: Sequence[float | None]) -> str:
    """Return the XMP of a file with these bands."""
    centres = {"Camera:CentralWavelength": [f"{nm:g}" for nm in wavelengths_nm]} if all(wavelengths_nm) else {}
    return xmp.serialise({**tags, "Camera:BandName": names, **centres})


def _describe_band(band: gdal.Band, info: BandInfo, nodata: float | None) -> None:
    band.SetDescription(info.name)
    if nodata is not None:
        band.SetNoDataValue(float(nodata))
    if info.interpretation:
        band.SetColorInterpretation(info.interpretation)
    for code, colour in COLOURS.items():
        if colour_word(info.name) == colour and not info.colour_table:
            band.SetColorInterpretation(code)
    if info.wavelength_nm:
        # The wavelength is written in two ways, because GDAL 3.6 drops the IMAGERY domain in Translate and Warp.
        band.SetMetadata({"wavelength": f"{info.wavelength_nm:.10g}", "wavelength_units": "Nanometers"})
        band.SetMetadataItem("CENTRAL_WAVELENGTH_UM", f"{info.wavelength_nm / 1000:.10g}", "IMAGERY")
    if info.bandwidth_nm:
        band.SetMetadataItem("FWHM_UM", f"{info.bandwidth_nm / 1000:.10g}", "IMAGERY")
    if info.role != Role.SPECTRAL:
        band.SetMetadataItem(ROLE_ITEM, str(info.role))
    if info.colour_table:
        write_colour_table(band, info.colour_table)
    if info.time:
        band.SetMetadataItem(TIME_ITEM, _time_text(info.time, info))
    for name in NUMBER_ITEMS:
        if getattr(info, name) is not None:
            band.SetMetadataItem(name.upper(), f"{getattr(info, name):.10g}")
    if info.steps:
        band.SetMetadataItem(STEPS_ITEM, ",".join(info.steps))
    if info.is_scaled:
        band.SetScale(info.scale)
        band.SetOffset(info.offset)
    if info.unit:
        band.SetUnitType(info.unit)
