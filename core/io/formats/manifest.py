"""Applies a manifest: a table of each file's band, time, exposure and camera, which overrides its own metadata."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from ...data.solution import Skipped
from ...errors import InputError
from ..products.file_names import SHORTEST_NM, wavelength_in
from ..raster.exif_values import Position
from ..raster.frames import Frame
from ..raster.heights import FOOT_M
from . import numbers_and_dates
from .csv_tables import Columns, Table, read_table

LONGEST_NAME, LONGEST_PATH = 255, 2000  # in bytes
LEAST_FOCAL_LENGTH_PX = 50  # a smaller number is in millimetres
WAVELENGTH_WORDS = ("wavelength", "lambda", "central_wavelength", "center_wavelength", "centre_wavelength", "cwl")
TIME_WORDS = ("time", "datetime", "timestamp", "capture_time", "acquisition_time", "acquisition_datetime")
EXPOSURE_WORDS = ("exposure", "exposure_time", "integration_time", "shutter")
ALTITUDE_WORDS = ("altitude", "alt", "gps_altitude")
FLYING_HEIGHT_WORDS = ("flying_height", "relative_altitude", "height_above_ground", "agl")
HAS_HOUR = re.compile(r"\d:\d|\d{10}|[T_ ]\d{6}|T\d")


def _spellings(words: Sequence[str], *units: str) -> tuple[str, ...]:
    return tuple(f"{word}_{unit}" for word in words for unit in units)


COLUMNS = {
    "file": ("filename", "path", "file_path", "image", "image_name", "frame"),
    "file_band": ("band_number", "band_index"),
    "band": ("band_name", "name"),
    "wavelength_nm": ("nm", *_spellings(WAVELENGTH_WORDS, "", "nm", "nanometers", "nanometres")),
    "wavelength_um": _spellings(WAVELENGTH_WORDS, "um", "micrometers", "micrometres", "microns"),
    "time": ("utc", *_spellings(TIME_WORDS, "", "utc")),
    "date": ("acquisition_date", "capture_date"),
    "capture": ("capture_id",),
    "exposure_s": ("exposure", "exposure_time", *_spellings(EXPOSURE_WORDS, "s", "sec", "seconds")),
    "exposure_ms": _spellings(EXPOSURE_WORDS, "ms", "msec", "milliseconds"),
    "exposure_us": _spellings(EXPOSURE_WORDS, "us", "usec", "microseconds"),
    "gain": ("gain_db", "sensor_gain", "analog_gain"),
    "latitude": _spellings(("latitude", "lat", "gps_latitude"), "", "deg", "degrees"),
    "longitude": _spellings(("longitude", "lon", "long", "lng", "gps_longitude"), "", "deg", "degrees"),
    "altitude_m": _spellings(ALTITUDE_WORDS, "", "m"),
    "flying_height_m": _spellings(FLYING_HEIGHT_WORDS, "", "m"),
    "altitude_ft": _spellings(ALTITUDE_WORDS, "ft", "feet"),
    "flying_height_ft": _spellings(FLYING_HEIGHT_WORDS, "ft", "feet"),
    "yaw": ("yaw_deg", "heading"),
    "pitch": ("pitch_deg",),
    "roll": ("roll_deg",),
    "focal_length_px": (),
}


def with_manifest(frames: Sequence[Frame], path: Path | None) -> list[Frame]:
    """Return the frames with the manifest's values.

    Rows for other files are ignored, so one manifest can serve a whole archive. At least one row must apply.
    """
    if path is None:
        return list(frames)
    table = read_table(path, "manifest", COLUMNS, ["file"])
    by_name: dict[str, list[int]] = {}
    for index, frame in enumerate(frames):
        for key in {frame.path.name.casefold(), frame.path.stem.casefold()}:
            by_name.setdefault(key, []).append(index)
    described, seen = list(frames), set()
    for row, (text, band, changes) in enumerate(zip(table.texts("file"), table.numbers("file_band"), _changes(table))):
        named = by_name.get(PureWindowsPath(text).name.casefold(), [])
        if (exact := listed_file(table, text)).is_file():
            named = [index for index in named if frames[index].path.resolve() == exact.resolve()] or named
        if len({frames[index].path for index in named}) > 1:
            raise table.error(row, f"several inputs are called {text}. Give its path from the manifest's folder")
        named = [index for index in named if band in (None, frames[index].band)]
        if len(named) > 1 and {"name", "wavelength_nm"} & set(changes):
            raise table.error(row, f"{text} has several bands. Add a column file_band, and a row for each")
        height_m = changes.pop("flying_height_m", None)
        for index in named:
            if "name" not in changes and "wavelength_nm" in changes and not _has_own_name(frames[index]):
                changes["name"] = f"{changes['wavelength_nm']:g} nm"
            if height_m and (position := changes.get("position") or frames[index].info.position):
                changes["position"] = replace(position, flying_height_m=height_m)
            if index in seen and replace(described[index].info, **changes) != described[index].info:
                raise table.error(row, f"{text} is listed twice, differently. Keep one row")
            seen.add(index)
            described[index] = replace(frames[index], info=replace(frames[index].info, **changes))
    if not seen:
        raise table.error(0, f"neither {table.texts('file')[0]} nor any other file of the manifest is among the inputs")
    return described


def unused_columns(path: Path | None, columns: Columns = COLUMNS) -> list[Skipped]:
    """Name the manifest's columns that Bandlock does not know, so that a misspelt one is not ignored in silence."""
    table = read_table(path, "manifest", columns, ["file"]) if path else None
    headers = (
        [header for header, name in zip(table.headers, table.names) if header and name in table.unknown]
        if table
        else []
    )
    return [Skipped(path, f"these columns, which are not known: {', '.join(headers)}")] if path and headers else []


def _has_own_name(frame: Frame) -> bool:
    """Return whether the band's name says more than its file, number or wavelength, and so should be kept."""
    name = frame.info.name
    return name != frame.path.stem and not name.startswith("Band ") and not wavelength_in(name)


def listed_file(table: Table, text: str) -> Path:
    """Return the path of a file that a table names. It counts from the table's folder, and may have backslashes."""
    if any(len(part.encode()) > LONGEST_NAME for part in re.split(r"[\\/]", text)) or len(text.encode()) > LONGEST_PATH:
        raise InputError(f"{table.path} has '{text[:40]}...' as a file's name, which is too long for one.")
    return table.path.parent / text.replace("\\", "/")


def _changes(table: Table) -> list[dict[str, Any]]:
    """Return for each row the fields of `BandInfo` that it sets."""
    if "date" in table.names:
        joined = [f"{date} {clock}".strip() for date, clock in zip(table.texts("date"), table.texts("time"))]
        clocks = replace(table, names=("time",), rows=tuple((text,) for text in joined))
    else:
        clocks = table
    times = clocks.times("time")
    changes = []
    columns = wavelengths(table), times, table.texts("capture"), exposures(table), table.numbers("gain")
    for name, nm, time, capture, exposure_s, gain in zip(table.texts("band"), *columns):
        if name.isdecimal() and int(name) >= SHORTEST_NM:  # a band that is called 550 is a wavelength
            name, nm = "", nm or float(name)
        nm = nm or wavelength_in(name)
        values = {
            "name": name,
            "wavelength_nm": nm,
            "time": time,
            "capture": capture,
            "exposure_s": exposure_s,
            "gain": gain,
        }
        changes.append({key: value for key, value in values.items() if value not in (None, "")})
    for own, text in zip(changes, clocks.texts("time")):
        if "time" in own:
            own["has_hour"] = bool(HAS_HOUR.search(text))
    return [own | of_camera for own, of_camera in zip(changes, _cameras(table))]


def _cameras(table: Table) -> list[dict[str, Any]]:
    """Return for each row the position, the attitude and the focal length that it gives."""
    cameras, names = [], ("yaw", "pitch", "roll", "focal_length_px", "flying_height_m")
    columns = (_in_own_unit(table, name) for name in ("latitude", "longitude", "altitude_m", *names))
    for row, (latitude, longitude, altitude_m, *values) in enumerate(zip(*columns)):
        camera: dict[str, Any] = {name: value for name, value in zip(names, values) if value is not None}
        if (latitude is None) != (longitude is None):
            raise table.error(row, "a position needs both a latitude and a longitude")
        if latitude is not None and longitude is not None and (latitude or longitude):  # zeros mean no fix
            if abs(latitude) > 90 or abs(longitude) > 360:
                raise table.error(row, f"{latitude:g}, {longitude:g} is not a latitude and a longitude in degrees")
            camera["position"] = Position(latitude, (longitude + 180) % 360 - 180, altitude_m)
        if camera.get("focal_length_px", LEAST_FOCAL_LENGTH_PX) < LEAST_FOCAL_LENGTH_PX:
            raise table.error(row, f"the focal length {camera['focal_length_px']:g} is not in pixels")
        cameras.append(camera)
    return cameras


def _in_own_unit(table: Table, name: str) -> list[float | None]:
    """Return a column's numbers. One of metres may also be given in feet."""
    feet = table.numbers(f"{name.removesuffix('_m')}_ft")
    return [in_feet and in_feet * FOOT_M if own is None else own for own, in_feet in zip(table.numbers(name), feet)]


def wavelengths(table: Table) -> list[float | None]:
    """Return each row's wavelength in nanometres, or None if it is empty or zero."""
    found = [
        nm or (um and um * 1000) or None
        for nm, um in zip(table.numbers("wavelength_nm"), table.numbers("wavelength_um"))
    ]
    for row, nm in enumerate(found):
        if nm is not None and nm < SHORTEST_NM:
            raise table.error(row, f"the wavelength {nm:g} is not in nanometres")
    return found


def exposures(table: Table) -> list[float | None]:
    """Return each row's exposure in seconds, from the column with the finest unit."""
    columns = (table.numbers(f"exposure_{unit}") for unit in ("us", "ms", "s"))
    found = [
        next((value / per for value, per in zip(row, (1e6, 1e3, 1)) if value is not None), None)
        for row in zip(*columns)
    ]
    for row, seconds in enumerate(found):
        if seconds is not None and seconds < 0:
            raise table.error(row, "the exposure is below zero")
    return found


def with_options(
    frames: Sequence[Frame],
    *,
    wavelengths_nm: tuple[float, ...] | None = None,
    exposures_s: tuple[float, ...] | None = None,
    gains: tuple[float, ...] | None = None,
    time_text: str | None = None,
) -> list[Frame]:
    """Return the frames with the values of these options, which override both the files and a manifest.

    There must be a wavelength for each frame. A single exposure or gain applies to all.
    """
    changes: list[dict[str, Any]] = [{} for _ in frames]
    for option, given, key, least in (
        ("wavelength", wavelengths_nm, "wavelength_nm", SHORTEST_NM),
        ("exposure", exposures_s, "exposure_s", 1e-9),
        ("gain", gains, "gain", -1e9),
    ):
        values = given or ()
        values = values * len(frames) if len(values) == 1 and option != "wavelength" else values
        if values and (len(values) != len(frames) or min(values) < least):
            unit = {"wavelength": ", in nanometres", "exposure": ", in seconds above zero"}.get(option, "")
            raise InputError(f"The {option} needs a value for each of the {len(frames)} bands{unit}.")
        for change, value in zip(changes, values):
            change[key] = value
    try:
        time: dict[str, Any] = {"time": numbers_and_dates.time(time_text), "has_hour": True} if time_text else {}
    except ValueError as error:
        raise InputError(f"The time '{time_text}' {error}.") from error
    if time_text and not HAS_HOUR.search(time_text):
        raise InputError(f"The time '{time_text}' is only a date, and the sun's angle needs the hour too.")
    for frame, change in zip(frames, changes):
        if "wavelength_nm" in change and not _has_own_name(frame):
            change["name"] = f"{change['wavelength_nm']:g} nm"
    return [replace(frame, info=replace(frame.info, **change, **time)) for frame, change in zip(frames, changes)]
