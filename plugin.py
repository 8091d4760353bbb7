"""The plugin object, which adds the Processing provider, the dock and the menu to QGIS, and removes them again."""

from __future__ import annotations

from functools import partial

from qgis.core import QgsApplication
from qgis.gui import QgisInterface, QgsMessageBarItem
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QSignalBlocker, Qt, QTranslator
from qgis.PyQt.QtWidgets import QAction

from .core.catalogue import JOBS
from .core.version import ROOT
from .processing.assets import icon
from .processing.provider import BandlockProvider
from .ui.batch_dialog import patch_batch_dialog
from .ui.dock import BandlockDock
from .ui.install_notice import advice_at_start, show_install_notice
from .ui.widgets import tr

MENU = "&Bandlock"


class BandlockPlugin:
    def __init__(self, iface: QgisInterface) -> None:
        self._iface = iface
        self._provider: BandlockProvider | None = None
        self._dock: BandlockDock | None = None
        self._actions: list[QAction] = []
        self._notice: QgsMessageBarItem | None = None

    def initProcessing(self) -> None:
        """Register the algorithms. qgis_process calls only this method, because it has no window."""
        if self._provider is None:
            self._provider = BandlockProvider()
            self._provider.register()

    def initGui(self) -> None:
        """Add the dock, its toolbar button, and a menu entry for each job."""
        self.initProcessing()
        self._translator = QTranslator()
        if self._translator.load(QLocale(QgsApplication.locale()), "bandlock", "_", str(ROOT / "resources" / "i18n")):
            QCoreApplication.installTranslator(self._translator)
        self._restore_batch_dialog = patch_batch_dialog()
        self._dock = BandlockDock(self._iface)
        with QSignalBlocker(self._dock):  # adding it shows it for a moment, which would fill it
            self._iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self._dock)
            self._dock.hide()
        toggle_dock = QAction(icon(), tr("Bandlock panel"), self._iface.mainWindow())
        toggle_dock.setObjectName("BandlockAction")
        toggle_dock.setCheckable(True)
        self._dock.setToggleVisibilityAction(toggle_dock)
        self._iface.addToolBarIcon(toggle_dock)
        self._iface.addPluginToRasterMenu(MENU, toggle_dock)
        self._actions.append(toggle_dock)
        for job in JOBS:
            action = QAction(icon(), f"{tr(job.title)}…", self._iface.mainWindow())
            action.setStatusTip(job.summary)
            action.triggered.connect(partial(self._open_dialog, f"bandlock:{job.algorithm}"))
            self._iface.addPluginToRasterMenu(MENU, action)
            self._actions.append(action)
        if advice := advice_at_start():
            self._notice = show_install_notice(self._iface, advice)

    def unload(self) -> None:
        """Undo everything that `initGui` and `initProcessing` did."""
        if self._dock is not None:
            self._dock.shut()
            self._iface.removeDockWidget(self._dock)
            sip.delete(self._dock)
            QCoreApplication.removeTranslator(self._translator)
            self._restore_batch_dialog()
        for action in self._actions:
            self._iface.removeToolBarIcon(action)
            self._iface.removePluginRasterMenu(MENU, action)
            sip.delete(action)
        if self._notice is not None and not sip.isdeleted(self._notice):
            self._iface.messageBar().popWidget(self._notice)
        if self._provider is not None and not sip.isdeleted(self._provider):
            QgsApplication.processingRegistry().removeProvider(self._provider)
        self._provider, self._actions, self._notice, self._dock = None, [], None, None

    def _open_dialog(self, algorithm: str, _checked: bool = False) -> None:
        """Processing's dialogs are not part of QGIS's stable interface, so their absence must not be an error."""
        try:
            from qgis.processing import execAlgorithmDialog

            execAlgorithmDialog(algorithm)
        except (ImportError, AttributeError):
            advice = tr("This QGIS cannot open the dialog from here. Open the job in the Processing toolbox.")
            self._iface.messageBar().pushWarning("Bandlock", advice)
