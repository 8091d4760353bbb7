"""Which band of one image is which of another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from .file_names import colour_word

SAME_BAND_NM = 12.0  # filters of one sensor that lie nearer than this are rare, and sisters differ by less


class Named(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def wavelength_nm(self) -> float | None: ...


def counterpart(band: Named, others: Sequence[Named]) -> int | None:
    """The index of the one band with the same name, or else wavelength, or else colour."""
    colour = colour_word(band.name)
    gaps = [
        abs(x.wavelength_nm - band.wavelength_nm) if x.wavelength_nm and band.wavelength_nm else 1e9 for x in others
    ]
    tests = (
        [other.name.casefold() == band.name.casefold() and not is_anonymous(band) for other in others],
        [gap <= SAME_BAND_NM and gap == min(gaps) for gap in gaps],
        [colour is not None and colour_word(other.name) == colour for other in others],
    )
    return next((test.index(True) for test in tests if sum(test) == 1), None)


def is_anonymous(band: Named) -> bool:
    """Whether it is known only by its place in its file."""
    return not band.wavelength_nm and band.name.removeprefix("Band ").isdecimal()


def paired(bands: Sequence[Named], others: Sequence[Named]) -> list[int | None]:
    """For each band the index of its counterpart: by identity where that is known, or else by place."""
    found = [counterpart(band, others) for band in bands]
    found = [index if found.count(index) == 1 else None for index in found]
    in_order = all(index in (None, place) for place, index in enumerate(found))
    if None not in found or not in_order or (len(bands) != len(others) and set(found) != {None}):
        return found
    contradicted = any(_differ(*pair) for pair, index in zip(zip(bands, others), found) if index is None)
    return found if contradicted or len(bands) != len(others) else list(range(len(bands)))


def _differ(one: Named, other: Named) -> bool:
    return bool((one.wavelength_nm and other.wavelength_nm) or (colour_word(one.name) and colour_word(other.name)))
