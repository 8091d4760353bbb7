"""Functions that make common widgets and layouts in the style of QGIS."""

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
    QToolButton,
    QVBoxLayout,
    QWidget,
)

SPACING_PX = 4


def tr(text: str) -> str:
    """Translate a text. Qt's tools file the texts of a plain `tr` function under the context "@default"."""
    return str(QCoreApplication.translate("@default", text))


def theme_icon(name: str) -> QIcon:
    return QgsApplication.getThemeIcon(f"/{name}.svg")


def ink(widget: QWidget) -> QColor:
    """Return the colour of text. It is read from a label, since QGIS's dark themes do not set it in the palette."""
    label = widget.findChild(QLabel) or QLabel(widget)
    label.hide()
    label.ensurePolished()
    return label.palette().windowText().color()


def button(text: str, tip: str, clicked: Callable[[], object], icon: str = "") -> QPushButton:
    widget = QPushButton(theme_icon(icon), text) if icon else QPushButton(text)
    widget.setToolTip(tip)
    widget.setAccessibleName(text.replace("&", "") or tip)
    widget.clicked.connect(lambda: clicked())
    return widget


def icon_button(name: str, tip: str, clicked: Callable[[], object], icon: str) -> QToolButton:
    widget = QToolButton()
    widget.setObjectName(name)
    widget.setIcon(theme_icon(icon))
    widget.setToolTip(tip)
    widget.setAccessibleName(tip)
    widget.clicked.connect(lambda: clicked())
    return widget


def paragraph(text: str = "") -> QLabel:
    """Return a wrapping label of plain text, so that a file name that looks like HTML is shown as it is."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setMinimumWidth(1)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def combo(tip: str, items: Mapping[str, object] | None = None) -> QComboBox:
    """Return a drop-down list. `items` maps each visible text to its value."""
    widget = QComboBox()
    widget.setToolTip(tip)
    widget.setAccessibleName(tip)
    widget.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    widget.setMinimumContentsLength(6)
    for text, value in (items or {}).items():
        widget.addItem(text, value)
    return widget


def row(*parts: QWidget | None, stretch: int = -1) -> QHBoxLayout:
    """Lay widgets out side by side. None is an expanding gap, and the part at index `stretch` takes the spare width."""
    layout = QHBoxLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(SPACING_PX)
    for index, part in enumerate(parts):
        if part is None:
            layout.addStretch()
        else:
            layout.addWidget(part, int(index == stretch))
    return layout


def column(owner: QWidget, *parts: QWidget | QLayout | None, stretch: int = -1, margin: int = SPACING_PX) -> QWidget:
    """Lay parts out from top to bottom in `owner`, and return it. None and `stretch` work as in `row`."""
    layout = QVBoxLayout(owner)
    layout.setContentsMargins(*[margin] * 4)
    layout.setSpacing(SPACING_PX)
    for index, part in enumerate(parts):
        if part is None:
            layout.addStretch()
        elif isinstance(part, QLayout):
            layout.addLayout(part, int(index == stretch))
        else:
            layout.addWidget(part, int(index == stretch))
    return owner


def scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(content)
    return area
