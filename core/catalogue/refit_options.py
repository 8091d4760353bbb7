"""The job that takes edited tie points."""

from dataclasses import replace

from .declarations import Job, Kind, Option
from .shared_options import MODEL, REPORT, TIEPOINTS, TOLERANCE, geotiff, rasters

REFIT = Job(
    "refit",
    "refit",
    "Refit from edited tie points",
    "Fit an earlier result again from its tie points as you have edited them, and render it anew.",
    "Set a point's state to disabled, delete it, move it, or add one with the state manual and its source_col and "
    "source_row. Where a band or a pair has only manual points, automatic matching continues from them. "
    "Other options stay as they were.",
    rasters("Files, if they have moved", "Only needed if the solution's files have moved.", required=False),
    geotiff("Refitted image"),
    (
        Option(
            "solution", "Solution", "The JSON report of the earlier job.", Kind.FILE_IN, required=True, suffix=".json"
        ),
        Option(
            "tiepoints", "Edited tie points", "Its tie points, edited.", Kind.FILE_IN, required=True, suffix=".gpkg"
        ),
        replace(MODEL, help="The form of each band's transform. auto keeps the earlier job's choice."),
        replace(TOLERANCE, default=None, help=f"{TOLERANCE.help} By default the earlier job's."),
        Option(
            "leave_out",
            "Frames to leave out",
            "For a mosaic: file names or shot numbers, with commas.",
            Kind.TEXT,
            example="NAMES",
        ),
        replace(TIEPOINTS, name="new_tiepoints", label="Refitted tie points"),
        REPORT,
    ),
)
