"""What QGIS loads and unloads."""

from __future__ import annotations

from functools import partial

from qgis.core import QgsApplication
from qgis.gui import QgisInterface, QgsMessageBarItem
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QAction

from .core.catalogue import JOBS
from .core.dependencies import missing_library_advice
from .processing.assets import icon
from .processing.provider import BandlockProvider
from .ui.install_notice import show_install_notice

MENU = "&Bandlock"


class BandlockPlugin:
    def __init__(self, iface: QgisInterface) -> None:
        self._iface = iface
        self._provider: BandlockProvider | None = None
        self._actions: list[QAction] = []
        self._notice: QgsMessageBarItem | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = BandlockProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        for job in JOBS:
            action = QAction(icon(), f"{job.title}…", self._iface.mainWindow())
            action.setStatusTip(job.summary)
            action.triggered.connect(partial(self._open_dialog, f"bandlock:{job.algorithm}"))
            self._iface.addPluginToRasterMenu(MENU, action)
            self._actions.append(action)
        if advice := missing_library_advice():
            self._notice = show_install_notice(self._iface, advice)

    def unload(self) -> None:
        for action in self._actions:
            self._iface.removePluginRasterMenu(MENU, action)
            action.deleteLater()
        if self._notice is not None and not sip.isdeleted(self._notice):
            self._iface.messageBar().popWidget(self._notice)
        if self._provider is not None and not sip.isdeleted(self._provider):
            QgsApplication.processingRegistry().removeProvider(self._provider)
        self._provider, self._actions, self._notice = None, [], None

    def _open_dialog(self, algorithm: str, _checked: bool = False) -> None:
        from qgis import processing

        processing.execAlgorithmDialog(algorithm)
