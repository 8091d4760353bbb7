"""The page of the align job."""

from __future__ import annotations

from pathlib import Path

from ...core.catalogue.stacks import ALIGN
from ..widgets import tr
from .base import JobPage


class AlignPage(JobPage):
    job = ALIGN
    shown = ("reference", "model", "tolerance")
    written = ("tiepoints", "report")

    def empty_text(self) -> str:
        return tr("Add the bands of one capture to the project, as separate layers or as one multi-band layer.")

    @staticmethod
    def sample(folder: Path) -> list[Path]:
        from ...core.jobs.sample import make_frames

        return make_frames(folder / "capture")
