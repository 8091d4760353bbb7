"""Some files that GDAL opens are only recipes, which name other files, servers or code. This is what they may do."""

from __future__ import annotations

import html
import re
from pathlib import Path

from ...errors import InputError

REMOTE = re.compile(r"/vsi(?!zip/|tar/|gzip/|mem/)\w+[/?]|\b(https?|ftp|s3|gs):/", re.IGNORECASE)
# What GDAL knows a recipe by, whatever the file is called.
RECIPE = re.compile(
    rb"<(VRTDataset|OGRVRTDataSource|GDAL_WM|WCS_GDAL|GDALTileIndex|MRF_META|WM[ST]\w*Capabilities)|gdal_streamed_alg",
    re.IGNORECASE,
)
SOURCE = re.compile(r"<(?:SourceFilename|SourceDataset|SrcDataSource)\b([^>]*)>([^<]*)<", re.IGNORECASE)
HEAD_BYTES, MAX_VRT_BYTES, MAX_NESTING = 2048, 200_000_000, 8


def require_harmless(path: Path, folder: Path | None = None, depth: int = 0) -> None:
    """A VRT may name images on this machine; one that was merely found in a `folder`, only those below that."""
    if REMOTE.search(path.as_posix()):
        raise InputError(f"{path} is on a server, and Bandlock reads only local files. Download it first.")
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES).split(b"\0")[0]
            data = head + file.read(MAX_VRT_BYTES) if RECIPE.search(head) else b""
    except OSError:  # GDAL will say what is wrong
        return
    if not data:
        return
    text = data.decode("utf-8", "replace")
    if path.suffix.lower() != ".vrt" or "<VRTDataset" not in text:
        raise InputError(f"{path} is no image, but a recipe that names other files or servers. Export it as a GeoTIFF.")
    if re.search(r"PixelFunction(Code|Language)|<!ENTITY|<!\[CDATA", text, re.IGNORECASE):
        raise InputError(f"{path} holds code or entities, which Bandlock does not run. Export it as a GeoTIFF.")
    if depth >= MAX_NESTING or len(data) > MAX_VRT_BYTES:
        raise InputError(
            f"{path} is over {MAX_VRT_BYTES // 10**6} MB, or nests over {MAX_NESTING} deep. Export it as a GeoTIFF."
        )
    is_raw = "vrtrawrasterband" in text.lower()  # such a band would show any file's bytes
    home = (folder or path.parent).resolve() if folder or is_raw else None
    for name in {html.unescape(found[2]).strip() for found in SOURCE.finditer(text)}:
        source = Path(name) if REMOTE.search(name) else path.parent / name
        if home and home not in source.resolve().parents:
            raise InputError(
                f"{path} reads {name}, which is outside the folder that was given. Name that file yourself."
            )
        require_harmless(source, folder, depth + 1)
