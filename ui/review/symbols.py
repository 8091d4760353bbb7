"""The words, colours and icons for verdicts and tie-point states. The colours match those of the map layers."""

from __future__ import annotations

from qgis.core import QgsPointXY
from qgis.gui import QgsMapCanvas, QgsVertexMarker
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor, QIcon, QPainter, QPixmap

from ...core import Status
from ...core.data.tie_points import PointState
from ...core.reporting import layer_styles
from ..widgets import tr


def _colour(text: str) -> QColor:
    return QColor(*map(int, text.split(",")))


SELECTED = QColor("cyan")  # QGIS's yellow would look like the verdict doubtful
STATE_COLOURS = {
    PointState.USED: _colour(layer_styles.GREEN),
    PointState.CHECK: _colour(layer_styles.ORANGE),
    PointState.REJECTED: _colour(layer_styles.RED),
    PointState.DISABLED: _colour(layer_styles.GREY),
    PointState.MANUAL: _colour(layer_styles.PURPLE),
}
GLYPHS = {
    "reference": "=",
    "aligned": "\N{CHECK MARK}",
    "predicted": "~",
    "doubtful": "?",
    "failed": "\N{MULTIPLICATION SIGN}",
}


def cross(canvas: QgsMapCanvas, place: QgsPointXY, colour: QColor) -> QgsVertexMarker:
    """Mark a place on a canvas, above any picture that is drawn over the map."""
    marker = QgsVertexMarker(canvas)
    marker.setCenter(place)
    marker.setIconType(QgsVertexMarker.IconType.ICON_CROSS)
    marker.setIconSize(22)
    marker.setPenWidth(3)
    marker.setColor(colour)
    marker.setZValue(2)
    return marker


def state_words() -> dict[str, str]:
    return {
        PointState.USED: tr("used"),
        PointState.CHECK: tr("check"),
        PointState.REJECTED: tr("rejected"),
        PointState.DISABLED: tr("off"),
        PointState.MANUAL: tr("manual"),
    }


def status_word(status: Status) -> str:
    words = {
        Status.REFERENCE: tr("reference"),
        Status.ALIGNED: tr("aligned"),
        Status.PREDICTED: tr("predicted"),
        Status.DOUBTFUL: tr("doubtful"),
        Status.FAILED: tr("failed"),
    }
    return words[status]


def status_icon(status: Status) -> QIcon:
    pixmap = QPixmap(32, 32)
    pixmap.fill(Qt.GlobalColor.transparent)
    painter = QPainter(pixmap)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setBrush(_colour(layer_styles.STATUS_COLOURS[str(status)]))
    painter.setPen(Qt.PenStyle.NoPen)
    painter.drawEllipse(1, 1, 30, 30)
    font = painter.font()
    font.setPixelSize(24)
    font.setBold(True)
    painter.setFont(font)
    painter.setPen(QColor("black"))
    painter.drawText(pixmap.rect(), Qt.AlignmentFlag.AlignCenter, GLYPHS[str(status)])
    painter.end()
    return QIcon(pixmap)
