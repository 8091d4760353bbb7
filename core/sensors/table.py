"""The table of known sensors, and the look-ups through which the rest of Bandlock uses it."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..errors import InputError
from ..geometry.transforms import Lens
from . import diwata, dji, hls, landsat, micasense, parrot_sequoia, pix4d_tags, planetscope, sentinel2
from .interface import Attitude, CameraTags, NameInfo, SensorFamily, Tag

# If a file fits two families, the first one wins.
FAMILIES = (
    micasense.FAMILY,
    parrot_sequoia.FAMILY,
    dji.FAMILY,
    diwata.FAMILY,
)
PRODUCTS = (hls.FAMILY, landsat.FAMILY, planetscope.FAMILY, sentinel2.FAMILY)

CLOUD_MASKS = {name: marks for family in PRODUCTS for name, marks in family.cloud.items()}
PRESETS = {name: geometry for family in FAMILIES for name, geometry in family.presets.items()}
NAMESPACES = pix4d_tags.NAMESPACES | {prefix: uri for family in FAMILIES for prefix, uri in family.namespaces.items()}
BAND_TAG_WORDS = tuple(word for family in FAMILIES for word in family.band_tag_words)


def parse_sensor_name(stem: str) -> NameInfo | None:
    """Return what a file's name says, or None if it follows no known sensor's pattern."""
    return next((info for family in FAMILIES if (info := family.parse_name(stem))), None)


def without_varying_parts(stem: str) -> str:
    """Return a file's name less the parts, other than the band, that may differ within one capture."""
    for family in FAMILIES:
        if family.varies_within_capture:
            stem = family.varies_within_capture.sub("", stem)
    return stem


def maker_tags(quantity: str) -> list[Tag]:
    """Return every maker's own tag for a quantity, such as "exposure_s"."""
    return [family.tags[quantity] for family in FAMILIES if quantity in family.tags]


def family_of(xmp_names: Collection[str], make: str) -> SensorFamily | None:
    """Return the family that wrote a frame, by the names of its XMP tags or else by its Make tag."""
    for family in FAMILIES:
        if family.xmp_signature and any(name.startswith(family.xmp_signature) for name in xmp_names):
            return family
    return next((family for family in FAMILIES if family.make and family.make in make.lower()), None)


def attitude_from_tags(tags: CameraTags) -> Attitude | None:
    """Return the attitude in a maker's own tags, or else the one in the `Camera` tags."""
    own = (family.attitude(tags) for family in FAMILIES if family.attitude)
    return next(filter(None, own), None) or pix4d_tags.attitude(tags)


def lens_from_tags(tags: CameraTags) -> Lens:
    """Return the lens that a maker's own tags describe, or else the one that the `Camera` tags do."""
    own = (family.lens(tags) for family in FAMILIES if family.lens)
    parameters = next(filter(None, own), None) or pix4d_tags.lens(tags)
    try:
        return Lens.for_frame(
            np.array(parameters.principal_point_px),
            np.array(parameters.focal_length_px),
            np.array(parameters.distortion),
            (tags.box.width, tags.box.height),
        )
    except ValueError as error:
        raise InputError(f"The lens tags of {tags.label} are damaged: {error}. Give a lens file.") from error
