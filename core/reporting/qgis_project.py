"""A QGIS project of rasters without georeferencing and their tie points, written without QGIS."""

from __future__ import annotations

import html
from collections.abc import Sequence
from pathlib import Path

from ..geometry.boxes import Box
from .layer_styles import tag
from .map_layers import MapLayer

OLDEST_QGIS = "3.22.0"


def write_project(path: Path, title: str, layers: Sequence[MapLayer], box: Box) -> None:
    """`layers` go from the top down, and their files lie beside the project."""
    nodes, definitions = [], []
    for number, layer in enumerate(layers):
        identifier, is_raster = f"bandlock_layer_{number}", layer.sublayer is None
        source = f"./{layer.path.name}" if is_raster else f"./{layer.path.name}|layername={layer.sublayer}"
        nodes.append(tag("layer-tree-layer", id=identifier, name=layer.name, checked="Qt::Checked", expanded=1))
        texts = {
            "id": identifier,
            "datasource": source,
            "layername": layer.name,
            "provider": "gdal" if is_raster else "ogr",
        }
        children = [tag(name, html.escape(text)) for name, text in texts.items()]
        no_crs = tag("srs", tag("spatialrefsys"))
        definitions.append(tag("maplayer", *children, no_crs, layer.style, type="raster" if is_raster else "vector"))
    edges = {"xmin": box.left, "ymin": -box.bottom, "xmax": box.right, "ymax": -box.top}
    canvas = tag(
        "mapcanvas", tag("extent", *(tag(name, str(value)) for name, value in edges.items())), name="theMapCanvas"
    )
    relative = tag("properties", tag("Paths", tag("Absolute", "false", type="bool")))
    parts = (
        tag("title", html.escape(title)),
        tag("layer-tree-group", *nodes),
        canvas,
        tag("projectlayers", *definitions),
    )
    path.write_text(tag("qgis", *parts, relative, projectname=title, version=OLDEST_QGIS) + "\n", encoding="utf-8")
