"""Which existing files an output may replace. The rules catch ordinary slips, such as a forgotten name."""

from __future__ import annotations

import json
import os
import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from ...errors import InputError
from ..formats.tiepoint_file import CAMERAS_LAYER, FOOTPRINTS_LAYER, POINTS_LAYER, RESIDUALS_LAYER, SEAMLINES_LAYER
from ..products.captures import group_captures
from ..products.file_names import ANY_COLOUR
from ..products.gathering import is_image, is_made_from, recognised
from ..raster.frames import Frame, open_frames
from ..raster.gdal_environment import failing_as, gdal
from ..raster.virtual_files import first_bytes
from .read_files import ReadFiles

RASTER_OUTPUTS = (".tif", ".tiff", ".vrt", ".png")
OWN_LAYERS = {POINTS_LAYER, RESIDUALS_LAYER, FOOTPRINTS_LAYER, CAMERAS_LAYER, SEAMLINES_LAYER, "common"}
QGIS_TABLES = {"layer_styles"}  # QGIS adds this when a style is saved, which describes only our layers
SQLITE_SIGNATURE = b"SQLite format 3"
HEAD_BYTES = 400  # of a report, which names its software and its job there


def require_replaceable(output: Path, inputs: ReadFiles) -> None:
    """Raise InputError unless the output is new, or replaces a file that nothing depends on and that is of its kind."""
    if not output.resolve().parent.is_dir():
        raise InputError(f"The folder of {output} does not exist. Create it, or choose another.")
    if not output.exists():
        return
    if not output.is_file():
        raise InputError(f"{output} is a folder or a device. Give the name of a file.")
    if output in inputs:
        raise InputError(f"{output} is one of the inputs, and would be overwritten. Choose another name.")
    if not os.access(output, os.W_OK):
        raise InputError(f"{output} is read-only. Choose another name.")
    if others := _layers_of_others(output):
        raise InputError(f"{output} holds layers that would be lost, such as {others[0]}. Choose another name.")
    if output.suffix.lower() not in RASTER_OUTPUTS and is_image(output):
        raise InputError(f"{output} is an image, and this output is not one. Was the output's name left out?")
    try:
        output.rename(output)  # this changes nothing, and Windows refuses it while the file is open
    except PermissionError as error:
        raise InputError(
            f"{output} is open in another program, and cannot be replaced. Remove its layer from QGIS, or choose "
            "another name."
        ) from error


def require_ours_or_free(path: Path) -> None:
    if os.path.lexists(path) and not is_bandlocks(path):
        raise InputError(f"{path} would be written too, and is not Bandlock's. Move it, or choose another output name.")


def require_no_frame(output: Path, frames: Sequence[Frame]) -> None:
    """Refuse to replace a frame of the inputs' own capture or mission, as `-o band_*.tif` would without a name."""
    beside = [frame for frame in frames if frame.path.parent == output.parent]
    if not (beside and output.is_file() and is_image(output)):
        return
    try:
        own = open_frames(output)
        if is_made_from(output, {frame.path.name for frame in frames}):
            return
    except InputError:
        return
    alike = [frame for frame in beside if frame.alone == own[0].alone]
    captures = group_captures(recognised([*alike, *own])[0], by_time=False)
    is_of_capture = any(len({f.path for f in each}) > 1 and output in [f.path for f in each] for each in captures)
    is_of_series = _pattern(output) in {_pattern(frame.path) for frame in alike if frame.grid.box == own[0].grid.box}
    if is_of_capture or is_of_series:
        raise InputError(
            f"{output} is a frame like the inputs, and would be overwritten. Was the output's name left out?"
        )


def _pattern(path: Path) -> str:
    """Return a file's name without what differs between frames: numbers, colours, and a last letter."""
    return re.sub(
        r"(?<![a-z])[a-z]#|#+|(?<![a-z])[a-z]$", "#", re.sub(r"\d+", "#", ANY_COLOUR.sub("#", path.stem).casefold())
    )


def is_bandlocks(path: Path) -> bool:
    """Return whether Bandlock wrote a GeoTIFF, a JSON file, a web page or a GeoPackage."""
    start = first_bytes(path, HEAD_BYTES)
    if start.startswith(SQLITE_SIGNATURE):
        return not _layers_of_others(path)
    if start.startswith((b"II", b"MM")):
        with suppress(InputError), failing_as(f"{path} cannot be read"):
            return str(gdal.Open(str(path)).GetMetadataItem("TIFFTAG_SOFTWARE")).startswith("Bandlock")
    if path.suffix == ".html" and path.is_file():
        return b"<footer>Made by Bandlock" in path.read_bytes()
    return b'"software": "Bandlock' in start


def job_of_report(path: Path) -> str | None:
    found = re.search(rb'"job": ("[\w-]+")', first_bytes(path, HEAD_BYTES))
    return str(json.loads(found[1])) if found and is_bandlocks(path) else None


def _layers_of_others(path: Path) -> list[str]:
    """Return the layers of a GeoPackage that Bandlock did not write."""
    if not first_bytes(path, len(SQLITE_SIGNATURE)).startswith(SQLITE_SIGNATURE):
        return []
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            names = [name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")]
            is_ours = "gpkg_metadata" in {
                name for (name,) in database.execute("SELECT name FROM sqlite_master")
            } and any("BANDLOCK_" in text for (text,) in database.execute("SELECT metadata FROM gpkg_metadata"))
    except sqlite3.Error:
        return ["those of a database that cannot be read"]
    return sorted(set(names) - QGIS_TABLES - (OWN_LAYERS if is_ours else set()))
