"""The page of the mosaic job."""

from __future__ import annotations

from pathlib import Path

from ...core.catalogue.mosaics import MOSAIC
from ..widgets import tr
from .base import JobPage


class MosaicPage(JobPage):
    job = MOSAIC
    shown = ("bands", "tone", "blend")
    written = ("tiepoints", "pairs", "html", "report")

    def empty_text(self) -> str:
        return tr("Add the frames of one mission to the project, or choose their folder.")

    @staticmethod
    def sample(folder: Path) -> list[Path]:
        from ...core.jobs.sample import make_mission

        return make_mission(folder / "mission")
