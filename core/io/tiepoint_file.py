"""Tie points and their residual vectors, as two layers of a GeoPackage that lie on the output."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..geometry.boxes import Box
from ..solution import BandResult, Solution, TiePoints
from .georeferencing import pixels_to_map, spatial_reference
from .library import failing_as, gdal, ogr, osr

FORMAT_VERSION = 1
POINTS_LAYER, RESIDUALS_LAYER = "tiepoints", "residuals"
NO_CRS = 'LOCAL_CS["Undefined Cartesian SRS"]'  # GeoPackage's own name for it; the default would be degrees
TEXTS = ("name", "state", "reason")
RESIDUALS = ("residual_px", "residual_col", "residual_row")
MEASURES = ("score", "col", "row", "source_col", "source_row", "variance_col", "covariance", "variance_row")


def write_tie_points(path: Path, solution: Solution, window: Box) -> None:
    grid = solution.grid.window(window)
    with failing_as(f"The tie points could not be written in {path.parent}: the disk may be full"):
        dataset = gdal.GetDriverByName("GPKG").Create(str(path), 0, 0, 0, gdal.GDT_Unknown)
        dataset.SetMetadataItem("BANDLOCK_FORMAT_VERSION", str(FORMAT_VERSION))
        crs = spatial_reference(grid) or osr.SpatialReference(NO_CRS)
        points = _layer(dataset, POINTS_LAYER, crs, ogr.wkbPoint, RESIDUALS + MEASURES)
        lines = _layer(dataset, RESIDUALS_LAYER, crs, ogr.wkbLineString, RESIDUALS)
        dataset.StartTransaction()
        for number, band in enumerate(solution.bands, 1):
            if band.tie_points is not None:
                xy = band.tie_points.xy - [window.left, window.top]
                starts, ends = pixels_to_map(grid, xy), pixels_to_map(grid, xy + band.tie_points.residual)
                rows = _rows(number, band, band.tie_points)
                _add(points, rows, starts[:, None])
                _add(lines, rows, np.stack([starts, ends], 1))
        dataset.CommitTransaction()
        del points, lines, dataset


def _layer(dataset: gdal.Dataset, name: str, crs: osr.SpatialReference, shape: int, reals: Sequence[str]) -> ogr.Layer:
    layer = dataset.CreateLayer(name, crs, shape)
    for names, kind in ((["band"], ogr.OFTInteger), (TEXTS, ogr.OFTString), (reals, ogr.OFTReal)):
        for field in names:
            layer.CreateField(ogr.FieldDefn(field, kind))
    return layer


def _rows(number: int, band: BandResult, points: TiePoints) -> list[list[object]]:
    spread = points.covariance.reshape(-1, 4)[:, [0, 1, 3]]
    reals = [np.hypot(*points.residual.T), points.residual, points.score, points.xy, points.source_xy, spread]
    return [
        [number, band.name, state, reason, *values]
        for state, reason, values in zip(points.state.tolist(), points.reason.tolist(), np.column_stack(reals).tolist())
    ]


def _add(layer: ogr.Layer, rows: list[list[object]], vertices: np.ndarray) -> None:
    definition, shape = layer.GetLayerDefn(), layer.GetGeomType()
    count = definition.GetFieldCount()
    for row, path in zip(rows, vertices.tolist()):
        feature, geometry = ogr.Feature(definition), ogr.Geometry(shape)
        for index in range(count):
            feature.SetField(index, row[index])
        for x, y in path:
            geometry.AddPoint_2D(x, y)
        feature.SetGeometry(geometry)
        layer.CreateFeature(feature)
