"""The job that takes edited tie points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from .declarations import Job, Kind, Options, declare, reuse
from .shared_options import ERROR_MAP, HTML, MODEL, REPORT, TIEPOINTS, TOLERANCE, geotiff, rasters


@dataclass(frozen=True)
class RefitOptions(Options):
    solution: Path = declare(
        "Solution", "The JSON report of the earlier job.", Kind.FILE_IN, required=True, suffix=".json"
    )
    tiepoints: Path = declare(
        "Edited tie points",
        "The earlier job's GeoPackage of tie points, with your edits.",
        Kind.FILE_IN,
        required=True,
        suffix=".gpkg",
    )
    model: str = reuse(MODEL, help="The form of each band's transform. auto keeps the earlier job's choice.")
    tolerance: float | None = reuse(TOLERANCE, default=None, help=f"{TOLERANCE.help} By default the earlier job's.")
    leave_out: str | None = declare(
        "Frames to leave out", "For a mosaic: file names or shot numbers, with commas.", Kind.TEXT, example="NAMES"
    )
    new_tiepoints: Path | None = reuse(TIEPOINTS, label="Refitted tie points")
    report: Path | None = reuse(REPORT)
    error_map: Path | None = reuse(ERROR_MAP)
    html: Path | None = reuse(HTML)
    points: Path | None = declare(
        "Georeferencer points", "For a georeferenced image: a .points file.", Kind.FILE_OUT, suffix=".points"
    )
    pairs: Path | None = declare("Table of pairs", "For a mosaic: a CSV of its pairs.", Kind.FILE_OUT, suffix=".csv")


REFIT = Job(
    "refit",
    "refit",
    "Refit from edited tie points",
    "Fit an earlier result again from its tie points as you have edited them, and render it anew.",
    "Set a point's state to disabled, delete it, move it, or add one with the state manual and its source_col and "
    "source_row. Where a band or a pair has only manual points, automatic matching continues from them. "
    "A height map and jitter are kept as they are, and the model is fitted beneath them, so parallax here means "
    "the automatic choice. Other options stay as they were.",
    rasters("Files, if they have moved", "Only needed if the solution's files have moved.", required=False),
    replace(geotiff("Refitted image"), other_suffix=".vrt"),
    RefitOptions,
)
