"""Control points while a user places them by hand: on one image, or on the frames of a flight."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..catalogue.shared_options import TOLERANCE_PX
from ..data.edits import Edits
from ..data.solution import StackResult
from ..data.tie_points import PointState, TiePoints
from ..errors import InputError
from ..geometry.transforms import Transform
from ..io.formats.gcp_list import GcpList
from ..io.formats.points_file import ControlPoints
from ..io.products.file_names import files_called, shortest_names
from ..io.raster.frames import Frame
from ..io.raster.geodesy import WGS_84, crs_wkt, metres_per_pixel, reprojected
from ..io.raster.grid_mapping import map_to_pixels, pixels_to_map
from ..registration.ground_control import fit_control_points

Position = tuple[float, float]


@dataclass(frozen=True)
class HandPoint:
    name: str
    on_map: Position | None = None
    height_m: float | None = None
    marks: Mapping[Path, Position] = field(default_factory=dict)  # its column and row, by the image's file
    accuracy_m: tuple[float, float] | None = None  # level and in height

    def marked(self, file: Path, xy: Position) -> HandPoint:
        return replace(self, marks={**self.marks, file: xy})

    def is_complete_in(self, file: Path) -> bool:
        return self.on_map is not None and file in self.marks


@dataclass(frozen=True, eq=False)
class HandFit:
    """Where the complete points put one image."""

    to_image: Transform  # from map coordinates to its pixels
    model: str
    residuals: dict[int, list[float]]  # by the point's index: dX and dY in pixels, and then in metres or NaN
    leave_one_out_px: float | None  # the RMSE of each point against a fit without it


def control_points_in(points: Sequence[HandPoint], file: Path, crs: str) -> ControlPoints:
    complete = [point for point in points if point.is_complete_in(file)]
    on_map, xy = (
        np.array(each, float).reshape(-1, 2)
        for each in ([p.on_map for p in complete], [p.marks[file] for p in complete])
    )
    return ControlPoints(on_map, xy, crs)


def fit_by_hand(points: Sequence[HandPoint], frame: Frame, crs: str, model: str = "auto") -> HandFit | None:
    """Return the fit that the job georeference would make of the points alone, or None if they are too few."""
    given = control_points_in(points, frame.path, crs)
    try:
        placement = fit_control_points(frame, given, None, model, TOLERANCE_PX, None) if len(given.on_map) else None
    except InputError:
        return None
    if not (placement and (band := placement.band).transform and band.tie_points):
        return None
    to_metres, residual = metres_per_pixel(placement.grid), band.tie_points.residual
    in_metres = np.full_like(residual, np.nan) if to_metres is None else residual @ to_metres.T
    indices = [index for index, point in enumerate(points) if point.is_complete_in(frame.path)]
    residuals = dict(zip(indices, np.hstack([residual, in_metres]).tolist()))
    return HandFit(
        placement.grid.pixel_to_map.inverse().then(band.transform), band.model or "", residuals, band.rmse_px
    )


def nearest_first(frames: Sequence[Frame], point: HandPoint, crs: str) -> list[Frame]:
    """Sort a flight's frames by how far from a point their GPS says that they were taken."""
    if not (point.on_map and crs):
        return list(frames)
    longitude, latitude = reprojected(np.array([point.on_map]), crs, crs_wkt(WGS_84))[0]

    def distance(frame: Frame) -> float:
        fix = frame.info.position
        return (
            float(np.hypot(fix.latitude - latitude, (fix.longitude - longitude) * np.cos(np.radians(latitude))))
            if fix
            else np.inf
        )

    return sorted(frames, key=distance)


def listed_points(listed: GcpList, files: Collection[Path]) -> list[HandPoint]:
    """Return a list's points. A mark whose image is not exactly one of the files keeps the name that it has there."""

    def file_of(image: str) -> Path:
        return found[0] if len(found := files_called(image, files)) == 1 else Path(image)

    return [
        HandPoint(p.name, (p.x, p.y), p.height_m, {file_of(image): xy for image, xy in p.marks.items()}, p.accuracy_m)
        for p in listed.points
    ]


def gcp_list_text(points: Sequence[HandPoint], crs: str, files: Sequence[Path]) -> str:
    """Return the points as OpenDroneMap's `gcp_list.txt`. Tabs divide the lines, so that names may have spaces."""
    names, lines = dict(zip(files, shortest_names(files))), []
    for point in points:
        accuracy = ["accuracy={:g}/{:g}".format(*point.accuracy_m)] if point.accuracy_m else []
        for file, (col, row) in point.marks.items() if point.on_map else ():
            numbers = *(point.on_map or ()), point.height_m or 0, round(col, 2), round(row, 2)
            lines.append("\t".join([*map(str, numbers), names.get(file, str(file)), point.name, *accuracy]))
    return "\n".join([" ".join(crs.splitlines()), *lines]) + "\n"


def manual_points_of(result: StackResult, edits: Edits, lead: int) -> list[HandPoint]:
    """Return the points that the user has placed on a georeferenced image, whose band `lead` has the tie points."""
    points = edits.of((lead + 1,))
    manual = points[points.state == PointState.MANUAL]
    places = zip(pixels_to_map(result.solution.grid, manual.xy).tolist(), manual.source_xy.tolist())
    return [
        HandPoint(str(n), tuple(on_map), None, {result.bands[lead].file: tuple(xy)})
        for n, (on_map, xy) in enumerate(places, 1)
    ]


def with_manual_points(result: StackResult, edits: Edits, lead: int, points: Sequence[HandPoint]) -> Edits:
    """Return the edits with these in the place of the manual points. This is the inverse of `manual_points_of`."""
    given, earlier = control_points_in(points, result.bands[lead].file, ""), edits.of((lead + 1,))
    manual = TiePoints.manual(map_to_pixels(result.solution.grid, given.on_map), given.source_xy)
    return edits.with_points((lead + 1,), TiePoints.joined([earlier[earlier.state != PointState.MANUAL], manual]))
