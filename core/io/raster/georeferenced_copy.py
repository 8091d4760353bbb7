"""A copy of a raster with new georeferencing and untouched pixels, as a VRT or a GeoTIFF."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...feedback import Feedback
from ...geometry.grid import Grid
from ..formats.json_documents import relative
from .gdal_environment import configured, gdal
from .geotiff import INTERNAL_MASK, cancellable, creation_options
from .grid_mapping import place_dataset

XmlNode = list[Any]  # as GDAL's parser gives it: the kind of node, its name or text, and then its children


def write_copy(source: Path, scratch: Path, path: Path, grid: Grid, feedback: Feedback) -> None:
    """Write the copy to `scratch`. It will be moved to `path`, whose suffix chooses the format."""
    with cancellable(scratch, feedback) as callback, configured(INTERNAL_MASK, "YES"):
        placed = _without_georeferencing(source)
        place_dataset(placed, grid)
        if path.suffix.lower() != ".vrt":
            is_float = placed.GetRasterBand(1).DataType in (gdal.GDT_Float32, gdal.GDT_Float64)
            options = creation_options(is_float=is_float)
            options.remove("PHOTOMETRIC=MINISBLACK")  # a colour picture stays one
            gdal.GetDriverByName("GTiff").CreateCopy(str(scratch), placed, options=options, callback=callback)
            return
        tree = _xml_of(placed)
        _set_sources(tree, relative(source, path.parent))
        text = gdal.SerializeXMLTree(tree)
    scratch.write_text(text, encoding="utf-8")


def _xml_of(vrt: gdal.Dataset) -> XmlNode:
    return gdal.ParseXMLString(vrt.GetMetadata("xml:VRT")[0])


def _without_georeferencing(source: Path) -> gdal.Dataset:
    """Return a VRT in memory that has the source's bands and metadata, but no CRS, geotransform or control points."""
    kind, name, *children = _xml_of(gdal.Translate("", str(source), format="VRT", nogcp=True))
    kept = [child for child in children if child[1] not in ("SRS", "GeoTransform")]
    return gdal.Open(gdal.SerializeXMLTree([kind, name, *kept]))


def _set_sources(node: XmlNode, file_name: str) -> None:
    """Make every source below this node read `file_name`, which is absolute or relative to the VRT."""
    kind, name, *children = node
    if (kind, name) != (gdal.CXT_Element, "SourceFilename"):
        for child in children:
            _set_sources(child, file_name)
        return
    is_relative = "0" if Path(file_name).is_absolute() else "1"
    other_attributes = [child for child in children if child[0] == gdal.CXT_Attribute and child[1] != "relativeToVRT"]
    node[2:] = [
        [gdal.CXT_Attribute, "relativeToVRT", [gdal.CXT_Text, is_relative]],
        *other_attributes,
        [gdal.CXT_Text, file_name],
    ]
