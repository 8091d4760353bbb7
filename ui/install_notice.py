"""The message that says how to install a missing library."""

from __future__ import annotations

import sys

from qgis.core import Qgis, QgsSettings
from qgis.gui import QgisInterface, QgsMessageBarItem
from qgis.PyQt.QtWidgets import QApplication, QPushButton

from ..core.dependencies import missing_library_advice
from ..core.version import VERSION
from .widgets import tr

CHECKED_SETTING = "bandlock/libraries_checked"


def show_install_notice(iface: QgisInterface, advice: str) -> QgsMessageBarItem:
    """Show the advice in the message bar. If it has a second line, that is a command, which a button copies."""
    item = iface.messageBar().createMessage("Bandlock", advice.replace("\n", "  "))
    if "\n" in advice:
        button = QPushButton(tr("Copy command"))
        button.clicked.connect(lambda: QApplication.clipboard().setText(advice.splitlines()[1]))
        item.layout().addWidget(button)
    return iface.messageBar().pushWidget(item, Qgis.MessageLevel.Warning, 0)


def advice_at_start() -> str | None:
    """Return what must be installed. The check loads the libraries, so once it has passed it waits for an update.

    The dock and every job check again, whatever it said.
    """
    installation = f"{VERSION} {Qgis.version()} {sys.version} {sys.prefix}"
    if QgsSettings().value(CHECKED_SETTING) == installation:
        return None
    if not (advice := missing_library_advice()):
        QgsSettings().setValue(CHECKED_SETTING, installation)
    return advice
