"""The page of the misalignment report."""

from __future__ import annotations

from pathlib import Path

from ...core.catalogue.reports import MISALIGNMENT
from ..widgets import tr
from .base import JobPage


class ReportPage(JobPage):
    job = MISALIGNMENT
    shown = ("reference", "tolerance", "sensor")
    written = ("csv", "footprints", "save_profile", "report")

    def empty_text(self) -> str:
        return tr("Add the bands or stacks of one sensor's captures to the project, or choose their folder.")

    @staticmethod
    def sample(folder: Path) -> list[Path]:
        from ...core.jobs.sample import make_archive

        return make_archive(folder / "archive")
