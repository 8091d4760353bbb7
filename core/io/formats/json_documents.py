"""What Bandlock's JSON files share. Each names its format and version, and refers to other files by relative paths."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...catalogue.declarations import KEPT_FILES
from ...errors import InputError
from ...gdal_names import GdalName, path_or_name
from ...geometry.grid import Grid
from ...version import VERSION
from ..limits import MAX_TEXT_BYTES

Parsed = TypeVar("Parsed")
Document = dict[str, Any]


@dataclass(frozen=True)
class Format:
    name: str
    version: int = 1  # the earlier versions are read too


def write_document(scratch: Path, path: Path, form: Format, content: Document) -> None:
    """Write the document to `scratch`. It will be moved to `path`, so its paths are made relative to that."""

    def plain(value: object) -> object:
        """Convert a value to JSON's types. NaN and infinity become null."""
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, (list, tuple)):
            return [plain(each) for each in value]
        if isinstance(value, (np.ndarray, np.generic)):
            return plain(value.tolist())
        if isinstance(value, (Path, datetime)):
            return relative(value, path.parent) if isinstance(value, Path) else value.isoformat()
        return None if isinstance(value, float) and not math.isfinite(value) else value

    heading = {"format": form.name, "format_version": form.version, "software": f"Bandlock {VERSION}"}
    scratch.write_text(json.dumps(plain({**heading, **content}), indent=1) + "\n", encoding="utf-8")


def figures_of(job: str, result: Any) -> Document:  # noqa: ANN401
    """Return the report of a job whose result is a dataclass of plain values."""
    return {"job": job, **{key: value for key, value in asdict(result).items() if key not in ("grid", "report")}}


def relative(file: Path, folder: Path) -> str:
    """Return the path of a file from a folder, with forward slashes, or its absolute path if there is no such route."""
    if isinstance(file, GdalName):
        return str(file)
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.absolute().as_posix()


def read_document(
    path: Path, role: str, advice: str, parsers: Mapping[Format, Callable[[Document, Path], Parsed]]
) -> Parsed:
    """Read a JSON file with the parser for its format, which is given the content and the file's folder.

    A parser need not check types: whatever a wrong value makes it raise is reported as a damaged file. `role` names the
    kind of file in error messages, and `advice` ends them.
    """
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path} is over {MAX_TEXT_BYTES // 10**6} MB, too large for a {role}. {advice}")
        saved = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"The {role} {path} cannot be read: {error.strerror}. {advice}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"The {role} {path} is not JSON. {advice}") from error
    form = next((form for form in parsers if isinstance(saved, dict) and saved.get("format") == form.name), None)
    if form is None:
        raise InputError(f"{path} is not a Bandlock {role}. {advice}")
    versions = range(1, form.version + 1)
    if saved.get("format_version") not in versions:
        raise InputError(
            f"{path} has format version {saved.get('format_version')!r}, and this Bandlock reads version "
            f"{' or '.join(map(str, versions))}. Update Bandlock."
        )
    try:
        return parsers[form](saved, path.parent)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"The {role} {path} is damaged: {cause}. {advice}") from error


def grid_from(saved: Document) -> Grid:
    geotransform = saved["geotransform"] and tuple(map(float, saved["geotransform"]))
    points = tuple(tuple(map(float, point)) for point in saved["control_points"])
    grid = Grid(
        int(saved["width"]),
        int(saved["height"]),
        geotransform,
        str(saved["crs_wkt"]),
        points,
        optional(float, saved.get("epoch")),
    )
    if not grid.box.area or (geotransform is not None and len(geotransform) != 6) or any(len(p) != 5 for p in points):
        raise ValueError("a grid has no size, or broken georeferencing")
    return grid


def optional(parse: Callable[[Any], Parsed], saved: object) -> Parsed | None:
    """Parse a value that may be null."""
    return None if saved is None else parse(saved)


def finite(saved: float) -> float:
    if not math.isfinite(float(saved)):
        raise ValueError("a number is not finite")
    return float(saved)


def settings_from(saved: Document, folder: Path) -> Document:
    """Return a report's options, with the paths among them resolved from the report's folder."""
    settings = {
        name: path_or_name(value, folder) if name in KEPT_FILES else value for name, value in saved["settings"].items()
    }
    # In version 0.1, the unit auto kept the counts unless there was a calibration.
    is_first_version = str(saved.get("software")).startswith("Bandlock 0.1.")
    if is_first_version and settings.get("units") == "auto" and not settings.get("calibration"):
        settings["units"] = "counts"
    return settings
