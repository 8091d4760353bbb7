"""The spectral indices, and the choice of their bands by wavelength.

NDVI    (NIR - red) / (NIR + red)                                Rouse and others (1974)
NDRE    (NIR - red edge) / (NIR + red edge)                      Gitelson and Merzlyak (1994)
GNDVI   (NIR - green) / (NIR + green)                            Gitelson, Kaufman and Merzlyak (1996)
NDWI    (green - NIR) / (green + NIR)                            McFeeters (1996), for open water
SAVI    1.5 (NIR - red) / (NIR + red + 0.5)                      Huete (1988)
EVI     2.5 (NIR - red) / (NIR + 6 red - 7.5 blue + 1)           Huete and others (2002)
OSAVI   (NIR - red) / (NIR + red + 0.16)                         Rondeaux, Steven and Baret (1996)
MSAVI   (2 NIR + 1 - √((2 NIR + 1)² - 8 (NIR - red))) / 2        Qi and others (1994)
VARI    (green - red) / (green + red - blue)                     Gitelson and others (2002)
CIre    NIR / red edge - 1                                       Gitelson, Gritz and Merzlyak (2003)
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..io.products.file_names import ANY_COLOUR, colour_word
from ..io.raster.frames import Frame
from .band_formula import Formula

# For each colour: the shortest, the best and the longest central wavelength of a band, in nm.
COLOURS_NM = {
    "Blue": (440, 480, 515),
    "Green": (520, 555, 600),
    "Red": (620, 665, 690),
    "Red edge": (695, 715, 750),
    "NIR": (760, 830, 950),
}
BETWEEN_INDICES = re.compile(r"[,;](?![^()]*\))")


@dataclass(frozen=True)
class SpectralIndex:
    name: str
    bands: tuple[str, ...]  # each is a colour, or in a user's formula any name of a band
    of: Callable[..., np.ndarray]  # takes their reflectances in that order

    @property
    def is_scale_free(self) -> bool:
        """Whether a factor that all bands share cancels."""
        trial = np.random.default_rng(0).uniform(0.05, 0.5, (len(self.bands), 16))
        with np.errstate(all="ignore"):
            return bool(np.allclose(self.of(*trial), self.of(*2 * trial), equal_nan=True))


def _over(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Return the quotient, with NaN where the denominator is not positive."""
    return np.asarray(np.divide(numerator, denominator, out=np.full_like(numerator, np.nan), where=denominator > 0))


def _normalised(name: str, first: str, second: str) -> SpectralIndex:
    """Atmospheric correction leaves slightly negative reflectances over water, so this kind of index is clipped."""
    return SpectralIndex(name, (first, second), lambda a, b: np.clip(_over(a - b, a + b), -1, 1))


INDICES = (
    _normalised("NDVI", "NIR", "Red"),
    _normalised("NDRE", "NIR", "Red edge"),
    _normalised("GNDVI", "NIR", "Green"),
    _normalised("NDWI", "Green", "NIR"),
    SpectralIndex("SAVI", ("NIR", "Red"), lambda nir, red: _over(1.5 * (nir - red), nir + red + 0.5)),
    SpectralIndex(
        "EVI", ("NIR", "Red", "Blue"), lambda nir, red, blue: _over(2.5 * (nir - red), nir + 6 * red - 7.5 * blue + 1)
    ),
    SpectralIndex("OSAVI", ("NIR", "Red"), lambda nir, red: _over(nir - red, nir + red + 0.16)),
    SpectralIndex("MSAVI", ("NIR", "Red"), lambda nir, red: nir + 0.5 - np.sqrt((nir + 0.5) ** 2 - 2 * (nir - red))),
    SpectralIndex("VARI", ("Green", "Red", "Blue"), lambda green, red, blue: _over(green - red, green + red - blue)),
    SpectralIndex("CIre", ("NIR", "Red edge"), lambda nir, red_edge: _over(nir - red_edge, red_edge)),
)


CHOOSE = f"Choose among: {', '.join(index.name.lower() for index in INDICES)}. Or write a formula, as in ratio=nir/red."


def named_indices(text: str) -> list[SpectralIndex]:
    """Return the indices in a list of names and formulas, such as "ndvi, ratio = nir / red"."""
    known, found = {index.name.upper(): index for index in INDICES}, dict[str, SpectralIndex]()
    for part in filter(str.strip, BETWEEN_INDICES.split(text)):
        name, _, formula = (each.strip() for each in part.rpartition("="))
        words = formula.upper().split()
        if not name and not {*words} <= {*known} and re.fullmatch(r"[\w\s]*", formula):
            raise InputError(f"'{formula}' is no index. {CHOOSE}")
        is_listed = not name and {*words} <= {*known}
        for index in [known[word] for word in words] if is_listed else [_own(name or formula, formula)]:
            if found.setdefault(index.name, index) is not index:
                raise InputError(f"Two indices are called {index.name}. Give each formula a name of its own.")
    if not found:
        raise InputError(f"No index was named. {CHOOSE}")
    return list(found.values())


def _own(name: str, text: str) -> SpectralIndex:
    formula = Formula(text)
    return SpectralIndex(name, tuple(map(band_key, formula.names)), formula)


def band_key(name: str) -> str:
    """Return a colour in its usual spelling, and any other name of a band in lower case."""
    is_colour = ANY_COLOUR.fullmatch(name.strip()) and colour_word(name) in COLOURS_NM
    return str(colour_word(name)) if is_colour else name.strip().casefold()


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
