"""Conversions between longitude and latitude, metres on the ground, and pixels."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...geometry.grid import Grid
from .exif_values import Position
from .gdal_environment import failing_as, osr
from .grid_mapping import pixels_to_map, spatial_reference

if TYPE_CHECKING:
    from pyproj import Geod

# EPSG codes. That of a UTM zone is its hemisphere's code plus the zone's number.
WGS_84, UTM_NORTH, UTM_SOUTH = 4326, 32600, 32700


@lru_cache(maxsize=1)
def _ellipsoid() -> Geod:
    """Return the WGS 84 ellipsoid. pyproj is loaded only here, because most jobs never need it."""
    with warnings.catch_warnings():
        # In a virtual environment, pyproj may not find PROJ's database. Geodesics do not use it.
        warnings.filterwarnings("ignore", "Valid PROJ data directory not found")
        from pyproj import Geod
    return Geod(ellps="WGS84")


def crs_wkt(epsg: int) -> str:
    with failing_as(f"EPSG:{epsg} is not known: check that PROJ is installed whole"):
        crs = osr.SpatialReference()
        crs.ImportFromEPSG(epsg)
        return str(crs.ExportToWkt())


def crs_from_text(text: str, role: str) -> str:
    """Return the WKT of what `parsed_crs` returns."""
    with failing_as(f"{role} cannot be used"):
        return str(parsed_crs(text, role).ExportToWkt())


def parsed_crs(text: str, role: str) -> osr.SpatialReference:
    """Return the CRS for a text that is WKT or a code such as EPSG:4326. `role` starts the error message.

    Nothing else is passed to GDAL, because it would also accept the name of a file or a web address.
    """
    problem = f"{role} is neither WKT nor a known code such as EPSG:4326"
    with failing_as(problem):
        crs = osr.SpatialReference()
        is_code = re.fullmatch(r"(EPSG|ESRI|OGC|IGNF):\w+(\+(EPSG:)?\d+)?", text.strip(), re.IGNORECASE)
        if crs.SetFromUserInput(text.strip()) if is_code else crs.ImportFromWkt(text):
            raise InputError(f"{problem}.")
        return crs


def reprojected(xy: np.ndarray, from_wkt: str, to_wkt: str) -> np.ndarray:
    """Transform positions of the shape (n, 2) to another CRS. Easting or longitude comes first in both."""
    with failing_as("A position cannot be put on the map"):
        ends = (spatial_reference(Grid(1, 1, crs_wkt=wkt)) for wkt in (from_wkt, to_wkt))
        return np.array(osr.CoordinateTransformation(*ends).TransformPoints(xy.tolist()))[:, :2]


def local_metres(positions: Sequence[Position]) -> tuple[np.ndarray, str]:
    """Return GPS positions as eastings and northings in the UTM zone of the middle one, and that zone's WKT."""
    middle = positions[len(positions) // 2]
    wkt = crs_wkt((UTM_SOUTH if middle.latitude < 0 else UTM_NORTH) + int(middle.longitude + 180) // 6 % 60 + 1)
    return reprojected(np.array([(each.longitude, each.latitude) for each in positions]), crs_wkt(WGS_84), wkt), wkt


def degrees_at(grid: Grid, xy: np.ndarray) -> np.ndarray:
    """Return the longitude and latitude of pixel positions.

    They are on the grid's own datum if that uses degrees from Greenwich, and else on WGS 84.
    """
    with failing_as("A position cannot be put on the globe"):
        own = osr.SpatialReference(grid.crs_wkt).CloneGeogCS()
        is_usual = own.GetAttrValue("PRIMEM", 1) in ("0", "0.0") and abs(own.GetAngularUnits() - np.radians(1)) < 1e-9
        globe = own.ExportToWkt() if is_usual else crs_wkt(WGS_84)
    return reprojected(pixels_to_map(grid, xy), grid.crs_wkt, globe)


def is_on_earth(grid: Grid) -> bool:
    """Return whether the grid is georeferenced in a geographic or projected CRS, and not just a local one."""
    crs = spatial_reference(grid)
    return bool(grid.is_georeferenced and crs and (crs.IsProjected() or crs.IsGeographic()))


def metres_per_pixel(grid: Grid) -> np.ndarray | None:
    """Return the ground size of the grid's central pixel as a 2 x 2 matrix, or None if the grid has no CRS.

    The matrix takes a step (columns, rows) to metres (east, north) on the WGS 84 ellipsoid.
    """
    if not is_on_earth(grid):
        return None
    middle, *neighbours = degrees_at(grid, grid.box.centre + [(0, 0), (1, 0), (0, 1)])
    azimuths_deg, _, distances_m = np.transpose([_ellipsoid().inv(*middle, *neighbour) for neighbour in neighbours])
    steps = distances_m * np.array([np.sin(np.radians(azimuths_deg)), np.cos(np.radians(azimuths_deg))])
    return steps if np.isfinite(steps).all() else None


def metres_apart(one: Grid, xy: np.ndarray, other: Grid, other_xy: np.ndarray) -> float | None:
    """Return the geodesic distance between a pixel position in each grid, or None if it cannot be known.

    If the first grid has no CRS, it is taken to share the other's.
    """
    one = replace(one, crs_wkt=one.crs_wkt or other.crs_wkt)
    if not (is_on_earth(one) and is_on_earth(other)):
        return None
    try:
        ends = [
            reprojected(pixels_to_map(grid, position[None]), grid.crs_wkt, crs_wkt(WGS_84))[0]
            for grid, position in ((one, xy), (other, other_xy))
        ]
    except InputError:
        return None
    _, _, distance_m = _ellipsoid().inv(*ends[0], *ends[1])
    return float(distance_m) if np.isfinite(distance_m) else None


def dummy_grid() -> Grid:
    """Return the published grid for a mosaic that has no place: pixels of 1 m from (1000, 1000) in UTM zone 51N."""
    return Grid(1, 1, (1000.0, 1.0, 0.0, 1000.0, 0.0, -1.0), crs_wkt(UTM_NORTH + 51))
