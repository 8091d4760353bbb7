"""The map tool that selects, moves, switches off and adds tie points, and that drags the swipe's edge."""

from __future__ import annotations

import cv2
import numpy as np
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool, QgsRubberBand, QgsVertexMarker
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QKeyEvent

from ...core import MosaicResult
from ...core.data.edits import Key
from ...core.review.chips import snapped
from ...processing import compat
from ..widgets import tr
from .screen import map_to_screen, screen_to_output
from .session import Session
from .symbols import SELECTED, cross

PICK_PX = 9  # a click takes a point within this many screen pixels
DRAG_PX = 4  # a mouse that moves less than this was clicked, and not dragged


class PointTool(QgsMapTool):
    # An instruction for the user, and which image of the pair to show with it: "first", "second" or "" for neither.
    asked = pyqtSignal(str, str)
    swiped = pyqtSignal(float)
    key_pressed = pyqtSignal(QKeyEvent)

    def __init__(self, canvas: QgsMapCanvas, session: Session) -> None:
        super().__init__(canvas)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self._session, self.mode, self.snaps = session, "select", True
        self._path: list[tuple[int, int]] = []  # where the mouse has been since its button went down
        self._grabbed: int | None = None  # the row of the point under the mouse when its button went down
        self._is_in_use = False
        self._half_added: tuple[Key, np.ndarray] | None = None  # the first of a new point's two clicks
        self._rubber_band: QgsRubberBand | None = None
        self.first_click: QgsVertexMarker | None = None

    @property
    def is_in_use(self) -> bool:
        return self._is_in_use

    def activate(self) -> None:
        self._is_in_use = True
        super().activate()

    def use(self, mode: str) -> None:
        """Activate the tool in one of the modes "select", "area", "add" or "swipe"."""
        self.mode = mode
        self.canvas().setMapTool(self)
        self.prompt()

    def prompt(self) -> None:
        """Forget any half-added point, and tell the user what to do first in this mode."""
        self._forget_first_click()
        key = self._session.key
        if self.mode == "add" and key:
            name = self._session.review.pair(self._session.result, key)[0].name
            self.asked.emit(tr("Click a sharp feature in {}.").format(name), "first")
        else:
            texts = {
                "select": tr("Click a point, drag it, or draw around several."),
                "area": tr("Draw around the points to switch off."),
                "add": tr("First choose the band or the pair that the point is for."),
                "swipe": tr("Drag across the map."),
            }
            self.asked.emit(texts[self.mode], "")

    def deactivate(self) -> None:
        self._is_in_use = False
        self._forget_first_click()
        self._clear()
        self.asked.emit("", "")
        super().deactivate()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._clear()
            self.prompt()
        else:
            self.key_pressed.emit(event)

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._path = [_position(event)]
            self._grabbed = self._nearest(self._path[0]) if self.mode == "select" else None
            self.canvasMoveEvent(event)

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if not self._path or self.mode == "add":
            return
        if self.mode == "swipe":
            self.swiped.emit(float(np.clip(_position(event)[0] / self.canvas().width(), 0, 1)))
            return
        if self._grabbed is None:
            self._path.append(_position(event))
        else:  # a dragged point is drawn as a straight line from where it was
            self._path = [self._path[0], _position(event)]
        if self._rubber_band is None:
            self._rubber_band = QgsRubberBand(self.canvas(), compat.POLYGON_GEOMETRY)
            self._rubber_band.setStrokeColor(SELECTED)
            self._rubber_band.setFillColor(QColor(0, 255, 255, 40))
        self._rubber_band.reset(compat.POLYGON_GEOMETRY)
        for xy in self._path:
            self._rubber_band.addPoint(self.canvas().getCoordinateTransform().toMapCoordinates(*xy))

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        path, grabbed = np.array([*self._path, _position(event)]), self._grabbed
        self._clear()
        if len(path) < 2 or self.mode == "swipe":
            return
        session, is_drag = self._session, np.ptp(path, axis=0).max() > DRAG_PX
        if self.mode == "add":
            self._add(path[-1])
        elif grabbed is not None and is_drag and grabbed < len(session.rows):
            key = session.rows.key(grabbed)
            xy = session.review.pair(session.result, key)[0].after(self._on_output(path[-1], key))
            session.place(key, xy, session.rows.points.source_xy[grabbed], int(session.rows.index[grabbed]))
        elif self.mode == "area":
            session.switch(self._inside(path), on=False)
        else:
            rows = self._inside(path) if is_drag else np.array([] if grabbed is None else [grabbed], int)
            adds = event.modifiers() & (Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier)
            session.select(np.setxor1d(session.selection, rows) if adds else rows)
            if not (len(rows) or is_drag or adds):
                self._pick_frame(path[-1])

    def _clear(self) -> None:
        if self._rubber_band is not None:
            self.canvas().scene().removeItem(self._rubber_band)
        self._path, self._grabbed, self._rubber_band = [], None, None

    def _forget_first_click(self) -> None:
        if self.first_click is not None:
            self.canvas().scene().removeItem(self.first_click)
        self._half_added = self.first_click = None

    def _on_screen(self) -> np.ndarray:
        on_map = self._session.rows.on_map
        return map_to_screen(self.canvas(), self._session.result.grid, on_map) if len(on_map) else on_map

    def _on_output(self, at: np.ndarray, key: Key | None) -> np.ndarray:
        return screen_to_output(self.canvas(), self._session.review.grid(self._session.result, key))(at)

    def _nearest(self, at: tuple[int, int]) -> int | None:
        """Return the row of the point at this screen position, or None if no point is near."""
        distances = np.hypot(*(self._on_screen() - at).T)
        distances[self._session.selection] -= 2  # among points that lie close together, prefer a selected one
        return int(distances.argmin()) if len(distances) and distances.min() <= PICK_PX else None

    def _inside(self, path: np.ndarray) -> np.ndarray:
        """Return the rows of the points inside a polygon on the screen."""
        outline = path.astype(np.float32)
        return np.flatnonzero(
            [cv2.pointPolygonTest(outline, tuple(xy), False) >= 0 for xy in self._on_screen().tolist()]
        )

    def _pick_frame(self, at: np.ndarray) -> None:
        """In a mosaic, choose the frame under the click whose centre is nearest.

        A click outside all frames shows all.
        """
        result = self._session.result
        if not isinstance(result, MosaicResult):
            return
        distances = {}
        for shot, frame in result.leads.items():
            if frame.transform and frame.grid and frame.piece is not None:
                xy = frame.transform(screen_to_output(self.canvas(), result.pieces[frame.piece].grid)(at))
                if frame.grid.box.holds(xy):
                    distances[shot + 1] = float(np.hypot(*(xy - frame.grid.box.centre)))
        if not distances:
            self._session.show(None)
            return
        nearest_shot = min(distances, key=lambda shot: distances[shot])
        self._session.show([entry.shot for entry in self._session.entries].index(nearest_shot))

    def _add(self, at: np.ndarray) -> None:
        """Take one of the two clicks that add a point: first in one image of the pair, and then in the other."""
        session = self._session
        key = self._half_added[0] if self._half_added else session.key
        if key is None:
            return
        first, second = session.review.pair(session.result, key)
        if self._half_added is None:
            self._half_added = key, first.after(self._on_output(at, key))
            self.first_click = cross(
                self.canvas(), self.canvas().getCoordinateTransform().toMapCoordinates(*at.tolist()), SELECTED
            )
            self.asked.emit(tr("Now click the same feature in {}. Escape starts again.").format(second.name), "second")
            return
        xy, clicked = self._half_added[1], second.after(self._on_output(at, key))
        exact = snapped(first, second, xy, clicked) if self.snaps else None
        session.place(key, xy, clicked if exact is None else exact)
        self.prompt()
        if self.snaps and exact is None:
            self.asked.emit(tr("Nothing matched near your click, so it was kept as it is."), "first")


def _position(event: QgsMapMouseEvent) -> tuple[int, int]:
    point = event.originalPixelPoint()
    return point.x(), point.y()
