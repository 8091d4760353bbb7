"""What a file's name says about its band, time and capture.

The patterns of particular cameras are in `sensors/`. This module reads what any name may hold: a colour, a band
number such as B8A, a wavelength such as 550nm, and a date.
"""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime

from ...sensors.interface import NameInfo
from ...sensors.table import parse_sensor_name, without_varying_parts
from ...sensors.tag_text import parse_time

# Typical centres, used only to order bands and to choose a reference. They are never written as a band's wavelength.
NOMINAL_NM = {"Blue": 475.0, "Green": 560.0, "Red": 660.0, "Red edge": 725.0, "NIR": 840.0, "Thermal": 11000.0}
SHORTEST_NM = 100  # a smaller number is a band number, or a wavelength in micrometres
COLOUR_PATTERNS = {
    "Red edge": "red[ _-]?edge|reg|re",
    "NIR": "nir|near[ _-]?infra[ _-]?red",
    "Thermal": "lwir|thermal",
    "Blue": "blue|blu",
    "Green": "green|gre|grn",
    "Red": "red",
}
COLOUR_LETTERS = {"B": "Blue", "G": "Green", "R": "Red", "N": "NIR"}

ANY_COLOUR = re.compile(rf"(?<![a-z])(?:{'|'.join(COLOUR_PATTERNS.values())})(?![a-z])", re.IGNORECASE)
DATE = r"(?<!\d)((?:19|20)\d\d)[-_]?([01]\d)[-_]?([0-3]\d)"
TIME_STAMP = re.compile(DATE + r"T(\d\d)[-_]?(\d\d)[-_]?(\d\d)")
NANOMETRES = re.compile(r"(?<![\d.])(\d{3,5}(?:\.\d+)?) ?nm(?![a-z])", re.IGNORECASE)
BAND_NUMBER = re.compile(r"(?:^|[_ .-])(B\d{1,2}A?)(?:$|[_ .-])", re.IGNORECASE)
LAST_LETTER = re.compile(r"(?:^|[_ .-])([BGRN])$", re.IGNORECASE)


def parse_file_name(stem: str) -> NameInfo:
    """Return what a name without its suffix says. A known sensor's pattern comes before the general rules."""
    info = parse_sensor_name(stem) or NameInfo(time=_time_stamp_in(stem))
    if info.band:
        return info
    return replace(info, band=_band_in(stem), wavelength_nm=wavelength_in(stem))


def _band_in(stem: str) -> str | None:
    if match := BAND_NUMBER.search(stem):
        return match[1].upper()
    if colour := colour_word(stem):
        return colour
    if wavelength_nm := wavelength_in(stem):
        return f"{wavelength_nm:g} nm"
    match = LAST_LETTER.search(stem)
    return COLOUR_LETTERS[match[1].upper()] if match else None


def _time_stamp_in(stem: str) -> datetime | None:
    match = TIME_STAMP.search(stem)
    return parse_time("".join(match.groups()), "%Y%m%d%H%M%S") if match else None


def date_in(text: str) -> datetime | None:
    match = re.search(DATE + r"(?!\d)", text)
    return parse_time("".join(match.groups()), "%Y%m%d") if match else None


def capture_in(stem: str) -> str | None:
    """Return the name less its band, which all files of one capture share, or None if the name does not tell."""
    info = parse_file_name(stem)
    if info.only_time_tells_capture or not info.band:
        return None
    if info.ends_in_band_number:
        return stem[:-1].casefold()
    rest = without_varying_parts(stem)
    for pattern in (BAND_NUMBER, NANOMETRES, ANY_COLOUR, LAST_LETTER):
        if matches := list(pattern.finditer(rest)):
            rest = f"{rest[: matches[-1].start()]}_{rest[matches[-1].end() :]}"
    return re.sub(r"[_ .-]+", "_", rest).strip("_").casefold()


def colour_word(text: str) -> str | None:
    """Return the usual name of the colour that a text mentions last: `green_valley_nir` is NIR."""
    mentions = [
        (match.end(), -match.start(), name)  # of two that end together, the longer wins: "near infra red" is not red
        for name, pattern in COLOUR_PATTERNS.items()
        for match in re.finditer(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE)
    ]
    return max(mentions)[2] if mentions else None


def wavelength_in(text: str) -> float | None:
    """Return the first wavelength that is written with the unit nm."""
    match = NANOMETRES.search(text)
    return float(match[1]) if match else None


def natural_order(name: str) -> list[tuple[int, str]]:
    """Return a sort key that puts IMG_2 before IMG_10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name.casefold())]
