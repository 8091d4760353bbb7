"""Copies a result for a client: its images, its report and its measured points, named after its input."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..data.output_solution import output_solutions
from ..data.solution import StackResult
from ..data.tie_points import PointState
from ..feedback import Feedback
from ..io.formats.csv_tables import write_table
from ..io.formats.points_file import ControlPoints, write_points
from ..io.outputs.staging import Stage, staged
from ..io.raster.gdal_environment import failing_as, gdal
from ..io.raster.geodesy import metres_per_pixel
from .base import Review
from .point_table import Rows, rows_of

TEMPORARY_STEM = "OUTPUT"  # the toolbox names a temporary output after its parameter
MAP_DIGITS = 11  # a tenth of a millimetre in a northing
COLUMNS = ("of", "state", "col", "row", "map_x", "map_y", "dx_px", "dy_px", "dx_m", "dy_m")


def export(
    name: str, files: Sequence[Path], review: Review[Any] | None, folder: Path, feedback: Feedback
) -> list[Path]:
    """Copy a run's `files` into the folder, add a reviewed result's points, and return the new paths.

    Nothing is overwritten: if any name is taken, the whole set gets a number.
    """
    images = [solution.output for solution in output_solutions(review.rendered)] if review else []
    error_map = [path for path in [review and review.rendered.error_map] if path and path.is_file()]
    endings = {file: _ending(file, name) for file in dict.fromkeys([*images, *files, *error_map])}
    stems = (name if number == 1 else f"{name}-{number}" for number in count(1))
    taken = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    stem = next(stem for stem in stems if not any(each.startswith(f"{stem}_") for each in taken))
    with staged([folder / f"{stem}_{ending}" for ending in endings.values()], endings) as scratch:
        for file, ending in endings.items():
            feedback.check()
            _copy(file, scratch[folder / f"{stem}_{ending}"])
        if review:
            _write_points(review, folder / stem, scratch)
        if review and "report.html" not in endings.values():
            from ..reporting.result_page import write_result_page  # matplotlib is slow to load

            write_result_page(
                scratch[scratch.add(folder / f"{stem}_report.html")], review.rendered, images, review.frames, feedback
            )
        return list(scratch.paths)


def _ending(file: Path, name: str) -> str:
    own = file.name.removeprefix(f"{name}_").replace(TEMPORARY_STEM, "result").replace("ERROR_MAP", "errors")
    return "report.html" if file.suffix == ".html" else own


def _copy(source: Path, target: Path) -> None:
    if source.suffix.lower() != ".vrt":
        shutil.copyfile(source, target)
        return
    with failing_as(f"{source} cannot be copied"):  # a VRT's relative paths would not hold in another folder
        gdal.GetDriverByName("VRT").CreateCopy(str(target), gdal.Open(str(source)))


def _write_points(review: Review[Any], stem: Path, scratch: Stage) -> None:
    result = review.rendered
    rows = rows_of(result, None, np.inf)
    names = [review.key_name(key) for key in rows.keys]
    numbers = measurements(rows, metres_per_pixel(result.grid)).tolist()
    table = [
        [names[owner], state, *(None if np.isnan(value) else value for value in values)]
        for owner, state, values in zip(rows.owner.tolist(), rows.points.state.tolist(), numbers)
    ]
    write_table(scratch[scratch.add(stem.with_name(f"{stem.name}_points.csv"))], [COLUMNS, *table], MAP_DIGITS)
    if isinstance(result, StackResult) and result.anchorage:
        points = ControlPoints(rows.on_map, rows.points.source_xy, result.grid.crs_wkt)
        is_enabled = ~np.isin(rows.points.state, [str(PointState.REJECTED), str(PointState.DISABLED)])
        path = scratch.add(stem.with_name(f"{stem.name}_measured.points"))
        write_points(scratch[path], points, result.bands[0].grid, is_enabled)


def measurements(rows: Rows, to_metres: np.ndarray | None) -> np.ndarray:
    """Return the numbers of `COLUMNS` for each point. The pixel is the image's own, and metres count east and north."""
    residual = rows.points.residual
    in_metres = np.full_like(residual, np.nan) if to_metres is None else residual @ to_metres.T
    return np.column_stack([rows.points.source_xy, rows.on_map, residual, in_metres])
