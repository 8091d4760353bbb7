"""The page of the calibrate-panel job, with a map tool to draw a box on the reflectance panel."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsPointXY, QgsRectangle
from qgis.gui import QgsMapCanvas, QgsMapToolExtent
from qgis.PyQt import sip

from ...core import InputError
from ...core.catalogue.calibration_options import CALIBRATE_PANEL
from ...core.geometry.boxes import Box
from ...core.registration.reference_band import named_band
from .. import groups
from ..review.screen import screen_to_output
from ..widgets import button, tr
from .job_page import JobPage


class CalibratePanelPage(JobPage):
    job = CALIBRATE_PANEL
    shown = ("reflectance", "reference", "box", "outline")

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self._tool = QgsMapToolExtent(canvas)
        self._tool.extentChanged.connect(self._drawn)
        tip = tr("Shows the band that the box belongs to. Then drag a box just inside the panel.")
        draw = button(tr("Draw the box on the map"), tip, self._draw, "mActionSelectRectangle")
        draw.setObjectName("draw_panel")
        self.form.insertRow(2, draw)

    def empty_text(self) -> str:
        return tr("Add the raw bands of the capture that shows the panel to the project.")

    def shut(self) -> None:
        self.canvas.unsetMapTool(self._tool)
        sip.delete(self._tool)

    def _draw(self) -> None:
        """Show only the band in whose pixels the box is given, and start the map tool."""
        frames = self.table.frames()
        try:
            frame = frames[named_band(frames, self.fields["reference"].value() or 1)] if frames else None
        except InputError as error:
            self.failed.emit(str(error))
            return
        if frame is None or not groups.show_alone(frame.path, self.table.files()):
            self.failed.emit(self.empty_text())
            return
        self._grid = frame.grid
        self.canvas.setMapTool(self._tool)

    def _drawn(self, extent: QgsRectangle) -> None:
        """Put the drawn rectangle into the form, in that band's pixels."""
        ends = (extent.xMinimum(), extent.yMinimum()), (extent.xMaximum(), extent.yMaximum())
        on_screen = [self.canvas.getCoordinateTransform().transform(QgsPointXY(*end)) for end in ends]
        to_pixels = screen_to_output(self.canvas, self._grid)
        box = Box.around(to_pixels(np.array([(point.x(), point.y()) for point in on_screen]) - 0.5))
        self.fields["box"].widget.setText(f"{box.left},{box.top},{box.right},{box.bottom}")
