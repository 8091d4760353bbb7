"""Finds the saved result that an image or a report belongs to, whichever program started its job."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from ..data.mosaic_result import MosaicResult
from ..data.output_solution import output_solutions
from ..data.solution import StackResult
from ..errors import InputError
from .saved_results import read_result

MOST_REPORTS = 200  # in one folder, that are opened to see whose they are


def result_for(file: Path) -> StackResult | MosaicResult:
    """Return the result in a JSON report, or the one whose image or tie points a file is. Its report lies beside it."""
    if file.suffix.lower() == ".json":
        return read_result(file)
    namesake = file.with_name(f"{file.name.partition('.')[0]}.json")
    for report in [file.with_suffix(".json"), namesake, *sorted(file.parent.glob("*.json"))[:MOST_REPORTS]]:
        with suppress(InputError):
            result = read_result(report)
            own = [result.tiepoints, result.error_map, *(solution.output for solution in output_solutions(result))]
            if file.resolve() in [path.resolve() for path in own if path]:
                return result
    raise InputError(
        f"No report of {file.name} lies beside it. Open its JSON report instead, or run its job again with a report "
        "and tie points."
    )
