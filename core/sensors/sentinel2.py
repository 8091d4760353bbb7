"""Sentinel-2 products of the levels 1C and 2A.

    reflectance = (stored value + offset) / quantification value

Both numbers are in the product's metadata. The offset is -1000 from processing baseline 04.00 on. Some archives have
removed it from their bands, so without the product's own metadata no scaling is assumed.

Source: ESA, "Sentinel-2 Products Specification Document".
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from xml.etree import ElementTree  # nosec B405  # documents that define entities are refused before they are parsed

import numpy as np

from ..data.band_roles import Role
from ..data.quantities import REFLECTANCE
from .product_interface import ProductBand, ProductFamily, ProductFile

# In the order of the metadata's `band_id`. The wavelengths are Sentinel-2A's; those of 2B lie within 1% of them.
BANDS = (
    ProductBand("B01", 443, 21),
    ProductBand("B02", 492, 66),
    ProductBand("B03", 560, 36),
    ProductBand("B04", 665, 31),
    ProductBand("B05", 704, 15),
    ProductBand("B06", 740, 15),
    ProductBand("B07", 783, 20),
    ProductBand("B08", 833, 106),
    ProductBand("B8A", 865, 21),
    ProductBand("B09", 945, 20),
    ProductBand("B10", 1374, 31, sees_ground=False),
    ProductBand("B11", 1614, 91),
    ProductBand("B12", 2202, 175),
    ProductBand("SCL", role=Role.CLASSES),
)
NAMES = [band.name for band in BANDS]
BAND_IN_NAME = re.compile(rf"(?<![a-z0-9])({'|'.join(NAMES)})(?:_(\d\d)m)?(?![a-z0-9])", re.IGNORECASE)
MISSION_IN_NAME = re.compile(r"(?<![a-z0-9])(s2[a-d]?|sentinel[-_ ]?2[a-d]?|T\d\d[a-z]{3})(?![a-z0-9])", re.IGNORECASE)
METADATA = ("MTD_MSIL2A.xml", "MTD_MSIL1C.xml")
CLOUD_CLASSES = (3, 8, 9, 10)  # of the scene classification: shadow, cloud of two probabilities, and cirrus


def bands(file: ProductFile) -> list[ProductBand] | None:
    if file.band_count != 1 or not (found := BAND_IN_NAME.search(file.stem)):
        return None
    metadata = file.metadata(METADATA)
    has_narrow_nir = file.has_sibling(f"{file.stem[: found.start(1)]}B8A{file.stem[found.end(1) :]}")  # no other has
    if not (metadata or has_narrow_nir or MISSION_IN_NAME.search(file.stem)):
        return None
    band_id = NAMES.index(found[1].upper())
    band = BANDS[band_id]
    return [_scaled(band, band_id, metadata) if metadata and band.role == Role.SPECTRAL else band]


def _scaled(band: ProductBand, band_id: int, metadata: bytes) -> ProductBand:
    if b"<!ENTITY" in metadata or b"\0" in metadata:
        raise ValueError("it is not the plain XML that ESA writes")
    try:
        root = ElementTree.fromstring(metadata)  # nosec B314  # noqa: S314
    except ElementTree.ParseError as error:
        raise ValueError(str(error)) from error
    steps = root.findtext(".//{*}BOA_QUANTIFICATION_VALUE") or root.findtext(".//{*}QUANTIFICATION_VALUE")
    if not float(steps or 0) > 0:
        raise ValueError("it has no quantification value")
    offsets = (root.findtext(f".//{{*}}{level}_ADD_OFFSET[@band_id='{band_id}']") for level in ("BOA", "RADIO"))
    scale = 1 / float(steps or 1)
    return replace(band, scale=scale, offset=float(next(filter(None, offsets), 0)) * scale, unit=REFLECTANCE)


def scene(stem: str) -> str:
    return BAND_IN_NAME.sub("", stem)


def members(paths: Sequence[str]) -> list[str]:
    """Level 2A has most bands at several resolutions, of which the finest is taken."""
    if not any(PurePosixPath(path).name in METADATA for path in paths):
        return []
    finest: dict[tuple[str, str], tuple[int, str]] = {}
    for path in map(PurePosixPath, paths):
        found = BAND_IN_NAME.search(path.stem)
        if found and path.suffix.lower() in (".jp2", ".tif") and not path.name.startswith(("MSK_", ".")):
            key, candidate = (scene(path.stem), found[1].upper()), (int(found[2] or 0), str(path))
            finest[key] = min(candidate, finest.get(key, candidate))
    return [path for _, path in finest.values()]


FAMILY = ProductFamily("Sentinel-2", bands, scene, members, {"SCL": lambda codes: np.isin(codes, CLOUD_CLASSES)})
