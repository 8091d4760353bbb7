"""Reads a tie-point layer back from its GeoPackage, with the user's edits: moved, added and disabled points."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from ...catalogue.shared_options import MODEL
from ...data.edits import STATES, Edits, Key
from ...data.mosaic_result import MosaicResult
from ...data.solution import StackResult
from ...data.tie_points import MANUAL_VARIANCE, PointState, TiePoints
from ...errors import InputError
from ...geometry.boxes import Box
from ..raster.gdal_environment import failing_as, gdal
from ..raster.grid_mapping import map_to_pixels
from .geopackage import FORMAT_VERSION, VERSION_ITEM
from .tiepoint_file import EDITS_ITEM, MEASURES, MOSAIC_KEYS, POINTS_LAYER, RUN_ITEM, STACK_KEYS, point_set

MOVED_PX = 0.01  # a point that is drawn further than this from the position in its fields was moved by the user
MAX_POINTS = 20_000_000  # far more than a mission has; it bounds the memory that a wrong file can claim


def read_edits(path: Path, result: StackResult | MosaicResult) -> Edits:
    """Return the points of each band or pair of `result`, the models that the user chose, and the shots left out."""
    keys = STACK_KEYS if isinstance(result, StackResult) else MOSAIC_KEYS
    rows, numbers, choices = _read(path, keys, result)
    groups: dict[Key, list[int]] = {}
    known = set(result.leads) if isinstance(result, MosaicResult) else set(range(len(result.bands)))
    for index, (feature, state, _, *key) in enumerate(rows):
        if state not in STATES:
            raise InputError(f"Point {feature} of {path} has the state '{state}'. Use one of: {', '.join(STATES)}.")
        if not all(isinstance(n, int) and n - 1 in known for n in key) or len(set(key)) < len(key):
            raise InputError(f"Point {feature} of {path} has no valid {' and '.join(keys)} for this solution.")
        groups.setdefault(tuple(key), []).append(index)
    points = {key: _points(path, result, key, [rows[i] for i in some], numbers[some]) for key, some in groups.items()}
    try:
        saved = json.loads(choices or "{}")
        models = {int(band): model for band, model in saved.get("models", {}).items() if model in MODEL.choices}
        return Edits(points, models, frozenset(map(int, saved.get("left_out", []))))
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"The item {EDITS_ITEM} of {path} is damaged. Remove it.") from error


def _read(
    path: Path, keys: tuple[str, ...], result: StackResult | MosaicResult
) -> tuple[list[list], np.ndarray, str | None]:
    """Return the layer's labels, its numbers, and the JSON text of the user's choices.

    A point's labels are its feature id, state, reason and `keys`. Its numbers are its residual, the fields of MEASURES,
    and its position on the map.
    """
    if not path.is_file():
        raise InputError(f"The tie points {path} do not exist. Check the path.")
    with failing_as(f"The tie points {path} cannot be read"):
        dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR, ["GPKG"])
        if (version := dataset.GetMetadataItem(VERSION_ITEM) or str(FORMAT_VERSION)) != str(FORMAT_VERSION):
            raise InputError(
                f"{path} has format version {version}, and this Bandlock reads {FORMAT_VERSION}. Update it."
            )
        if result.run and (dataset.GetMetadataItem(RUN_ITEM) or result.run) != result.run:
            own = f"wrote {result.tiepoints.name}" if result.tiepoints else "wrote no tie points"
            raise InputError(
                f"{path} is not from the run that wrote {result.report}, which {own}. "
                "Give a report and tie points that were written together."
            )
        layer = dataset.GetLayerByName(POINTS_LAYER) or dataset.GetLayer(0)
        names = ("state", "reason", *keys, "residual_col", "residual_row", *MEASURES)
        fields = [layer.GetLayerDefn().GetFieldIndex(name) if layer else -1 for name in names]
        if min(fields) < 0:
            raise InputError(
                f"{path} lacks the field {names[np.argmin(fields)]}. Give the tie points of this solution."
            )
        if layer.GetFeatureCount() > MAX_POINTS:
            raise InputError(f"{path} has over {MAX_POINTS} points. Check that it is the right file.")
        rows, numbers = [], []
        for feature in layer:
            state, reason, *values = (feature.GetField(index) for index in fields)
            geometry = feature.GetGeometryRef()
            place = geometry.Centroid().GetPoint_2D() if geometry and not geometry.IsEmpty() else (None, None)
            rows.append(
                [feature.GetFID(), (state or PointState.MANUAL).strip().lower(), reason or "", *values[: len(keys)]]
            )
            numbers.append([*values[len(keys) :], *place])
        return rows, np.array(numbers, float), dataset.GetMetadataItem(EDITS_ITEM)


def _images_of(result: StackResult | MosaicResult, key: Key) -> list[Box]:
    """Return the boxes of the two images that a key's points tie together."""
    if isinstance(result, StackResult):
        return [result.solution.grid.box, result.bands[key[0] - 1].grid.box]
    return [grid.box for number in key if (grid := result.leads[number - 1].grid)]


def _points(
    path: Path, result: StackResult | MosaicResult, key: Key, rows: list[list], numbers: np.ndarray
) -> TiePoints:
    """Return the tie points of one band or pair. A point that was moved takes its new position, and becomes manual."""
    residual, score, xy, source_xy, covariance_terms, on_map = np.split(numbers, [2, 3, 5, 7, 10], 1)
    state, reason = np.array([row[1] for row in rows]), np.array([row[2] for row in rows])
    covariance = covariance_terms[:, [0, 1, 1, 2]].reshape(-1, 2, 2)
    variance_col, cross, variance_row = covariance_terms.T
    is_positive_definite = (variance_col > 0) & (variance_col * variance_row > cross**2)
    covariance[~is_positive_definite] = MANUAL_VARIANCE * np.eye(2)  # a point that the user added has none
    points = TiePoints(
        xy, source_xy, np.nan_to_num(residual), covariance, np.nan_to_num(score[:, 0], nan=1), state, reason
    )
    shown = point_set(result, key, points)
    if shown and shown.to_first and np.isfinite(on_map).all():
        drawn = map_to_pixels(shown.grid, on_map)
        moved = ~(np.hypot(*(drawn - shown.on_output).T) < MOVED_PX)
        xy[moved] = shown.to_first(drawn[moved])
        state = np.where(moved & (state != PointState.DISABLED), PointState.MANUAL, state)
    if not (known := np.isfinite(xy + source_xy).all(1)).all():
        raise InputError(
            f"Point {rows[np.argmin(known)][0]} of {path} lacks a position. Fill in source_col and source_row."
        )
    boxes = _images_of(result, key)
    for box, own in zip(boxes, (xy, source_xy)):
        is_far = ~box.grown(max(box.width, box.height)).holds(own) & (state != PointState.DISABLED)
        if is_far.any():
            raise InputError(
                f"Point {rows[np.argmax(is_far)][0]} of {path} lies far outside its image. Move or delete it."
            )
    return TiePoints(xy, source_xy, points.residual, covariance, points.score, state, reason)
