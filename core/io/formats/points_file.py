"""Reads and writes the .points files of the QGIS Georeferencer. Old ones have the columns pixelX and pixelY."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.grid import Grid
from ..raster.geodesy import crs_from_text
from ..raster.grid_mapping import map_to_pixels, pixels_to_map
from .csv_tables import read_table

COLUMNS = {"mapX": (), "mapY": (), "sourceX": ("pixelX",), "sourceY": ("pixelY",), "enable": ("enabled",)}
HEADER = "mapX,mapY,sourceX,sourceY,enable,dX,dY,residual"
CRS_LINE = "#CRS:"
OFF = ("0", "0.0", "0,0", "false", "no")


@dataclass(frozen=True, eq=False)
class ControlPoints:
    """Ground control points. Both arrays have the shape (n, 2)."""

    on_map: np.ndarray
    source_xy: np.ndarray  # columns and rows in the image
    crs_wkt: str  # empty if the file does not say


def read_points(path: Path, source: Grid) -> ControlPoints:
    """Return the enabled points of a file that was saved for the image `source`.

    The source columns hold either the position at which QGIS draws a georeferenced image, or its pixels with a negative
    row. The first of these readings that puts most points on the image is used.
    """
    table = read_table(path, "points file", COLUMNS, list(COLUMNS)[:4])
    numbers = np.column_stack([table.needed_numbers(name) for name in list(COLUMNS)[:4]])
    numbers = numbers[[text.lower() not in OFF for text in table.texts("enable")]]
    if not len(numbers):
        raise InputError(f"No point of {path} is switched on.")
    readings = [map_to_pixels(grid, numbers[:, 2:]) for grid in (source, Grid(source.width, source.height))]
    near = source.box.grown(max(source.width, source.height) // 10)
    source_xy = next((xy for xy in readings if near.holds(xy).mean() > 0.5), None)
    if source_xy is None:
        raise InputError(f"The points of {path} do not lie on the image. Give the file that was saved for it.")
    lines = [line.strip().rstrip(",;\t") for line in table.preamble if CRS_LINE in line[:8]]
    text = lines[0].split(CRS_LINE)[1].strip() if lines else ""
    if lines and lines[0].startswith('"'):  # a spreadsheet has quoted the line
        text = text.removesuffix('"').replace('""', '"')
    return ControlPoints(numbers[:, :2], source_xy, crs_from_text(text, f"The CRS of {path}") if text else "")


def write_points(path: Path, points: ControlPoints, source: Grid, is_enabled: np.ndarray | None = None) -> None:
    rows = np.column_stack([points.on_map, pixels_to_map(source, points.source_xy)]).tolist()
    flags = [1] * len(rows) if is_enabled is None else is_enabled.astype(int).tolist()
    lines = [f"{CRS_LINE} {' '.join(points.crs_wkt.splitlines())}"] if points.crs_wkt else []
    lines += [HEADER, *(",".join(map(repr, row)) + f",{flag},0,0,0" for row, flag in zip(rows, flags))]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
