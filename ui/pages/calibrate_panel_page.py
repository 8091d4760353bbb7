"""The page of the calibrate-panel job. It shows what will be measured, and has a map tool to draw a box."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from qgis.core import QgsGeometry, QgsPointXY, QgsRectangle
from qgis.gui import QgsMapCanvas, QgsMapToolExtent, QgsRubberBand
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, Qt
from qgis.PyQt.QtGui import QColor, QPixmap
from qgis.PyQt.QtWidgets import QLabel

from ...core import Feedback, InputError
from ...core.catalogue.calibration_options import CALIBRATE_PANEL
from ...core.geometry.boxes import Box
from ...core.io.raster.frames import Frame
from ...core.io.raster.grid_mapping import pixels_to_map
from ...core.radiometry.panels import find_panels
from ...core.registration.reference_band import named_band
from ...core.reporting.composite import overview, stretch
from ...processing import compat
from .. import groups
from ..background import Background
from ..review.screen import as_image, screen_to_output
from ..widgets import button, paragraph, tr
from .frame_table import FrameTable, Scope
from .job_page import JobPage

PREVIEW_PX = 190
OUTLINE_RGBA = (255, 0, 255, 255)  # it must show on a white panel


class CalibratePanelPage(JobPage):
    job = CALIBRATE_PANEL
    scope = Scope.PANEL
    shown = ("reflectance", "box")

    def __init__(self, canvas: QgsMapCanvas, table: FrameTable) -> None:
        super().__init__(canvas, table)
        self.background, self._tool = Background(self), QgsMapToolExtent(canvas)
        self._tool.extentChanged.connect(self._drawn)
        self.outline: QgsRubberBand | None = None
        self._restore_layers: Callable[[], None] | None = None
        self._previewed: object = None  # the band and the box of the picture
        self._preview, self._found = QLabel(), paragraph()
        self._preview.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._found.setObjectName("panel_found")
        tip = tr("Shows the band that the box belongs to. Then drag a box just inside the panel.")
        draw = button(tr("Draw the box on the map"), tip, self._draw, "mActionSelectRectangle")
        draw.setObjectName("draw_panel")
        self.form.insertRow(0, self._preview)
        self.form.insertRow(1, self._found)
        self.form.addRow(draw)
        for signal in (
            table.changed,
            self.fields["box"].widget.textChanged,
            self.fields["reference"].widget.textChanged,
        ):
            signal.connect(self._show_preview)

    def empty_text(self) -> str:
        return tr("Add the raw bands of the capture that shows the panel to the project, or choose their folder.")

    def showEvent(self, _event: QEvent) -> None:
        self._show_preview()

    def hideEvent(self, _event: QEvent) -> None:
        self._leave_map()

    def shut(self) -> None:
        self._leave_map()
        sip.delete(self._tool)

    def _leave_map(self) -> None:
        """Take the tool and the box off the map, and show the layers as they were."""
        if sip.isdeleted(self._tool) or sip.isdeleted(self.canvas):
            return
        self.canvas.unsetMapTool(self._tool)
        self._tool.clearRubberBand()
        if self.outline is not None:
            self.canvas.scene().removeItem(self.outline)
        restore, self.outline, self._restore_layers = self._restore_layers, None, None
        if restore:
            restore()

    def _band(self) -> Frame | None:
        """Return the band in whose pixels the box is given."""
        frames = self.table.frames()
        try:
            return frames[named_band(frames, self.fields["reference"].value() or 1)] if frames else None
        except InputError:
            return None

    def _box_corners(self) -> np.ndarray | None:
        try:
            left, top, right, bottom = self.fields["box"].option.checked(self.fields["box"].value())
        except (InputError, TypeError):  # it is unfinished, or empty
            return None
        return np.array([(left, top), (right, top), (right, bottom), (left, bottom)]) - 0.5

    def _show_preview(self, *_: object) -> None:
        if not self.isVisible() or self.table.scope != self.scope:
            return
        frame, drawn = self._band(), self._box_corners()
        if self._previewed == (state := (frame, self.fields["box"].value())):
            return
        self._previewed = state
        self._preview.setVisible(frame is not None)
        self._found.setText("")

        def work(band: Frame, _: Feedback) -> tuple[np.ndarray, np.ndarray | None]:
            found = find_panels([band])[0] if drawn is None else None
            corners = found.corners if found else drawn
            return _picture(band, corners), corners

        def show(found: tuple[np.ndarray, np.ndarray | None]) -> None:
            self._preview.setPixmap(QPixmap.fromImage(as_image(found[0])))
            bands = ", ".join(each.info.name for each in self.table.frames())
            measured = tr("The outlined area will be measured. The bands are in this order: {}.").format(bands)
            self._found.setText(tr("No panel was found here. Draw a box on it.") if found[1] is None else measured)

        if frame:
            self.background.request(partial(work, frame), show)

    def _draw(self) -> None:
        """Show only the band in whose pixels the box is given, and start the map tool."""
        if (frame := self._band()) is None:
            self.failed.emit(self.empty_text())
            return
        self._leave_map()
        self._grid = frame.grid
        self._restore_layers = groups.show_alone(
            frame.path, [f.path for each in self.table.detected.captures for f in each]
        )
        corners = pixels_to_map(frame.grid, frame.grid.box.outline(1))
        self.canvas.setExtent(QgsRectangle(*corners.min(0).tolist(), *corners.max(0).tolist()))
        self.canvas.refresh()
        self.canvas.setMapTool(self._tool)

    def _drawn(self, extent: QgsRectangle) -> None:
        """Put the drawn rectangle into the form, in that band's pixels, and keep it on the map."""
        ends = (extent.xMinimum(), extent.yMinimum()), (extent.xMaximum(), extent.yMaximum())
        on_screen = [self.canvas.getCoordinateTransform().transform(QgsPointXY(*end)) for end in ends]
        to_pixels = screen_to_output(self.canvas, self._grid)
        box = Box.around(to_pixels(np.array([(point.x(), point.y()) for point in on_screen]) - 0.5))
        self.fields["box"].set_text(f"{box.left},{box.top},{box.right},{box.bottom}")
        self._tool.clearRubberBand()
        if self.outline is None:
            self.outline = QgsRubberBand(self.canvas, compat.POLYGON_GEOMETRY)
            self.outline.setStrokeColor(QColor(*OUTLINE_RGBA))
            self.outline.setFillColor(QColor(0, 0, 0, 0))
            self.outline.setWidth(2)
        self.outline.setToGeometry(QgsGeometry.fromRect(extent), None)


def _picture(frame: Frame, corners: np.ndarray | None) -> np.ndarray:
    """Return a small RGBA picture of a band, with the outline drawn in."""
    (window, reduction), (low, high) = overview(frame, PREVIEW_PX), stretch(frame) or (0, 1)
    grey = (255 * np.clip((np.nan_to_num(window.values) - low) / (high - low), 0, 1)).astype(np.uint8)
    picture = cv2.cvtColor(grey, cv2.COLOR_GRAY2RGBA)
    if corners is not None:
        cv2.polylines(
            picture, [np.rint(corners / reduction).astype(np.int32)], isClosed=True, color=OUTLINE_RGBA, thickness=1
        )
    return picture
