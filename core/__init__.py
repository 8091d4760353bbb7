"""Bandlock without QGIS. The names in `__all__` are the public interface; the modules below are private.

The jobs import OpenCV and GDAL when they are called, so that their absence can be explained.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Union

from . import catalogue as _catalogue
from .dependencies import require_libraries as _require_libraries
from .errors import BandlockError, CancelledError, InputError, MissingDependencyError
from .feedback import Feedback
from .options import as_path as _as_path
from .solution import BandResult, StackResult, Status

__all__ = [
    "BandResult",
    "BandlockError",
    "CancelledError",
    "Feedback",
    "InputError",
    "MissingDependencyError",
    "StackResult",
    "Status",
    "align",
    "apply",
]

_Path = Union[str, "os.PathLike[str]"]
_Inputs = Union[_Path, Iterable[_Path]]


def align(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> StackResult:
    """Align the bands of one capture and write them as a GeoTIFF. The options are those of `bandlock align`."""
    _require_libraries()
    from .jobs.align import run

    return run(_paths(inputs), _as_path(output, "output"), feedback or Feedback(), **_catalogue.ALIGN.settings(options))


def apply(inputs: _Inputs, output: _Path, *, feedback: Feedback | None = None, **options: object) -> StackResult:
    """Stack bands with a saved `solution`. The options are those of `bandlock apply`."""
    _require_libraries()
    from .jobs.apply import run

    return run(_paths(inputs), _as_path(output, "output"), feedback or Feedback(), **_catalogue.APPLY.settings(options))


def _paths(inputs: _Inputs) -> list[Path]:
    paths = [_as_path(path, "input") for path in ([inputs] if isinstance(inputs, (str, os.PathLike)) else inputs)]
    if not paths:
        raise InputError("No input was given. Name the files, or their folder.")
    return paths
