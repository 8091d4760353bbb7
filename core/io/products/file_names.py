"""What a file's name says about its band, time and capture."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime, timezone

# Typical centres, used only to order bands and to choose a reference. They are never written as a band's wavelength.
NOMINAL_NM = {"Blue": 475.0, "Green": 560.0, "Red": 660.0, "Red edge": 725.0, "NIR": 840.0, "Thermal": 11000.0}
SHORTEST_NM = 100  # a smaller number is a band's place, or micrometres
WORDS = {
    "Red edge": "red[ _-]?edge|reg|re",
    "NIR": "nir|near[ _-]?infra[ _-]?red",
    "Thermal": "lwir|thermal",
    "Blue": "blue|blu",
    "Green": "green|gre|grn",
    "Red": "red",
}
LETTERS = {"B": "Blue", "G": "Green", "R": "Red", "N": "NIR"}
HPT_NM = {"B": 420.0, "G": 565.0, "R": 650.0, "N": 850.0}  # the middles of Diwata-2's pass bands
HPT_WIDTH_NM = {"B": 160.0, "G": 130.0, "R": 100.0, "N": 300.0}
SEQUOIA_NM = {"GRE": 550.0, "RED": 660.0, "REG": 735.0, "NIR": 790.0}
MICASENSE_BANDS = ("Blue", "Green", "Red", "NIR", "Red edge")
DJI_P4M_BANDS = ("Blue", "Green", "Red", "Red edge", "NIR")

DIWATA = re.compile(r"D\d_([A-Z]+)_(\d{4}-\d\d-\d\dT\d{9})_(?:[VN](\d{3,4})|([BGRN]))(?:_|$)", re.IGNORECASE)
SEQUOIA = re.compile(r"IMG_(\d{6}_\d{6})_\d{4}_(GRE|RED|REG|NIR)$", re.IGNORECASE)
MICASENSE = re.compile(r"IMG_\d{4}_([1-5])$", re.IGNORECASE)
DJI_P4M = re.compile(r"DJI_\d{3}([1-5])$", re.IGNORECASE)
DJI_M3M = re.compile(r"DJI_(\d{14})_", re.IGNORECASE)
DATE = r"(?<!\d)((?:19|20)\d\d)[-_]?([01]\d)[-_]?([0-3]\d)"
STAMP = re.compile(DATE + r"T(\d\d)[-_]?(\d\d)[-_]?(\d\d)")
NANOMETRES = re.compile(r"(?<![\d.])(\d{3,5}(?:\.\d+)?) ?nm(?![a-z])", re.IGNORECASE)
NUMBERED = re.compile(r"(?:^|[_ .-])(B\d{1,2}A?)(?:$|[_ .-])", re.IGNORECASE)
LAST_LETTER = re.compile(r"(?:^|[_ .-])([BGRN])$", re.IGNORECASE)


@dataclass(frozen=True)
class Named:
    band: str | None = None
    wavelength_nm: float | None = None
    time: datetime | None = None
    lettered: bool = False  # one of a satellite's sensors, which fire in turn and so differ in their time stamps
    bandwidth_nm: float | None = None


def parse_file_name(stem: str) -> Named:
    if found := DIWATA.match(stem):
        payload, stamp, nanometres, letter = found.groups()
        time = parse_time(stamp, "%Y-%m-%dT%H%M%S%f")
        if nanometres:
            return Named(f"{nanometres} nm", float(nanometres), time)
        middle, width = (
            table[letter.upper()] if payload.upper() == "HPT" else None for table in (HPT_NM, HPT_WIDTH_NM)
        )
        return Named(LETTERS[letter.upper()], middle, time, True, width)
    if found := SEQUOIA.match(stem):
        return Named(colour_word(found[2]), SEQUOIA_NM[found[2].upper()], parse_time(found[1], "%y%m%d_%H%M%S"))
    if found := MICASENSE.match(stem):
        return Named(MICASENSE_BANDS[int(found[1]) - 1])
    if found := DJI_P4M.match(stem):
        return Named(DJI_P4M_BANDS[int(found[1]) - 1])
    nanometres = wavelength_in(stem)
    numbered, letter, dated = NUMBERED.search(stem), LAST_LETTER.search(stem), DJI_M3M.match(stem)
    band = (
        (numbered and numbered[1].upper())
        or colour_word(stem)
        or (nanometres and f"{nanometres:g} nm")
        or (letter and LETTERS[letter[1].upper()])
    )
    stamp = dated or STAMP.search(stem)
    return Named(band or None, nanometres, parse_time("".join(stamp.groups()), "%Y%m%d%H%M%S") if stamp else None)


def date_in(text: str) -> datetime | None:
    found = re.search(DATE + r"(?!\d)", text)
    return parse_time("".join(found.groups()), "%Y%m%d") if found else None


def capture_in(stem: str) -> str | None:
    """What the names of one capture's files have in common, or None if the name does not say."""
    if DIWATA.match(stem):
        return None
    if MICASENSE.match(stem) or DJI_P4M.match(stem):
        return stem[:-1].casefold()
    rest = DJI_M3M.sub("DJI_", stem)  # its lenses may stamp different seconds
    colour = re.compile(rf"(?<![a-z])(?:{'|'.join(WORDS.values())})(?![a-z])", re.IGNORECASE)
    for pattern in (NUMBERED, NANOMETRES, colour, LAST_LETTER):
        if found := list(pattern.finditer(rest)):
            rest = f"{rest[: found[-1].start()]}_{rest[found[-1].end() :]}"
    return re.sub(r"[_ .-]+", "_", rest).strip("_").casefold() if parse_file_name(stem).band else None


def colour_word(text: str) -> str | None:
    """The usual name of the colour that a text mentions last: `green_valley_nir` is NIR."""
    found = [
        (match.end(), -match.start(), name)
        for name, pattern in WORDS.items()
        for match in re.finditer(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE)
    ]
    return max(found)[2] if found else None


def wavelength_in(text: str) -> float | None:
    found = NANOMETRES.search(text)
    return float(found[1]) if found else None


def parse_time(text: str, layout: str) -> datetime | None:
    try:
        return datetime.strptime(text, layout).replace(tzinfo=timezone.utc)
    except ValueError:
        return None


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts IMG_2 before IMG_10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name.casefold())]
