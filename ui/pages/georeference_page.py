"""The page of the georeference job."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtWidgets import QCheckBox

from ...core import BandlockError, InputError
from ...core.catalogue.georeference_options import GEOREFERENCE
from ...core.io.formats.points_file import write_points
from ...core.io.outputs.staging import staged
from ...core.jobs.steps.sample_data import make_unplaced
from ...core.review.hand_points import HandPoint, control_points_in
from ..control_points.editor import ControlPointEditor
from ..runs import Run, RunRecord
from ..widgets import button, tr
from .frame_table import FrameTable, Scope
from .job_page import JobPage, SampleData


class GeoreferencePage(JobPage):
    job = GEOREFERENCE
    scope = Scope.IMAGE
    shown = ("to", "within", "gsd", "model", "grid")
    written = ("tiepoints", "points", "report", "error_map", "html")
    sample = SampleData("unplaced", make_unplaced)

    def __init__(self, canvas: QgsMapCanvas, table: FrameTable) -> None:
        super().__init__(canvas, table)
        self._reports: dict[Path, Path] = {}  # of the jobs that made some images, to render those from raw frames
        self._points: dict[Path, list[HandPoint]] = {}  # by the image, for when the window is opened again
        tip = tr("Search only where the map is looking now.")
        self.form.insertRow(2, "", button(tr("Use the map's view"), tip, self._use_view, "mActionMapIdentification"))
        tip = tr("Place control points on the image and the map side by side, or type their coordinates.")
        by_hand = button(tr("Place by hand…"), tip, self._place_by_hand, "mActionCapturePoint")
        by_hand.setObjectName("by_hand")
        self.form.addRow("", by_hand)
        self.fields["to"].widget.layerChanged.connect(self._reference_changed)

    def empty_text(self) -> str:
        return tr("Add the image to the project, and a reference image or a basemap of the same ground.")

    def inputs(self) -> list[Path]:
        return [path for path in self.table.files() if path != self.table.reference]

    def use_sample(self, paths: list[Path]) -> None:
        """The last of the sample's files is the reference image."""
        layers = self.fields["to"].widget
        found = (layers.layer(place) for place in range(layers.count()))
        layers.setLayer(next((layer for layer in found if layer and layer.source() == str(paths[-1])), None))
        super().use_sample(paths[:-1])

    def start_from(self, record: RunRecord, output: Path) -> None:
        super().start_from(record, output)
        self._reports[output] = record.report

    def runs(self) -> list[Run]:
        if not {"TO", "SEEDS"} & {*self.options.values()}:
            raise InputError(tr("Choose a reference, or click Place by hand."))
        return [self._run()]

    def _run(self) -> Run:
        values, form = self.options.values(), self.fields["write"].widget.currentData()
        if (report := self._reports.get(self.inputs()[0])) and form in ("auto", "warped"):
            values.setdefault("SOLUTION", str(report))
        written = [name for name in self.written if not (name == "points" and "DEM" in values)]
        run = self.planned(self.job, self.inputs(), values, written)
        return _with(run, OUTPUT=str(run.record.output.with_suffix(".vrt"))) if form == "gcps" else run

    def _reference_changed(self, *_: object) -> None:
        layer = self.fields["to"].widget.currentLayer()
        self.table.reference = Path(layer.source()) if layer else None
        if layer and self.table.files() == [self.table.reference] and len(self.table.units()) == 1:
            self.failed.emit(tr("The reference is the only image. Add the image that is to be placed."))
        self.table.refresh()

    def _use_view(self) -> None:
        """Put the extent of the map canvas into the field that limits the search."""
        extent, crs = self.canvas.extent(), self.canvas.mapSettings().destinationCrs()
        edges = extent.xMinimum(), extent.xMaximum(), extent.yMinimum(), extent.yMaximum()
        text = ",".join(f"{edge:.10g}" for edge in edges)
        self.fields["within"].set_text(f"{text} [{crs.authid() or crs.toWkt()}]" if crs.isValid() else text)

    def _place_by_hand(self) -> None:
        frames, reference = self.table.frames(), self.fields["to"].widget.currentLayer()
        if len(self.inputs()) != 1:
            self.failed.emit(tr("First choose one image, in the list above."))
            return
        frame = next(frame for frame in frames if frame.path == self.inputs()[0])
        others = [layer for layer in self.canvas.layers() if layer.source() != str(frame.path)]
        crs_wkt = reference.crs().toWkt() if reference else ""
        editor = ControlPointEditor(
            self, [frame], [reference] if reference else others, self._points.get(frame.path, []), crs_wkt
        )
        refine = QCheckBox(tr("Refine by matching"))
        refine.setObjectName("refine")
        refine.setToolTip(tr("Go on from your points by automatic matching. Leave it off for a drawing or an old map."))
        refine.setEnabled(reference is not None)
        editor.add_option(refine)

        def place() -> None:
            self.table.choose(frame.path)
            try:
                run = self._run()
                seeds = run.record.folder / "by_hand.points"
                with staged([seeds], []) as scratch:
                    write_points(
                        scratch[seeds], control_points_in(editor.points, frame.path, editor.crs_wkt), frame.grid
                    )
            except BandlockError as error:
                self.failed.emit(str(error))
                return
            self.run_wanted.emit([_with(run, SEEDS=str(seeds), SEEDS_ONLY=not refine.isChecked())])

        editor.finished.connect(lambda _: self._points.update({frame.path: editor.points}))
        editor.accepted.connect(place)
        editor.show()


def _with(run: Run, **parameters: Any) -> Run:  # noqa: ANN401
    return replace(run, parameters={**run.parameters, **parameters})
