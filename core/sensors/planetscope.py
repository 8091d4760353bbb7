"""PlanetScope's orthorectified scenes, with four or eight bands, and their usable data masks (UDM2).

A scene with `SR` in its name holds surface reflectance times 10,000. Any other holds radiance, in hundredths of
W/m²/sr/µm. A composite of scenes is named neither way. It is known by the mask beside it, and has a unit only if its
own description or the order's manifest tells which it is.

Source: Planet Labs, "Planet Imagery Product Specifications".
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from ..data.band_roles import Role
from ..data.quantities import REFLECTANCE
from .product_documents import features
from .product_interface import ProductBand, ProductFamily, ProductFile
from .tag_text import clock_time, parse_time

# 20230405_101112_42_2479_3B_AnalyticMS_SR_8b. The first satellites' names lack the hundredths of a second.
FILE_NAME = re.compile(r"(\d{8}_\d{6}(?:_(\d\d)|_\d)?_[0-9a-z]{4})_3B_(?:Analytic|udm)", re.IGNORECASE)
COMPOSITE = re.compile(r"(.*composite)(?![a-z])", re.IGNORECASE)
MASK_IN_NAME = re.compile(r"_udm(2?)(?![a-z0-9])", re.IGNORECASE)
EIGHT_BANDS = {
    "Coastal": (431, 452),
    "Blue": (465, 515),
    "Green I": (513, 549),
    "Green": (547, 583),
    "Yellow": (600, 620),
    "Red": (650, 680),
    "Red edge": (697, 713),
    "NIR": (845, 885),
}
FIRST_FOUR_BANDS = {"Blue": (455, 515), "Green": (500, 590), "Red": (590, 670), "NIR": (780, 860)}
MASKS = ("Clear", "Snow", "Shadow", "Light haze", "Heavy haze", "Cloud", "Confidence", "Unusable")


def bands(file: ProductFile) -> list[ProductBand] | None:
    found, mask = FILE_NAME.search(file.stem), MASK_IN_NAME.search(file.stem)
    if not (found or (COMPOSITE.match(file.stem) and _has_mask(file.stem, file.neighbours()))):
        return None
    if found:
        time, is_first_generation = parse_time(found[1][:15], "%Y%m%d_%H%M%S"), not found[2]
        words = set(file.stem.upper().split("_"))
    else:
        own = features(file.metadata(rf"{re.escape(scene(file.stem))}_metadata\.json"))
        properties = next(own, {}).get("properties", {})
        time, is_first_generation = clock_time(str(properties.get("acquired"))), properties.get("instrument") == "PS2"
        words = _kind_of_composite(file)
    if mask:
        names, role = ([f"UDM2 {name.lower()}" for name in MASKS], Role.MASK) if mask[1] else (["UDM"], Role.QUALITY)
        if file.band_count != len(names):
            return None
        return [ProductBand(name, role=role, fill=None, time=time) for name in names]
    four = FIRST_FOUR_BANDS if is_first_generation else {name: EIGHT_BANDS[name] for name in FIRST_FOUR_BANDS}
    ranges = {4: four, 8: EIGHT_BANDS}.get(file.band_count, {})
    plain = [ProductBand(name, (low + high) / 2, high - low, time=time) for name, (low, high) in ranges.items()]
    if not words or "DN" in words:
        return plain or None
    scale, unit = (1e-4, REFLECTANCE) if {"SR", "TOAR"} & words else (0.01, "W/m2/sr/um")
    return [replace(band, scale=scale, unit=unit) for band in plain] or None


def _kind_of_composite(file: ProductFile) -> set[str]:
    """Return the words that a scene of the same kind would have in its name, or none if the kind is not stated."""
    if "atmospheric_correction" in file.items.get("tifftag_imagedescription", ""):
        return {"SR"}
    kinds = {kind for data in file.metadata(r"manifest\.json") for kind in re.findall(rb'bundle_type":\s*"(\w+)', data)}
    # An order may have turned radiance into reflectance, and keeps the bundle's name then.
    return {"SR"} if kinds and all(b"_sr" in kind for kind in kinds) else set()


def _has_mask(stem: str, names: Sequence[str]) -> bool:
    return any(name.lower().startswith(f"{scene(stem)}_udm2".lower()) for name in names)


def scene(stem: str) -> str:
    return found[1] if (found := FILE_NAME.search(stem) or COMPOSITE.match(stem)) else stem


def members(paths: Sequence[str]) -> list[str]:
    """Leave out the first kind of mask, which UDM2 includes."""
    names = {path: PurePosixPath(path).name for path in paths if path.lower().endswith(".tif")}
    masks = {path: MASK_IN_NAME.search(name) for path, name in names.items()}
    of_masks = [names[path] for path, mask in masks.items() if mask]
    return [
        path
        for path, name in names.items()
        if (FILE_NAME.search(name) or (COMPOSITE.match(name) and _has_mask(name, of_masks)))
        and not ((mask := masks[path]) and not mask[1])
    ]


FAMILY = ProductFamily(
    "PlanetScope", bands, scene, members, {f"UDM2 {name}": lambda codes: codes > 0 for name in ("shadow", "cloud")}
)
