"""Reads spectra that were measured at points in the field, from a CSV file or a point layer."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.grid import Grid
from ..products.file_names import SHORTEST_NM
from ..raster.gdal_environment import failing_as, gdal
from ..raster.geodesy import WGS_84, crs_wkt, is_on_earth, reprojected
from ..raster.grid_mapping import map_to_pixels
from ..raster.vrt_validation import require_harmless
from .csv_tables import Table, read_table, table_of
from .manifest import COLUMNS, listed_file, wavelengths
from .spectrometer_files import read_spectrometer_file

SPECTRA_COLUMNS = {
    "id": ("name", "point", "site", "station", "plot", "sample", "point_id"),
    "x": ("easting", "east"),
    "y": ("northing", "north"),
    "lon": ("longitude", "long", "lng"),
    "lat": ("latitude",),
    "col": ("column",),
    "row": ("line",),
    "wavelength_nm": COLUMNS["wavelength_nm"],
    "wavelength_um": COLUMNS["wavelength_um"],
    "file": (*COLUMNS["file"], "spectrum", "spectrum_file"),
    "value": ("reflectance", "radiance", "refl"),
}
# The pairs of columns that can give a point's position, in order of preference on a georeferenced image.
# A field trial's table has a row and a column of its own, which count plots and not pixels.
PLACES = (("x", "y"), ("lon", "lat"), ("col", "row"))
LONGEST_UM = 15
NO_READING = -999  # this or less, such as -9999, marks a cell without a value
TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".xlsx", ".xls")
# A normalised header that is a wavelength, such as 550, r550nm, or a spreadsheet's 5.50e02.
WAVELENGTH_HEADER = re.compile(r"(?:r|l|x|b|wl|nm|refl|reflectance|radiance)?(\d+(?:[.,]\d+)?(?:e0?\d)?)(?:nm)?")


@dataclass(frozen=True, eq=False)
class Spectrum:
    name: str
    xy: np.ndarray  # the point's column and row in the image
    wavelengths_nm: np.ndarray  # rising
    values: np.ndarray
    file: Path | None = None  # the spectrometer's, if the table names one


def read_spectra(path: Path, grid: Grid) -> list[Spectrum]:
    """Return the spectra, with their positions in the grid's pixels. Repeated readings are averaged.

    A wide table has a row for each point and a column for each wavelength. A long table has a row for each reading.
    """
    table, xy = _from_csv(path, grid) if path.suffix.lower() in TABLE_SUFFIXES else _from_layer(path, grid)
    files: list[Path | None] = [None] * len(table.rows)
    keys: list[object] = list(zip(map(str.casefold, table.texts("id")), map(tuple, xy.tolist())))
    readings: Sequence[Sequence[tuple[float | None, float | None]]]
    if "value" in table.names and {"wavelength_nm", "wavelength_um"} & {*table.names}:
        readings = [[pair] for pair in zip(wavelengths(table), table.numbers("value"))]
    elif headed := _wavelength_columns(table):
        columns = [[(nm, value) for value in table.numbers(name)] for name, nm in headed.items()]
        readings, keys = list(zip(*columns)), list(range(len(table.rows)))
    else:
        files = [listed_file(table, text) if text else None for text in table.texts("file")]
        readings = [read_spectrometer_file(file) if file else [] for file in files]
    # For each point: its first row, and its readings at each wavelength.
    points: dict[object, tuple[int, dict[float, list[float]]]] = {}
    for row, (key, pairs) in enumerate(zip(keys, readings)):
        for nm, value in pairs:
            if nm and value is not None and value > NO_READING:
                points.setdefault(key, (row, {}))[1].setdefault(nm, []).append(value)
    if not points:
        raise InputError(
            f"{path} has no spectra. It needs a column for each wavelength, headed by its nanometres, "
            "or the columns wavelength_nm and value, or a column file that names each point's spectrum."
        )
    names = table.texts("id")
    spectra = []
    for number, (row, readings_at) in enumerate(points.values(), 1):
        wavelengths_nm = sorted(readings_at)
        means = [np.mean(readings_at[nm]) for nm in wavelengths_nm]
        spectra.append(
            Spectrum(names[row] or f"Point {number}", xy[row], np.array(wavelengths_nm), np.array(means), files[row])
        )
    return spectra


def _wavelength_columns(table: Table) -> dict[str, float]:
    """Return the wavelength of each column that is headed by one.

    1,050 and 1.050 are 1050 nm, whether the mark separates thousands or is the decimal mark of micrometres.
    """
    headed: dict[float, str] = {}
    for name in table.names:
        if found := WAVELENGTH_HEADER.fullmatch(name):
            nm = float(found[1].replace(",", "."))
            if SHORTEST_NM / 1000 <= nm < LONGEST_UM and not found[1].isdecimal():
                nm = round(nm * 1000, 6)
            if nm in headed:
                raise InputError(
                    f"{table.path}, line {len(table.preamble) + 1}: two columns are for {nm:g} nm. Remove one."
                )
            if nm >= SHORTEST_NM:
                headed[nm] = name
    return {name: nm for nm, name in headed.items()}


def _from_csv(path: Path, grid: Grid) -> tuple[Table, np.ndarray]:
    """Return the table, and each row's position in the grid's pixels."""
    table = read_table(path, "spectra file", SPECTRA_COLUMNS, *PLACES)
    places = [place for place in PLACES if set(place) <= set(table.names)]
    place = places[-1] if not grid.is_georeferenced and ("col", "row") in places else places[0]
    xy = np.column_stack([table.needed_numbers(name) for name in place])
    if place == ("lon", "lat"):
        return table, _on_image(xy, crs_wkt(WGS_84), grid, path)
    # QGIS draws an image without georeferencing at negative y, so a y that is never negative must be a row.
    is_in_pixels = place == ("col", "row") or (not grid.is_georeferenced and (xy[:, 1] >= 0).all())
    return table, xy if is_in_pixels else map_to_pixels(grid, xy)


def _from_layer(path: Path, grid: Grid) -> tuple[Table, np.ndarray]:
    """Return the first layer's attributes as a table, and each feature's position in the grid's pixels."""
    if not path.exists():
        raise InputError(f"The spectra {path} do not exist. Check the path.")
    require_harmless(path)
    with failing_as(f"The spectra {path} are neither a CSV nor a point layer that can be read"):
        dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR)
        layer = dataset.GetLayer(0)
        features = [feature for feature in layer or () if feature.geometry() and not feature.geometry().IsEmpty()]
        if not features:
            raise InputError(f"The layer {path} has no points.")
        headers = list(features[0].keys())
        rows = [
            ["" if value is None else repr(value).strip("'") for value in feature.items().values()]
            for feature in features
        ]
        xy = np.array([feature.geometry().Centroid().GetPoint_2D() for feature in features])
        crs = layer.GetSpatialRef()
        wkt = crs.ExportToWkt() if crs and (crs.IsProjected() or crs.IsGeographic()) and grid.crs_wkt else ""
    on_image = _on_image(xy, wkt, grid, path) if wkt else map_to_pixels(grid, xy)
    return table_of(path, headers, rows, SPECTRA_COLUMNS), on_image


def _on_image(xy: np.ndarray, wkt: str, grid: Grid, path: Path) -> np.ndarray:
    if not is_on_earth(grid):
        raise InputError(
            f"The points of {path} lie on the map, and the image does not. Georeference it, or give col and row."
        )
    return map_to_pixels(grid, reprojected(xy, wkt, grid.crs_wkt))
