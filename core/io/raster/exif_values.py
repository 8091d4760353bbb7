"""The time, the position and the exposure in a camera's EXIF and XMP tags."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from ...sensors.interface import Tag
from ...sensors.table import maker_tags
from ...sensors.tag_text import clock_time, first_number, numbers_in
from .exif import exact_gps_tags, exact_tags
from .xmp import Tags

# In each list, the first tag that a file has wins.
EXPOSURE_TAGS = {
    "exposure_s": [*maker_tags("exposure_s"), Tag("EXIF_ExposureTime")],
    "gain": [*maker_tags("gain"), Tag("EXIF_ISOSpeed", 0.01), Tag("EXIF_ISOSpeedRatings", 0.01)],
    "irradiance": [*maker_tags("irradiance"), Tag("Camera:Irradiance")],
}
LEVEL_SIGMA_TAGS = [*maker_tags("level_sigma_m"), Tag("Camera:GPSXYAccuracy"), Tag("EXIF_GPSHPositioningError")]
VERTICAL_SIGMA_TAGS = [*maker_tags("vertical_sigma_m"), Tag("Camera:GPSZAccuracy")]
FLYING_HEIGHT_TAGS = [*maker_tags("flying_height_m"), Tag("Camera:AboveGroundAltitude")]
EXPOSURE_TIME, GPS_ANGLES = 33434, {"Latitude": 2, "Longitude": 4}  # the numbers of these tags
ZONE = re.compile(r"([-+])(\d\d):(\d\d)")


@dataclass(frozen=True)
class Position:
    """A camera's GPS position, in degrees on WGS 84."""

    latitude: float
    longitude: float
    altitude_m: float | None
    level_sigma_m: float | None = None  # the accuracy that the receiver states
    vertical_sigma_m: float | None = None
    flying_height_m: float | None = None  # above the ground, or above the point of take-off


def exposure_in(path: Path, exif: dict[str, str], xmp: Tags) -> dict[str, float]:
    """Return those of the exposure, gain and irradiance that the tags give as positive numbers."""
    texts = _texts(exif, xmp)
    if "EXIF_ExposureTime" in exif and (unrounded := exact_tags(path).get(EXPOSURE_TIME)):
        texts["EXIF_ExposureTime"] = str(unrounded)
    values = {quantity: _first_value(texts, tags) for quantity, tags in EXPOSURE_TAGS.items()}
    return {quantity: value for quantity, value in values.items() if value is not None and value > 0}


def time_in(exif: dict[str, str], xmp: Tags) -> datetime | None:
    """Return the maker's own UTC, or else the camera's clock, less its zone's offset if that is given."""
    for tag in maker_tags("utc"):
        if time := clock_time(" ".join(xmp.get(tag.name, []))):
            return time
    if not (time := clock_time(exif.get("EXIF_DateTimeOriginal", ""))):
        return None
    if (decimals := (exif.get("EXIF_SubSecTime_Original") or exif.get("EXIF_SubSecTime", "")).strip()).isdecimal():
        time += timedelta(seconds=float(f"0.{decimals}"))
    if zone := ZONE.search(exif.get("EXIF_OffsetTimeOriginal", "")):
        time -= int(f"{zone[1]}1") * timedelta(hours=int(zone[2]), minutes=int(zone[3]))
    return time


def position_in(path: Path, exif: dict[str, str], xmp: Tags) -> Position | None:
    texts = _texts(exif, xmp)
    exact = exact_gps_tags(path) if "EXIF_GPSLatitude" in exif else {}  # GDAL rounds each part to six digits

    def degrees(name: str, negative_side: str) -> float | None:
        parts = numbers_in(str(exact.get(GPS_ANGLES[name], ""))) or numbers_in(exif.get(f"EXIF_GPS{name}"))
        if not parts:
            return _first_value(texts, maker_tags(name.lower()))
        angle = sum(part / 60**place for place, part in enumerate(parts[:3]))  # degrees, minutes and seconds
        return -angle if exif.get(f"EXIF_GPS{name}Ref", "").strip() == negative_side else angle

    latitude, longitude = degrees("Latitude", "S"), degrees("Longitude", "W")
    if latitude is None or longitude is None or latitude == longitude == 0:  # cameras without a fix write zeros
        return None
    altitude_m = first_number(exif.get("EXIF_GPSAltitude"))
    is_below_sea = exif.get("EXIF_GPSAltitudeRef", "").strip() in ("0x01", "1")
    others = (_first_value(texts, tags) or None for tags in (LEVEL_SIGMA_TAGS, VERTICAL_SIGMA_TAGS, FLYING_HEIGHT_TAGS))
    return Position(latitude, longitude, -altitude_m if altitude_m and is_below_sea else altitude_m, *others)


def _texts(exif: dict[str, str], xmp: Tags) -> dict[str, str]:
    return {**{name: " ".join(values) for name, values in xmp.items()}, **exif}


def _first_value(texts: dict[str, str], tags: Sequence[Tag]) -> float | None:
    """Return the number in the first of these tags that has one, converted to Bandlock's unit."""
    for tag in tags:
        if (number := first_number(texts.get(tag.name))) is not None:
            return number * tag.factor
    return None
