"""Reads EXIF tags exactly, and writes real EXIF and GPS directories into a GeoTIFF.

GDAL keeps EXIF items only in a TIFF tag of its own, which photogrammetry tools do not read. The layout of a directory
is that of the TIFF 6.0 specification (1992).
"""

from __future__ import annotations

import os
import struct
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from PIL import Image, TiffImagePlugin

EXIF_DIRECTORY, GPS_DIRECTORY, MAKE, MODEL = 34665, 34853, 271, 272
# The tags that hold for every band: aperture, version, times, focal lengths, pixel pitch and serial numbers.
CAMERA_TAGS = (33437, 36864, 36867, 36868, 37386, 37520, 37521, 37522, 41486, 41487, 41488, 41989, 42016, 42033)
BROKEN_TAG_ERRORS = (OSError, ValueError, TypeError, SyntaxError, struct.error, Image.DecompressionBombError)
ASCII, LONG = 2, 4  # TIFF's codes for the type of a value
CLASSIC_TIFF = b"II*\0"  # the start of a little-endian TIFF that is not a BigTIFF
LARGEST_OFFSET = 2**32 - 2**20  # offsets have 32 bits, and this leaves room for what is appended


def copy_camera_tags(source: Path, target: Path) -> None:
    """Append the source's make, model, time and GPS position to a TIFF. A BigTIFF keeps only GDAL's copy of them.

    The new values go at the end of the file, followed by a longer copy of the first directory. The header is then
    pointed at that copy, so no pixels move.
    """
    texts, directories = _camera_tags(source)
    if not (texts or directories):
        return
    with target.open("r+b") as file:
        if file.read(4) != CLASSIC_TIFF or target.stat().st_size > LARGEST_OFFSET:
            return
        file.seek(struct.unpack("<I", file.read(4))[0])
        entries = [file.read(12) for _ in range(struct.unpack("<H", file.read(2))[0])]
        next_directory = file.read(4)

        def even_end() -> int:
            """Move to the end of the file, pad it to an even offset as TIFF requires, and return that offset."""
            file.write(b"\0" * (file.seek(0, os.SEEK_END) % 2))
            return file.tell()

        for tag, text in texts.items():
            data = text.rstrip("\0").encode("ascii", "replace") + b"\0"
            if len(data) <= 4:  # so short a value stands in its entry
                entries.append(struct.pack("<HHI4s", tag, ASCII, len(data), data))
                continue
            entries.append(struct.pack("<HHII", tag, ASCII, len(data), even_end()))
            file.write(data)
        for tag, directory in directories.items():
            offset = even_end()
            entries.append(struct.pack("<HHII", tag, LONG, 1, offset))
            file.write(directory.tobytes(offset))
        entries.sort(key=lambda entry: struct.unpack("<H", entry[:2]))
        offset = even_end()
        file.write(struct.pack("<H", len(entries)) + b"".join(entries) + next_directory)
        file.seek(4)
        file.write(struct.pack("<I", offset))


def jpeg_segment_bytes(source: Path, name: str) -> int:
    """Return the size of all of a JPEG's segments of one kind, such as APP3."""
    with warnings.catch_warnings(), suppress(*BROKEN_TAG_ERRORS):
        warnings.simplefilter("ignore")
        with Image.open(source) as image:
            return sum(len(data) for kind, data in getattr(image, "applist", ()) if kind == name)
    return 0


def exact_tags(source: Path) -> dict[int, Any]:
    """Return the main and the EXIF directory by tag number. GDAL hides some of these tags, and rounds others."""
    with _opened(source) as exif:
        return {**exif, **exif.get_ifd(EXIF_DIRECTORY)}
    return {}


def exact_gps_tags(source: Path) -> dict[int, Any]:
    with _opened(source) as exif:
        return dict(exif.get_ifd(GPS_DIRECTORY))
    return {}


def _camera_tags(source: Path) -> tuple[dict[int, str], dict[int, TiffImagePlugin.ImageFileDirectory_v2]]:
    """Return the make and model, and the EXIF and GPS directories to copy. Both are empty if the tags are broken."""
    with _opened(source) as exif:
        camera = {tag: value for tag, value in exif.get_ifd(EXIF_DIRECTORY).items() if tag in CAMERA_TAGS}
        directories = {}
        for group, values in ((EXIF_DIRECTORY, camera), (GPS_DIRECTORY, exif.get_ifd(GPS_DIRECTORY))):
            if values:
                directories[group] = TiffImagePlugin.ImageFileDirectory_v2(group=group)
                directories[group].update(values)
                directories[group].tobytes(0)  # a value that cannot be written fails here, before the output is touched
        return {tag: str(exif[tag]) for tag in (MAKE, MODEL) if tag in exif}, directories
    return {}, {}


@contextmanager
def _opened(source: Path) -> Iterator[Image.Exif]:
    """Yield a file's tags, which are empty if it has none. A broken tag ends the caller's block without an error."""
    with ExitStack() as stack, warnings.catch_warnings(), suppress(*BROKEN_TAG_ERRORS):
        warnings.simplefilter("ignore")
        exif = Image.Exif()
        with suppress(*BROKEN_TAG_ERRORS):
            file = stack.enter_context(source.open("rb"))
            if file.read(2) in (b"II", b"MM"):  # Pillow opens few multi-band TIFFs, but reads the tags of all
                file.seek(0)
                exif.load_from_fp(file)
            else:
                exif = Image.open(file, formats=["JPEG", "PNG"]).getexif()
        yield exif
