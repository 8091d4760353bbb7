"""A band's name, wavelength, time, position and exposure, each from the first source that has it.

This module knows the conventions of GDAL, ENVI and EXIF, and the shared XMP tags. A maker's own tags are in `sensors/`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ...data.band_roles import Role
from ...data.quantities import KELVIN
from ...sensors.flir import PlanckCurve
from ...sensors.interface import NameInfo, Tag
from ...sensors.product_interface import ProductBand
from ...sensors.table import family_of, maker_tags
from ...sensors.tag_text import first_number
from ..products.band_names import parse_file_name
from ..products.file_names import NOMINAL_NM, colour_word, wavelength_in
from ..products.satellite_products import ProductImage, product_image
from . import xmp
from .colour_tables import ColourTable, read_colour_table
from .exif_values import Position, exposure_in, position_in, time_in
from .gdal_environment import gdal

# By the start of the unit's name. ENVI's other units, such as Index and Wavenumber, give no wavelength.
NANOMETRES_PER = {"n": 1.0, "u": 1e3, "µ": 1e3, "μ": 1e3, "micro": 1e3, "mm": 1e6, "milli": 1e6, "ang": 0.1}
LARGEST_MICROMETRES = 100  # a wavelength without a unit is taken as micrometres below this
COLOURS = {gdal.GCI_RedBand: "Red", gdal.GCI_GreenBand: "Green", gdal.GCI_BlueBand: "Blue"}
FIRST_SPECTRAL_COLOUR = 17  # from this code on, GDAL 3.10 has the interpretations NIR, red edge and so on

# The metadata items that Bandlock writes into its outputs, and reads back.
TIME_ITEM = "ACQUISITIONDATETIME"
STEPS_ITEM = "BANDLOCK_STEPS"
ROLE_ITEM = "BANDLOCK_ROLE"
SOURCES_ITEM = "BANDLOCK_SOURCES"
NUMBER_ITEMS = ("bandwidth_nm", "exposure_s", "gain", "irradiance")  # of a band, named as in BandInfo

# In each list, the first tag that a file has wins.
NAME_TAGS = [Tag("Camera:BandName"), *maker_tags("band_name")]
WAVELENGTH_TAGS = [Tag("Camera:CentralWavelength"), *maker_tags("wavelength_nm")]
BANDWIDTH_TAGS = [Tag("Camera:WavelengthFWHM")]
CODED_ENDINGS = {  # of a file's or a band's name
    Role.QUALITY: re.compile(r"(^|[_ .-])b?qa(_pixel|_radsat|\d\d)?$", re.IGNORECASE),
    Role.MASK: re.compile(r"(^|[_ .-])((cloud|f)?mask|udm2?)$", re.IGNORECASE),
    Role.CLASSES: re.compile(r"(^|[_ .-])(scl|classes|classification|land_?cover)$", re.IGNORECASE),
}
THERMAL_FROM_NM = 7000
# Drones fly within a few hundred metres of the ground, and most farmland lies below 2,500 m. A camera that is higher
# above the sea than this may be in an aircraft or a satellite, and so above cloud.
HIGHEST_DRONE_M = 3000.0
WIDEST_COLOUR_NM = 150  # a product's visible band that is wider is panchromatic


@dataclass(frozen=True)
class BandInfo:
    """The metadata of one band."""

    name: str
    wavelength_nm: float | None = None
    time: datetime | None = None  # UTC, or a camera's own clock taken as UTC
    position: Position | None = None
    capture_id: str | None = None  # from a drone camera's tags
    scale: float = 1.0  # physical value = scale x stored value + offset
    offset: float = 0.0
    unit: str = ""
    exif: dict[str, str] = field(default_factory=dict)
    xmp: xmp.Tags = field(default_factory=dict)
    capture: str | None = None  # from a manifest
    bandwidth_nm: float | None = None  # the full width at half maximum
    exposure_s: float | None = None
    gain: float | None = None
    irradiance: float | None = None  # from a drone's light sensor, in the unit that goes with the camera's radiance
    steps: tuple[str, ...] = ()  # the corrections that have been applied to it
    # These come from a manifest. At zero the camera looks straight down, with north at the top of the frame.
    yaw: float | None = None  # in degrees, clockwise
    pitch: float | None = None  # towards the top of the frame
    roll: float | None = None  # towards its left
    focal_length_px: float | None = None
    role: Role = Role.SPECTRAL
    colour_table: ColourTable = ()
    interpretation: int = 0  # GDAL's code, if it is a spectral one
    rpcs: dict[str, str] = field(default_factory=dict)
    product: str = ""  # the series of orthorectified products that it belongs to, such as Landsat
    sees_ground: bool = True
    fill: int | None = None  # the value that its product uses for no data, whether the file says so or not
    # The other files of its capture have the same value here. It comes from its product, or else from its file's name.
    shared_name: str | None = None
    name_is_guessed: bool = False  # from its file's name, which its neighbours may show to mean something else
    wavelength_is_guessed: bool = False
    has_hour: bool = True  # whether its time is more than a date
    planck: PlanckCurve | None = None  # if it holds the counts of a radiometric JPEG
    hides_temperatures: bool = False  # it is the display picture of a radiometric JPEG

    @property
    def can_be_matched(self) -> bool:
        """Whether it is a picture of the ground. Classes with a colour table are, and are matched on their colours."""
        return (self.role.is_measurement and self.sees_ground) or (
            self.role == Role.CLASSES and bool(self.colour_table)
        )

    @property
    def serial_number(self) -> str:
        return self.exif.get("EXIF_BodySerialNumber", "").strip()

    @property
    def is_scaled(self) -> bool:
        """Whether its stored values differ from the physical ones."""
        return (self.scale, self.offset) != (1, 0)

    @property
    def is_panchromatic(self) -> bool:
        is_wide = (self.bandwidth_nm or 0) > WIDEST_COLOUR_NM
        return bool(self.product) and is_wide and (self.wavelength_nm or 0) < NOMINAL_NM["Red edge"]

    @property
    def is_below_clouds(self) -> bool:
        """Whether the frame is from a drone's camera, or from a drone's height. A position alone does not tell."""
        altitude_m = self.position.altitude_m if self.position else None
        has_flying_height = bool(self.position and (self.position.flying_height_m or HIGHEST_DRONE_M) < HIGHEST_DRONE_M)
        return bool(self.capture_id) or has_flying_height or (altitude_m is not None and altitude_m < HIGHEST_DRONE_M)

    @property
    def colour_nm(self) -> float | None:
        """The wavelength, or else the typical wavelength of the colour in the band's name."""
        return self.wavelength_nm or NOMINAL_NM.get(colour_word(self.name) or "")


def describe(path: Path, dataset: gdal.Dataset, numbers: list[int]) -> list[BandInfo]:
    """Return the metadata of the bands with these numbers, which must be all of the file's bands except masks."""
    file = _FileMetadata(path, dataset, len(numbers))
    infos = [file.band_info(index, dataset.GetRasterBand(number)) for index, number in enumerate(numbers)]
    is_original = dataset.GetGeoTransform(can_return_null=True) and SOURCES_ITEM.lower() not in file.items
    if is_original and (product := product_image(path, len(numbers), file.items)):
        is_float = "Float" in gdal.GetDataTypeName(dataset.GetRasterBand(1).DataType)
        return [_of_product(info, band, product, is_stored=not is_float) for info, band in zip(infos, product.bands)]
    return [with_file_name(infos[0], path, file.from_name)] if len(infos) == 1 else infos


def with_file_name(info: BandInfo, path: Path, name: NameInfo) -> BandInfo:
    """Return a lone band's metadata with what its file's name says, wherever nothing better is known."""
    if info.product:
        return info
    return replace(
        info,
        name=(name.band or path.stem) if info.name_is_guessed else info.name,
        wavelength_nm=name.wavelength_nm if info.wavelength_is_guessed else info.wavelength_nm,
        shared_name=None if name.capture is None else f"{path.parent}/{name.capture}",
    )


def _of_product(info: BandInfo, band: ProductBand, product: ProductImage, *, is_stored: bool) -> BandInfo:
    """Add what a product says. Its scaling holds only for the integers that it stores, and yields to the file's own."""
    if is_stored and not info.is_scaled and band.unit:
        info = replace(info, scale=band.scale, offset=band.offset, unit=band.unit)
    elif is_stored and math.isclose(info.scale, band.scale, rel_tol=1e-3):
        info = replace(info, unit=band.unit or info.unit)
    if band.time and (band.has_hour or not info.time):
        info = replace(info, time=band.time, has_hour=band.has_hour)
    return replace(
        info,
        name=band.name,
        wavelength_nm=info.wavelength_nm or band.wavelength_nm,
        bandwidth_nm=info.bandwidth_nm or band.bandwidth_nm,
        role=band.role,
        sees_ground=band.sees_ground,
        fill=band.fill if is_stored else None,
        product=product.title,
        shared_name=product.scene,
        name_is_guessed=False,
        wavelength_is_guessed=False,
    )


class _FileMetadata:
    """What a file says about all of its bands. `index` counts the bands from 0, leaving out masks."""

    def __init__(self, path: Path, dataset: gdal.Dataset, band_count: int) -> None:
        self.path, self.band_count = path, band_count
        self.xmp = xmp.parse((dataset.GetMetadata_List("xml:XMP") or [""])[0], path)
        items = {**dataset.GetMetadata(), **dataset.GetMetadata("EXIF")}
        items = {key: value for key, value in items.items() if isinstance(value, str)}
        self.items = _with_lower_case_keys(items)
        self.exif = {key: value for key, value in items.items() if key.startswith("EXIF_")}
        self.envi = _with_lower_case_keys(dataset.GetMetadata("ENVI"))
        self.imagery_time = dataset.GetMetadataItem(TIME_ITEM, "IMAGERY")
        from_name = parse_file_name(path.stem)
        # A file's name and its exposure tags can describe only one band.
        self.from_name = from_name if band_count == 1 else NameInfo(time=from_name.time)
        self.exposure = exposure_in(path, self.exif, self.xmp) if band_count == 1 else {}
        self.position, self.rpcs = position_in(path, self.exif, self.xmp), dataset.GetMetadata("RPC")

    def band_info(self, index: int, band: gdal.Band) -> BandInfo:
        items = _with_lower_case_keys(band.GetMetadata())
        wavelength_nm = self._wavelength_nm(index, band, items)
        own_time = _iso_time(stated_time := items.get(TIME_ITEM.lower()) or self.imagery_time or "")
        name, table, code = (
            self._name(index, band, wavelength_nm),
            read_colour_table(band),
            band.GetColorInterpretation(),
        )
        info = BandInfo(
            name=name or self.from_name.band or self.path.stem,
            name_is_guessed=not name,
            wavelength_nm=wavelength_nm or self.from_name.wavelength_nm,
            wavelength_is_guessed=not wavelength_nm,
            colour_table=table,
            interpretation=code if code >= FIRST_SPECTRAL_COLOUR else 0,
            rpcs=self.rpcs,
            time=own_time or time_in(self.exif, self.xmp) or self.from_name.time,
            has_hour=not own_time or ":" in stated_time,
            position=self.position,
            capture_id=next((self.xmp[tag.name][0] for tag in maker_tags("capture_id") if tag.name in self.xmp), None),
            scale=band.GetScale() or 1.0,
            offset=band.GetOffset() or 0.0,
            unit=band.GetUnitType() or "",
            exif=self.exif,
            xmp=self.xmp,
            bandwidth_nm=self._bandwidth_nm(index, band),
            steps=tuple(filter(None, items.get(STEPS_ITEM.lower(), "").split(","))),
        )
        numbers: dict[str, Any] = dict(self.exposure)
        for key in NUMBER_ITEMS:
            if (value := first_number(items.get(key) or self.items.get(key))) is not None:
                numbers[key] = value
        info = replace(info, role=self._role(index, band, info), **numbers)
        family = family_of(self.xmp, "")
        is_raw = band.DataType == gdal.GDT_UInt16 and not (info.unit or info.steps) and not info.is_scaled
        if info.role == Role.THERMAL and is_raw and family and family.kelvin_per_count:
            return replace(info, scale=family.kelvin_per_count, unit=KELVIN)
        return info

    def _role(self, index: int, band: gdal.Band, info: BandInfo) -> Role:
        if recorded := next((role for role in Role if role == band.GetMetadataItem(ROLE_ITEM)), None):
            return recorded
        if first_number(self._envi_value(index, "bbl")) == 0:
            return Role.BAD
        if info.colour_table:
            return Role.CLASSES
        if (info.colour_nm or 0) > THERMAL_FROM_NM or info.unit == KELVIN:
            return Role.THERMAL
        is_integer = "Float" not in gdal.GetDataTypeName(band.DataType)
        coded = (role for role, ending in CODED_ENDINGS.items() if is_integer and ending.search(info.name))
        return next(coded, Role.SPECTRAL)

    def _envi_value(self, index: int, key: str) -> str | None:
        values = self.envi.get(key, "").strip("{} ").split(",")
        return values[index] if len(values) == self.band_count else None

    def _name(self, index: int, band: gdal.Band, wavelength_nm: float | None) -> str:
        """Return nothing for a lone band that is known only by its file's name."""
        name = self._xmp_value(index, NAME_TAGS) or band.GetDescription().strip()
        if name and not (self.band_count == 1 and name in ("Band 1", "Layer_1")):  # the defaults of ENVI and ERDAS
            return name
        if band.GetColorInterpretation() >= FIRST_SPECTRAL_COLOUR:
            name = gdal.GetColorInterpretationName(band.GetColorInterpretation())
            return colour_word(name) or str(name)
        if self.band_count == 1:
            return ""
        if colour := COLOURS.get(band.GetColorInterpretation()):
            return colour
        return f"{wavelength_nm:g} nm" if wavelength_nm else f"Band {index + 1}"

    def _wavelength_nm(self, index: int, band: gdal.Band, items: dict[str, str]) -> float | None:
        envi_unit = self.envi.get("wavelength_units")
        return (
            _nanometres(band.GetMetadataItem("CENTRAL_WAVELENGTH_UM", "IMAGERY"), "um", items.get("wavelength"))
            or _nanometres(items.get("wavelength"), items.get("wavelength_units") or envi_unit)
            or _nanometres(self._envi_value(index, "wavelength"), envi_unit)
            or _nanometres(self._xmp_value(index, WAVELENGTH_TAGS), "nm")
            or wavelength_in(band.GetDescription())
        )

    def _bandwidth_nm(self, index: int, band: gdal.Band) -> float | None:
        if width_nm := _nanometres(band.GetMetadataItem("FWHM_UM", "IMAGERY"), "um"):
            return width_nm
        width_nm = first_number(self._xmp_value(index, BANDWIDTH_TAGS))
        return self.from_name.bandwidth_nm if width_nm is None else width_nm

    def _xmp_value(self, index: int, tags: Sequence[Tag]) -> str:
        """Return the band's entry in the first of these tags that lists one value for each band."""
        for tag in tags:
            values = [value.strip() for text in self.xmp.get(tag.name, []) for value in text.split(",")]
            if len(values) == self.band_count:
                return values[index]
        return ""


def _with_lower_case_keys(items: dict[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in items.items()}


def _nanometres(text: str | None, unit: str | None, unrounded: str | None = None) -> float | None:
    """Convert a wavelength to nanometres.

    GDAL rounds its own copy of a wavelength to whole nanometres. If `unrounded` agrees with it, that is returned.
    """
    value = first_number(text) or 0.0
    if value <= 0:
        return None
    likely_factor = 1e3 if value < LARGEST_MICROMETRES else 1.0
    unit = (unit or "").lower().replace("unknown", "").replace("<unspecified>", "").strip()
    factor = (
        next((factor for start, factor in NANOMETRES_PER.items() if unit.startswith(start)), None)
        if unit
        else likely_factor
    )
    if not factor:
        return None
    unrounded_nm = _nanometres(unrounded, None) if unrounded else None
    if unrounded_nm and abs(unrounded_nm - value * factor) <= 0.5:
        return unrounded_nm
    return round(value * factor, 6)


def _iso_time(text: str | None) -> datetime | None:
    try:
        time = datetime.fromisoformat((text or "").replace("Z", "+00:00"))
    except ValueError:
        return None
    time = time.astimezone(timezone.utc) if time.tzinfo else time.replace(tzinfo=timezone.utc)
    return time if time.timestamp() else None  # GDAL gives the start of 1970 for a time that it cannot parse
