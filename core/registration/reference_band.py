"""Which bands can be matched at all, and which of them makes the best reference."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..data.band_roles import Role
from ..errors import InputError
from ..geometry.boxes import Box
from ..io.products.file_names import NOMINAL_NM, colour_word, name_key
from ..io.raster.frames import Frame
from ..io.raster.grid_mapping import pixel_to_pixel
from ..matching.coarse_search import search_step
from ..matching.image_pyramid import ImagePyramid, WarpedImage, value_range_of
from ..matching.preprocessing import GAP
from ..matching.sampling_grid import SamplingGrid

LEAST_SIDE_PX = 32  # two matching windows
GLANCE_PX = 100  # a large band is first looked at this far around nine places
SAME_RESOLUTION = 1.2  # pixel sizes within this factor count as equal
WAVELENGTH_SLACK_NM = 5.0  # by which a user's wavelength may differ from the band's


def reason_unusable(source: ImagePyramid, near: Box | None = None) -> str | None:
    """Return why a band cannot be matched, or None if it can. A large one is first looked at `near` a place."""
    box = source.frame.grid.box
    if min(box.width, box.height) < LEAST_SIDE_PX:
        return f"it is only {box.width} x {box.height} pixels, and matching needs {LEAST_SIDE_PX} each way"
    if not source.frame.pixels.is_small:  # a glance at a few places is enough, unless they are all blank
        if near and _shows_something(source.frame, near.grown(GLANCE_PX) & box):
            return None
        if _shows_something(source.frame, box := source.frame.pixels.data_box()):
            return None
    sample = WarpedImage(source).sample(SamplingGrid(box, search_step(box)))
    if not (sample.state != GAP).any():
        return "it is blank: it has only nodata or zeros"
    if source.is_constant:
        return "it is constant, so it is blank or fully saturated"
    return None if sample.valid.any() else "all of it is masked or saturated"


def _shows_something(frame: Frame, box: Box) -> bool:
    tiles = box.tiles(box.width // 3 + 1, box.height // 3 + 1)
    glances = (frame.pixels.read(Box.around(tile.centre).grown(GLANCE_PX) & box) for tile in tiles)
    return any(value_range_of(glance.values[glance.valid]) for glance in glances)


def reason_unreadable(source: ImagePyramid) -> str | None:
    """As `reason_unusable`, but a damaged file also gives a reason, so that the other frames can go on."""
    try:
        return reason_unusable(source)
    except InputError as error:
        return str(error).rstrip(".")


def named_band(frames: Sequence[Frame], wanted: int | str) -> int:
    """Return the index of the band with this number, name, file name or wavelength."""
    text = str(wanted).strip().casefold()
    if text.isdecimal() and 1 <= int(text) <= len(frames):
        return int(text) - 1
    number = text.removesuffix("nm").strip()
    nanometres = float(number) if number.replace(".", "", 1).isdecimal() else np.nan
    colour = colour_word(text)
    tests = (
        lambda frame: name_key(frame.info.name) == name_key(text),
        lambda frame: frame.alone and text in (frame.path.name.casefold(), frame.path.stem.casefold()),
        lambda frame: abs((frame.info.wavelength_nm or np.nan) - nanometres) <= WAVELENGTH_SLACK_NM,
        lambda frame: colour is not None and colour_word(frame.info.name) == colour,
    )
    listing = ", ".join(f"{number} {frame.info.name}" for number, frame in enumerate(frames, 1))
    for test in tests:
        found = [index for index, frame in enumerate(frames) if test(frame)]
        if len(found) > 1:
            raise InputError(f"Several bands match '{wanted}'. Give its number instead: {listing}.")
        if found:
            return found[0]
    raise InputError(f"There is no band '{wanted}'. The bands are: {listing}.")


def by_fitness(sources: Sequence[ImagePyramid]) -> list[ImagePyramid]:
    """Return the bands in the order of their fitness to be the reference.

    The finest pixels come first, and among those the band nearest to green, which is sharp and resembles its
    neighbours on both sides. Where colours are not known, the band with the most texture comes first.
    """
    sizes = [_pixel_size(source.frame, sources[0].frame) for source in sources]
    colours = [source.frame.info.colour_nm for source in sources]
    # A panchromatic reference would have every other band resampled to its size, and thermal edges are soft.
    are_unfit = [source.frame.info.is_panchromatic or source.frame.info.role == Role.THERMAL for source in sources]
    finest = min(zip(are_unfit, sizes))[1]
    keys = [
        (is_unfit, size > SAME_RESOLUTION * finest, abs(nm - NOMINAL_NM["Green"]) if nm else np.inf)
        for is_unfit, size, nm in zip(are_unfit, sizes, colours)
    ]
    ranked = [
        (key, -texture(source) * source.frame.grid.box.area if keys.count(key) > 1 else 0)
        for key, source in zip(keys, sources)
    ]
    return [source for _, source in sorted(zip(ranked, sources), key=lambda pair: pair[0])]


def _pixel_size(frame: Frame, unit: Frame) -> float:
    if frame.grid.is_georeferenced and unit.grid.is_georeferenced:
        return pixel_to_pixel(frame.grid, unit.grid, frame.label).scale(frame.grid.box.centre)
    return float(np.sqrt(unit.grid.box.area / frame.grid.box.area))


def texture(source: ImagePyramid) -> float:
    """Return how much structure a band has above its noise, from 0 to 1.

    It is the correlation of the sign of the second derivative between rows that are two apart. Real detail gives the
    same sign in both, and noise and vignetting do not.
    """
    box = source.frame.grid.box
    sample = WarpedImage(source).sample(SamplingGrid(box, search_step(box, 300)))
    bend = np.sign(cv2.filter2D(sample.image, -1, np.array([[1, 0, -2, 0, 1]], np.float32))) * sample.valid
    return float((bend[2:] * bend[:-2]).mean())
