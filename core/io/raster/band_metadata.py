"""A band's name, wavelength, time, position and exposure, each from the first source that has it.

This module knows the conventions of GDAL, ENVI and EXIF, and the shared XMP tags. A maker's own tags are in `sensors/`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

from ...sensors.interface import NameInfo, Tag
from ...sensors.table import maker_tags
from ...sensors.tag_text import first_number, numbers_in, parse_time
from ..products.file_names import NOMINAL_NM, colour_word, parse_file_name, wavelength_in
from . import xmp
from .exif import exact_tags
from .gdal_environment import gdal

NANOMETRES_PER = {"n": 1.0, "u": 1e3, "µ": 1e3, "μ": 1e3, "micro": 1e3}  # by the start of the unit's name
LARGEST_MICROMETRES = 100  # a wavelength without a unit is taken as micrometres below this
COLOURS = {gdal.GCI_RedBand: "Red", gdal.GCI_GreenBand: "Green", gdal.GCI_BlueBand: "Blue"}

# The metadata items that Bandlock writes into its outputs, and reads back.
TIME_ITEM = "ACQUISITIONDATETIME"
STEPS_ITEM = "BANDLOCK_STEPS"
SOURCES_ITEM = "BANDLOCK_SOURCES"
NUMBER_ITEMS = ("bandwidth_nm", "exposure_s", "gain", "irradiance")  # of a band, named as in BandInfo

# In each list, the first tag that a file has wins.
NAME_TAGS = [Tag("Camera:BandName"), *maker_tags("band_name")]
WAVELENGTH_TAGS = [Tag("Camera:CentralWavelength"), *maker_tags("wavelength_nm")]
BANDWIDTH_TAGS = [Tag("Camera:WavelengthFWHM")]
EXPOSURE_TAGS = {
    "exposure_s": [*maker_tags("exposure_s"), Tag("EXIF_ExposureTime")],
    "gain": [*maker_tags("gain"), Tag("EXIF_ISOSpeed", 0.01), Tag("EXIF_ISOSpeedRatings", 0.01)],
    "irradiance": [*maker_tags("irradiance"), Tag("Camera:Irradiance")],
}
LEVEL_SIGMA_TAGS = [*maker_tags("level_sigma_m"), Tag("Camera:GPSXYAccuracy"), Tag("EXIF_GPSHPositioningError")]
VERTICAL_SIGMA_TAGS = [*maker_tags("vertical_sigma_m"), Tag("Camera:GPSZAccuracy")]
EXPOSURE_TIME = 33434  # the number of the EXIF tag


@dataclass(frozen=True)
class Position:
    """A camera's GPS position, in degrees on WGS 84."""

    latitude: float
    longitude: float
    altitude_m: float | None
    level_sigma_m: float | None = None  # the accuracy that the receiver states
    vertical_sigma_m: float | None = None


@dataclass(frozen=True)
class BandInfo:
    """The metadata of one band."""

    name: str
    wavelength_nm: float | None = None
    time: datetime | None = None  # UTC, or a camera's own clock taken as UTC
    position: Position | None = None
    capture_id: str | None = None  # from a drone camera's tags
    scale: float = 1.0  # physical value = scale x stored value + offset
    offset: float = 0.0
    unit: str = ""
    exif: dict[str, str] = field(default_factory=dict)
    xmp: xmp.Tags = field(default_factory=dict)
    capture: str | None = None  # from a manifest
    bandwidth_nm: float | None = None  # the full width at half maximum
    exposure_s: float | None = None
    gain: float | None = None
    irradiance: float | None = None  # from a drone's light sensor, in the unit that goes with the camera's radiance
    steps: tuple[str, ...] = ()  # the corrections that have been applied to it
    # These come from a manifest. At zero the camera looks straight down, with north at the top of the frame.
    yaw: float | None = None  # in degrees, clockwise
    pitch: float | None = None  # towards the top of the frame
    roll: float | None = None  # towards its left
    focal_length_px: float | None = None

    @property
    def colour_nm(self) -> float | None:
        """The wavelength, or else the typical wavelength of the colour in the band's name."""
        return self.wavelength_nm or NOMINAL_NM.get(colour_word(self.name) or "")


def describe(path: Path, dataset: gdal.Dataset, numbers: list[int]) -> list[BandInfo]:
    """Return the metadata of the bands with these numbers, which must be all of the file's bands except alpha."""
    file = _FileMetadata(path, dataset, len(numbers))
    return [file.band_info(index, dataset.GetRasterBand(number)) for index, number in enumerate(numbers)]


class _FileMetadata:
    """What a file says about all of its bands. `index` counts the bands from 0, leaving out alpha."""

    def __init__(self, path: Path, dataset: gdal.Dataset, band_count: int) -> None:
        self.path, self.band_count = path, band_count
        self.xmp = xmp.parse((dataset.GetMetadata_List("xml:XMP") or [""])[0], path)
        items = {**dataset.GetMetadata(), **dataset.GetMetadata("EXIF")}
        items = {key: value for key, value in items.items() if isinstance(value, str)}
        self.items = _with_lower_case_keys(items)
        self.exif = {key: value for key, value in items.items() if key.startswith("EXIF_")}
        self.envi = _with_lower_case_keys(dataset.GetMetadata("ENVI"))
        self.imagery_time = dataset.GetMetadataItem(TIME_ITEM, "IMAGERY")
        from_name = parse_file_name(path.stem)
        # A file's name and its exposure tags can describe only one band.
        self.from_name = from_name if band_count == 1 else NameInfo(time=from_name.time)
        self.exposure = _exposure(path, self.exif, self.xmp) if band_count == 1 else {}

    def band_info(self, index: int, band: gdal.Band) -> BandInfo:
        items = _with_lower_case_keys(band.GetMetadata())
        wavelength_nm = self._wavelength_nm(index, band, items)
        own_time = _iso_time(items.get(TIME_ITEM.lower()) or self.imagery_time)
        info = BandInfo(
            name=self._name(index, band, wavelength_nm),
            wavelength_nm=wavelength_nm,
            time=own_time or _exif_time(self.exif) or self.from_name.time,
            position=_position(self.exif, self.xmp),
            capture_id=next((self.xmp[tag.name][0] for tag in maker_tags("capture_id") if tag.name in self.xmp), None),
            scale=band.GetScale() or 1.0,
            offset=band.GetOffset() or 0.0,
            unit=band.GetUnitType() or "",
            exif=self.exif,
            xmp=self.xmp,
            bandwidth_nm=self._bandwidth_nm(index, band),
            steps=tuple(filter(None, items.get(STEPS_ITEM.lower(), "").split(","))),
        )
        numbers: dict[str, Any] = dict(self.exposure)
        for key in NUMBER_ITEMS:
            if (value := first_number(items.get(key) or self.items.get(key))) is not None:
                numbers[key] = value
        return replace(info, **numbers)

    def _name(self, index: int, band: gdal.Band, wavelength_nm: float | None) -> str:
        if name := self._xmp_value(index, NAME_TAGS) or band.GetDescription().strip():
            return name
        if self.band_count == 1:
            return self.from_name.band or self.path.stem
        if colour := COLOURS.get(band.GetColorInterpretation()):
            return colour
        return f"{wavelength_nm:g} nm" if wavelength_nm else f"Band {index + 1}"

    def _wavelength_nm(self, index: int, band: gdal.Band, items: dict[str, str]) -> float | None:
        envi_list = self.envi.get("wavelength", "").strip("{} ").split(",")
        envi_value = envi_list[index] if len(envi_list) == self.band_count else None
        return (
            _nanometres(band.GetMetadataItem("CENTRAL_WAVELENGTH_UM", "IMAGERY"), "um", items.get("wavelength"))
            or _nanometres(items.get("wavelength"), items.get("wavelength_units"))
            or _nanometres(envi_value, self.envi.get("wavelength_units"))
            or _nanometres(self._xmp_value(index, WAVELENGTH_TAGS), "nm")
            or wavelength_in(band.GetDescription())
            or self.from_name.wavelength_nm
        )

    def _bandwidth_nm(self, index: int, band: gdal.Band) -> float | None:
        if width_nm := _nanometres(band.GetMetadataItem("FWHM_UM", "IMAGERY"), "um"):
            return width_nm
        width_nm = first_number(self._xmp_value(index, BANDWIDTH_TAGS))
        return self.from_name.bandwidth_nm if width_nm is None else width_nm

    def _xmp_value(self, index: int, tags: Sequence[Tag]) -> str:
        """Return the band's entry in the first of these tags that lists one value for each band."""
        for tag in tags:
            values = [value.strip() for text in self.xmp.get(tag.name, []) for value in text.split(",")]
            if len(values) == self.band_count:
                return values[index]
        return ""


def _with_lower_case_keys(items: dict[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in items.items()}


def _exposure(path: Path, exif: dict[str, str], xmp_tags: xmp.Tags) -> dict[str, float]:
    """Return those of the exposure, gain and irradiance that the tags give as positive numbers."""
    texts = {**{name: " ".join(values) for name, values in xmp_tags.items()}, **exif}
    if "EXIF_ExposureTime" in exif and (unrounded := exact_tags(path).get(EXPOSURE_TIME)):
        texts["EXIF_ExposureTime"] = str(unrounded)
    values = {quantity: _first_value(texts, tags) for quantity, tags in EXPOSURE_TAGS.items()}
    return {quantity: value for quantity, value in values.items() if value is not None and value > 0}


def _first_value(texts: dict[str, str], tags: Sequence[Tag]) -> float | None:
    """Return the number in the first of these tags that has one, converted to Bandlock's unit."""
    for tag in tags:
        if (number := first_number(texts.get(tag.name))) is not None:
            return number * tag.factor
    return None


def _nanometres(text: str | None, unit: str | None, unrounded: str | None = None) -> float | None:
    """Convert a wavelength to nanometres.

    GDAL rounds its own copy of a wavelength to whole nanometres. If `unrounded` agrees with it, that is returned.
    """
    value = first_number(text) or 0.0
    if value <= 0:
        return None
    likely_factor = 1e3 if value < LARGEST_MICROMETRES else 1.0
    unit = (unit or "").lower()
    factor = next((factor for start, factor in NANOMETRES_PER.items() if unit.startswith(start)), likely_factor)
    unrounded_nm = _nanometres(unrounded, None) if unrounded else None
    if unrounded_nm and abs(unrounded_nm - value * factor) <= 0.5:
        return unrounded_nm
    return round(value * factor, 6)


def _iso_time(text: str | None) -> datetime | None:
    try:
        time = datetime.fromisoformat((text or "").replace("Z", "+00:00"))
    except ValueError:
        return None
    return time.astimezone(timezone.utc) if time.tzinfo else time.replace(tzinfo=timezone.utc)


def _exif_time(exif: dict[str, str]) -> datetime | None:
    time = parse_time(exif.get("EXIF_DateTimeOriginal", "").strip(), "%Y:%m:%d %H:%M:%S")
    decimals = (exif.get("EXIF_SubSecTime_Original") or exif.get("EXIF_SubSecTime", "")).strip()
    return time + timedelta(seconds=float(f"0.{decimals}")) if time and decimals.isdecimal() else time


def _position(exif: dict[str, str], xmp_tags: xmp.Tags) -> Position | None:
    texts = {**{tag: " ".join(values) for tag, values in xmp_tags.items()}, **exif}

    def degrees(name: str, negative_side: str) -> float | None:
        parts = numbers_in(exif.get(f"EXIF_GPS{name}"))  # degrees, minutes and seconds
        if not parts:
            return _first_value(texts, maker_tags(name.lower()))
        angle = sum(part / 60**place for place, part in enumerate(parts[:3]))
        return -angle if exif.get(f"EXIF_GPS{name}Ref", "").strip() == negative_side else angle

    latitude, longitude = degrees("Latitude", "S"), degrees("Longitude", "W")
    if latitude is None or longitude is None or latitude == longitude == 0:  # cameras without a fix write zeros
        return None
    altitude_m = first_number(exif.get("EXIF_GPSAltitude"))
    is_below_sea = exif.get("EXIF_GPSAltitudeRef", "").strip() in ("0x01", "1")
    sigmas_m = (_first_value(texts, tags) or None for tags in (LEVEL_SIGMA_TAGS, VERTICAL_SIGMA_TAGS))
    return Position(latitude, longitude, -altitude_m if altitude_m and is_below_sea else altitude_m, *sigmas_m)
