"""The page of the align job."""

from __future__ import annotations

from ...core.catalogue.stack_options import ALIGN
from ...core.jobs.steps.sample_data import make_frames
from ..widgets import tr
from .job_page import JobPage, SampleData


class AlignPage(JobPage):
    job = ALIGN
    shown = ("reference", "model", "tolerance", "calibration")
    written = ("tiepoints", "report", "error_map", "html")
    sample = SampleData("capture", make_frames)

    def empty_text(self) -> str:
        return tr("Add the bands of one capture to the project, as separate layers or as one multi-band layer.")
