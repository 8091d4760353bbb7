"""Finds which band of one image corresponds to which band of another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

from .file_names import colour_word, name_key

# Two bands of one sensor are rarely this close, while the same band on two sensors of a series usually is.
SAME_BAND_NM = 12.0
SAME_NUMBER_SHARE = 0.03  # of the wavelength


class Named(Protocol):
    """Anything that describes a band by a name and perhaps a wavelength."""

    @property
    def name(self) -> str: ...

    @property
    def wavelength_nm(self) -> float | None: ...


def counterpart(band: Named, others: Sequence[Named]) -> int | None:
    """Return the index of the only band with the same name, or else wavelength, or else colour. None if none is."""
    colour = colour_word(band.name)
    gaps_nm = [
        abs(other.wavelength_nm - band.wavelength_nm) if other.wavelength_nm and band.wavelength_nm else math.inf
        for other in others
    ]
    same_name = [
        name_key(other.name) == name_key(band.name)
        and not is_anonymous(band)
        # A number such as B4 is another band on each sensor.
        and (colour is not None or not SAME_NUMBER_SHARE * (band.wavelength_nm or 0) < gap < math.inf)
        for other, gap in zip(others, gaps_nm)
    ]
    same_wavelength = [gap <= SAME_BAND_NM and gap == min(gaps_nm) for gap in gaps_nm]
    same_colour = [colour is not None and colour_word(other.name) == colour for other in others]
    for matches in (same_name, same_wavelength, same_colour):
        if sum(matches) == 1:
            return matches.index(True)
    return None


def is_anonymous(band: Named) -> bool:
    """Return whether a band is known only by its number in its file, as "Band 3" is."""
    return not band.wavelength_nm and band.name.removeprefix("Band ").isdecimal()


def paired(bands: Sequence[Named], others: Sequence[Named]) -> list[int | None]:
    """Return for each band the index of its counterpart among the others, or None.

    Bands without a counterpart are paired by position, if both images have the same number of bands and nothing
    that is known about them contradicts that order.
    """
    indices = [counterpart(band, others) for band in bands]
    indices = [index if indices.count(index) == 1 else None for index in indices]  # no band is paired twice
    if len(bands) != len(others):
        return indices
    fits_order = all(
        not _can_be_compared(band, other) if index is None else index == position
        for position, (band, other, index) in enumerate(zip(bands, others, indices))
    )
    return list(range(len(bands))) if fits_order else indices


def _can_be_compared(one: Named, other: Named) -> bool:
    """Return whether both have a wavelength, or both a colour. Two such bands that were not paired are different."""
    return bool((one.wavelength_nm and other.wavelength_nm) or (colour_word(one.name) and colour_word(other.name)))
