"""The page of the correct job."""

from __future__ import annotations

from ...core.catalogue.calibration_options import CORRECT
from ..widgets import tr
from .job_page import JobPage


class CorrectPage(JobPage):
    job = CORRECT
    shown = ("calibration", "units", "lens", "dem")

    def empty_text(self) -> str:
        return tr("Add a raw frame, or the bands of one capture, to the project.")
