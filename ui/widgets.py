"""Small makers for widgets that look native."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, Qt
from qgis.PyQt.QtGui import QColor, QIcon
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

SPACING_PX = 4


def tr(text: str) -> str:
    """In the context that Qt's tools give to a bare `tr`."""
    return str(QCoreApplication.translate("@default", text))


def theme_icon(name: str) -> QIcon:
    return QgsApplication.getThemeIcon(f"/{name}.svg")


def ink(widget: QWidget) -> QColor:
    """The colour of text. QGIS's dark themes set it for labels by a style sheet, and not in the palette."""
    label = widget.findChild(QLabel) or QLabel(widget)
    label.hide()
    label.ensurePolished()
    return label.palette().windowText().color()


def button(text: str, tip: str, clicked: Callable[[], object], icon: str = "") -> QPushButton:
    made = QPushButton(theme_icon(icon), text) if icon else QPushButton(text)
    made.setToolTip(tip)
    made.setAccessibleName(text.replace("&", "") or tip)
    made.clicked.connect(lambda: clicked())
    return made


def paragraph(text: str = "") -> QLabel:
    """File names and reasons stay text, whatever they look like."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setMinimumWidth(1)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def combo(tip: str, items: Mapping[str, object] | None = None) -> QComboBox:
    made = QComboBox()
    made.setToolTip(tip)
    made.setAccessibleName(tip)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.setMinimumContentsLength(6)
    for text, value in (items or {}).items():
        made.addItem(text, value)
    return made


def row(*parts: QWidget | None, stretch: int = -1) -> QHBoxLayout:
    """None is a spring. `stretch` is the place of the widget that takes the spare width."""
    layout = QHBoxLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    for place, part in enumerate(parts):
        layout.addStretch() if part is None else layout.addWidget(part, int(place == stretch))
    return layout


def column(owner: QWidget, *parts: QWidget | QLayout | None, stretch: int = -1, margin: int = SPACING_PX) -> QWidget:
    layout = QVBoxLayout(owner)
    layout.setContentsMargins(*[margin] * 4)
    layout.setSpacing(SPACING_PX)
    for place, part in enumerate(parts):
        if part is None:
            layout.addStretch()
        else:
            (layout.addLayout if isinstance(part, QLayout) else layout.addWidget)(part, int(place == stretch))
    return owner


def scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(content)
    return area
