"""What becomes of real surveys with default options: their pieces, their verdicts, and the error between their frames.

scripts/run python benchmarks/survey_verdicts.py FOLDER[=GCP_LIST]... [--units counts] [--keep FOLDER]
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from scoring import print_table

from bandlock.core import Feedback, mosaic
from bandlock.core.time_left import TimeLeft

COLUMNS = [
    "Survey",
    "Pieces",
    "Files",
    "Median, px",
    "9 in 10, px",
    "Pixel",
    "Place rests on",
    "Its error, m",
    "Seconds",
    "Time left, told against true",
]


def measured(survey: str, folder: Path, units: str) -> list[object]:
    frames, _, gcps = survey.partition("=")
    output, start = folder / f"{'-'.join(Path(frames).resolve().parts[-2:])}.tif", time.perf_counter()
    time_left, told = TimeLeft(), []
    feedback = Feedback(lambda fraction, _: told.append((time.perf_counter() - start, time_left.seconds(fraction))))
    result = mosaic(
        frames, output, gcps=gcps or None, units=units, report=output.with_suffix(".json"), feedback=feedback
    )
    seconds = time.perf_counter() - start
    ratios = [left_s / (seconds - now_s) for now_s, left_s in told if left_s and 0.15 < now_s / seconds < 0.85] or [
        np.nan
    ]
    statuses = Counter(str(status) for status in {frame.file: frame.status for frame in result.frames}.values())
    errors_px = [frame.rmse_px for frame in result.frames if frame.rmse_px is not None]
    grid, position = result.pieces[0].grid, result.pieces[0].position
    return [
        output.stem,
        len(result.pieces),
        ", ".join(f"{count} {status}" for status, count in statuses.most_common()),
        *np.percentile(errors_px or [np.nan], [50, 90]).tolist(),
        grid.geotransform[1] if grid.geotransform else np.nan,
        position.basis if position else "none",
        position.error_m if position and position.error_m is not None else np.nan,
        round(seconds),
        f"{min(ratios):.1f} to {max(ratios):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("surveys", nargs="+", help="a folder of frames, and after = its control points")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the mosaics and their reports")
    parser.add_argument("--units", default="auto", help="as for mosaic")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            COLUMNS, [measured(survey, options.keep or Path(scratch), options.units) for survey in options.surveys]
        )


if __name__ == "__main__":
    main()
