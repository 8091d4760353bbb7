"""Plain questions about a file that may lie inside an archive, where only GDAL can reach it."""

from __future__ import annotations

import time
from functools import lru_cache
from pathlib import Path

from ...errors import InputError
from .gdal_environment import failing_as, gdal


def is_virtual(path: Path) -> bool:
    return path.as_posix().startswith("/vsi")


def names_in(folder: Path) -> tuple[str, ...]:
    """Return the names in a folder, or none if it cannot be listed."""
    try:
        if not is_virtual(folder):
            return _listing(folder.absolute(), folder.stat().st_mtime_ns, int(time.monotonic()))
        with failing_as(f"{folder} cannot be read"):
            return tuple(sorted(gdal.ReadDir(folder.as_posix()) or ()))
    except (OSError, InputError):
        return ()


@lru_cache(maxsize=8)
def _listing(folder: Path, _changed_ns: int, _second: int) -> tuple[str, ...]:
    """Each of a large folder's files asks for this. It is kept for a second, since some disks date changes coarsely."""
    return tuple(sorted(entry.name for entry in folder.iterdir()))


def first_bytes(path: Path, most: int) -> bytes:
    """Return the start of a file, or nothing if it cannot be read. Opening it as an image will report that."""
    try:
        if not is_virtual(path):
            with path.open("rb") as file:
                return file.read(most)
        with failing_as(f"{path} cannot be read"):
            if not (found := gdal.VSIStatL(path.as_posix())) or not (handle := gdal.VSIFOpenL(path.as_posix(), "rb")):
                return b""
            data = gdal.VSIFReadL(1, min(most, found.size), handle)
            gdal.VSIFCloseL(handle)
            return bytes(data or b"")
    except (OSError, InputError):
        return b""
