"""Turns the files, folders and archives that a user gives into frames, and says why any file was skipped."""

from __future__ import annotations

import filecmp
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from ...catalogue.declarations import as_path
from ...data.solution import Skipped
from ...errors import InputError
from .. import limits
from ..raster.band_metadata import SOURCES_ITEM, with_file_name
from ..raster.frames import Frame, open_frames
from ..raster.gdal_environment import failing_as, gdal
from ..raster.vrt_validation import require_harmless
from .band_names import read_names
from .file_names import natural_order
from .satellite_products import is_packed_product, packed_images, wanted_names

MEASUREMENT_SUFFIXES = {".tif", ".tiff", ".jp2", ".j2k", ".vrt", ".img", ".dat", ".bsq", ".bil", ".bip", ".pgm"}
MEASUREMENT_SUFFIXES |= {".fits", ".fit", ".fts", ".nc", ".h5", ".hdf", ".he5", ".ntf", ".nitf", ".pix", ".ers", ".kea"}
PICTURE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp"}
SIDECAR_SUFFIXES = {".xml", ".ovr", ".msk", ".hdr", ".tfw", ".jgw", ".pgw", ".wld", ".prj", ".qml", ".sta", ".stx"}
HEIGHTS_ENDING = ".heights.tif"  # of the height map beside a saved solution
PREVIEW = re.compile(r"(?<![a-z])(preview|thumb(nail)?s?|quick_?look|browse)(?![a-z])", re.IGNORECASE)
SIDECAR, NOT_AN_IMAGE = NO_IMAGES = "a sidecar file", "not an image"
BESIDE_SINGLES = "a colour picture or a stack beside single bands"
# What file managers add to the name of a copy: " (1)", " - Copy", " copy 2", " 2", and the like in any language.
COPY_ENDING = re.compile(r"(\s?\(.*\)|\s-\s.+|[ _]copy.*|\s\d+)$|^copy of ", re.IGNORECASE)


def gather_frames(inputs: Iterable[Path], *, skip_damaged: bool = False) -> tuple[list[Frame], list[Skipped]]:
    """Return the frames of some files and folders, and the files that were skipped.

    Files keep their order, and a folder's frames are ordered by wavelength. A damaged file in a folder is always
    skipped. One that is named directly raises InputError, unless `skip_damaged` is set.
    """
    frames: list[Frame] = []
    skipped: list[Skipped] = []
    inputs = list(inputs)
    limits.require_few_files(len(inputs), "The inputs")
    stems = Counter(path.with_suffix("") for path in inputs if path.name)
    for path in inputs:
        if path.suffix.lower() in SIDECAR_SUFFIXES and _is_beside_an_input(path, stems):  # as a wildcard brings them
            skipped.append(Skipped(path, SIDECAR))
            continue
        if not path.is_dir() and not is_packed_product(path):
            try:
                frames += _opened(path)
            except InputError as error:
                if not (skip_damaged and path.is_file()):
                    raise
                skipped.append(Skipped(path, str(error), needs_a_look=True))
            continue
        found, left_out = folder_frames(path)
        if not found:
            causes = "".join(f" {entry.reason}" for entry in left_out if entry.needs_a_look)
            raise InputError(f"The folder {path} holds no images that can be read.{causes}")
        frames += found
        skipped += left_out
    if not frames:
        raise InputError(skipped[0].reason)
    frames, copies = recognised(frames)
    return frames, skipped + copies


def _is_beside_an_input(sidecar: Path, stems: Counter[Path]) -> bool:
    """A sidecar replaces its image's suffix, as in a.hdr, or adds one or two to it, as in a.tif.aux.xml."""
    once = sidecar.with_suffix("")
    return stems[once] > 1 or stems[once.with_suffix("")] > 0 or stems[once.with_suffix("").with_suffix("")] > 0


def _opened(path: Path) -> list[Frame]:
    frames = open_frames(path)
    limits.require_canvas(frames[0].grid.width, frames[0].grid.height, f"An image made of {path}")
    return frames


def is_image(path: Path) -> bool:
    """Return whether a file is a raster, by its first bytes. Tables of numbers and GeoPackages do not count."""
    with suppress(InputError), failing_as(f"{path} cannot be read"):
        driver = gdal.IdentifyDriverEx(str(path), gdal.OF_RASTER) if path.stat().st_size else None
        return driver is not None and driver.ShortName not in ("XYZ", "GPKG", "SQLite", "Rasterlite", "STACIT", "PDF")
    return False


def recognised(frames: Sequence[Frame]) -> tuple[list[Frame], list[Skipped]]:
    """Return frames with the bands and captures that their names give as a set, and the copies that were left out."""
    copies = _copies(list(dict.fromkeys(frame.path for frame in frames)))
    frames = [frame for frame in frames if frame.path not in copies]
    names = read_names(frame.path.stem for frame in frames if frame.alone)
    named = [
        replace(frame, info=with_file_name(frame.info, frame.path, names[frame.path.stem])) if frame.alone else frame
        for frame in frames
    ]
    return named, [Skipped(path, f"an identical copy of {original.name}") for path, original in copies.items()]


def folder_frames(
    folder: Path, top: Path | None = None, *, keep_stacks: bool = False
) -> tuple[list[Frame], list[Skipped]]:
    """Return the frames in one folder in order of wavelength, and the files that were skipped, each with its reason.

    `top` is the folder that the user gave, if this one lies below it. Multi-band files beside single bands are usually
    by-products, and are skipped. With `keep_stacks`, only colour pictures are skipped for that reason.
    """
    try:
        files = packed_images(folder) if is_packed_product(folder) else _files_in(folder)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be read: {error.strerror}.") from error
    frames, skipped, names = [], [], {path.name for path in files}
    of_product = set(wanted_names(sorted(names)))
    for path in sorted(files, key=lambda path: natural_order(path.name)):
        if reason := _reason_not_an_input(path, names, of_product):
            skipped.append(Skipped(path, reason))
            continue
        try:
            as_path(path, "image")  # refuses a name that is not UTF-8, which GDAL cannot be given
            require_harmless(path, top or folder)
            opened = _opened(path)
            if (opened[0].alone or not keep_stacks) and is_made_from(path, names):
                skipped.append(Skipped(path, "made from other files of this folder"))
                continue
            opened[-1].pixels.require_last_pixel()
            frames += opened
        except InputError as error:
            skipped.append(Skipped(path, str(error), needs_a_look=True))
    if sum(frame.alone for frame in frames) > 1:
        extras = {frame.path for frame in frames if not frame.alone}
        extras = {path for path in extras if not keep_stacks or path.suffix.lower() in PICTURE_SUFFIXES}
        skipped += [Skipped(path, BESIDE_SINGLES) for path in sorted(extras)]
        frames = [frame for frame in frames if frame.path not in extras]
    frames, copies = recognised(frames)
    return sorted(frames, key=lambda frame: frame.info.colour_nm or math.inf), skipped + copies


def holds_images(folder: Path) -> bool:
    """Return whether any file in the folder itself is named like an input."""
    with suppress(OSError):  # whoever reads the folder names the cause
        names = {path.name for path in _files_in(folder)}
        return any(_reason_not_an_input(folder / name, names, set()) is None for name in names)
    return True


def _files_in(folder: Path) -> list[Path]:
    """A link whose file is gone counts too, so that it is reported."""
    with os.scandir(folder) as entries:
        names = [each.name for each in entries if each.is_file() or (each.is_symlink() and not Path(each).exists())]
    suffixes = (*MEASUREMENT_SUFFIXES, *PICTURE_SUFFIXES)
    limits.require_few_files(sum(name.lower().endswith(suffixes) for name in names), f"The images in {folder}")
    return [folder / name for name in names]


def _reason_not_an_input(path: Path, names: set[str], of_product: set[str]) -> str | None:
    """Return why a file in a folder is skipped for its name alone, or None if it should be opened."""
    suffix = path.suffix.lower()
    if suffix in SIDECAR_SUFFIXES or path.name.endswith(HEIGHTS_ENDING):
        return SIDECAR
    may_be_image = suffix in MEASUREMENT_SUFFIXES or suffix in PICTURE_SUFFIXES or f"{path.stem}.hdr" in names
    if path.name.startswith(".") or not may_be_image:
        return NOT_AN_IMAGE
    if PREVIEW.search(path.stem):
        return "a preview"
    if of_product and path.name not in of_product:
        return "none of the product's bands or cloud masks"
    return None


def _copies(paths: list[Path]) -> dict[Path, Path]:
    """Return the original of each file that is named as a copy, and has the same bytes. A mere pair is kept."""
    given = set(paths) if len(paths) > 2 else set()
    originals = {path: path.with_name(COPY_ENDING.sub("", path.stem) + path.suffix or path.name) for path in given}
    return {
        path: originals[path]
        for path in paths
        if originals.get(path, path) != path
        and originals[path] in given
        and path.is_file()
        and filecmp.cmp(path, originals[path], shallow=False)
    }


def is_made_from(path: Path, names: set[str]) -> bool:
    """Return whether Bandlock made this file from a file with one of these names.

    An output that has the name of its own source has replaced that source, so it counts as an input.
    """
    with failing_as(f"{path} cannot be read"):
        sources = set(map(unquote, (gdal.Open(str(path)).GetMetadataItem(SOURCES_ITEM) or "").split("/")))
    return path.name not in sources and bool(sources & names)
