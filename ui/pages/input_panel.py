"""The inputs that all pages share: a folder or the loaded layers, the choice of a capture, and the table of files."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qgis.core import QgsMapLayer, QgsRasterLayer
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QLabel, QWidget

from ...core.io.products.captures import capture_name
from ..groups import ROLE
from ..widgets import button, column, combo, paragraph, row, tr
from .frame_table import FrameTable, Scope


class InputPanel(QWidget):
    sample_wanted = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.table, self._empty, self._count = FrameTable(), paragraph(), QLabel()
        self._folder, self._advice = QgsFileWidget(), ""
        self._folder.setObjectName("folder")
        self._folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self._folder.lineEdit().setPlaceholderText(tr("A folder, instead of the loaded layers"))
        self._folder.setToolTip(tr("Take every image in this folder, without loading them."))
        self._folder.fileChanged.connect(self.table.set_folder)
        self._capture = combo(tr("The capture or image to work on."))
        self._capture.setObjectName("capture")
        self._capture.activated.connect(self._choose)
        tip = tr("Add simulated frames of a real scene to the project.")
        self._sample = button(tr("Load sample"), tip, self.sample_wanted.emit, "mActionAddRasterLayer")
        self._sample.setObjectName("sample")
        self._all = button(tr("All or none"), tr("Tick all files, or none."), self.table.tick_all)
        buttons = row(self._count, None, self._all, self._sample)
        column(self, self._folder, self._capture, self._empty, self.table, buttons, None, stretch=3, margin=0)
        self.layout().setStretchFactor(self.table, 100)
        self.table.changed.connect(self._show_state)
        self.table.folder_cleared.connect(lambda: self._folder.setFilePath(""))

    def serve(self, scope: Scope, empty_text: str, *, has_sample: bool) -> None:
        """Show the files as another page takes them."""
        self._advice = empty_text
        self._sample.setVisible(has_sample)
        self.setVisible(scope != Scope.NONE)
        self.table.set_scope(scope)

    def take_layers(self, layers: Sequence[QgsMapLayer]) -> None:
        """A user who loads an image means to work on it, and a chosen folder would hide it."""
        if any(
            isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal" and not layer.customProperty(ROLE)
            for layer in layers
        ):
            self._folder.setFilePath("")
        self.table.refresh()

    def start_afresh(self) -> None:
        """Forget the files of a project that has been closed."""
        self._folder.setFilePath("")
        self.table.set_folder("")
        self.table.set_scope(self.table.scope)

    def _choose(self) -> None:
        file = self._capture.currentData()
        self.table.choose(Path(file) if file else None)

    def _show_state(self) -> None:
        table = self.table
        has_files, units, chosen = table.rowCount() > 0, table.units(), table.chosen()
        for widget in (table, self._count, self._all):
            widget.setVisible(has_files)
        folder = self._folder.filePath()
        self._empty.setText(tr("That folder does not exist.") if folder and not Path(folder).is_dir() else self._advice)
        self._empty.setVisible(not has_files)
        self._count.setText(tr("Files: {}").format(len(table.files())))
        self._capture.setVisible(table.scope.takes_one and len(units) > 1)
        self._capture.clear()
        for unit in units if table.scope.takes_one else []:
            panel = tr(", a panel") if unit in table.detected.panels else ""
            self._capture.addItem(
                tr("{} (bands: {}{})").format(capture_name(unit), len(unit), panel), str(unit[0].path)
            )
        self._capture.addItem(tr("All files"), "")
        self._capture.setCurrentIndex(self._capture.findData(str(chosen[0].path) if chosen else ""))
