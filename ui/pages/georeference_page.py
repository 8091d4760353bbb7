"""The page of the georeference job."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.gui import QgsMapCanvas

from ...core.catalogue.georeference_options import GEOREFERENCE
from ...core.jobs.steps.sample_data import make_unplaced
from ..widgets import button, tr
from .job_page import JobPage, SampleData


class GeoreferencePage(JobPage):
    job = GEOREFERENCE
    shown = ("to", "within", "gsd", "model", "grid")
    written = ("tiepoints", "points", "report", "error_map")
    sample = SampleData("unplaced", make_unplaced)

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        view = button(
            tr("Use the map's view"),
            tr("Search only where the map is looking now."),
            self._use_view,
            "mActionMapIdentification",
        )
        self.form.insertRow(2, "", view)
        self.fields["to"].widget.layerChanged.connect(self.changed)
        self.fields["to"].widget.activated.connect(self._untick_reference)
        self.sample_loaded.connect(self._choose_reference)

    def empty_text(self) -> str:
        return tr("Add the image to the project, and a reference image or a basemap of the same ground.")

    def inputs(self) -> list[Path]:
        return [path for path in self.table.files() if str(path) != self.fields["to"].value()]

    def sample_inputs(self, paths: list[Path]) -> list[Path]:
        """Return all but the last of the sample's files, which is the reference image."""
        return paths[:-1]

    def parameters(self, folder: Path) -> dict[str, Any]:
        values = super().parameters(folder)
        if self.fields["write"].widget.currentData() == "gcps":
            values["OUTPUT"] = str(Path(values["OUTPUT"]).with_suffix(".vrt"))
        return values

    def _use_view(self) -> None:
        """Put the extent of the map canvas into the field that limits the search."""
        extent, crs = self.canvas.extent(), self.canvas.mapSettings().destinationCrs().authid()
        edges = extent.xMinimum(), extent.xMaximum(), extent.yMinimum(), extent.yMaximum()
        text = ",".join(f"{edge:.10g}" for edge in edges)
        self.fields["within"].widget.setText(f"{text} [{crs}]" if crs else text)

    def _choose_reference(self, paths: list[Path]) -> None:
        layers = self.fields["to"].widget
        found = (layers.layer(place) for place in range(layers.count()))
        layers.setLayer(next((layer for layer in found if layer and layer.source() == str(paths[-1])), None))

    def _untick_reference(self, *_: object) -> None:
        if reference := self.fields["to"].value():
            self.table.untick([Path(str(reference))])
            self.table.refresh()
