"""Landsat 4 to 9.

    physical value = multiplier x stored value + addend

Level 2 of Collection 2 gives surface reflectance and kelvin, by fixed factors. Level 1 gives reflectance at the top of
the atmosphere, once it is divided by the sine of the sun's elevation, and radiance for the thermal bands. Its factors
are in the MTL file. A Level 2 MTL repeats their keys with the values of Level 1, so it is read by group.

Source: USGS, the Data Format Control Books of Collection 2.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from ..data.band_roles import Role
from ..data.quantities import KELVIN, REFLECTANCE
from .product_interface import ProductBand, ProductFamily, ProductFile

# The shortest and the longest wavelength of each band, in nm, by its number.
MSS = {1: (500, 600), 2: (600, 700), 3: (700, 800), 4: (800, 1100)}
TM = {1: (450, 520), 2: (520, 600), 3: (630, 690), 4: (760, 900), 5: (1550, 1750), 6: (10400, 12500), 7: (2080, 2350)}
ETM = TM | {4: (770, 900), 7: (2090, 2350), 8: (520, 900)}
OLI = {1: (435, 451), 2: (452, 512), 3: (533, 590), 4: (636, 673), 5: (851, 879), 6: (1566, 1651), 7: (2107, 2294)}
OLI |= {8: (503, 676), 9: (1363, 1384), 10: (10600, 11190), 11: (11500, 12510)}
INSTRUMENTS = {4: TM, 5: TM, 7: ETM, 8: OLI, 9: OLI}  # by the satellite's number
CIRRUS_NM, THERMAL_FROM_NM = range(1350, 1400), 8000

# LC08_L2SP_020039_20150804_20200908_02_T1_SR_B4, LC80200392015216LGN00_B4, or a user's own landsat8_B4 or l8_B4.
SATELLITE = re.compile(r"(?<![a-z0-9])(?:L([COTEM])0?|landsat[-_ ]?|L(?=\d[_ .-]))([45789])(?![a-z])", re.IGNORECASE)
LAYER = re.compile(r"(?:_(SR|ST))?[_ .-](B0?(\d\d?)(_VCID_[12])?|BQA|QA_PIXEL|QA_RADSAT)(?![a-z0-9])", re.IGNORECASE)
PRODUCT_ID = re.compile(
    r"L[COTEM]0\d_L[12]\w\w_\d{6}_\d{8}_\d{8}_(\d\d)_\w\w|L[COTEM]\d{14}[A-Z]{3}\d\d", re.IGNORECASE
)
LEVEL_2 = {"SR": (2.75e-5, -0.2, REFLECTANCE), "ST": (0.00341802, 149.0, KELVIN)}
CLOUD_BITS = 0b11110  # of QA_PIXEL: dilated cloud, cirrus, cloud and shadow


def bands(file: ProductFile) -> list[ProductBand] | None:
    satellite, layer, product = SATELLITE.search(file.stem), LAYER.search(file.stem), PRODUCT_ID.search(file.stem)
    if file.band_count != 1 or not (satellite and layer):
        return None
    if not layer[3]:
        return [ProductBand(layer[2].upper(), role=Role.QUALITY, fill=None)]
    instrument = MSS if (satellite[1] or "").upper() == "M" else INSTRUMENTS[int(satellite[2])]
    if int(layer[3]) not in instrument:
        return None
    shortest, longest = instrument[int(layer[3])]
    number, role = layer[3] + (layer[4] or "").upper(), Role.THERMAL if shortest > THERMAL_FROM_NM else Role.SPECTRAL
    band = ProductBand(f"B{number}", (shortest + longest) / 2, longest - shortest, role, shortest not in CIRRUS_NM)
    if layer[1]:
        scale, offset, unit = LEVEL_2[layer[1].upper()]
        is_collection_2 = product and product[1] == "02"  # the surface reflectance of Collection 1 had other factors
        return [replace(band, scale=scale, offset=offset, unit=unit) if is_collection_2 else band]
    metadata = file.metadata([f"{product[0] if product else file.stem[: layer.start()]}_MTL.txt"])
    return [_level_1(band, number, _groups(metadata.decode("ascii", "replace"))) if metadata else band]


def _level_1(band: ProductBand, number: str, groups: dict[str, dict[str, str]]) -> ProductBand:
    factors = groups.get("LEVEL1_RADIOMETRIC_RESCALING") or groups.get("RADIOMETRIC_RESCALING", {})
    elevation_deg = float(groups.get("IMAGE_ATTRIBUTES", {}).get("SUN_ELEVATION", 0))
    if f"REFLECTANCE_MULT_BAND_{number}" in factors and elevation_deg > 0:
        quantity, unit, sine = "REFLECTANCE", REFLECTANCE, math.sin(math.radians(elevation_deg))
    else:
        quantity, unit, sine = "RADIANCE", "W/m2/sr/um", 1.0
    keys = [f"{quantity}_{part}_BAND_{number}" for part in ("MULT", "ADD")]
    if missing := [key for key in keys if key not in factors]:
        raise ValueError(f"it lacks {missing[0]}")
    return replace(band, scale=float(factors[keys[0]]) / sine, offset=float(factors[keys[1]]) / sine, unit=unit)


def _groups(text: str) -> dict[str, dict[str, str]]:
    """Return the values of an MTL file, by the name of the innermost group that holds them."""
    groups: dict[str, dict[str, str]] = {}
    current: dict[str, str] = {}
    for line in text.splitlines():
        key, _, value = (part.strip(' \t"') for part in line.partition("="))
        if key == "GROUP":
            current = groups.setdefault(value, {})
        else:
            current[key] = value
    return groups


def scene(stem: str) -> str:
    return LAYER.sub("", stem)


def members(paths: Sequence[str]) -> list[str]:
    """Leave out the angles, the atmosphere's terms and the other ancillary layers."""
    images = [path for path in paths if path.lower().endswith(".tif") and PRODUCT_ID.match(PurePosixPath(path).name)]
    return [path for path in images if (layer := LAYER.search(path)) and layer[2].upper() != "QA_RADSAT"]


FAMILY = ProductFamily(
    "Landsat", bands, scene, members, {"QA_PIXEL": lambda codes: codes.astype(np.uint16) & CLOUD_BITS > 0}
)
