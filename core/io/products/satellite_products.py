"""Finds the files of a satellite product in its folders or its archive, and asks `sensors/` what they hold."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...gdal_names import path_or_name
from ...sensors.product_interface import ProductBand, ProductFile
from ...sensors.table import PRODUCTS
from ..limits import MAX_TEXT_BYTES
from ..raster.gdal_environment import failing_as, gdal
from ..raster.virtual_files import first_bytes, names_in

ARCHIVES = {".zip": "/vsizip", ".tar": "/vsitar", ".tar.gz": "/vsitar", ".tgz": "/vsitar"}
# The folders in which a product keeps its images, below its metadata.
INNER_FOLDERS = re.compile(r"GRANULE|IMG_DATA|R[126]0m|PSScene")
MOST_METADATA = 12  # files of one kind that are read for an image


@dataclass(frozen=True)
class ProductImage:
    """One file of a product."""

    title: str
    scene: str
    bands: Sequence[ProductBand]


def product_image(path: Path, band_count: int, items: Mapping[str, str]) -> ProductImage | None:
    """Return what a georeferenced file holds if it belongs to a known product. `items` are its own metadata."""
    folders = [path.parent]
    while INNER_FOLDERS.fullmatch(folders[-1].name) or folders[-1].parent.name == "GRANULE":
        folders.append(folders[-1].parent)

    def metadata(pattern: str) -> Iterator[bytes]:
        fits = re.compile(pattern, re.IGNORECASE).fullmatch
        found = [folder / name for folder in folders for name in names_in(folder) if fits(name)]
        found.sort(key=lambda file: -_alike_letters(file.name, path.name))
        return (first_bytes(file, MAX_TEXT_BYTES) for file in found[:MOST_METADATA])

    file = ProductFile(path.stem, path.suffix.lower(), band_count, items, lambda: names_in(path.parent), metadata)
    for family in PRODUCTS:
        try:
            if bands := family.bands(file):
                return ProductImage(family.title, f"{folders[-1]}/{family.scene(path.stem)}", bands)
        except ValueError as error:
            raise InputError(
                f"The metadata of the {family.title} product that holds {path} is damaged: {error}. Download it again."
            ) from error
    return None


def _alike_letters(one: str, other: str) -> int:
    """Return how many letters two names share at their start."""
    return next((place for place, (a, b) in enumerate(zip(one, other)) if a != b), min(len(one), len(other)))


def is_packed_product(path: Path) -> bool:
    """Return whether a path is an archive, or a folder whose images lie in folders below it."""
    is_nested = (path / "GRANULE").is_dir() or ((path / "R10m").is_dir() and any(path.glob("*.xml")))
    return is_nested or (bool(_archive_prefix(path)) and path.is_file())


def _archive_prefix(path: Path) -> str | None:
    return next((prefix for ending, prefix in ARCHIVES.items() if path.name.lower().endswith(ending)), None)


def packed_images(path: Path) -> list[Path]:
    """Return the images of the product in an archive or in nested folders. Nothing is unpacked."""
    root = path if path.is_dir() else path_or_name(f"{_archive_prefix(path)}/{{{path.absolute().as_posix()}}}")
    with failing_as(f"{path} cannot be read: download it again"):
        names = sorted(gdal.ReadDirRecursive(os.fspath(root)) or [])
    if not (images := wanted_names(names)):
        titles = ", ".join(family.title for family in PRODUCTS)
        raise InputError(f"{path} holds no product that Bandlock knows ({titles}). Unpack it, and give its images.")
    return [root / name for name in images]


def wanted_names(names: Sequence[str]) -> list[str]:
    """Return those of some files that are a product's bands and masks, and not its previews or ancillary layers."""
    return [name for family in PRODUCTS for name in family.members(names)]
