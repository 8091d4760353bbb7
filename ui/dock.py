"""The dock panel."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.gui import QgisInterface, QgsDockWidget

from ..core.dependencies import missing_library_advice
from .install_page import install_page
from .runs import remembered

if TYPE_CHECKING:
    from .workbench import Workbench


class BandlockDock(QgsDockWidget):
    """The dock, which stays empty until it is opened or a project has Bandlock's runs, so that QGIS starts fast."""

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__("Bandlock", iface.mainWindow())
        self.setObjectName("BandlockDock")
        self._iface = iface
        self.workbench: Workbench | None = None
        self.visibilityChanged.connect(self._fill)
        iface.projectRead.connect(self._fill_for_project)
        self._fill_for_project()

    def shut(self) -> None:
        """Disconnect from QGIS and stop all work, before the plugin is unloaded."""
        self.visibilityChanged.disconnect(self._fill)
        self._iface.projectRead.disconnect(self._fill_for_project)
        if self.workbench:
            self.workbench.shut()

    def _fill_for_project(self) -> None:
        self._fill(bool(remembered()))

    def _fill(self, is_wanted: bool) -> None:
        if not is_wanted or self.widget() is not None:
            return
        if advice := missing_library_advice():
            self.setWidget(install_page(advice))
            return
        from .workbench import Workbench  # imported late, because it needs the libraries that were just checked

        self.workbench = Workbench(self._iface)
        self.setWidget(self.workbench)
