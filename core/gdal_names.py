"""Names that GDAL opens and that are no files, such as /vsizip/a.zip/b.tif or HDF5:"a.h5"://Band1.

They travel as paths, so that a job treats them like any other input. An ordinary path would spoil them: it merges
slashes, and on Windows it turns them into backslashes.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

IN_ARCHIVE = re.compile(r"/vsi(?:zip|tar|gzip)/(?:\{(.+)\}|(.+?\.(?:zip|tar|tgz|gz))(?=/|$))", re.IGNORECASE)
# The driver, perhaps a number, the file with or without quotes, and the part of it.
PART_OF_FILE = re.compile(r'([A-Z][A-Z0-9_]+:(?:\d+:)?)(?:"(.+)"|((?:[A-Za-z]:)?[^:]+))(:.*)?')

if TYPE_CHECKING:
    _ConcretePath = Path
else:
    _ConcretePath = type(Path())  # before Python 3.12, Path itself cannot be subclassed


class GdalName(_ConcretePath):
    _text: str

    def __str__(self) -> str:
        """A path that was derived from a name, such as its parent, has no text of its own."""
        return getattr(self, "_text", None) or super().__str__().replace("\\", "/")

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return path_or_name, (str(self),)

    def absolute(self) -> GdalName:
        return self

    def resolve(self, strict: bool = False) -> GdalName:  # noqa: ARG002
        return self


def path_or_name(text: str, folder: Path | None = None) -> Path:
    """Return the path of a file, from the `folder` if one is given. A GDAL name's file is made absolute."""
    start = folder or Path()
    if (part := PART_OF_FILE.fullmatch(text)) and not _exists(start / text):
        file = (start / (part[2] or part[3])).absolute().as_posix()
        quote = "" if part[1].startswith("GTIFF_DIR") else '"'
        # The path that it stands as names the part, which tells the bands of one file apart.
        name = GdalName(Path(file).parent, (part[4] or file).replace("/", ":").rpartition(":")[2])
        name._text = f"{part[1]}{quote}{file}{quote}{part[4] or ''}"
        return name
    if text.startswith("/vsi"):
        # The braces keep the archive's own path whole, with its leading slash.
        archive = IN_ARCHIVE.match(text)
        if archive and archive[2] and not archive[2].startswith("/vsi") and "gzip" not in text[:8]:
            text = f"{text[: archive.start(2)]}{{{(start / archive[2]).absolute().as_posix()}}}{text[archive.end(2) :]}"
        name = GdalName(text)
        name._text = text if "gzip" in text[:8] else ""
        return name
    return start / text


def file_behind(path: Path) -> Path:
    """Return the file on the disk that a name leads to. That is the path itself, if it is an ordinary one."""
    found = IN_ARCHIVE.match(str(path)) if isinstance(path, GdalName) else None
    if found:
        return file_behind(path_or_name(found[1] or found[2]))
    part = PART_OF_FILE.fullmatch(str(path)) if isinstance(path, GdalName) else None
    return Path(part[2] or part[3]) if part else path


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False
