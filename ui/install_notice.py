"""The message that says how to install a missing library."""

from __future__ import annotations

from qgis.core import Qgis
from qgis.gui import QgisInterface, QgsMessageBarItem
from qgis.PyQt.QtWidgets import QApplication, QPushButton

from .widgets import tr


def show_install_notice(iface: QgisInterface, advice: str) -> QgsMessageBarItem:
    """Show the advice in the message bar. If it has a second line, that is a command, which a button copies."""
    item = iface.messageBar().createMessage("Bandlock", advice.replace("\n", "  "))
    if "\n" in advice:
        button = QPushButton(tr("Copy command"))
        button.clicked.connect(lambda: QApplication.clipboard().setText(advice.splitlines()[1]))
        item.layout().addWidget(button)
    return iface.messageBar().pushWidget(item, Qgis.MessageLevel.Warning, 0)
