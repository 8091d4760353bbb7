"""GPS positions as metres on the map."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geometry.grid import Grid
from .georeferencing import spatial_reference
from .library import failing_as, osr
from .metadata import Position

WGS_84, UTM_NORTH, UTM_SOUTH = 4326, 32600, 32700


def crs_wkt(epsg: int) -> str:
    with failing_as(f"EPSG:{epsg} is not known: check that PROJ is installed whole"):
        crs = osr.SpatialReference()
        crs.ImportFromEPSG(epsg)
        return str(crs.ExportToWkt())


def reprojected(xy: np.ndarray, from_wkt: str, to_wkt: str) -> np.ndarray:
    """Easting or longitude comes first."""
    with failing_as("A position cannot be put on the map"):
        ends = (spatial_reference(Grid(1, 1, crs_wkt=wkt)) for wkt in (from_wkt, to_wkt))
        return np.array(osr.CoordinateTransformation(*ends).TransformPoints(xy.tolist()))[:, :2]


def local_metres(positions: Sequence[Position]) -> tuple[np.ndarray, str]:
    """In the UTM zone of the middle one, and that CRS."""
    middle = positions[len(positions) // 2]
    wkt = crs_wkt((UTM_SOUTH if middle.latitude < 0 else UTM_NORTH) + int(middle.longitude + 180) // 6 % 60 + 1)
    return reprojected(np.array([(each.longitude, each.latitude) for each in positions]), crs_wkt(WGS_84), wkt), wkt
