"""Checks on files that hold no pixels, but tell GDAL to read other files or servers, or to run code.

Of these "recipes", only a raster VRT is accepted, and only if all that it reads is local and passes the same check.
"""

from __future__ import annotations

import re
from pathlib import Path

from ...errors import InputError
from ...gdal_names import file_behind, path_or_name
from .gdal_environment import failing_as, gdal
from .virtual_files import first_bytes, is_virtual

REMOTE = re.compile(r"/vsi(?!zip/|tar/|gzip/|mem/)\w+[/?]|\b(https?|ftp|s3|gs):/", re.IGNORECASE)
# GDAL recognises a recipe by these words near the start of a file, whatever the file's suffix is.
RECIPE = re.compile(
    rb"<(VRTDataset|OGRVRTDataSource|GDAL_WM|WCS_GDAL|GDALTileIndex|MRF_META|WM[ST]\w*Capabilities)|gdal_streamed_alg",
    re.IGNORECASE,
)
CODE_OR_ENTITIES = re.compile(r"PixelFunction(Code|Language)|<!ENTITY|<!\[CDATA", re.IGNORECASE)
SOURCE_NODES = ("sourcefilename", "sourcedataset", "srcdatasource")  # GDAL ignores the case of a node's name
HEAD_BYTES = 2048  # twice what GDAL reads to recognise a format
MAX_VRT_BYTES = 200_000_000
MAX_NESTING = 8  # of VRTs that read VRTs; this also stops one that reads itself


def require_harmless(path: Path, folder: Path | None = None, depth: int = 0) -> None:
    """Raise InputError if opening the file could reach a server, run code, or disclose the bytes of another file.

    A VRT that the user named may read any local image. One that was found in `folder` may read only files below it.
    """
    if REMOTE.search(path.as_posix()):
        raise InputError(f"{path} is on a server, and Bandlock reads only local files. Download it first.")
    data = _recipe_bytes(path if is_virtual(path) else file_behind(path))
    if not data:
        return
    text = data.decode("utf-8", "replace")
    if path.suffix.lower() != ".vrt" or "<VRTDataset" not in text:
        raise InputError(f"{path} is no image, but a recipe that names other files or servers. Export it as a GeoTIFF.")
    if CODE_OR_ENTITIES.search(text):
        raise InputError(f"{path} holds code or entities, which Bandlock does not run. Export it as a GeoTIFF.")
    if depth >= MAX_NESTING or len(data) > MAX_VRT_BYTES:
        raise InputError(
            f"{path} is over {MAX_VRT_BYTES // 10**6} MB, or nests over {MAX_NESTING} deep. Export it as a GeoTIFF."
        )
    values = _node_values(path, text)
    # A raw band shows the bytes of any file as pixels, so it is always confined to a folder.
    has_raw_band = any("vrtrawrasterband" in value.lower() for _, value in values)
    allowed_folder = (folder or path.parent).resolve() if folder or has_raw_band else None
    for name in _source_names(values):
        source = Path(name) if REMOTE.search(name) else path.parent / name
        if allowed_folder and allowed_folder not in source.resolve().parents:
            raise InputError(
                f"{path} reads {name}, which is outside the folder that was given. Name that file yourself."
            )
        require_harmless(source, folder, depth + 1)


def vrt_sources(path: Path) -> list[Path]:
    """Return what a VRT reads directly, or nothing for any other file."""
    data = _recipe_bytes(path)
    names = _source_names(_node_values(path, data.decode("utf-8", "replace"))) if data else []
    return [path_or_name(name, path.parent) for name in names]


def _source_names(values: list[tuple[str, str]]) -> list[str]:
    return sorted({value.strip() for node, value in values if node.lower() in SOURCE_NODES})


def _recipe_bytes(path: Path) -> bytes:
    """Return the content of a recipe, or nothing for any other file. Like GDAL, stop at a zero byte."""
    if not RECIPE.search(first_bytes(path, HEAD_BYTES).partition(b"\0")[0]):
        return b""
    return first_bytes(path, HEAD_BYTES + MAX_VRT_BYTES).partition(b"\0")[0]


def _node_values(path: Path, text: str) -> list[tuple[str, str]]:
    """Return the name and text of every element and attribute, as GDAL's own parser sees them."""
    with failing_as(f"{path} is not a VRT that can be read: copy it again, or export it as a GeoTIFF"):
        root = gdal.ParseXMLString(text)
    values = []
    pending = [root] if root else []
    while pending:
        _, name, *children = pending.pop()
        values += [(name, child[1]) for child in children if child[0] == gdal.CXT_Text]
        pending += children
    return values
