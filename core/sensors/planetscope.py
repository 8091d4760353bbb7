"""PlanetScope's orthorectified scenes, with four or eight bands, and their usable data masks (UDM2).

A scene with `SR` in its name holds surface reflectance times 10,000. Any other holds radiance, in hundredths of
W/m²/sr/µm.

Source: Planet Labs, "Planet Imagery Product Specifications".
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ..data.band_roles import Role
from ..data.quantities import REFLECTANCE
from .product_interface import ProductBand, ProductFamily, ProductFile

# 20230405_101112_42_2479_3B_AnalyticMS_SR_8b. The first satellites' names lack the hundredths of a second.
FILE_NAME = re.compile(r"(\d{8}_\d{6}(?:_(\d\d)|_\d)?_[0-9a-z]{4})_3B_(Analytic|udm2)", re.IGNORECASE)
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
    if not (found := FILE_NAME.search(file.stem)):
        return None
    if found[3].lower() == "udm2":
        masks = [ProductBand(f"UDM2 {name.lower()}", role=Role.MASK, fill=None) for name in MASKS]
        return masks if file.band_count == len(MASKS) else None
    four = {name: EIGHT_BANDS[name] for name in FIRST_FOUR_BANDS} if found[2] else FIRST_FOUR_BANDS
    ranges = {4: four, 8: EIGHT_BANDS}.get(file.band_count, {})
    plain = [ProductBand(name, (low + high) / 2, high - low) for name, (low, high) in ranges.items()]
    words = file.stem.upper().split("_")
    if "DN" in words:
        return plain or None
    scale, unit = (1e-4, REFLECTANCE) if {"SR", "TOAR"} & {*words} else (0.01, "W/m2/sr/um")
    return [replace(band, scale=scale, unit=unit) for band in plain] or None


def scene(stem: str) -> str:
    return found[1] if (found := FILE_NAME.search(stem)) else stem


def members(paths: Sequence[str]) -> list[str]:
    """Leave out the first kind of mask, which UDM2 includes."""
    return [path for path in paths if FILE_NAME.search(path) and path.lower().endswith(".tif") and "_udm." not in path]


FAMILY = ProductFamily(
    "PlanetScope", bands, scene, members, {f"UDM2 {name}": lambda codes: codes > 0 for name in ("shadow", "cloud")}
)
