"""Write a QGIS project, without needing QGIS, for rasters that have no georeferencing and for their tie points."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..geometry.boxes import Box
from .map_layers import MapLayer
from .xml_elements import Element, element, text_element, to_xml

OLDEST_QGIS = "3.22.0"


def write_project(path: Path, title: str, layers: Sequence[MapLayer], box: Box) -> None:
    """Write a project that opens on `box`. The layers are listed from the top down, and lie in the project's folder."""
    tree, definitions = element("layer-tree-group"), element("projectlayers")
    for number, layer in enumerate(layers):
        identifier = f"bandlock_layer_{number}"
        tree.append(element("layer-tree-layer", id=identifier, name=layer.name, checked="Qt::Checked", expanded=1))
        definitions.append(_layer_definition(identifier, layer))
    # QGIS draws a raster without georeferencing at x = column and y = -row.
    edges = {"xmin": box.left, "ymin": -box.bottom, "xmax": box.right, "ymax": -box.top}
    extent = element("extent", *(text_element(name, value) for name, value in edges.items()))
    project = element(
        "qgis",
        text_element("title", title),
        tree,
        element("mapcanvas", extent, name="theMapCanvas"),
        definitions,
        element("properties", element("Paths", text_element("Absolute", "false", type="bool"))),
        projectname=title,
        version=OLDEST_QGIS,
    )
    path.write_text(to_xml([project]) + "\n", encoding="utf-8")


def _layer_definition(identifier: str, layer: MapLayer) -> Element:
    if layer.sublayer is None:
        kind, provider, source = "raster", "gdal", f"./{layer.path.name}"
    else:
        kind, provider, source = "vector", "ogr", f"./{layer.path.name}|layername={layer.sublayer}"
    return element(
        "maplayer",
        text_element("id", identifier),
        text_element("datasource", source),
        text_element("layername", layer.name),
        text_element("provider", provider),
        element("srs", element("spatialrefsys")),  # an empty element means that the layer has no CRS
        *layer.style,
        type=kind,
    )
