"""A scatter plot of the shown residuals, with the circle that holds 90% of the check points (CE90)."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QWidget

from ...core.data.tie_points import PointState
from ...core.geometry.error_statistics import ce90
from ..widgets import ink, tr
from .session import Session
from .symbols import STATE_COLOURS

CIRCLE_SHARE = 0.2  # the radius of the CE90 circle, as a share of the widget's shorter side
PICK_PX = 8  # a click selects a point within this many screen pixels


class Scatter(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.setMinimumSize(120, 120)
        self.setToolTip(tr("Each point's residual, rightward and downward. Click one to select it."))
        session.changed.connect(self.update)
        session.selected.connect(self.update)

    def _layout(self) -> tuple[np.ndarray, float, float]:
        """Return the points' positions within the widget, the CE90 in image pixels, and its radius on the screen."""
        rows = self._session.rows
        checks = rows.points.residual[rows.points.state == PointState.CHECK]
        ce90_px = ce90(checks) if len(checks) else 0.0
        radius, size = CIRCLE_SHARE * min(self.width(), self.height()), np.array([self.width(), self.height()])
        positions = size / 2 + rows.points.residual * radius / (ce90_px or 1)
        return np.clip(positions, 3, size - 3), ce90_px, radius

    def paintEvent(self, _event: QPaintEvent) -> None:
        places, ce90_px, radius = self._layout()
        painter, pen = QPainter(self), ink(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        middle = QPointF(self.width() / 2, self.height() / 2)
        painter.setPen(QPen(pen, 0.3))
        painter.drawLine(QPointF(0, middle.y()), QPointF(self.width(), middle.y()))
        painter.drawLine(QPointF(middle.x(), 0), QPointF(middle.x(), self.height()))
        states = self._session.rows.points.state
        for state in (PointState.DISABLED, PointState.USED, PointState.REJECTED, PointState.CHECK, PointState.MANUAL):
            painter.setPen(QPen(STATE_COLOURS[state], 3, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap))
            painter.drawPoints(QPolygonF([QPointF(*xy) for xy in places[states == state].tolist()]))
        painter.setPen(QPen(pen, 1.5))
        for xy in places[self._session.selection[:200]].tolist():
            painter.drawEllipse(QPointF(*xy), 5, 5)
        if ce90_px:
            painter.drawEllipse(middle, radius, radius)
        text = tr("Circle: CE90 {:.2f} px").format(ce90_px) if ce90_px else tr("No check points")
        painter.drawText(self.rect().adjusted(4, 2, 0, 0), Qt.AlignmentFlag.AlignTop, text)
        painter.end()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        distances = np.hypot(*(self._layout()[0] - [event.pos().x(), event.pos().y()]).T)
        nearest = np.argsort(distances)[:1]
        self._session.select(nearest[distances[nearest] <= PICK_PX])
