"""The page of the mosaic job."""

from __future__ import annotations

from ...core.catalogue.mosaic_options import MOSAIC
from ...core.jobs.steps.sample_data import make_mission
from ..widgets import tr
from .job_page import JobPage, SampleData


class MosaicPage(JobPage):
    job = MOSAIC
    shown = ("bands", "geometry", "gcps", "tone", "blend")
    written = ("tiepoints", "pairs", "html", "report", "error_map")
    sample = SampleData("mission", make_mission)

    def empty_text(self) -> str:
        return tr("Add the frames of one mission to the project, or choose their folder.")
