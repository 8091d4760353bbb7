"""Writes GeoPackages of points, lines and polygons."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...geometry.grid import UNPLACED, Grid
from ..raster.gdal_environment import configured, failing_as, gdal, ogr, osr
from ..raster.grid_mapping import spatial_reference

VERSION_ITEM, FORMAT_VERSION = "BANDLOCK_FORMAT_VERSION", 1
NO_CRS = 'LOCAL_CS["Undefined Cartesian SRS"]'  # GeoPackage's own name for it; the default would be degrees
FIXED_DATE = "OGR_CURRENT_DATE", "2000-01-01T00:00:00.000Z"  # so that the same input gives the same bytes
SHAPES = {"point": ogr.wkbPoint, "line": ogr.wkbLineString, "polygon": ogr.wkbPolygon}
TYPES = {int: ogr.OFTInteger, str: ogr.OFTString, float: ogr.OFTReal}


class GeoPackage:
    """A GeoPackage that is open for writing."""

    def __init__(self, dataset: gdal.Dataset, grid: Grid) -> None:
        self._dataset, self._crs = dataset, spatial_reference(grid) or osr.SpatialReference(NO_CRS)

    def add(
        self,
        name: str,
        shape: str,
        fields: Mapping[str, type],
        rows: Sequence[Sequence[object]],
        paths: Sequence[np.ndarray | bytes],
    ) -> None:
        """Add a layer with a feature for each row. A row starts with the values of `fields`, and may have more.

        `paths` has each feature's vertices on the map, with the shape (n, 2), or its geometry as WKB.
        """
        layer = self._dataset.CreateLayer(name, self._crs, SHAPES[shape])
        for field, kind in fields.items():
            layer.CreateField(ogr.FieldDefn(field, TYPES[kind]))
        definition, count = layer.GetLayerDefn(), len(fields)
        self._dataset.StartTransaction()
        for row, path in zip(rows, paths):
            feature = ogr.Feature(definition)
            for index in range(count):
                if row[index] is not None:
                    feature.SetField(index, row[index])
            if len(path):
                binary = path if isinstance(path, bytes) else well_known_binary(shape, path)
                feature.SetGeometryDirectly(ogr.CreateGeometryFromWkb(binary))
            layer.CreateFeature(feature)
        self._dataset.CommitTransaction()

    def set_item(self, name: str, value: str) -> None:
        self._dataset.SetMetadataItem(name, value)

    def close(self) -> None:
        self._dataset = None


def well_known_binary(shape: str, path: np.ndarray) -> bytes:
    """Return a point, a line or a polygon with one ring, as little-endian WKB."""
    counts = {"point": [], "line": [len(path)], "polygon": [1, len(path) + 1]}[shape]
    path = np.vstack([path, path[:1]]) if shape == "polygon" else path
    return b"\1" + np.array([SHAPES[shape], *counts], "<u4").tobytes() + path.astype("<f8").tobytes()


def polygons_of(labels: np.ndarray, grid: Grid) -> list[tuple[int, bytes]]:
    """Return each connected area of one label, with its polygon on the map as WKB. Negative labels are left out."""
    with failing_as("The seamlines could not be traced"):
        raster = gdal.GetDriverByName("MEM").Create("", grid.width, grid.height, 1, gdal.GDT_Int32)
        raster.SetGeoTransform(grid.geotransform or UNPLACED)
        band = raster.GetRasterBand(1)
        band.WriteArray(labels + 1)
        # GDAL 3.11 renamed the driver for vectors in memory.
        name = "MEM" if int(gdal.VersionInfo()) >= 3_11_00_00 else "Memory"
        vectors = gdal.GetDriverByName(name).Create("", 0, 0, 0, gdal.GDT_Unknown)
        layer = vectors.CreateLayer("areas", None, ogr.wkbPolygon)
        layer.CreateField(ogr.FieldDefn("label", ogr.OFTInteger))
        gdal.Polygonize(band, band, layer, 0)
        return [(area.GetField(0) - 1, bytes(area.GetGeometryRef().ExportToWkb())) for area in layer]


@contextmanager
def create_geopackage(path: Path, grid: Grid) -> Iterator[GeoPackage]:
    """Yield a new GeoPackage whose layers are in the grid's CRS."""
    with failing_as(f"The layers could not be written in {path.parent}: the disk may be full"), configured(*FIXED_DATE):
        dataset = gdal.GetDriverByName("GPKG").Create(str(path), 0, 0, 0, gdal.GDT_Unknown)
        dataset.SetMetadataItem(VERSION_ITEM, str(FORMAT_VERSION))
        file = GeoPackage(dataset, grid)
        del dataset  # GDAL closes a file when the last reference goes
        try:
            yield file
        finally:
            file.close()
