"""The window in which control points are placed. A click belongs to the selected point, or else starts a new one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsMapLayer,
    QgsPointXY,
    QgsProject,
    QgsWkbTypes,
)
from qgis.gui import QgsMapLayerComboBox, QgsProjectionSelectionWidget
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtGui import QColor, QKeyEvent, QKeySequence
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QAction,
    QDialog,
    QDialogButtonBox,
    QHeaderView,
    QLabel,
    QLineEdit,
    QMessageBox,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from ...core import InputError
from ...core.io.raster.frames import Frame
from ...core.io.raster.geodesy import WGS_84, crs_wkt, reprojected
from ...core.review.hand_points import HandFit, HandPoint, Position, fit_by_hand, nearest_first
from ...processing import compat
from ..review.symbols import SELECTED
from ..widgets import button, column, combo, paragraph, row, tr
from .canvases import SideBySide

SIZE_PX = 1180, 660  # it fits a screen of 1366 x 768
ZOOM_REACH_PX = 40
MARKED = QColor("magenta")


class ControlPointEditor(QDialog):
    def __init__(
        self,
        parent: QWidget,
        frames: Sequence[Frame],
        layers: Sequence[QgsMapLayer],
        points: Sequence[HandPoint],
        wkt: str,
    ) -> None:
        """Several `frames` are a flight's. `layers` make the map. Without a CRS, the user chooses one."""
        super().__init__(parent)
        self.setObjectName("control_points")
        self.setWindowTitle(tr("Control points"))
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.points, self._frames, self._is_flight = list(points), list(frames), len(frames) > 1
        self._current: int | None = None
        self._given = list(points)
        self.is_edit = False  # of saved points: any change may be accepted, and closing the window would lose it
        self.fit: HandFit | None = None
        crs = QgsCoordinateReferenceSystem.fromWkt(wkt) if wkt else QgsProject.instance().crs()
        self.views = SideBySide(layers, crs)
        self._crs = QgsProjectionSelectionWidget()
        self._crs.setCrs(crs)
        self._crs.setEnabled(not wkt)
        self._crs.crsChanged.connect(self.views.map.setDestinationCrs)
        self._frame = combo(tr("The frame to mark. Those that were taken nearest to the selected point come first."))
        self._frame.setObjectName("frame")
        self._frame.activated.connect(self._show_frame)
        self._hint, self._figures = paragraph(), paragraph()
        self._figures.setObjectName("figures")
        self._buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        self._buttons.accepted.connect(self.accept)
        self._buttons.rejected.connect(self.reject)
        self._last_row = row(self._figures, self._buttons, stretch=0)
        self.table = self._table()
        column(
            self,
            row(self._frame, self._hint, stretch=1),
            self.views,
            self._coordinate_row(),
            self.table,
            self._last_row,
            stretch=1,
            margin=6,
        )
        self._frame.setMinimumWidth(220)
        self.views.image_clicked.connect(self._mark)
        self.views.map_clicked.connect(self._locate)
        self.finished.connect(self.views.shut)
        self.resize(*SIZE_PX)
        self._list_frames()
        self._frame.setVisible(self._is_flight)
        QTimer.singleShot(0, self._show_everything)  # by then the canvases have their sizes

    @property
    def crs_wkt(self) -> str:
        return str(self._crs.crs().toWkt())

    @property
    def frame(self) -> Frame:
        return self._frames[self._frame.currentIndex()]

    def add_option(self, widget: QWidget) -> None:
        self._last_row.insertWidget(1, widget)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Neither Enter nor Escape closes the window, since that would end or lose the work."""
        if event.key() == Qt.Key.Key_Escape:
            self._select(None)

    def reject(self) -> None:
        choices = QMessageBox.StandardButton
        if self.is_edit and self.points != self._given:
            question = tr("Discard the changes to the points?")
            if (
                QMessageBox.question(self, self.windowTitle(), question, choices.Discard | choices.Cancel)
                != choices.Discard
            ):
                return
        super().reject()

    def _coordinate_row(self) -> QWidget:
        self._typed = [QLineEdit() for _ in range(3 if self._is_flight else 2)]
        parts: list[QWidget] = []
        for field, name, title in zip(self._typed, "xyz", (tr("X, east"), tr("Y, north"), tr("Height"))):
            field.setObjectName(f"typed_{name}")
            field.setAccessibleName(title)
            field.setFixedWidth(100)
            field.returnPressed.connect(self._take_typed)
            parts += [QLabel(title), field]
        self._layer = QgsMapLayerComboBox()
        self._layer.setObjectName("point_layer")
        self._layer.setFilters(compat.POINT_LAYERS)
        self._layer.setExceptedLayerList(
            [x for x in QgsProject.instance().mapLayers().values() if x.customProperty("bandlock/role")]
        )
        self._layer.setFixedWidth(140)
        self._layer.setToolTip(tr("A layer of surveyed points."))
        named = {
            "set_typed": button(tr("Set"), tr("Give the point these map coordinates."), self._take_typed),
            "new_point": button(
                tr("New point"), tr("Let the next click start another point."), lambda: self._select(None)
            ),
            "take_layer": button(
                tr("Add its points"), tr("Add this layer's points, to be marked in the image."), self._take_layer
            ),
        }
        for name, widget in named.items():
            widget.setObjectName(name)
            widget.setAutoDefault(False)
        parts += [named["set_typed"], self._crs, named["new_point"], self._layer, named["take_layer"]]
        return column(QWidget(), row(*parts, stretch=parts.index(self._crs)), margin=0)

    def _table(self) -> QTableWidget:
        titles = [
            tr("Point"),
            tr("Col"),
            tr("Row"),
            tr("Map X"),
            tr("Map Y"),
            tr("dX px"),
            tr("dY px"),
            tr("dX m"),
            tr("dY m"),
        ]
        table = QTableWidget(0, len(titles) + self._is_flight)
        table.setObjectName("hand_points")
        table.setHorizontalHeaderLabels([*titles, tr("Frames")])
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(22)
        table.setFixedHeight(150)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        acts = [(tr("Zoom to the point"), self._zoom, ""), (tr("Delete"), self._delete, "Del")]
        acts += [(tr("Use as a check point, or as control"), self._toggle_check, "")] if self._is_flight else []
        for text, act, key in acts:
            action = QAction(text, table)
            action.setShortcut(QKeySequence(key))
            action.triggered.connect(lambda _checked, act=act: act())
            table.addAction(action)
        table.itemSelectionChanged.connect(lambda: self._select(next((i.row() for i in table.selectedIndexes()), None)))
        table.doubleClicked.connect(lambda _: self._zoom())
        return table

    def _show_everything(self) -> None:
        self.views.map.zoomToFullExtent()
        self._show_frame()

    def _list_frames(self) -> None:
        self._frame.clear()
        self._frame.addItems([frame.path.name for frame in self._frames])

    def _show_frame(self, *_: object) -> None:
        self.views.show_image(self.frame.path)
        self._refit()

    def _point(self) -> tuple[int, HandPoint]:
        """Return the point that a click or typed coordinates belong to, and its index."""
        if self._current is None:
            names = {point.name for point in self.points}
            self.points.append(HandPoint(next(str(n) for n in range(1, len(names) + 2) if str(n) not in names)))
            self._current = len(self.points) - 1
        return self._current, self.points[self._current]

    def _mark(self, xy: Position) -> None:
        if -1 < xy[0] < self.frame.grid.width and -1 < xy[1] < self.frame.grid.height:
            index, point = self._point()
            self._put(index, point.marked(self.frame.path, xy))

    def _locate(self, on_map: Position, height_m: float | None = None) -> None:
        index, point = self._point()
        self._put(index, replace(point, on_map=on_map, height_m=point.height_m if height_m is None else height_m))

    def _put(self, index: int, point: HandPoint) -> None:
        """On a single image, a complete point leads on to the next incomplete one. In a flight it needs more frames."""
        self.points[index] = point
        if point.is_complete_in(self.frame.path) and not self._is_flight:
            self._current = next(
                (n for n, each in enumerate(self.points) if not each.is_complete_in(self.frame.path)), None
            )
        self._refit()

    def _take_typed(self) -> None:
        try:
            x, y, *height = (
                float(field.text().replace(",", "."))
                for field in self._typed
                if field.text() or field in self._typed[:2]
            )
        except ValueError:
            x, y, height = math.nan, math.nan, []
        if not all(map(math.isfinite, (x, y, *height))):
            self._hint.setText(tr("X and Y must both be numbers."))
            return
        on_map = self._from_degrees(x, y)
        self._locate(on_map or (x, y), *height)
        self.views.follow_image()
        if on_map:
            self._hint.setText(tr("Those were taken as longitude and latitude, and converted."))

    def _from_degrees(self, x: float, y: float) -> Position | None:
        """Return the projected position of a longitude and a latitude, if that lies on the map and x, y do not."""
        extent = self.views.map.fullExtent()
        if self._crs.crs().isGeographic() or not self._crs.crs().isValid() or abs(x) > 180 or abs(y) > 90:
            return None
        try:
            on_map = reprojected(np.array([[x, y]]), crs_wkt(WGS_84), self.crs_wkt)[0].tolist()
        except InputError:
            return None
        is_meant = extent.contains(QgsPointXY(*on_map)) and not extent.contains(QgsPointXY(x, y))
        return (on_map[0], on_map[1]) if is_meant else None

    def _take_layer(self) -> None:
        if (layer := self._layer.currentLayer()) is None:
            return
        to_map = QgsCoordinateTransform(layer.crs(), self._crs.crs(), QgsProject.instance())
        first, label = len(self.points), layer.fields().lookupField(layer.displayField())
        for feature in (feature for feature in layer.getFeatures() if feature.hasGeometry()):
            vertex = feature.geometry().vertexAt(0)
            place = to_map.transform(vertex.x(), vertex.y())
            name = str(feature[label]) if label >= 0 and feature[label] else str(len(self.points) + 1)
            self.points.append(
                HandPoint(name, (place.x(), place.y()), vertex.z() if QgsWkbTypes.hasZ(vertex.wkbType()) else None)
            )
        self._select(first if first < len(self.points) else None)

    def _delete(self) -> None:
        if self._current is not None:
            del self.points[self._current]
            self._current = None
            self._refit()

    def _toggle_check(self) -> None:
        if self._current is not None:
            point = self.points[self._current]
            self._put(
                self._current,
                replace(point, name=point.name[4:] if point.name.startswith("CHK-") else f"CHK-{point.name}"),
            )

    def _zoom(self) -> None:
        if self._current is not None:
            point = self.points[self._current]
            self.views.zoom_to(point.marks.get(self.frame.path), point.on_map, ZOOM_REACH_PX)

    def _select(self, index: int | None) -> None:
        self._current, shown = index, self.frame
        if index is not None and self._is_flight:
            self._frames = nearest_first(self._frames, self.points[index], self.crs_wkt)
            self._list_frames()
        if self.frame is shown:
            self._show()
        else:
            self._show_frame()

    def _refit(self) -> None:
        self.fit = fit_by_hand(self.points, self.frame, self.crs_wkt)
        self.views.link(self.fit.to_image if self.fit else None)
        self._show()

    def _show(self) -> None:
        file, table = self.frame.path, self.table
        table.blockSignals(True)
        table.setRowCount(len(self.points))
        for index, point in enumerate(self.points):
            residuals = (self.fit and self.fit.residuals.get(index)) or [math.nan] * 4
            numbers = [*point.marks.get(file, [math.nan] * 2), *(point.on_map or [math.nan] * 2), *residuals]
            formats = (".1f", ".1f", ".10g", ".10g", "+.2f", "+.2f", "+.3f", "+.3f")
            texts = ["" if math.isnan(number) else format(number, form) for number, form in zip(numbers, formats)]
            for place, text in enumerate([point.name, *texts, str(len(point.marks))][: table.columnCount()]):
                table.setItem(index, place, QTableWidgetItem(text))
        table.clearSelection()
        if self._current is not None:
            table.selectRow(self._current)
        table.blockSignals(False)
        colours = [SELECTED if n == self._current else MARKED for n in range(len(self.points))]
        self.views.mark([(point.marks.get(file), point.on_map, colour) for point, colour in zip(self.points, colours)])
        current = None if self._current is None else self.points[self._current]
        for field, value in zip(
            self._typed, (*((current and current.on_map) or (None, None)), current and current.height_m)
        ):
            field.setText("" if value is None else f"{value:.12g}")
        self._hint.setText(self._instruction(current))
        self._figures.setText(self._figures_text())
        can_accept = sum(bool(point.on_map and point.marks) for point in self.points) >= (1 if self._is_flight else 2)
        self._buttons.button(QDialogButtonBox.StandardButton.Ok).setEnabled(can_accept or self.is_edit)

    def _instruction(self, point: HandPoint | None) -> str:
        if point is None:
            return tr("Click a sharp feature in the image, on the left. The wheel zooms, and dragging with it pans.")
        if point.on_map is None:
            return tr("Now click the same feature on the map, or type its coordinates below.")
        if self._is_flight:
            return tr("Mark {} in every frame that shows it: at least two. Then choose another point.").format(
                point.name
            )
        return (
            tr("Click {} in the image.").format(point.name)
            if not point.marks
            else tr("Click on either side to move {}.").format(point.name)
        )

    def _figures_text(self) -> str:
        if self._is_flight:
            return tr("Points that are marked in two or more frames: {}.").format(
                sum(len(p.marks) > 1 for p in self.points)
            )
        if self.fit is None:
            return tr("Two points place the image, and four or more give its error.")
        if self.fit.leave_one_out_px is None:
            return tr("Model: {}. More points will give its error.").format(self.fit.model)
        return tr("Model: {}. Leave-one-out RMSE: {:.2f} px.").format(self.fit.model, self.fit.leave_one_out_px)
