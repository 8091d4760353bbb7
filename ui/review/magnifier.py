"""Three magnified image chips around the selected tie point: one from each band, and both in red and cyan."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QRect, Qt
from qgis.PyQt.QtGui import QImage, QMouseEvent, QPainter, QPaintEvent
from qgis.PyQt.QtWidgets import QWidget

from ...core import Feedback
from ...core.geometry.transforms import Transform
from ...core.review.chips import around, as_rgba, grey, sampled
from ..background import Background
from ..widgets import SPACING_PX, ink, tr
from .screen import as_image
from .session import Session
from .symbols import SELECTED

SIDE_PX = 101  # of each chip on the screen; it is odd, so that the point has a middle pixel
ZOOM = 4
CAPTION_PX = 17


class Magnifier(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.background = session, Background(self)
        self.images: list[tuple[str, QImage]] = []
        self._to_bands: list[Transform] = []  # from the pixels of each chip to those of its band
        self.setFixedHeight(SIDE_PX + CAPTION_PX)
        self.setMinimumWidth(3 * SIDE_PX + 2 * SPACING_PX)
        self.setToolTip(tr("The selected point, 4 times larger. Click in either band to move the point there."))
        session.changed.connect(self._reload)
        session.selected.connect(self._reload)

    def _reload(self) -> None:
        session = self._session
        self._to_bands = []
        if not len(session.selection):
            self.background.drop()
            self._show(([], []))
            return
        points, row = session.rows.points, session.selection[0]
        pair = session.review.pair(session.result, session.rows.key(row))
        overlay_title = tr("Overlay")

        def work(_: Feedback) -> tuple[list[tuple[str, np.ndarray]], list[Transform]]:
            to_bands = [
                around(picture, xy, SIDE_PX, ZOOM) for picture, xy in zip(pair, (points.xy[row], points.source_xy[row]))
            ]
            one, other = (
                grey(sampled(picture, to_band, SIDE_PX, SIDE_PX), stretch=True)
                for picture, to_band in zip(pair, to_bands)
            )
            return [
                (pair[0].name, as_rgba(one)),
                (pair[1].name, as_rgba(other)),
                (overlay_title, as_rgba(one, other)),
            ], to_bands

        self.background.request(work, self._show)

    def _show(self, found: tuple[list[tuple[str, np.ndarray]], list[Transform]]) -> None:
        chips, self._to_bands = found
        self.images = [(name, as_image(rgba)) for name, rgba in chips]
        self.update()

    def _box(self, place: int) -> QRect:
        return QRect(place * (self.width() - SIDE_PX) // 2, CAPTION_PX, SIDE_PX, SIDE_PX)

    def paintEvent(self, _event: QPaintEvent) -> None:
        painter = QPainter(self)
        painter.setPen(ink(self))
        if not self.images:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, tr("Select a point to see it magnified."))
        for place, (name, image) in enumerate(self.images):
            box = self._box(place)
            painter.setPen(ink(self))
            text = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideLeft, SIDE_PX)
            painter.drawText(QRect(box.left(), 0, SIDE_PX, CAPTION_PX), Qt.AlignmentFlag.AlignCenter, text)
            painter.drawImage(box, image)
            painter.setPen(SELECTED)
            x, y = box.center().x(), box.center().y()
            for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                painter.drawLine(x + 4 * dx, y + 4 * dy, x + 12 * dx, y + 12 * dy)
        painter.end()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        """Move the tie point, in the band whose chip was clicked, to the clicked position."""
        rows = self._session.rows
        for place, to_band in enumerate(self._to_bands):
            if self._box(place).contains(event.pos()):
                row, at = self._session.selection[0], event.pos() - self._box(place).topLeft()
                ends = [rows.points.xy[row], rows.points.source_xy[row]]
                ends[place] = to_band(np.array([at.x(), at.y()]))
                self._session.place(rows.key(row), ends[0], ends[1], int(rows.index[row]))
                return
