"""NASA's Harmonized Landsat and Sentinel-2 (HLS), version 2.

Both of its series lie on Sentinel-2's tiles, but each keeps the band numbers of its own satellite: B05 is NIR in L30,
which is Landsat, and the red edge in S30. The stored values are reflectance times 10,000, and in the thermal bands
hundredths of a degree Celsius.

Source: NASA LP DAAC, "HLS Product User Guide", version 2.0.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from ..data.band_roles import Role
from ..data.quantities import CELSIUS, REFLECTANCE
from . import landsat, sentinel2
from .product_interface import ProductBand, ProductFamily, ProductFile, any_of
from .tag_text import clock_time, parse_time

# HLS.L30.T19LDD.2022165T144027.v2.0.B05. Some downloads have underscores for the dots.
FILE_NAME = re.compile(
    r"(?P<scene>HLS[._](?P<series>[LS])30[._]T\w{5}[._](?P<time>\d{7}T\d{6})[._]v2[._]\d)[._](?P<layer>B\d[\dA]|Fmask)",
    re.IGNORECASE,
)
BANDS = {
    "L": {f"B{number:02}": landsat.band_of(f"B{number:02}", *limits) for number, limits in landsat.OLI.items()},
    "S": {band.name: band for band in sentinel2.BANDS},
}
FILL, CLOUD_BITS = -9999, 0b1110  # of Fmask: cloud, its surroundings and its shadow


def bands(file: ProductFile) -> list[ProductBand] | None:
    if file.band_count != 1 or not (found := FILE_NAME.search(file.stem)):
        return None
    time = clock_time(file.items.get("sensing_time", "")) or parse_time(found["time"].upper(), "%Y%jT%H%M%S")
    if found["layer"].lower() == "fmask":
        return [ProductBand("HLS Fmask", role=Role.QUALITY, fill=255, time=time)]
    if not (band := BANDS[found["series"].upper()].get(found["layer"].upper())):
        return None
    scale, unit = (0.01, CELSIUS) if band.role == Role.THERMAL else (1e-4, REFLECTANCE)
    return [replace(band, scale=scale, unit=unit, fill=FILL, time=time)]


def scene(stem: str) -> str:
    return found["scene"] if (found := FILE_NAME.search(stem)) else stem


def members(paths: Sequence[str]) -> list[str]:
    """Leave out the angles."""
    return [path for path in paths if FILE_NAME.search(PurePosixPath(path).name) and path.lower().endswith(".tif")]


FAMILY = ProductFamily("HLS", bands, scene, members, {"HLS Fmask": any_of(CLOUD_BITS)})
