"""The page of the index job."""

from __future__ import annotations

from ...core.catalogue.index_options import INDEX
from ..widgets import tr
from .frame_table import Scope
from .job_page import JobPage


class IndexPage(JobPage):
    job = INDEX
    scope = Scope.PRODUCT
    shown = ("index", "bands")

    def empty_text(self) -> str:
        return tr("Add an aligned stack or a mosaic to the project, or choose a satellite product's folder.")
