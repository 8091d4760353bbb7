"""Graphics over the map: a comparison of two bands, a ring around the selected point, and the vectors' scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qgis.gui import QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QPointF, QRect, Qt, QTimer
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPixmap, QPolygonF
from qgis.PyQt.QtWidgets import QGraphicsEllipseItem, QGraphicsPixmapItem

from ...core import Feedback
from ...core.data.tie_points import PointState
from ...core.geometry.transforms import Projective
from ...core.review.base import Picture
from ...core.review.chips import as_rgba, checkered, greys_to_compare, sampled
from ..background import Background
from ..widgets import tr
from .screen import as_image, map_to_screen, screen_to_output
from .session import Session
from .symbols import SELECTED, STATE_COLOURS

MAX_PIXELS = 1_500_000  # on a larger canvas the bands are sampled more coarsely, to keep panning quick
FLICKER_MS = 450
SCALE_BAR_PX = 110


@dataclass(frozen=True)
class BandComparison:
    mode: str  # first, second, flicker, swipe, checkerboard or anaglyph
    first: Picture
    second: Picture
    before: bool = False  # whether the bands are shown as they were before alignment


class Overlay(QObject):
    def __init__(self, canvas: QgsMapCanvas, session: Session) -> None:
        super().__init__(session)
        self._canvas, self._session, self.background = canvas, session, Background(self)
        self._comparison: BandComparison | None = None
        self._greys: list[np.ndarray] = []
        self._split = 0.5  # where the swipe's edge is, as a share of the canvas's width
        self._phase = 0  # the index of the band that the flicker shows
        self._factor = 0.0  # the exaggeration of the vectors
        self.picture, self._scale = QGraphicsPixmapItem(), QGraphicsPixmapItem()
        self._ring = QGraphicsEllipseItem(-9, -9, 18, 18)
        self._ring.setPen(QPen(SELECTED, 3))
        for item in (self.picture, self._scale, self._ring):
            item.setZValue(1)
            canvas.scene().addItem(item)
        self._flicker = QTimer(self)
        self._flicker.timeout.connect(self._flick)
        canvas.extentsChanged.connect(self._moved)
        session.selected.connect(self._paint)

    def close(self) -> None:
        self._flicker.stop()
        self.background.close()
        self._greys, self._comparison = [], None
        if not sip.isdeleted(self._canvas):
            self._canvas.extentsChanged.disconnect(self._moved)
            for item in (self.picture, self._scale, self._ring):
                self._canvas.scene().removeItem(item)

    def compare(self, comparison: BandComparison | None) -> None:
        self._comparison = comparison
        if comparison and comparison.mode == "flicker":
            self._flicker.start(FLICKER_MS)
        else:
            self._flicker.stop()
        self._sample()

    def swipe(self, share: float) -> None:
        self._split = share
        self._paint()

    def scale_vectors(self, factor: float) -> None:
        """Draw the scale for vectors with this exaggeration. A factor of 0 hides the scale and the ring."""
        self._factor = factor
        self._paint_scale()

    def _moved(self) -> None:
        self._greys = []
        self._paint()
        self._sample()
        self._paint_scale()

    def _sample(self) -> None:
        """Resample the two compared bands to the canvas's pixels, in the background."""
        comparison = self._comparison
        if comparison is None:
            self.background.drop()
            self._show([])
            return
        size = self._canvas.mapSettings().outputSize()
        step = max(float(np.sqrt(size.width() * size.height() / MAX_PIXELS)), 1)
        grid = self._session.review.grid(self._session.result, self._session.key)
        centre_px = step / 2 - 0.5  # where the middle of the first coarse pixel lies on the screen
        to_output = Projective.scaling(step, (centre_px, centre_px)).then(screen_to_output(self._canvas, grid))
        width, height = max(int(size.width() / step), 2), max(int(size.height() / step), 2)

        def work(_: Feedback) -> list[np.ndarray]:
            samples = []
            for picture in (comparison.first, comparison.second):
                output_to_band = picture.before if comparison.before else picture.after
                samples.append(sampled(picture, to_output.then(output_to_band), width, height))
            return greys_to_compare(samples)

        self.background.request(work, self._show)

    def _show(self, greys: list[np.ndarray]) -> None:
        self._greys = greys
        self._paint()

    def _flick(self) -> None:
        self._phase = 1 - self._phase
        self._paint()

    def _paint(self) -> None:
        comparison = self._comparison
        self._place_ring()
        self.picture.setVisible(bool(self._greys and comparison))
        if not (self._greys and comparison):
            return
        (one, other), names = self._greys, [comparison.first.name, comparison.second.name]
        if comparison.mode == "anaglyph":
            rgba, caption = as_rgba(one, other), tr("{} in red, {} in cyan").format(*names)
        elif comparison.mode == "checkerboard":
            rgba, caption = checkered(one, other), " / ".join(names)
        elif comparison.mode == "swipe":
            edge = int(self._split * one.shape[1])
            rgba, caption = as_rgba(np.hstack([one[:, :edge], other[:, edge:]])), " | ".join(names)
            rgba[:, max(edge - 1, 0) : edge] = SELECTED.getRgb()
        else:
            shown = self._phase if comparison.mode == "flicker" else int(comparison.mode == "second")
            rgba, caption = as_rgba(self._greys[shown]), names[shown]
        pixmap = QPixmap(self._canvas.mapSettings().outputSize())
        pixmap.fill(self._canvas.canvasColor())
        painter = QPainter(pixmap)
        painter.drawImage(pixmap.rect(), as_image(rgba))
        self._paint_points(painter)
        _caption(painter, 8, 8, caption)
        painter.end()
        self.picture.setPixmap(pixmap)

    def _place_ring(self) -> None:
        """Ring a single selected point, because QGIS's yellow highlight is hard to find among hundreds of points."""
        session = self._session
        self._ring.setVisible(len(session.selection) == 1 and self._factor > 0)
        if len(session.selection) == 1:
            xy = map_to_screen(self._canvas, session.result.grid, session.rows.on_map[session.selection])[0]
            self._ring.setPos(*(xy + 0.5).tolist())

    def _paint_points(self, painter: QPainter) -> None:
        """Draw the manual and the selected points, because the compared bands cover the layer that shows them."""
        rows, grid = self._session.rows, self._session.result.grid
        for chosen, colour in (
            (rows.points.state == PointState.MANUAL, STATE_COLOURS[PointState.MANUAL]),
            (self._session.selection, SELECTED),
        ):
            if len(on_map := rows.on_map[chosen]):
                points = QPolygonF([QPointF(*xy) for xy in (map_to_screen(self._canvas, grid, on_map) + 0.5).tolist()])
                for pen in (QPen(QColor("black"), 8), QPen(colour, 6)):
                    painter.setPen(pen)
                    painter.drawPoints(points)

    def _paint_scale(self) -> None:
        self._place_ring()
        self._scale.setVisible(self._factor > 0)
        if not self._factor:
            return
        screen_px_per_px = self._factor / screen_to_output(self._canvas, self._session.result.grid).scale(np.zeros(2))
        # The scale arrow is the longest that fits of 1, 2 or 5 times a power of ten.
        power = 10 ** np.floor(np.log10(SCALE_BAR_PX / screen_px_per_px))
        length_px = max(step * power for step in (1, 2, 5) if step * power * screen_px_per_px <= SCALE_BAR_PX * 1.001)
        pixmap, end = QPixmap(SCALE_BAR_PX + 90, 24), 8 + round(length_px * screen_px_per_px)
        pixmap.fill(QColor(0, 0, 0, 170))
        painter = QPainter(pixmap)
        painter.setPen(QPen(QColor("white"), 2))
        for start in ((8, 12), (end - 5, 8), (end - 5, 16)):
            painter.drawLine(*start, end, 12)
        painter.drawText(QRect(end + 8, 0, 200, 24), Qt.AlignmentFlag.AlignVCenter, f"{length_px:g} px")
        painter.end()
        self._scale.setPixmap(
            pixmap.copy(0, 0, end + 20 + self._canvas.fontMetrics().horizontalAdvance(f"{length_px:g} px"), 24)
        )
        self._scale.setPos(8, self._canvas.mapSettings().outputSize().height() - 32)


def _caption(painter: QPainter, left: int, top: int, text: str) -> None:
    box = QRect(left, top, painter.fontMetrics().horizontalAdvance(text) + 16, 24)
    painter.fillRect(box, QColor(0, 0, 0, 170))
    painter.setPen(QColor("white"))
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
