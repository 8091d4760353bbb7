"""Plain questions about a file that may lie inside an archive, where only GDAL can reach it."""

from __future__ import annotations

from pathlib import Path

from ...errors import InputError
from .gdal_environment import failing_as, gdal


def is_virtual(path: Path) -> bool:
    return path.as_posix().startswith("/vsi")


def exists(path: Path) -> bool:
    return gdal.VSIStatL(path.as_posix()) is not None if is_virtual(path) else path.is_file()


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
