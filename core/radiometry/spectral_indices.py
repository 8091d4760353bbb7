"""The spectral indices, and the choice of their bands by wavelength.

NDVI    (NIR - red) / (NIR + red)                                Rouse and others (1974)
NDRE    (NIR - red edge) / (NIR + red edge)                      Gitelson and Merzlyak (1994)
GNDVI   (NIR - green) / (NIR + green)                            Gitelson, Kaufman and Merzlyak (1996)
NDWI    (green - NIR) / (green + NIR)                            McFeeters (1996), for open water
SAVI    1.5 (NIR - red) / (NIR + red + 0.5)                      Huete (1988)
EVI     2.5 (NIR - red) / (NIR + 6 red - 7.5 blue + 1)           Huete and others (2002)
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..io.products.file_names import colour_word
from ..io.raster.frames import Frame

# For each colour: the shortest, the best and the longest central wavelength of a band, in nm.
COLOURS_NM = {
    "Blue": (440, 480, 515),
    "Green": (520, 555, 600),
    "Red": (620, 665, 690),
    "Red edge": (695, 715, 750),
    "NIR": (760, 830, 950),
}


@dataclass(frozen=True)
class SpectralIndex:
    name: str
    colours: tuple[str, ...]
    # Takes the bands' reflectances in that order, and returns the numerator and the denominator.
    terms: Callable[..., tuple[np.ndarray, np.ndarray]]
    is_normalised: bool = False  # it lies between -1 and 1, and a factor that all bands share cancels

    def of(self, *bands: np.ndarray) -> np.ndarray:
        """Return the index, with NaN where the denominator is not positive.

        Atmospheric correction leaves slightly negative reflectances over water, so a normalised index is clipped.
        """
        numerator, denominator = self.terms(*bands)
        values = np.divide(numerator, denominator, out=np.full_like(numerator, np.nan), where=denominator > 0)
        return np.asarray(np.clip(values, -1, 1, out=values) if self.is_normalised else values)


def _normalised(name: str, first: str, second: str) -> SpectralIndex:
    return SpectralIndex(name, (first, second), lambda a, b: (a - b, a + b), is_normalised=True)


INDICES = (
    _normalised("NDVI", "NIR", "Red"),
    _normalised("NDRE", "NIR", "Red edge"),
    _normalised("GNDVI", "NIR", "Green"),
    _normalised("NDWI", "Green", "NIR"),
    SpectralIndex("SAVI", ("NIR", "Red"), lambda nir, red: (1.5 * (nir - red), nir + red + 0.5)),
    SpectralIndex(
        "EVI", ("NIR", "Red", "Blue"), lambda nir, red, blue: (2.5 * (nir - red), nir + 6 * red - 7.5 * blue + 1)
    ),
)


def named_indices(text: str) -> list[SpectralIndex]:
    known, names = {index.name: index for index in INDICES}, dict.fromkeys(re.findall(r"[^\s,;]+", text.upper()))
    if not names or names.keys() - known.keys():
        raise InputError(f"'{text}' is not a list of indices. Choose among: {', '.join(known).lower()}.")
    return [known[name] for name in names]


def colour_named(text: str) -> str:
    if (colour := colour_word(text)) not in COLOURS_NM:
        raise InputError(f"'{text.strip()}' is no band of an index. Those are: {', '.join(COLOURS_NM).lower()}.")
    return str(colour)


def band_of_colour(frames: Sequence[Frame], colour: str) -> Frame | None:
    """Return the band that lies nearest to a colour's best wavelength, if any lies within its range."""
    candidates = [
        f for f in frames if f.info.role.is_reflective and not f.info.is_panchromatic and is_of_colour(f, colour)
    ]
    return min(candidates, key=lambda frame: abs((frame.info.colour_nm or 0) - COLOURS_NM[colour][1]), default=None)


def is_of_colour(frame: Frame, colour: str) -> bool:
    shortest_nm, _, longest_nm = COLOURS_NM[colour]
    return shortest_nm <= (frame.info.colour_nm or 0) <= longest_nm
