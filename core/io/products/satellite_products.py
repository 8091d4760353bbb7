"""Finds the files of a satellite product in its folders or its archive, and asks `sensors/` what they hold."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...gdal_names import path_or_name
from ...sensors.product_interface import ProductBand, ProductFile
from ...sensors.table import PRODUCTS
from ..limits import MAX_TEXT_BYTES
from ..raster.gdal_environment import failing_as, gdal
from ..raster.virtual_files import exists, first_bytes

ARCHIVES = {".zip": "/vsizip", ".tar": "/vsitar"}
NESTED_FOLDER = "GRANULE"  # below which a SAFE folder keeps its images, at most three folders down
NESTING = 4


@dataclass(frozen=True)
class ProductImage:
    """One file of a product."""

    title: str
    scene: str
    bands: Sequence[ProductBand]


def product_image(path: Path, band_count: int) -> ProductImage | None:
    """Return what a georeferenced file holds if it belongs to a known product."""
    above = list(path.parents)[:NESTING]
    folders = [path.parent, *(folder.parent for folder in above if folder.name == NESTED_FOLDER)]

    def metadata(names: Sequence[str]) -> bytes:
        found = next((file for folder in folders for name in names if exists(file := folder / name)), None)
        return first_bytes(found, MAX_TEXT_BYTES) if found else b""

    file = ProductFile(path.stem, band_count, lambda stem: exists(path.with_name(stem + path.suffix)), metadata)
    for family in PRODUCTS:
        try:
            if bands := family.bands(file):
                return ProductImage(family.title, f"{folders[-1]}/{family.scene(path.stem)}", bands)
        except ValueError as error:
            raise InputError(
                f"The metadata of the {family.title} product that holds {path} is damaged: {error}. Download it again."
            ) from error
    return None


def is_packed_product(path: Path) -> bool:
    """Return whether a path is an archive, or a folder whose images lie in folders below it."""
    return (path / NESTED_FOLDER).is_dir() or (path.suffix.lower() in ARCHIVES and path.is_file())


def packed_images(path: Path) -> list[Path]:
    """Return the images of the product in an archive or in nested folders. Nothing is unpacked."""
    root = path if path.is_dir() else path_or_name(f"{ARCHIVES[path.suffix.lower()]}/{{{path.absolute().as_posix()}}}")
    with failing_as(f"{path} cannot be read: download it again"):
        names = sorted(gdal.ReadDirRecursive(os.fspath(root)) or [])
    if not (images := wanted_names(names)):
        titles = ", ".join(family.title for family in PRODUCTS)
        raise InputError(f"{path} holds no product that Bandlock knows ({titles}). Unpack it, and give its images.")
    return [root / name for name in images]


def wanted_names(names: Sequence[str]) -> list[str]:
    """Return those of some files that are a product's bands and masks, and not its previews or ancillary layers."""
    return [name for family in PRODUCTS for name in family.members(names)]
