"""Checks that a file was written whole. GDAL reports no error for some writes that fail while it closes a file."""

from __future__ import annotations

import os
from pathlib import Path

from ...errors import InputError
from ..raster.gdal_environment import failing_as, gdal


def require_complete(scratch: Path, output: Path) -> None:
    """Raise InputError or OSError unless the scratch file of an output is whole, and on the disk."""
    size = scratch.stat().st_size
    with scratch.open("r+b", buffering=0) as file:
        # A write that met a full disk or a limit has left no room for one more byte.
        file.seek(size)
        file.write(b"\0")
        file.truncate(size)
        os.fsync(file.fileno())  # a network drive reports a full disk only now
    if scratch.suffix.lower() in (".tif", ".tiff"):
        problem = f"{output} could not be written whole: the disk may be full"
        with failing_as(problem):
            is_whole = _has_every_block(gdal.Open(str(scratch)), size)
        if not is_whole:
            raise InputError(f"{problem}.")


def _has_every_block(dataset: gdal.Dataset, size: int) -> bool:
    """Whether each block of each band and overview lies within the file."""
    for band in (dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)):
        for level in (band, *map(band.GetOverview, range(band.GetOverviewCount()))):
            width, height = level.GetBlockSize()
            for block in (
                f"{x}_{y}" for x in range(-(-level.XSize // width)) for y in range(-(-level.YSize // height))
            ):
                start, length = (
                    int(level.GetMetadataItem(f"BLOCK_{part}_{block}", "TIFF") or 0) for part in ("OFFSET", "SIZE")
                )
                if not (start and length and start + length <= size):
                    return False
    return True
