"""The page that takes a drone's folder to a reflectance map and an index, by several jobs in a row."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.gui import QgsMapCanvas

from ...core import InputError
from ...core.catalogue.calibration_options import CALIBRATE_PANEL
from ...core.catalogue.declarations import Option
from ...core.catalogue.index_options import INDEX
from ...core.catalogue.mosaic_options import MOSAIC
from ...core.catalogue.stack_options import ALIGN
from ...core.io.products.captures import capture_name
from ...core.io.raster.camera_tags import tagged_panel
from ...core.io.raster.frames import Frame
from ...core.radiometry.panels import FROM_PANELS, reflective
from ..runs import Run
from ..widgets import paragraph, tr
from .align_page import AlignPage
from .frame_table import FrameTable, Scope
from .job_page import JobPage
from .mosaic_page import MosaicPage


class DronePage(JobPage):
    job = MOSAIC
    scope = Scope.TREE
    shown = ("reflectance", "index")

    def __init__(self, canvas: QgsMapCanvas, table: FrameTable) -> None:
        super().__init__(canvas, table)
        self._plan = paragraph()
        self._plan.setObjectName("plan")
        self.form.insertRow(0, self._plan)
        table.changed.connect(self._show_plan)

    def name(self) -> str:
        return "drone"

    def title(self) -> str:
        return tr("Drone folder to index map")

    def summary(self) -> str:
        return tr("Calibrate a flight to reflectance, align or mosaic it, and compute an index such as NDVI.")

    def empty_text(self) -> str:
        return tr("Choose the folder that the camera wrote, with its captures of the panel.")

    def offered(self) -> Sequence[Option]:
        return [option for option in (*CALIBRATE_PANEL.options, *INDEX.options) if option.name in self.shown]

    @property
    def is_ready(self) -> bool:
        return bool(self._captures()[0])

    def _captures(self) -> tuple[list[list[Frame]], list[list[Frame]]]:
        """Return the ticked captures of the ground, and those of the panel."""
        ticked, detected = set(self.table.files()), self.table.detected
        own = [([f for f in each if f.path in ticked], each in detected.panels) for each in detected.captures]
        return [each for each, is_panel in own if each and not is_panel], [
            each for each, is_panel in own if each and is_panel
        ]

    def _show_plan(self) -> None:
        if self.table.scope != self.scope:
            return
        ground, panels = self._captures()
        steps = (
            tr("One capture will be aligned.")
            if len(ground) == 1
            else tr("{} captures will be mosaicked.").format(len(ground))
        )
        if not panels:
            light = tr("No panel was found, so the values rest on the camera and its light sensor.")
        elif any(map(_states_reflectance, panels)):
            light = tr("The panel in {} gives the reflectance.").format(", ".join(map(capture_name, panels)))
        else:
            bands = ", ".join(f"{frame.info.name}=…" for frame in reflective(panels[0]))
            light = tr("{} shows a panel. Type its reflectance by name, or in this order: {}").format(
                capture_name(panels[0]), bands
            )
        self._plan.setText(f"{steps} {light}" if ground else "")
        self.fields["reflectance"].widget.setEnabled(bool(panels))

    def runs(self) -> list[Run]:
        (ground, panels), values = self._captures(), self.options.values()
        name = capture_name(ground[0]) if len(ground) == 1 else self.table.name()
        runs, inputs = [], _files(ground)
        light: dict[str, Any] = {}
        if panels and "REFLECTANCE" in values:
            known = {"REFLECTANCE": values["REFLECTANCE"]}
            runs.append(self.planned(CALIBRATE_PANEL, _files(panels), known, ["report"], capture_name(panels[0])))
            light = {"CALIBRATION": str(runs[0].record.output)}
        elif any(map(_states_reflectance, panels)):
            light, inputs = {"CALIBRATION": FROM_PANELS}, inputs + _files(panels)
        elif panels:
            raise InputError(
                tr("Type the panel's reflectance, from its certificate. To do without it, untick its files.")
            )
        page = AlignPage if len(ground) == 1 else MosaicPage
        runs.append(self.planned(ALIGN if len(ground) == 1 else MOSAIC, inputs, light, page.written, name))
        indices = {"INDEX": values.get("INDEX", "")}
        return [*runs, self.planned(INDEX, [runs[-1].record.output], indices, ["report"], name)]


def _states_reflectance(capture: Sequence[Frame]) -> bool:
    return all(panel and panel.reflectance for panel in map(tagged_panel, reflective(capture)))


def _files(captures: Sequence[Sequence[Frame]]) -> list[Path]:
    return list(dict.fromkeys(frame.path for capture in captures for frame in capture))
