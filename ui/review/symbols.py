"""The words, colours and icons of verdicts and states. The colours are those of the layers."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor, QIcon, QPainter, QPixmap

from ...core import Status
from ...core.data.tie_points import PointState
from ...core.reporting import layer_styles
from ..widgets import tr


def _colour(text: str) -> QColor:
    return QColor(*map(int, text.split(",")))


SELECTED = QColor("yellow")  # as QGIS draws a selection
STATE_COLOURS = {
    state: _colour(text)
    for state, text in zip(
        (PointState.USED, PointState.CHECK, PointState.REJECTED, PointState.DISABLED, PointState.MANUAL),
        (layer_styles.GREEN, layer_styles.ORANGE, layer_styles.RED, layer_styles.GREY, layer_styles.PURPLE),
    )
}
GLYPHS = {
    "reference": "=",
    "aligned": "\N{CHECK MARK}",
    "predicted": "~",
    "doubtful": "?",
    "failed": "\N{MULTIPLICATION SIGN}",
}


def state_words() -> dict[str, str]:
    return {
        PointState.USED: tr("used"),
        PointState.CHECK: tr("check"),
        PointState.REJECTED: tr("rejected"),
        PointState.DISABLED: tr("off"),
        PointState.MANUAL: tr("manual"),
    }


def status_word(status: Status) -> str:
    return dict(zip(Status, (tr("reference"), tr("aligned"), tr("predicted"), tr("doubtful"), tr("failed"))))[status]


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
