"""The words that any name may hold: a colour, a wavelength such as 550nm, and a date.

The patterns of particular cameras are in `sensors/`, and `band_names` decides which word is a file's band.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from datetime import datetime
from itertools import takewhile
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote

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


def time_stamp_in(stem: str) -> datetime | None:
    match = TIME_STAMP.search(stem)
    return parse_time("".join(match.groups()), "%Y%m%d%H%M%S") if match else None


def date_in(text: str) -> datetime | None:
    match = re.search(DATE + r"(?!\d)", text)
    return parse_time("".join(match.groups()), "%Y%m%d") if match else None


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


def name_key(name: str) -> str:
    """Return a band's name in a form that is the same for B4, b4 and B04."""
    return re.sub(r"^b0+(?=\d)", "b", name.casefold())


def natural_order(name: str) -> list[tuple[int, str]]:
    """Return a sort key that puts IMG_2 before IMG_10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name.casefold())]


def shortest_names(paths: Sequence[Path]) -> list[str]:
    """Return each file's name, with its folder in front if another of the files has the same name."""
    counts = Counter(path.name for path in set(paths))
    return [path.name if counts[path.name] == 1 else f"{path.parent.name}/{path.name}" for path in paths]


def files_called(text: str, paths: Collection[Path]) -> list[Path]:
    """Return the files that a name in a list may mean. More than one means that the name is ambiguous.

    The name may come with folders, with another suffix or none, and with its spaces written as %20. The files that
    agree with the most of it are returned.
    """
    scores: dict[Path, tuple[int, bool]] = {}
    for written in {PureWindowsPath(text.casefold()), PureWindowsPath(unquote(text).casefold())}:
        for path in paths:
            own = PureWindowsPath(str(path).casefold())
            if own.stem in (written.stem, written.name):
                folders = zip(own.parts[-2::-1], written.parts[-2::-1])
                score = len(list(takewhile(lambda pair: pair[0] == pair[1], folders))), own.name == written.name
                scores[path] = max(score, scores.get(path, score))
    return [path for path, score in scores.items() if score == max(scores.values())]
