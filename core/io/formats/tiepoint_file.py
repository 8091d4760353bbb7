"""Writes tie points, residual vectors, footprints, cameras and seamlines as GeoPackage layers over the output."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...data.edits import Edits, Key
from ...data.mosaic_result import MosaicResult
from ...data.solution import StackResult
from ...data.tie_points import TiePoints
from ...geometry.grid import Grid
from ...geometry.perspective import projection_centre, view_slopes
from ...geometry.transforms import Transform
from ..raster.grid_mapping import pixels_to_map
from .geopackage import create_geopackage, polygons_of

POINTS_LAYER, RESIDUALS_LAYER, FOOTPRINTS_LAYER = "tiepoints", "residuals", "footprints"
SEAMLINES_LAYER, SEAMLINE_FIELDS = "seamlines", {"shot": int, "piece": int, "name": str, "bands": str}
CAMERAS_LAYER = "cameras"
CAMERA_FIELDS = {
    "shot": int,
    "piece": int,
    "name": str,
    "status": str,
    **dict.fromkeys(("altitude", "yaw_deg", "tilt_deg"), float),
}
EDITS_ITEM, RUN_ITEM = "BANDLOCK_CHOICES", "BANDLOCK_RUN"
STACK_KEYS, MOSAIC_KEYS = ("band",), ("shot", "other_shot")
RESIDUAL_FIELDS = {
    **dict.fromkeys(("name", "state", "reason"), str),
    **dict.fromkeys(("residual_px", "residual_col", "residual_row"), float),
}
MEASURES = ("score", "col", "row", "source_col", "source_row", "variance_col", "covariance", "variance_row")
FOOTPRINT_FIELDS = {
    "shot": int,
    "piece": int,
    "name": str,
    "bands": str,
    "status": str,
    "reason": str,
    "rmse_px": float,
}


@dataclass(frozen=True, eq=False)
class PointSet:
    """The tie points of one band or one pair of shots, and where they lie on the output."""

    key: Key
    name: str
    points: TiePoints
    grid: Grid
    on_output: np.ndarray  # in the pixels of `grid`
    to_first: Transform | None  # from those pixels to the image that `points.xy` is in: the reference or the first shot

    def on_map(self, offsets: np.ndarray | float = 0) -> np.ndarray:
        return pixels_to_map(self.grid, self.on_output + offsets)


def point_set(result: StackResult | MosaicResult, key: Key, points: TiePoints) -> PointSet | None:
    """Return the points with their positions on the output, or None for a pair of which neither shot was placed."""
    if isinstance(result, StackResult):
        corner = result.from_output
        return PointSet(key, result.bands[key[0] - 1].name, points, result.grid, corner.inverse()(points.xy), corner)
    first, second = (result.leads[number - 1] for number in key)
    for frame, xy in ((first, points.xy), (second, points.source_xy)):
        if frame.transform and frame.piece is not None:
            name, grid = f"{first.file.stem} + {second.file.stem}", result.pieces[frame.piece].grid
            return PointSet(key, name, points, grid, frame.transform.inverse()(xy), first.transform)
    return None


def point_sets(result: StackResult | MosaicResult, keys: Sequence[Key] | None = None) -> list[PointSet]:
    """Return the point sets for these keys, or for every band or pair. Those without points are left out."""
    every: dict[Key, TiePoints | None]
    if isinstance(result, StackResult):
        every = {(number,): band.tie_points for number, band in enumerate(result.bands, 1)}
    else:
        every = {(link.first + 1, link.second + 1): link.points for link in result.links}
    chosen = [(key, every.get(key)) for key in (every if keys is None else keys)]
    return [found for key, points in chosen if points and (found := point_set(result, key, points))]


def write_tie_points(path: Path, result: StackResult | MosaicResult, edits: Edits | None = None) -> None:
    """Write the result's tie points. `edits` only supplies the user's choice of models, to be saved with them."""
    sets, is_stack = point_sets(result), isinstance(result, StackResult)
    fields = {**dict.fromkeys(STACK_KEYS if is_stack else MOSAIC_KEYS, int), **RESIDUAL_FIELDS}
    rows = [row for each in sets for row in _rows(each)]
    lines = [line for each in sets for line in np.stack([each.on_map(), each.on_map(each.points.residual)], 1)]
    with create_geopackage(path, result.grid) as file:
        file.add(POINTS_LAYER, "point", {**fields, **dict.fromkeys(MEASURES, float)}, rows, [x[:1] for x in lines])
        choices = {"models": dict(edits.models) if edits else {}, "left_out": result.settings.get("left_out", [])}
        file.set_item(EDITS_ITEM, json.dumps(choices))
        file.set_item(RUN_ITEM, result.run)
        file.add(RESIDUALS_LAYER, "line", fields, rows, lines)
        if isinstance(result, MosaicResult):
            file.add(FOOTPRINTS_LAYER, "polygon", FOOTPRINT_FIELDS, *footprints(result))
            file.add(CAMERAS_LAYER, "point", CAMERA_FIELDS, *_cameras(result))
            if result.seamlines:
                file.add(SEAMLINES_LAYER, "polygon", SEAMLINE_FIELDS, *_seamlines(result))


def _cameras(result: MosaicResult) -> tuple[list[Sequence[object]], list[np.ndarray]]:
    """Return the values of CAMERA_FIELDS and each camera's place. On a plane, that is the frame's middle."""
    rows: list[Sequence[object]] = []
    places = []
    for shot, frame in result.leads.items():
        if frame.transform and frame.grid and frame.piece is not None:
            xy = frame.grid.box.centre + [(0, 0), (1, 0)]  # the middle, and a step along its row
            centre, altitude, tilt = projection_centre(frame.transform), None, None
            middle, beside = frame.transform.smooth_inverse()(xy)
            if centre is not None:
                slope, next_slope = view_slopes(frame.transform, xy)
                middle, beside = centre[:2], centre[:2] + next_slope - slope
                altitude, tilt = float(centre[2]), float(np.degrees(np.arctan(np.hypot(*slope))))
            yaw = float(np.degrees(np.arctan2(*(beside - middle)[::-1])) % 360)
            rows.append((shot + 1, frame.piece + 1, frame.file.name, str(frame.status), altitude, yaw, tilt))
            places.append(pixels_to_map(result.pieces[frame.piece].grid, middle[None]))
    return rows, places


def _seamlines(result: MosaicResult) -> tuple[list[Sequence[object]], list[bytes]]:
    """Return the values of SEAMLINE_FIELDS and the polygon, for each area that one frame supplies."""
    areas = [(seams, *area) for seams in result.seamlines for area in polygons_of(seams.shots, seams.grid)]
    rows: list[Sequence[object]] = [
        (shot + 1, seams.piece + 1, result.leads[shot].file.name, ", ".join(seams.bands)) for seams, shot, _ in areas
    ]
    return rows, [polygon for _, _, polygon in areas]


def footprints(result: MosaicResult) -> tuple[list[Sequence[object]], list[np.ndarray]]:
    """Return the values of FOOTPRINT_FIELDS and the outline on the map, for each frame that was placed."""
    rows: list[Sequence[object]] = []
    paths = []
    for frame in result.frames:
        if frame.outline is not None and frame.piece is not None and frame.shot is not None:
            bands = ", ".join(source.name for source in frame.sources)
            status = str(frame.status), frame.reason, frame.verdict.rmse_px
            rows.append((frame.shot + 1, frame.piece + 1, frame.file.name, bands, *status))
            paths.append(pixels_to_map(result.pieces[frame.piece].grid, frame.outline))
    return rows, paths


def _rows(each: PointSet) -> list[list[object]]:
    """Return for each point the values of its key, RESIDUAL_FIELDS and MEASURES."""
    points = each.points
    covariance_terms = points.covariance.reshape(-1, 4)[:, [0, 1, 3]]
    reals = [np.hypot(*points.residual.T), points.residual, points.score, points.xy, points.source_xy, covariance_terms]
    return [
        [*each.key, each.name, state, reason, *values]
        for state, reason, values in zip(points.state.tolist(), points.reason.tolist(), np.column_stack(reals).tolist())
    ]
