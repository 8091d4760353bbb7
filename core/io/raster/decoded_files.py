"""Files that cannot be read cheaply in windows. They are decoded once, with all their bands, into a plain copy.

A JPEG or a PNG is one stream, so even a small window costs all the rows above it, for each band anew. JPEG 2000 and
files in archives do have windows, but those cost so much that a second pass over them is best made on the copy.
"""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...budget import budget
from ...geometry.boxes import Box
from ...kept import Kept, Shelf
from .gdal_environment import gdal, gdal_array

Result = TypeVar("Result")

STREAMS = ("JPEG", "PNG", "WEBP", "GIF", "BIGGIF")  # GDAL's drivers
ARCHIVES = ("/vsizip/", "/vsigzip/", "/vsi7z/", "/vsirar/")  # a plain tar file is not compressed
ENDINGS = {"JPEG": b"\xff\xd9", "PNG": b"IEND\xaeB`\x82"}  # the last bytes of a whole file, unless it has a trailer
# A copy that would take a larger share of the kept memory goes to a temporary file. A flight has many pictures, and
# needs a few at a time. A product has few bands, and needs them all.
PICTURE_SHARE, PRODUCT_SHARE = 1 / 2, 1 / 16


class DecodedFile:
    """The copy of one file, which all its bands share. Hold `lock` while using it."""

    def __init__(self, name: Path, driver: str, size_bytes: int, *, has_gaps: bool) -> None:
        self._name, self._driver, self._size_bytes, self._has_gaps = name, driver, size_bytes, has_gaps
        self.is_stream, self.is_lossy = driver in STREAMS, driver == "JPEG"
        self.lock, self._kept = threading.RLock(), Kept()
        self._left: list[str] = []  # temporary folders
        self.needed: Box | None = None  # the only part of a picture that is likely to be read from now on

    @classmethod
    def of(cls, name: Path, dataset: gdal.Dataset) -> DecodedFile | None:
        """Return None for a file that is best read where it lies."""
        driver = dataset.GetDriver().ShortName
        is_signed = dataset.GetRasterBand(1).GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE")  # a copy would lose that
        is_packed = driver == "GTiff" and name.as_posix().startswith(ARCHIVES) and not is_signed
        if not (driver in STREAMS or driver.startswith("JP2") or is_packed):
            return None
        pixel_bytes = dataset.RasterCount * gdal.GetDataTypeSize(dataset.GetRasterBand(1).DataType) // 8
        flags = {dataset.GetRasterBand(number + 1).GetMaskFlags() for number in range(dataset.RasterCount)}
        size_bytes = dataset.RasterXSize * dataset.RasterYSize * pixel_bytes
        return cls(name, driver, size_bytes, has_gaps=flags != {gdal.GMF_ALL_VALID})

    @property
    def is_plain(self) -> bool:
        """Whether it is a picture without a mask, which is held as an array."""
        return self.is_stream and not self._has_gaps and self._fits

    @property
    def _fits(self) -> bool:
        return self._size_bytes <= (PICTURE_SHARE if self.is_stream else PRODUCT_SHARE) * budget().kept_bytes

    def values(self, band: int, box: Box) -> np.ndarray:
        """Return a window of a plain picture, which must not be changed."""
        if self.needed and self.needed & box == box:
            if (part := self._kept.get(self.needed)) is None:
                part = self._array()[(slice(None), *self.needed.slices)].copy()
                self._kept.put(self.needed, part, part.nbytes)
            return np.asarray(part[band - 1][box.moved(-self.needed.left, -self.needed.top).slices])
        return np.asarray(self._array()[band - 1][box.slices])

    def _array(self) -> np.ndarray:
        if (array := self._kept.get("array")) is None:
            source = gdal.Open(str(self._name))
            array = _decoded(source.ReadAsArray()).reshape(source.RasterCount, source.RasterYSize, source.RasterXSize)
            self._kept.put("array", array, *((1, Shelf.IN_HAND) if self.needed else (array.nbytes, Shelf.MEMORY)))
        return np.asarray(array)

    def copy(self, *, is_wanted_whole: bool) -> gdal.Dataset | None:
        """Return the copy. Unless the file is a stream, it is made only for a reader that wants all of it.

        There is none if neither the memory nor the disk has room for it.
        """
        if self.is_plain:
            return gdal_array.OpenArray(self._array())
        if (found := self._kept.get("copy")) or not (self.is_stream or is_wanted_whole):
            return found
        source = gdal.Open(str(self._name))
        if self._fits:
            return self._kept.put(
                "copy", _decoded(gdal.GetDriverByName("MEM").CreateCopy("", source)), self._size_bytes
            )
        if shutil.disk_usage(tempfile.gettempdir()).free < 2 * self._size_bytes:
            return None
        folder = tempfile.mkdtemp(prefix="bandlock-")
        try:
            options = ["TILED=YES", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER"]
            copy = gdal.GetDriverByName("GTiff").CreateCopy(str(Path(folder, "copy.tif")), source, options=options)
            _decoded(copy).FlushCache()
        finally:  # an open file lives on without its name, except on Windows, where it is removed once it is closed
            shutil.rmtree(folder, ignore_errors=True)
            self._left += [folder] * Path(folder).exists()
        return self._kept.put("copy", copy, self._size_bytes, Shelf.DISK)

    def ends_properly(self) -> bool:
        """Whether its last bytes show that it is not cut short. If they do not, only decoding can tell."""
        ending = ENDINGS.get(self._driver, b"")
        with suppress(OSError), self._name.open("rb") as file:
            file.seek(-len(ending), os.SEEK_END)
            return bool(ending) and file.read() == ending
        return False

    def release(self) -> None:
        self._kept.clear()
        self.needed = None
        self._remove_left()

    def __del__(self) -> None:
        del self._kept  # this closes the copy
        self._remove_left()

    def _remove_left(self) -> None:
        while self._left:
            shutil.rmtree(self._left.pop(), ignore_errors=True)


def _decoded(result: Result | None) -> Result:
    """GDAL gives up on some truncated files without saying why. `failing_as` takes this as one of its errors."""
    if result is None:
        raise RuntimeError("it cannot be decoded to its end")
    return result
