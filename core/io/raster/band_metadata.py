"""A band's name, wavelength, time and position, from the first source that has each."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

from ..products import file_names as names
from . import xmp
from .exif import exact_tags
from .gdal_environment import gdal

NANOMETRES_PER = {"n": 1.0, "u": 1e3, "µ": 1e3, "μ": 1e3, "micro": 1e3}
LARGEST_MICROMETRES = 100  # a wavelength without a unit is taken as micrometres below this
COLOURS = {gdal.GCI_RedBand: "Red", gdal.GCI_GreenBand: "Green", gdal.GCI_BlueBand: "Blue"}
CAPTURE_TAGS = ("MicaSense:CaptureId", "Camera:CaptureUUID", "drone-dji:CaptureUUID")
TIME_ITEM = "ACQUISITIONDATETIME"
STEPS_ITEM = "BANDLOCK_STEPS"
NUMBER_ITEMS = ("bandwidth_nm", "exposure_s", "gain", "irradiance")  # of a band, named as in BandInfo
EXPOSURE_TIME = 33434
EXPOSURE_TAGS = {
    "exposure_s": {"drone-dji:ExposureTime": 1e-6, "EXIF_ExposureTime": 1},
    "gain": {"drone-dji:SensorGain": 1, "EXIF_ISOSpeed": 0.01, "EXIF_ISOSpeedRatings": 0.01},
    # MicaSense's second light sensor counts in µW/cm²/nm, and is the only one to write the first of these.
    "irradiance": {"DLS:HorizontalIrradiance": 0.01, "drone-dji:Irradiance": 1, "Camera:Irradiance": 1},
}
SOURCES_ITEM = "BANDLOCK_SOURCES"


@dataclass(frozen=True)
class Position:
    latitude: float
    longitude: float
    altitude_m: float | None


@dataclass(frozen=True)
class BandInfo:
    name: str
    wavelength_nm: float | None = None
    time: datetime | None = None  # UTC, or a camera's own clock taken as UTC
    position: Position | None = None
    capture_id: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    exif: dict[str, str] = field(default_factory=dict)
    xmp: xmp.Tags = field(default_factory=dict)
    capture: str | None = None  # from a manifest; `capture_id` is a drone camera's own
    bandwidth_nm: float | None = None  # at half height
    exposure_s: float | None = None
    gain: float | None = None
    irradiance: float | None = None  # by a drone's light sensor, in the unit that goes with its radiance
    steps: tuple[str, ...] = ()  # the corrections that it has been through

    @property
    def colour_nm(self) -> float | None:
        """The wavelength, or failing that the one that the name suggests."""
        return self.wavelength_nm or names.NOMINAL_NM.get(names.colour_word(self.name) or "")


def describe(path: Path, dataset: gdal.Dataset, numbers: list[int]) -> list[BandInfo]:
    """For the bands with these numbers, which are all of the file's bands but alpha."""
    tags = xmp.parse((dataset.GetMetadata_List("xml:XMP") or [""])[0], path)
    items = {**dataset.GetMetadata(), **dataset.GetMetadata("EXIF")}
    exif = {key: value for key, value in items.items() if key.startswith("EXIF_") and isinstance(value, str)}
    named = names.parse_file_name(path.stem)
    alone = len(numbers) == 1
    shared = {key.lower(): value for key, value in items.items() if isinstance(value, str)}
    camera: dict[str, Any] = _exposure(path, exif, tags)
    envi = {key.lower(): value for key, value in dataset.GetMetadata("ENVI").items()}

    def listed(index: int, *keys: str) -> str:
        for key in keys:
            values = [value.strip() for text in tags.get(key, []) for value in text.split(",")]
            if len(values) == len(numbers):
                return values[index]
        return ""

    def one(index: int, band: gdal.Band) -> BandInfo:
        own = {key.lower(): value for key, value in band.GetMetadata().items()}
        envi_list = envi.get("wavelength", "").strip("{} ").split(",")
        wavelength_nm = (
            _nanometres(band.GetMetadataItem("CENTRAL_WAVELENGTH_UM", "IMAGERY"), "um", own.get("wavelength"))
            or _nanometres(own.get("wavelength"), own.get("wavelength_units"))
            or _nanometres(envi_list[index] if len(envi_list) == len(numbers) else None, envi.get("wavelength_units"))
            or _nanometres(listed(index, "Camera:CentralWavelength", "drone-dji:BandFreq"), "nm")
            or names.wavelength_in(band.GetDescription())
            or (named.wavelength_nm if alone else None)
        )
        name = (
            listed(index, "Camera:BandName", "drone-dji:BandName")
            or band.GetDescription().strip()
            or ((named.band or path.stem) if alone else COLOURS.get(band.GetColorInterpretation()))
            or (f"{wavelength_nm:g} nm" if wavelength_nm else f"Band {index + 1}")
        )
        time = (
            _iso_time(own.get(TIME_ITEM.lower()) or dataset.GetMetadataItem(TIME_ITEM, "IMAGERY"))
            or _exif_time(exif)
            or named.time
        )
        capture_id = next((tags[key][0] for key in CAPTURE_TAGS if key in tags), None)
        scaling = band.GetScale() or 1.0, band.GetOffset() or 0.0, band.GetUnitType() or ""
        width_um = band.GetMetadataItem("FWHM_UM", "IMAGERY")
        width_nm = next(iter(numbers_in(listed(index, "Camera:WavelengthFWHM"))), named.bandwidth_nm if alone else None)
        taken = {"bandwidth_nm": _nanometres(width_um, "um") or width_nm, **(camera if alone else {})}
        taken |= {key: found[0] for key in NUMBER_ITEMS if (found := numbers_in(own.get(key) or shared.get(key)))}
        steps = tuple(filter(None, own.get(STEPS_ITEM.lower(), "").split(",")))
        info = BandInfo(name, wavelength_nm, time, _position(exif, tags), capture_id, *scaling, exif, tags, steps=steps)
        return replace(info, **taken)

    return [one(index, dataset.GetRasterBand(number)) for index, number in enumerate(numbers)]


def _exposure(path: Path, exif: dict[str, str], tags: xmp.Tags) -> dict[str, float]:
    """Exposure, gain and irradiance: each from the first of its tags, times what brings that tag to our unit."""
    texts = {**{key: " ".join(values) for key, values in tags.items()}, **exif}
    if "EXIF_ExposureTime" in exif and (exact := exact_tags(path).get(EXPOSURE_TIME)):
        texts["EXIF_ExposureTime"] = str(exact)
    found = {
        name: [numbers_in(texts.get(tag))[0] * factor for tag, factor in sources.items() if numbers_in(texts.get(tag))]
        for name, sources in EXPOSURE_TAGS.items()
    }
    return {name: values[0] for name, values in found.items() if values and values[0] > 0}


def numbers_in(text: str | None) -> list[float]:
    found = [float(number) for number in re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text or "")]
    return found if all(map(math.isfinite, found)) else []


def _nanometres(text: str | None, unit: str | None, unrounded: str | None = None) -> float | None:
    """GDAL rounds its own copy of a wavelength to whole nanometres, so an `unrounded` one that agrees wins."""
    value = next(iter(numbers_in(text)), 0.0)
    if value <= 0:
        return None
    guess = 1e3 if value < LARGEST_MICROMETRES else 1.0
    factor = next((f for start, f in NANOMETRES_PER.items() if (unit or "").lower().startswith(start)), guess)
    finer = _nanometres(unrounded, None) if unrounded else None
    return finer if finer and abs(finer - value * factor) <= 0.5 else round(value * factor, 6)


def _iso_time(text: str | None) -> datetime | None:
    try:
        time = datetime.fromisoformat((text or "").replace("Z", "+00:00"))
    except ValueError:
        return None
    return time.astimezone(timezone.utc) if time.tzinfo else time.replace(tzinfo=timezone.utc)


def _exif_time(exif: dict[str, str]) -> datetime | None:
    time = names.parse_time(exif.get("EXIF_DateTimeOriginal", "").strip(), "%Y:%m:%d %H:%M:%S")
    digits = (exif.get("EXIF_SubSecTime_Original") or exif.get("EXIF_SubSecTime", "")).strip()
    return time + timedelta(seconds=float(f"0.{digits}")) if time and digits.isdecimal() else time


def _position(exif: dict[str, str], tags: xmp.Tags) -> Position | None:
    def angle(name: str, negative: str) -> float | None:
        parts = numbers_in(exif.get(f"EXIF_GPS{name}"))
        if not parts:
            return next(iter(numbers_in(" ".join(tags.get(f"drone-dji:Gps{name}", [])))), None)
        degrees = sum(part / 60**place for place, part in enumerate(parts[:3]))
        return -degrees if exif.get(f"EXIF_GPS{name}Ref", "").strip() == negative else degrees

    latitude, longitude = angle("Latitude", "S"), angle("Longitude", "W")
    if latitude is None or longitude is None or latitude == longitude == 0:  # cameras without a fix write zeros
        return None
    altitude = next(iter(numbers_in(exif.get("EXIF_GPSAltitude"))), None)
    below_sea = exif.get("EXIF_GPSAltitudeRef", "").strip() in ("0x01", "1")
    return Position(latitude, longitude, -altitude if altitude and below_sea else altitude)
