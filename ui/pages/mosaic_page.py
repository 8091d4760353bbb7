"""The page of the mosaic job."""

from __future__ import annotations

from pathlib import Path

from qgis.gui import QgsMapCanvas

from ...core import BandlockError
from ...core.catalogue.mosaic_options import MOSAIC
from ...core.io.formats.gcp_list import read_gcp_list
from ...core.io.outputs.staging import make_folder, staged
from ...core.io.products.captures import group_captures
from ...core.io.products.missions import by_likeness_to_green
from ...core.jobs.steps.sample_data import make_mission
from ...core.review.hand_points import gcp_list_text, listed_points
from .. import folders
from ..control_points.editor import ControlPointEditor
from ..widgets import button, tr
from .frame_table import FrameTable, Scope
from .job_page import JobPage, SampleData


class MosaicPage(JobPage):
    job = MOSAIC
    scope = Scope.FOLDER
    shown = ("bands", "calibration", "geometry", "gcps", "boundary", "tone", "blend")
    written = ("tiepoints", "pairs", "html", "report", "error_map")
    sample = SampleData("mission", make_mission)

    def __init__(self, canvas: QgsMapCanvas, table: FrameTable) -> None:
        super().__init__(canvas, table)
        mark = button(tr("Mark control points…"), tr("Mark surveyed points in the flight's frames."), self._mark)
        mark.setObjectName("mark_gcps")
        self.form.insertRow(self.shown.index("gcps") + 1, "", mark)

    def empty_text(self) -> str:
        return tr("Add the frames of one mission to the project, or choose their folder.")

    def _mark(self) -> None:
        """Open the editor on one band of each capture, with the points of any list that is filled in."""
        frames = [by_likeness_to_green(each)[0] for each in group_captures(self.table.frames(), by_time=False)]
        if not frames:
            self.failed.emit(self.empty_text())
            return
        try:
            saved = read_gcp_list(Path(self.fields["gcps"].value())) if self.fields["gcps"].value() else None
        except BandlockError as error:
            self.failed.emit(str(error))
            return
        points = listed_points(saved, self.table.files()) if saved else []
        editor = ControlPointEditor(self, frames, self.canvas.layers(), points, saved.crs_wkt if saved else "")
        editor.is_edit = True
        editor.accepted.connect(lambda: self._save(editor))
        editor.show()

    def _save(self, editor: ControlPointEditor) -> None:
        path = folders.next_folder(f"{self.table.name()}-control") / "gcp_list.txt"
        try:
            make_folder(path.parent)
            with staged([path], []) as scratch:
                text = gcp_list_text(editor.points, editor.crs_wkt, self.table.files())
                scratch[path].write_text(text, encoding="utf-8")
        except BandlockError as error:
            self.failed.emit(str(error))
            return
        self.fields["gcps"].set_text(str(path))
