"""The page of the misalignment report."""

from __future__ import annotations

from ...core.catalogue.report_options import MISALIGNMENT
from ...core.jobs.steps.sample_data import make_archive
from ..widgets import tr
from .frame_table import Scope
from .job_page import JobPage, SampleData


class ReportPage(JobPage):
    job = MISALIGNMENT
    scope = Scope.TREE
    shown = ("reference", "tolerance", "sensor")
    written = ("csv", "footprints", "save_profile", "report")
    sample = SampleData("archive", make_archive)

    def empty_text(self) -> str:
        return tr("Add the bands or stacks of one sensor's captures to the project, or choose their folder.")
