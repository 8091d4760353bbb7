"""Reads ground control points in OpenDroneMap's format, `gcp_list.txt`.

The first line names a CRS. Each further line is one mark of a point in a frame: x y z column row image [name].
After the name, Bandlock also reads accuracy=LEVEL or accuracy=LEVEL/HEIGHT, as standard deviations in metres.
The list may have been through a spreadsheet, and have its delimiters, its quotes, title rows and a header.
"""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..products.file_names import files_called
from ..products.missions import Mission
from ..raster.gdal_environment import failing_as, osr
from ..raster.geodesy import UTM_NORTH, UTM_SOUTH, crs_wkt, parsed_crs
from ..raster.heights import HeightSystem, heights_of_points, metres_per
from .csv_tables import COMMENT, DELIMITERS, EMPTY, TITLE_ROWS, UNIT, Table, read_text, table_of

CHECK_PREFIX = "chk"  # OpenDroneMap names its check points CHK-1 and so on
LAYOUT = "x y z column row image [name]"
ACCURACY = re.compile(r"[\s,;|]+\"?accuracy\s?=\s?([^\s\";|]*?)\"?[\s,;|]*$", re.IGNORECASE)
COLUMNS = {
    "x": ("geo_x", "easting", "east", "e", "lon", "long", "longitude", "map_x"),
    "y": ("geo_y", "northing", "north", "n", "lat", "latitude", "map_y"),
    "z": ("geo_z", "height", "elevation", "elev", "altitude", "alt", "h", "map_z"),
    "column": ("col", "im_x", "image_x", "pixel_x", "px", "u", "pixel", "sample"),
    "row": ("im_y", "image_y", "pixel_y", "py", "v", "line"),
    "image": ("image_name", "file", "filename", "photo", "frame", "img"),
    "name": ("gcp_name", "gcp", "id", "label", "point", "point_name", "point_id"),
}
NUMERIC = re.compile(r"'?[-+\u2212]?[\d.,]*\d(?:[\s'\u2019]\d{3})*[\d.,]*(?:[eE][-+]?\d+)?")
UNIT_IN_HEADING = re.compile(r"\s*[\[(].*|[ _](m|ft|px|deg)$", re.IGNORECASE)
SECOND = {"x": "column", "y": "row"}
IMAGE_NAME = re.compile(r"\w\.(jpe?g|tiff?|png|jp2)$", re.IGNORECASE)
NAMES_CRS = re.compile(r"(EPSG|ESRI|OGC|IGNF)\s?:|WGS\s?84\s+UTM|\+proj|[A-Z_]+(CS|CRS)\[", re.IGNORECASE)
# Other parameters of a PROJ string could name files.
PROJ_WORD = re.compile(r"\+(?!init|nadgrids|geoidgrids|grids|file)\w+(=[\w.,+-]+)?")


@dataclass(frozen=True, eq=False)
class SurveyedPoint:
    name: str
    x: float  # an easting or a longitude
    y: float
    height_m: float | None
    marks: dict[str, tuple[float, float]] = field(default_factory=dict)  # the column and the row, by image as written
    accuracy_m: tuple[float, float] | None = None  # level and in height

    @property
    def is_check(self) -> bool:
        """Whether it is held out of the adjustment, to measure the result."""
        return self.name.casefold().startswith(CHECK_PREFIX)


@dataclass(frozen=True, eq=False)
class GcpList:
    path: Path
    crs_wkt: str
    points: tuple[SurveyedPoint, ...]
    heights: HeightSystem  # as they were listed


def read_gcp_list(path: Path) -> GcpList:
    numbered = enumerate(read_text(path, "list of control points").splitlines(), 1)
    bare = ((number, line.strip(), line.strip(f' {DELIMITERS}"')) for number, line in numbered)
    lines = [
        (number, line, text) for number, line, text in bare if text and not COMMENT.match(re.split(r"[\s,;|]", text)[0])
    ]
    start = next((n for n, (_, _, text) in enumerate(lines[:TITLE_ROWS]) if NAMES_CRS.match(text)), 0)
    if len(lines) < start + 2:
        raise InputError(f"{path} has no control points. It needs a line with the CRS, and then lines of {LAYOUT}.")
    wkt, heights = _crs(lines[start][2].replace('""', '"'), path)
    marks = {number: line for number, line, _ in lines[start + 1 :]}
    stated = {number: found[1] for number, line in marks.items() if (found := ACCURACY.search(line))}
    without_accuracy = {number: ACCURACY.sub("", line) for number, line in marks.items()}
    table, metres_per_unit = _table(path, without_accuracy, [line for _, line, _ in lines[:start]])
    if metres_per_unit and not math.isclose(metres_per_unit, heights.metres_per_unit, rel_tol=1e-4):
        if heights.is_stated:
            raise InputError(f"The CRS and the header of {path} give the heights different units. Correct one.")
        heights = replace(heights, metres_per_unit=metres_per_unit, is_stated=True)
    x, y, col, row = (table.needed_numbers(name) for name in ("x", "y", "column", "row"))
    points: dict[tuple[float, float], SurveyedPoint] = {}
    for n, (number, z, image, name) in enumerate(
        zip(table.lines, table.numbers("z"), *map(table.texts, ("image", "name")))
    ):
        place, height_m = f"Line {number} of {path}", z * heights.metres_per_unit if z else None  # 0 means unknown
        accuracy_m = _accuracy(stated[number], place) if number in stated else None
        point = points.get((x[n], y[n])) or SurveyedPoint(name or f"GCP {len(points) + 1}", x[n], y[n], height_m)
        if accuracy_m and point.accuracy_m not in (None, accuracy_m):
            raise InputError(f"{place} gives {point.name} a second accuracy. Keep one.")
        points[x[n], y[n]] = point = replace(point, accuracy_m=accuracy_m or point.accuracy_m)
        if point.marks.setdefault(image, (col[n], row[n])) != (col[n], row[n]):
            raise InputError(f"{place} marks {point.name} in {image} a second time. Keep one mark.")
    return GcpList(path, wkt, tuple(points.values()), heights)


def _table(path: Path, lines: dict[int, str], above_crs: Sequence[str]) -> tuple[Table, float | None]:
    """Split the lines at the delimiter that makes marks of most of them. Also return any unit that a header gives z."""

    def fitness(delimiter: str) -> int:
        rows = (_cells(line, delimiter) for line in lines.values())
        return sum(min(_numbers_among(cells), 5) + (len(cells) > 5) for cells in rows)

    def split(line: str) -> list[str]:
        """A list that was typed may mix tabs and spaces."""
        cells = _cells(line, delimiter)
        return cells if len(cells) > 5 else max(cells, _cells(line, " "), key=len)

    delimiter = max((*DELIMITERS[::-1], " "), key=fitness)
    rows = {number: split(line) for number, line in lines.items()}
    headings = [*map(split, above_crs), *takewhile(_is_heading, rows.values())]
    rows = {number: cells for number, cells in rows.items() if not (cells in headings and _is_heading(cells))}
    if not rows:
        raise InputError(f"{path} has no control points. Below the CRS it needs lines of {LAYOUT}.")
    headings = [cells for cells in headings if len(cells) > 5]  # the others are titles
    names = _column_names(headings, path)
    for number, cells in rows.items():
        by_name = dict(zip(names, cells))
        if _numbers_among([by_name.get(name, "") for name in list(COLUMNS)[:5]]) < 5:
            raise InputError(f"Line {number} of {path} does not begin with five numbers. It must be: {LAYOUT}.")
        if not by_name.get("image"):
            raise InputError(f"Line {number} of {path} is incomplete. It must be: {LAYOUT}.")
    padded = [[*cells, *[""] * len(names)] for cells in rows.values()]
    return replace(table_of(path, names, padded, COLUMNS), lines=tuple(rows)), _unit_in(headings, names.index("z"))


def _is_heading(cells: Sequence[str]) -> bool:
    """A line that names an image, or has three numbers, was meant as a mark."""
    return sum(map(bool, map(NUMERIC.fullmatch, cells))) < 3 and not any(map(IMAGE_NAME.search, cells))


def _named(cells: Sequence[str]) -> list[str]:
    """Return the column that each heading means. A second x or y is the image's."""
    names = list(table_of(Path(), [UNIT_IN_HEADING.sub("", cell) for cell in cells], [], COLUMNS).names)
    return [SECOND.get(name, "") if name in names[:place] else name for place, name in enumerate(names)]


def _column_names(headings: Sequence[Sequence[str]], path: Path) -> list[str]:
    """Return the columns in the order that a header gives them, or else in the usual one."""
    named = list(map(_named, headings))
    if whole := next((names for names in named if {*list(COLUMNS)[:6]} <= {*names}), None):
        return whole
    headers = [names for names in named if len({*names} & {*COLUMNS}) > 1]
    if any(name in COLUMNS and name != usual for names in headers for name, usual in zip(names, COLUMNS)):
        raise InputError(f"The header of {path} must name these columns, or be left out: {LAYOUT}.")
    return list(COLUMNS)


def _unit_in(headings: Sequence[Sequence[str]], place: int) -> float | None:
    """Return the unit of the heights in metres, if it follows their heading or stands in a row of units."""
    for cells in (cells for cells in headings if len(cells) > place):
        if all(map(UNIT.fullmatch, cells)):
            return metres_per(cells[place])
        if (found := UNIT_IN_HEADING.search(cells[place])) and (factor := metres_per(found[0])):
            return factor
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    text = re.sub(r" (?=[(\[][a-z]+[)\]]( |$))", "", " ".join(line.split())) if delimiter == " " else line
    try:
        cells = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:  # with this delimiter, the line is one enormous cell
        return []
    filled = list(filter(None, cells))
    is_lined_up = delimiter == "\t" and len(filled) > 5 and all(map(NUMERIC.fullmatch, filled[:5]))  # by several tabs
    return filled if is_lined_up else cells


def _numbers_among(cells: Sequence[str]) -> int:
    """Count the cells that look like a number, or like one that is not known."""
    numbers = sum(bool(NUMERIC.fullmatch(cell)) for cell in cells)
    return numbers + sum(cell.lower() in EMPTY for cell in cells) if numbers else 0


def _accuracy(text: str, place: str) -> tuple[float, float]:
    problem = f"{place} must give its accuracy in metres above zero, as in accuracy=0.5 or accuracy=0.5/1."
    try:
        sigmas = [float(word.replace(",", ".")) for word in text.split("/")]
    except ValueError as error:
        raise InputError(problem) from error
    if len(sigmas) > 2 or not all(0 < sigma < math.inf for sigma in sigmas):
        raise InputError(problem)
    return sigmas[0], sigmas[-1]


def marks_in_leads(listed: GcpList, mission: Mission) -> tuple[list[dict[int, np.ndarray]], list[str]]:
    """Return each point's marks in the pixels of each shot's lead, and the images that are none of the frames."""
    frames = {frame.path: (n, frame) for n, shot in enumerate(mission.shots) for frame in (*shot.frames, shot.lead)}
    files = {image: files_called(image, frames) for point in listed.points for image in point.marks}
    if (image := next((image for image, found in files.items() if len(found) > 1), None)) is not None:
        choices = " or ".join(f"{path.parent.name}/{path.name}" for path in files[image][:2])
        raise InputError(f"{listed.path} has marks in {image}, and several frames have that name. Write {choices}.")
    if not any(files.values()):
        first = next(iter(files))
        raise InputError(f"No point of {listed.path} is marked in one of these frames. It names {first} first.")
    marks: list[dict[int, np.ndarray]] = [{} for _ in listed.points]
    for own, point in zip(marks, listed.points):
        for (number, frame), xy in ((frames[path], np.array(xy)) for i, xy in point.marks.items() for path in files[i]):
            if not frame.grid.box.grown(1).holds(xy):
                raise InputError(
                    f"{listed.path} marks {point.name} at {xy[0]:g}, {xy[1]:g}, outside {frame.path.name}, which is "
                    f"{frame.grid.width} x {frame.grid.height} pixels. Were the frames reduced after marking?"
                )
            if from_lead := mission.shots[number].from_lead(frame):
                own[number] = from_lead.smooth_inverse()(xy)
    return marks, [image for image, found in files.items() if not found]


def _crs(text: str, path: Path) -> tuple[str, HeightSystem]:
    """Return the WKT of x and y, and the unit and the datum of z."""
    role = f"The first line of {path}, which must name the CRS,"
    if zone := re.fullmatch(r"WGS\s?84\s+UTM\s+([1-9]|[1-5]\d|60)\s?([NS])", text, re.IGNORECASE):
        return crs_wkt((UTM_NORTH if zone[2].upper() == "N" else UTM_SOUTH) + int(zone[1])), HeightSystem()
    with failing_as(f"{role} cannot be used"):
        if all(PROJ_WORD.fullmatch(word) for word in text.split()):
            crs = osr.SpatialReference()
            crs.ImportFromProj4(text)
        else:
            crs = parsed_crs(text if "[" in text else text.replace(" ", ""), role)
        heights = heights_of_points(crs)
        crs.DemoteTo2D()
        return str(crs.ExportToWkt()), heights
