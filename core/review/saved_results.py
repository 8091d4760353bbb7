"""A saved result, ready to be reviewed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..data.edits import Edits
from ..data.mosaic_result import MosaicResult
from ..data.solution import StackResult
from ..io.formats.json_documents import Document, Format, read_document
from ..io.formats.mosaic_file import MOSAIC, mosaic_from
from ..io.formats.solution_file import SOLUTION, stack_from
from .base import Review
from .georeference_review import ReferenceReview
from .mosaic_review import MosaicReview
from .stack_review import StackReview


def read_result(path: Path) -> StackResult | MosaicResult:
    """Read a job's JSON report. The result has no tie points, since those are saved in a GeoPackage."""
    parsers: dict[Format, Callable[[Document, Path], StackResult | MosaicResult]] = {
        SOLUTION: stack_from,
        MOSAIC: mosaic_from,
    }
    return replace(read_document(path, "solution", "Give the JSON report of an earlier job.", parsers), report=path)


def with_points(result: StackResult | MosaicResult, edits: Edits) -> StackResult | MosaicResult:
    if isinstance(result, MosaicResult):
        links = (replace(link, points=edits.of((link.first + 1, link.second + 1))) for link in result.links)
        return replace(result, links=tuple(links))
    bands = (replace(band, tie_points=edits.points.get((n,))) for n, band in enumerate(result.bands, 1))
    return replace(result, solution=replace(result.solution, bands=tuple(bands)))


def review_of(result: StackResult | MosaicResult, inputs: Sequence[Path] = ()) -> Review[Any]:
    if isinstance(result, MosaicResult):
        return MosaicReview(result, inputs)
    return ReferenceReview(result, result.anchorage, inputs) if result.anchorage else StackReview(result, inputs)
