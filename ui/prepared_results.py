"""The slow part of showing a result, which is done on a background thread."""

from __future__ import annotations

from dataclasses import dataclass

from ..core import InputError, MosaicResult, StackResult
from ..core.catalogue.declarations import Job
from ..core.catalogue.georeference_options import GEOREFERENCE
from ..core.catalogue.mosaic_options import MOSAIC
from ..core.catalogue.stack_options import ALIGN
from ..core.data.edits import Edits
from ..core.io.formats.edits_file import read_edits
from ..core.reporting.map_layers import MapLayer, map_layers
from ..core.reporting.summary import Summary, summarise
from ..core.review.display import Display
from ..core.review.saved_results import read_result, review_of, with_points
from . import folders
from .runs import RunRecord
from .summary_panel import load_summary

NO_POINTS = "This run saved no tie points, so it cannot be edited. Run it again with them."


@dataclass(frozen=True)
class PreparedResult:
    """All that is needed to show a result. Only a result with tie points has a display, and can be edited."""

    layers: list[MapLayer]
    summary: Summary | None
    display: Display | None = None
    edits: Edits | None = None  # that were saved, and not yet applied

    @property
    def needs_a_look(self) -> bool:
        if self.display:
            return self.display.result.needs_a_look
        return bool(self.summary and any(is_warning for _, is_warning in self.summary.remarks))


def prepare(result: object) -> PreparedResult:
    """Of a result with tie points only the images are loaded. Its panel makes the layers that follow the edits."""
    if isinstance(result, (StackResult, MosaicResult)) and result.tiepoints:
        images = [layer for layer in map_layers(result) if layer.output == "output"]
        return PreparedResult(images, None, Display(review_of(result), result).prepared())
    return PreparedResult(map_layers(result), summarise(result))


def prepare_saved(saved: StackResult | MosaicResult) -> PreparedResult:
    """Prepare the result of a job that another program ran."""
    if saved.tiepoints:
        return prepare(with_points(saved, read_edits(saved.tiepoints, saved)))
    summary = summarise(saved)
    return PreparedResult(
        map_layers(saved), Summary(summary.rows, [*summary.remarks, (NO_POINTS, False)], summary.files)
    )


def reopen(record: RunRecord) -> PreparedResult:
    """Prepare a run of a saved project, whose layers are loaded already."""
    if summary := load_summary(record.folder):
        return PreparedResult([], summary)
    saved, edits_file = read_result(record.report), record.folder / folders.EDITS
    if not saved.tiepoints:
        raise InputError(f"{record.title} cannot be reopened. {NO_POINTS}")
    result = with_points(saved, read_edits(saved.tiepoints, saved))
    edits = read_edits(edits_file, saved) if edits_file.exists() else None
    return PreparedResult([], None, Display(review_of(result), result).prepared(), edits)


def job_of(saved: StackResult | MosaicResult) -> Job:
    if isinstance(saved, MosaicResult):
        return MOSAIC
    return GEOREFERENCE if saved.anchorage else ALIGN
