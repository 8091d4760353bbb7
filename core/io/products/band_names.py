"""Which part of each file's name is its band, decided for a set of files as a whole.

One name is often ambiguous: `plot_B1_red` has two parts that could be a band, and `tile_B1` has one that is not. Among
its neighbours it rarely is. The band is the part that varies while the rest stays the same, and only if all that stands
in that place is a band.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ...sensors.interface import NameInfo
from ...sensors.table import parse_sensor_name, without_varying_parts
from .file_names import ANY_COLOUR, COLOUR_LETTERS, NANOMETRES, colour_word, time_stamp_in

COLOUR, WAVELENGTH, NUMBER, LETTER = range(4)  # where two parts vary, the one that is earlier here is the band
ALONE_ORDER = (NUMBER, COLOUR, WAVELENGTH, LETTER)  # and where none does, the one that is earlier here
SHORT_PART = re.compile(r"(?<![^_ .-])([A-Z])(\d{1,2}A?)?(?![^_ .-])", re.IGNORECASE)  # B8A, N, or a tile's A1
ABBREVIATIONS = ("re", "reg", "gre")  # these are also words of their own, as in "registered"


@dataclass(frozen=True)
class _Part:
    """A part of a name that stands where a band could."""

    kind: int
    start: int
    end: int
    band: str | None  # None if it only looks like one

    def place(self, stem: str) -> tuple[int, str, str]:
        return self.kind, stem[: self.start].casefold(), stem[self.end :].casefold()


def read_names(stems: Iterable[str]) -> dict[str, NameInfo]:
    """Return what each name, without its suffix, says about its band, its time and its capture."""
    stems = list(dict.fromkeys(stems))
    parts = {stem: list(_parts(stem)) for stem in stems}
    in_place: dict[tuple[int, str, str], set[str | None]] = defaultdict(set)
    for stem in stems:
        for part in parts[stem]:
            in_place[part.place(stem)].add(part.band)
    letters = {part.band for own in parts.values() for part in own if part.kind == LETTER} - {None}
    # A counter runs on past the digits that a camera gives its bands.
    counted = {re.sub(r"\d+$", "", stem) for stem in stems if not parse_sensor_name(stem) and stem[-1:].isdecimal()}

    def reading(stem: str) -> NameInfo:
        known = parse_sensor_name(stem)
        if known and known.may_be_counter and re.sub(r"\d+$", "", stem) in counted:
            return NameInfo()
        if known and known.band:
            capture = stem[:-1].casefold() if known.ends_in_band_number else None
            is_told = capture or known.only_time_tells_capture
            return replace(known, capture=capture if is_told else _without(stem, parts[stem]))
        info = known or NameInfo(time=time_stamp_in(stem))
        bands = [part for part in parts[stem] if None not in in_place[part.place(stem)]]
        bands = [part for part in bands if part.kind != LETTER or len(letters) > 1]
        if not bands:
            return info
        varying = [part for part in bands if len(in_place[part.place(stem)]) > 1]
        chosen = min(varying, key=lambda part: (part.kind, -part.start)) if varying else _likeliest(stem, bands)
        stated = next((part for part in (chosen, *bands) if part.kind == WAVELENGTH), None)
        wavelength_nm = float(stated.band.split()[0]) if stated and stated.band else None
        removed = [chosen] if varying else [chosen, *(part for part in bands if part.kind != chosen.kind)]
        return replace(info, band=chosen.band, wavelength_nm=wavelength_nm, capture=_without(stem, removed))

    return {stem: reading(stem) for stem in stems}


def parse_file_name(stem: str) -> NameInfo:
    """Return what one name says without its neighbours."""
    return read_names([stem])[stem]


def _parts(stem: str) -> Iterator[_Part]:
    for found in ANY_COLOUR.finditer(stem):
        yield _Part(COLOUR, *found.span(), colour_word(found[0]))
    for found in NANOMETRES.finditer(stem):
        yield _Part(WAVELENGTH, *found.span(), f"{float(found[1]):g} nm")
    for found in SHORT_PART.finditer(stem):
        if found[2]:
            yield _Part(NUMBER, *found.span(), found[0].upper() if found[1] in "bB" else None)
        elif found.end() == len(stem):
            yield _Part(LETTER, *found.span(), COLOUR_LETTERS.get(found[1].upper()))


def _likeliest(stem: str, parts: list[_Part]) -> _Part:
    """Of two colours the last is taken, as in `green_valley_nir`, unless it is an abbreviation."""

    def rank(part: _Part) -> tuple[int, bool, int]:
        is_short = stem[part.start : part.end].casefold() in ABBREVIATIONS
        return ALONE_ORDER.index(part.kind), is_short, -part.start if part.kind == COLOUR else part.start

    return min(parts, key=rank)


def _without(stem: str, parts: list[_Part]) -> str:
    """Return the name less some of its parts, in a form that all files of one capture share."""
    for part in sorted((part for part in parts if part.band), key=lambda part: -part.start):
        stem = f"{stem[: part.start]}_{stem[part.end :]}"
    return re.sub(r"[_ .-]+", "_", without_varying_parts(stem)).strip("_").casefold()
