"""Landsat 1 to 9: scenes of every collection, and the tiles of Analysis Ready Data (ARD).

    physical value = multiplier x stored value + addend

Level 2 and ARD give reflectance and kelvin, by factors that are fixed for each collection. Level 1 gives reflectance at
the top of the atmosphere, once it is divided by the sine of the sun's elevation, and radiance for the thermal bands.
Its factors are in the MTL file, which comes as text, XML or JSON. A Level 2 MTL repeats their keys with the values of
Level 1, so it is read by group.

Source: USGS, the Data Format Control Books of Collections 1 and 2.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from ..data.band_roles import Role
from ..data.quantities import KELVIN, REFLECTANCE
from .product_documents import json_tree, xml_tree
from .product_interface import ProductBand, ProductFamily, ProductFile, any_of
from .tag_text import clock_time, parse_time

# The shortest and the longest wavelength of each band, in nm, by its number.
MSS = {1: (500, 600), 2: (600, 700), 3: (700, 800), 4: (800, 1100)}
FIRST_MSS = {number + 3: limits for number, limits in MSS.items()}  # on Landsat 1 to 3
TM = {1: (450, 520), 2: (520, 600), 3: (630, 690), 4: (760, 900), 5: (1550, 1750), 6: (10400, 12500), 7: (2080, 2350)}
ETM = TM | {4: (770, 900), 7: (2090, 2350), 8: (520, 900)}
OLI = {1: (435, 451), 2: (452, 512), 3: (533, 590), 4: (636, 673), 5: (851, 879), 6: (1566, 1651), 7: (2107, 2294)}
OLI |= {8: (503, 676), 9: (1363, 1384), 10: (10600, 11190), 11: (11500, 12510)}
INSTRUMENTS = {1: FIRST_MSS, 2: FIRST_MSS, 3: FIRST_MSS, 4: TM, 5: TM, 7: ETM, 8: OLI, 9: OLI}  # by the satellite
CIRRUS_NM, THERMAL_FROM_NM = range(1350, 1400), 8000

# LC08_L2SP_020039_20150804_20200908_02_T1, LC08_CU_017007_20241007_20241019_02, or LC80200392015216LGN00.
PRODUCT_ID = re.compile(
    r"L[COTEM]0\d_(?:L[12]\w\w|CU|AK|HI)_\d{6}_(?P<date>\d{8})_\d{8}_C?(?P<collection>0\d)(?:_(?:T[12]|RT|V\d\d))?"
    r"|L[COTEM]\d{7}(?P<day>\d{7})[A-Z]{3}\d\d",
    re.IGNORECASE,
)
# The start of such a name, or a user's own landsat8_B4. l8_B4 counts only at the start: field_L5_B4 may be a line.
SATELLITE = re.compile(
    r"(?<![a-z0-9])L(?P<sensor>[COTEM])(?:0?(?P<own>[1-57-9])(?![a-z0-9])|(?P<old>[1-57-9])\d{13})"
    r"|(?:(?<![a-z0-9])landsat[-_ ]?0?|^L)(?P<typed>[45789])(?![a-z0-9])",
    re.IGNORECASE,
)
LAYER = re.compile(
    r"[_ .-](?:(?:(?P<kind>SR|ST|TOA|TA|BT|GM)_?)?B(?:and)?0?(?P<number>\d\d?)(?P<gain>_VCID_[12])?"
    r"|(?P<flags>BQA|QA_PIXEL|QA_RADSAT|PIXEL_?QA))(?![a-z0-9])",
    re.IGNORECASE,
)
TILE_OF_ARD = re.compile(r"L\w\d\d_(CU|AK|HI)_", re.IGNORECASE)
GAP_MASK, AT_THE_TOP, AT_THE_SURFACE = "GM", ("TOA", "TA", "BT"), ("SR", "ST")
# By collection: the multiplier, the addend and the fill value.
TO_REFLECTANCE = {"01": (1e-4, 0.0, -9999), "02": (2.75e-5, -0.2, 0)}
TO_KELVIN = {"01": (0.1, 0.0, -9999), "02": (0.00341802, 149.0, 0)}
# The flags that mark cloud or its shadow, by the band's name. The bits of BQA meant other things before Collection 1.
CLOUD_BITS = {"QA_PIXEL": 0b11110, "PIXEL_QA": 0b101000, "BQA_C1": 0b10000}

Groups = dict[str, dict[str, str]]


def bands(file: ProductFile) -> list[ProductBand] | None:
    layer, product = LAYER.search(file.stem), PRODUCT_ID.search(file.stem)
    satellite = SATELLITE.search(product[0] if product else file.stem)
    if file.band_count != 1 or not (satellite and layer):
        return None
    collection, kind = product and product["collection"], (layer["kind"] or "").upper()
    groups = _metadata(file, product[0] if product else file.stem[: layer.start()])
    if layer["flags"] or kind == GAP_MASK:
        name = layer[0][1:].upper().replace("PIXELQA", "PIXEL_QA")
        band = ProductBand("BQA_C1" if (name, collection) == ("BQA", "01") else name, role=Role.QUALITY, fill=None)
        return [_dated(band, product, groups)]
    launch = int(satellite["own"] or satellite["old"] or satellite["typed"])
    instrument = MSS if (satellite["sensor"] or "").upper() == "M" and launch > 3 else INSTRUMENTS[launch]
    if int(layer["number"]) not in instrument:
        return None
    number = layer["number"] + (layer["gain"] or "").upper()
    band = _dated(band_of(f"B{number}", *instrument[int(layer["number"])]), product, groups)
    if not kind:
        return [_level_1(band, number, groups) if groups else band]
    factors, unit = (TO_KELVIN, KELVIN) if band.role == Role.THERMAL else (TO_REFLECTANCE, REFLECTANCE)
    if collection not in factors:
        return [band]
    scale, offset, fill = factors[collection]
    return [replace(band, scale=scale, offset=offset, unit=unit, fill=fill)]


def band_of(name: str, shortest_nm: int, longest_nm: int) -> ProductBand:
    role = Role.THERMAL if shortest_nm > THERMAL_FROM_NM else Role.SPECTRAL
    return ProductBand(
        name, (shortest_nm + longest_nm) / 2, longest_nm - shortest_nm, role, shortest_nm not in CIRRUS_NM
    )


def _dated(band: ProductBand, product: re.Match[str] | None, groups: Groups) -> ProductBand:
    """Add the time of the scene's centre from the metadata, or else the date in the name."""
    values = {key: value for group in groups.values() for key, value in group.items()}
    if time := clock_time(f"{values.get('DATE_ACQUIRED')} {values.get('SCENE_CENTER_TIME')}"):
        return replace(band, time=time)
    if not product:
        return band
    date = parse_time(product["date"], "%Y%m%d") if product["date"] else parse_time(product["day"], "%Y%j")
    return replace(band, time=date, has_hour=False)


def _level_1(band: ProductBand, number: str, groups: Groups) -> ProductBand:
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


def _metadata(file: ProductFile, scene_name: str) -> Groups:
    """Return the values of the scene's own MTL, by the name of the innermost group that holds them."""
    name, groups = re.escape(scene_name), Groups()
    for data in file.metadata(rf"{name}_MTL\.txt"):
        current: dict[str, str] = {}
        for line in data.decode("ascii", "replace").splitlines():
            key, _, value = (part.strip(' \t"') for part in line.partition("="))
            current = groups.setdefault(value, {}) if key == "GROUP" else current
            current[key] = value
        return groups
    for data in file.metadata(rf"{name}\.xml" if TILE_OF_ARD.match(scene_name) else rf"{name}_MTL\.xml"):
        for group in filter(len, xml_tree(data).iter()):
            groups[group.tag.rpartition("}")[2]] = {each.tag.rpartition("}")[2]: each.text or "" for each in group}
        return groups
    return next((dict(_json_groups("", json_tree(data))) for data in file.metadata(rf"{name}_MTL\.json")), groups)


def _json_groups(name: str, tree: object) -> Iterator[tuple[str, dict[str, str]]]:
    if isinstance(tree, dict):
        yield name, {key: str(value) for key, value in tree.items() if not isinstance(value, dict)}
        for key, value in tree.items():
            yield from _json_groups(key, value)


def scene(stem: str) -> str:
    return LAYER.sub("", stem)


def members(paths: Sequence[str]) -> list[str]:
    """Leave out the ancillary layers, and those at the top of the atmosphere if their scene has the surface's."""
    names = {path: PurePosixPath(path).name for path in paths if path.lower().endswith((".tif", ".tiff"))}
    layers = {path: layer for path, name in names.items() if PRODUCT_ID.match(name) and (layer := LAYER.search(name))}
    kinds = {path: (layer["kind"] or layer["flags"] or "").upper() for path, layer in layers.items()}
    corrected = {scene(names[path]) for path, kind in kinds.items() if kind in AT_THE_SURFACE}
    return [
        path
        for path, kind in kinds.items()
        if kind not in (GAP_MASK, "QA_RADSAT") and not (kind in AT_THE_TOP and scene(names[path]) in corrected)
    ]


FAMILY = ProductFamily("Landsat", bands, scene, members, {name: any_of(bits) for name, bits in CLOUD_BITS.items()})
