"""Reads ground control points in OpenDroneMap's format, `gcp_list.txt`.

The first line names a CRS. Each further line is one mark of a point in a frame: x y z column row image [name].
After the name, Bandlock also reads accuracy=LEVEL or accuracy=LEVEL/HEIGHT, as standard deviations in metres.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..products.file_names import files_called
from ..products.missions import Mission
from ..raster.gdal_environment import failing_as, osr
from ..raster.geodesy import UTM_NORTH, UTM_SOUTH, crs_from_text, crs_wkt
from .csv_tables import read_text

CHECK_PREFIX = "chk"  # OpenDroneMap names its check points CHK-1 and so on
LAYOUT = "x y z column row image [name]"
ACCURACY = re.compile(r"\saccuracy\s?=\s?(\S*)", re.IGNORECASE)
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


def read_gcp_list(path: Path) -> GcpList:
    numbered = enumerate(read_text(path, "list of control points").splitlines(), 1)
    lines = [(number, line.strip()) for number, line in numbered if line.strip() and not line.lstrip().startswith("#")]
    if len(lines) < 2:
        raise InputError(f"{path} has no control points. It needs a line with the CRS, and then lines of {LAYOUT}.")
    wkt = _crs(lines[0][1], path)
    points: dict[tuple[float, float], SurveyedPoint] = {}
    for number, line in lines[1:]:
        (x, y, z, col, row), image, name, accuracy_m = _mark(line, f"Line {number} of {path}")
        height_m = z if z and math.isfinite(z) else None  # the format gives an unknown height as 0 or NaN
        point = points.get((x, y)) or SurveyedPoint(name or f"GCP {len(points) + 1}", x, y, height_m)
        if accuracy_m and point.accuracy_m not in (None, accuracy_m):
            raise InputError(f"Line {number} of {path} gives {point.name} a second accuracy. Keep one.")
        points[x, y] = point = replace(point, accuracy_m=accuracy_m or point.accuracy_m)
        if point.marks.setdefault(image, (col, row)) != (col, row):
            raise InputError(f"Line {number} of {path} marks {point.name} in {image} a second time. Keep one mark.")
    return GcpList(path, wkt, tuple(points.values()))


def _mark(line: str, place: str) -> tuple[list[float], str, str, tuple[float, float] | None]:
    """Return a line's five numbers, its image, its name and its accuracy. Between tabs, a name may have spaces."""
    stated = ACCURACY.search(line)
    line, accuracy_m = (line[: stated.start()], _accuracy(stated[1], place)) if stated else (line, None)
    words = [word.strip() for word in line.split("\t") if word.strip()]
    words = words if len(words) > 5 else line.split()
    try:
        numbers = [float(word.replace(",", ".")) for word in words[:5]]
    except ValueError as error:
        raise InputError(f"{place} does not begin with five numbers. It must be: {LAYOUT}.") from error
    if len(words) < 6 or not all(map(math.isfinite, numbers[:2] + numbers[3:])):
        raise InputError(f"{place} is incomplete. It must be: {LAYOUT}.")
    return numbers, words[5], " ".join(words[6:7]), accuracy_m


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


def _crs(text: str, path: Path) -> str:
    role = f"The first line of {path}, which must name the CRS,"
    if zone := re.fullmatch(r"WGS\s?84\s+UTM\s+([1-9]|[1-5]\d|60)\s?([NS])", text, re.IGNORECASE):
        return crs_wkt((UTM_NORTH if zone[2].upper() == "N" else UTM_SOUTH) + int(zone[1]))
    if not all(PROJ_WORD.fullmatch(word) for word in text.split()):
        return crs_from_text(text, role)
    with failing_as(f"{role} is not a PROJ string that can be used"):
        crs = osr.SpatialReference()
        crs.ImportFromProj4(text)
        return str(crs.ExportToWkt())
