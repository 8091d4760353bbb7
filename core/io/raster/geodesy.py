"""Between degrees on the globe, metres on the ground, and pixels."""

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
from .band_metadata import Position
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
    """From WKT, or an authority's code. GDAL would also take the name of a file or a web address."""
    problem = f"{role} is neither WKT nor a known code such as EPSG:4326"
    with failing_as(problem):
        crs = osr.SpatialReference()
        is_code = re.fullmatch(r"(EPSG|ESRI|OGC|IGNF):\w+", text.strip(), re.IGNORECASE)
        if crs.SetFromUserInput(text.strip()) if is_code else crs.ImportFromWkt(text):
            raise InputError(f"{problem}.")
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


def degrees_at(grid: Grid, xy: np.ndarray) -> np.ndarray:
    """Longitude and latitude, on the grid's own datum if that counts them from Greenwich."""
    with failing_as("A position cannot be put on the globe"):
        own = osr.SpatialReference(grid.crs_wkt).CloneGeogCS()
        is_usual = own.GetAttrValue("PRIMEM", 1) in ("0", "0.0") and abs(own.GetAngularUnits() - np.radians(1)) < 1e-9
        globe = own.ExportToWkt() if is_usual else crs_wkt(WGS_84)
    return reprojected(pixels_to_map(grid, xy), grid.crs_wkt, globe)


def is_on_earth(grid: Grid) -> bool:
    crs = spatial_reference(grid)
    return bool(grid.is_georeferenced and crs and (crs.IsProjected() or crs.IsGeographic()))


def metres_per_pixel(grid: Grid) -> np.ndarray | None:
    """At the middle: metres east and north (rows), for a step right and a step down (columns). None without a CRS."""
    if not is_on_earth(grid):
        return None
    middle, *neighbours = degrees_at(grid, grid.box.centre + [(0, 0), (1, 0), (0, 1)])
    azimuths_deg, _, distances_m = np.transpose([_ellipsoid().inv(*middle, *neighbour) for neighbour in neighbours])
    steps = distances_m * np.array([np.sin(np.radians(azimuths_deg)), np.cos(np.radians(azimuths_deg))])
    return steps if np.isfinite(steps).all() else None


def metres_apart(one: Grid, xy: np.ndarray, other: Grid, other_xy: np.ndarray) -> float | None:
    """Over the globe, between a position in each grid. The first may take the other's CRS. None if not known."""
    one = replace(one, crs_wkt=one.crs_wkt or other.crs_wkt)
    if not (is_on_earth(one) and is_on_earth(other)):
        return None
    try:
        ends = [
            reprojected(pixels_to_map(g, at[None]), g.crs_wkt, crs_wkt(WGS_84))
            for g, at in ((one, xy), (other, other_xy))
        ]
    except InputError:
        return None
    _, _, distance_m = _ellipsoid().inv(*ends[0][0], *ends[1][0])
    return float(distance_m) if np.isfinite(distance_m) else None
