"""Turns the files, folders and archives that a user gives into frames, and says why any file was skipped."""

from __future__ import annotations

import filecmp
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from ...data.solution import Skipped
from ...errors import InputError
from ..raster.band_metadata import SOURCES_ITEM, with_file_name
from ..raster.frames import Frame, open_frames
from ..raster.gdal_environment import failing_as, gdal
from ..raster.vrt_validation import require_harmless
from .band_names import read_names
from .file_names import natural_order
from .satellite_products import is_packed_product, packed_images, wanted_names

MEASUREMENT_SUFFIXES = {".tif", ".tiff", ".jp2", ".j2k", ".vrt", ".img", ".dat", ".bsq", ".bil", ".bip", ".pgm"}
PICTURE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp"}
SIDECAR_SUFFIXES = {".xml", ".ovr", ".msk", ".hdr", ".tfw", ".jgw", ".pgw", ".wld", ".prj", ".qml"}
HEIGHTS_ENDING = ".heights.tif"  # of the height map beside a saved solution
PREVIEW_WORDS = ("preview", "thumb", "quicklook", "browse")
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
    for path in inputs:
        if not path.is_dir() and not is_packed_product(path):
            try:
                frames += open_frames(path)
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
        files = packed_images(folder) if is_packed_product(folder) else [p for p in folder.iterdir() if p.is_file()]
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be read: {error.strerror}.") from error
    frames, skipped, names = [], [], {path.name for path in files}
    of_product = set(wanted_names(sorted(names)))
    for path in sorted(files, key=lambda path: natural_order(path.name)):
        if reason := _reason_not_an_input(path, of_product):
            skipped.append(Skipped(path, reason))
            continue
        try:
            require_harmless(path, top or folder)
            opened = open_frames(path)
            if (opened[0].alone or not keep_stacks) and _is_made_from(path, names):
                skipped.append(Skipped(path, "made from other files of this folder"))
                continue
            _read_last_row(opened[-1])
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


def _reason_not_an_input(path: Path, of_product: set[str]) -> str | None:
    """Return why a file in a folder is skipped for its name alone, or None if it should be opened."""
    suffix = path.suffix.lower()
    if suffix in SIDECAR_SUFFIXES or path.name.endswith(HEIGHTS_ENDING):
        return "a sidecar file"
    is_image = suffix in MEASUREMENT_SUFFIXES | PICTURE_SUFFIXES or path.with_suffix(".hdr").exists()
    if path.name.startswith(".") or not is_image:
        return "not an image"
    if any(word in path.stem.lower() for word in PREVIEW_WORDS):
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


def _is_made_from(path: Path, names: set[str]) -> bool:
    """Return whether Bandlock made this file from a file with one of these names.

    An output that has the name of its own source has replaced that source, so it counts as an input.
    """
    with failing_as(f"{path} cannot be read"):
        sources = set(map(unquote, (gdal.Open(str(path)).GetMetadataItem(SOURCES_ITEM) or "").split("/")))
    return path.name not in sources and bool(sources & names)


def _read_last_row(frame: Frame) -> None:
    """Raise InputError if the file is truncated. Opening it does not show that."""
    with failing_as(f"{frame.path} is damaged or cut short: copy it again"):
        dataset = gdal.Open(str(frame.path))
        dataset.GetRasterBand(frame.band).ReadRaster(frame.grid.width - 1, frame.grid.height - 1, 1, 1)
