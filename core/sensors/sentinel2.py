"""Sentinel-2 products of the levels 1C and 2A.

    reflectance = (stored value + offset) / quantification value

Both numbers are in the product's metadata. The offset is -1000 from processing baseline 04.00 on. Some archives of
GeoTIFFs have removed it from their bands, and say so in their STAC item. So without metadata of the band's own scene no
scaling is assumed.

Source: ESA, "Sentinel-2 Products Specification Document".
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ..data.band_roles import Role
from ..data.quantities import REFLECTANCE
from .product_documents import features, xml_tree
from .product_interface import ProductBand, ProductFamily, ProductFile
from .tag_text import clock_time, parse_time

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
# ESA's own T33UUP_20230405T101021_B04, the name of a product, or a user's own sentinel2_B04. A tile alone tells
# nothing, since other products share the tiles. s2_B04 counts only at the start: plot_S2_B04 may be a site.
MISSION_IN_NAME = re.compile(
    r"^(T\d\d[a-z]{3}_20\d{6}|s2[a-d]?[_ .-])|(?<![a-z0-9])(T\d\d[a-z]{3}_\d{8}T\d{6}|s2[a-d]_|sentinel[-_ ]?2(?!\d))",
    re.IGNORECASE,
)
IDENTIFIER = re.compile(
    r"(?<![A-Z0-9])(?:T?(\d\d[A-Z]{3})(?![A-Z0-9])|S?(20\d\d)-?([01]\d)-?([0-3]\d)(?!\d))"
)  # tile, date
PRODUCT_METADATA, TILE_METADATA = r"MTD_MSIL(1C|2A)\.xml|product_metadata\.xml", r"MTD_TL\.xml|(granule_)?metadata\.xml"
NAMING_ELEMENTS = re.compile(rb"<(?:IMAGE_FILE|IMAGE_ID|PRODUCT_START_TIME|TILE_ID|SENSING_TIME)\w*[^>]*>([^<]*)")
QUANTIFICATION, OFFSET, FIRST_BASELINE_WITH_OFFSET = 10_000, -1000, 4.0
CLOUD_CLASSES = (3, 8, 9, 10)  # of the scene classification: shadow, cloud of two probabilities, and cirrus


def bands(file: ProductFile) -> list[ProductBand] | None:
    if file.band_count != 1 or not (found := BAND_IN_NAME.search(file.stem)):
        return None
    product, tile = (_own(file, pattern) for pattern in (PRODUCT_METADATA, TILE_METADATA))
    item = next((each for each in features(file.metadata(r".*\.json")) if _is_item_of(each, file)), None)
    narrow_nir = f"{file.stem[: found.start(1)]}B8A{file.stem[found.end(1) :]}{file.suffix}".lower()  # no other has one
    is_listed = (product or tile or item) and (not scene(file.stem) or _identifiers(file.stem))
    if not (is_listed or MISSION_IN_NAME.search(file.stem) or narrow_nir in map(str.lower, file.neighbours())):
        return None
    band_id, properties = NAMES.index(found[1].upper()), item["properties"] if item else {}
    stamp = re.search(r"\d{8}T\d{6}", file.stem)  # the start of the pass, which may be minutes before this tile
    times = [*re.findall(r"<SENSING_TIME[^>]*>([^<]*)", tile.decode("ascii", "replace")), properties.get("datetime")]
    time = clock_time(str(times[0])) or (parse_time(stamp[0], "%Y%m%dT%H%M%S") if stamp else None)
    band = replace(BANDS[band_id], time=time)
    if band.role != Role.SPECTRAL or not (scaling := _scaling(file, band_id, product, tile, item)):
        return [band]
    return [replace(band, scale=1 / scaling[0], offset=scaling[1] / scaling[0], unit=REFLECTANCE)]


def _scaling(
    file: ProductFile, band_id: int, product: bytes, tile: bytes, item: dict[str, Any] | None
) -> tuple[float, float] | None:
    """Return the quantification value and the offset, or None if the metadata leave them open."""
    properties, is_original = item["properties"] if item else {}, file.suffix == ".jp2"
    is_removed = next((value for key, value in properties.items() if key.endswith(":boa_offset_applied")), None)
    if is_removed is True and not is_original:
        return QUANTIFICATION, 0
    if product:
        root = xml_tree(product)
        steps = next(
            filter(None, (root.findtext(f".//{{*}}{kind}QUANTIFICATION_VALUE") for kind in ("BOA_", "L2A_BOA_", ""))), 0
        )
        if not float(steps) > 0:
            raise ValueError("it has no quantification value")
        offsets = (root.findtext(f".//{{*}}{level}_ADD_OFFSET[@band_id='{band_id}']") for level in ("BOA", "RADIO"))
        return float(steps), float(next(filter(None, offsets), 0))
    stated = _stated_by(item, file) if item else {}
    if stated.get("scale"):
        return 1 / float(stated["scale"]), float(stated.get("offset") or 0) / float(stated["scale"])
    baselines = [*re.findall(rb"_N(\d\d\.\d\d)</TILE_ID", tile), properties.get("s2:processing_baseline")]
    if baselines[0] and float(baselines[0]) < FIRST_BASELINE_WITH_OFFSET:
        return QUANTIFICATION, 0
    return (QUANTIFICATION, OFFSET) if baselines[0] and (is_original or is_removed is False) else None


def _stated_by(item: dict[str, Any], file: ProductFile) -> dict[str, Any]:
    """Return the scale and the offset that a STAC item gives for a file, which it may list under a shorter name."""
    try:
        asset = next(a for a in item["assets"].values() if file.stem.endswith(PurePosixPath(a["href"]).stem))
        return dict(asset["raster:bands"][0])
    except (StopIteration, LookupError, TypeError, AttributeError, ValueError):
        return {}


def _own(file: ProductFile, pattern: str) -> bytes:
    """Return the metadata file of this kind that belongs to the image, or nothing."""
    for data in file.metadata(pattern):
        is_by_esa = pattern == PRODUCT_METADATA or b"_MSI_L" in data
        if is_by_esa and _describes(b" ".join(NAMING_ELEMENTS.findall(data)).decode("ascii", "replace"), file):
            return data
    return b""


def _is_item_of(item: dict[str, Any], file: ProductFile) -> bool:
    properties = item["properties"]
    names = f"{item.get('id')} {properties.get('datetime')} {properties.get('s2:product_uri')}"
    is_sentinel = any(key.startswith(("s2:", "earthsearch:", "sentinel:")) for key in properties) or names.startswith(
        "S2"
    )
    return is_sentinel and _describes(names, file)


def _describes(names: str, file: ProductFile) -> bool:
    """Return whether metadata that give these names of files and times belong to an image.

    They must list the tile and the date in the image's name. If either gives none, the image's scene must be the only
    one in its folder.
    """
    own, listed = _identifiers(file.stem), _identifiers(names)
    if own and listed:
        first_date = min((each for each in own if each.isdecimal()), default=None)  # a later one is of the processing
        return all(each in listed for each in own if each == first_date or not each.isdecimal())
    stems = (PurePosixPath(name).stem for name in file.neighbours() if name.lower().endswith(file.suffix))
    return len({scene(stem) for stem in stems if BAND_IN_NAME.search(stem)}) <= 1


def _identifiers(text: str) -> set[str]:
    return {"".join(parts) for parts in IDENTIFIER.findall(text.upper())}


def scene(stem: str) -> str:
    return BAND_IN_NAME.sub("", stem)


def members(paths: Sequence[str]) -> list[str]:
    """Level 2A has most bands at several resolutions, of which the finest is taken."""
    evidence = rf"{PRODUCT_METADATA}|tileInfo\.json|granule_metadata\.xml"
    if not any(re.fullmatch(evidence, PurePosixPath(path).name, re.IGNORECASE) for path in paths):
        return []
    finest: dict[tuple[str, str], tuple[int, str]] = {}
    for path in map(PurePosixPath, paths):
        found, is_ancillary = BAND_IN_NAME.search(path.stem), path.parent.name in ("preview", "qi", "QI_DATA")
        if (
            found
            and path.suffix.lower() in (".jp2", ".tif")
            and not (is_ancillary or path.name.startswith(("MSK_", ".")))
        ):
            metres = found[2] or "".join(re.findall(r"^R(\d\d)m$", path.parent.name))
            key, candidate = (scene(path.stem), found[1].upper()), (int(metres or 0), str(path))
            finest[key] = min(candidate, finest.get(key, candidate))
    return [path for _, path in finest.values()]


FAMILY = ProductFamily("Sentinel-2", bands, scene, members, {"SCL": lambda codes: np.isin(codes, CLOUD_CLASSES)})
