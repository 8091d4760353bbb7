"""The table of input files that all pages share, with the band, wavelength and time that were detected for each."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from functools import partial
from itertools import zip_longest
from pathlib import Path

from qgis.core import QgsProcessingException, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QTableWidget, QTableWidgetItem

from ...core.io.products.captures import capture_name
from ...core.io.products.file_names import natural_order
from ...core.io.raster.frames import Frame
from ...processing.layer_sources import raster_file
from .. import groups
from ..background import Background
from ..widgets import tr
from .detection import Detected, detect

FILE, NAME, WAVELENGTH, TIME = range(4)  # the table's columns
ROW_PX = 22


class Scope(Enum):
    """What a page takes of the files. Pages of one scope share the choice of capture, and all share the ticks."""

    CAPTURE = auto()
    PANEL = auto()  # one capture, by default that of a reflectance panel
    PRODUCT = auto()  # one capture, by default the latest result
    IMAGE = auto()  # one file
    FOLDER = auto()  # every capture
    TREE = auto()  # every capture, in subfolders too
    NONE = auto()

    @property
    def takes_one(self) -> bool:
        return self in (Scope.CAPTURE, Scope.PANEL, Scope.PRODUCT, Scope.IMAGE)


class FrameTable(QTableWidget):
    changed = pyqtSignal()
    folder_cleared = pyqtSignal()

    def __init__(self) -> None:
        super().__init__(0, 4)
        self.scope, self.detected, self._folder = Scope.CAPTURE, Detected(), ""
        self.reference: Path | None = None  # a file that is never the default image
        self._results: list[Path] = []  # the outputs of earlier runs, the latest last
        self._chosen: dict[Scope, Path | None] = {}  # a file of the chosen capture, or None for all files
        self._ticks: dict[Path, bool] = {}
        self._corrections: dict[Path, dict[int, str]] = {}
        self._rows: dict[Path, list[Frame]] = {}
        self.background = Background(self)
        self.setHorizontalHeaderLabels([tr("File"), tr("Band"), tr("nm"), tr("Time (UTC)")])
        self.setToolTip(tr("Tick the files to use. Double-click a band, wavelength or time to correct it."))
        self.setAccessibleName(tr("Input files"))
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(ROW_PX)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        self.horizontalHeader().setStretchLastSection(True)
        for column, width in enumerate((130, 62, 42, 70)):
            self.setColumnWidth(column, width)
        self.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectItems)
        self.setMinimumHeight(3 * ROW_PX)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)  # the form comes first
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.itemChanged.connect(self._edited)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._detect)

    def refresh(self, *_: object) -> None:
        """Refill the table after a short wait, so that many layers that are added together are read in one pass."""
        self._timer.start(50)

    @property
    def is_busy(self) -> bool:
        return bool(self._timer.isActive() or self.background.is_busy)

    def set_scope(self, scope: Scope) -> None:
        self.scope = scope
        self._show()
        self.refresh()

    def set_folder(self, folder: str) -> None:
        self._folder, self._chosen, self.detected = folder, {}, Detected()
        self.refresh()

    def units(self) -> list[list[Frame]]:
        """Return the captures, or the single files if that is what the page takes."""
        captures = self.detected.captures
        return (
            list(_by_file([f for each in captures for f in each]).values()) if self.scope == Scope.IMAGE else captures
        )

    def chosen(self) -> list[Frame] | None:
        """Return the capture that is shown, or None if all files are."""
        units, wanted = self.units(), self._chosen.get(self.scope, Path())
        if not self.scope.takes_one or wanted is None:
            return None
        raw = [each for each in units if each[0].path not in self._results and self._is_ticked(each[0].path)]
        latest = [each for path in self._results[::-1] for each in units if each[0].path == path]
        usual = {
            Scope.PANEL: self.detected.panels,
            Scope.PRODUCT: latest,
            Scope.IMAGE: [each for each in (*raw, *latest) if each[0].path != self.reference],
        }
        candidates = [
            *(each for each in units if any(frame.path == wanted for frame in each)),
            *usual.get(self.scope, []),
            *(each for each in raw if len(each) > 1 and each not in self.detected.panels),
            *self.detected.panels,
        ]
        return next(iter(candidates), None)

    def choose(self, file: Path | None) -> None:
        """Show the capture that has this file, or all files. If none of its files is ticked, all of them become so."""
        self._chosen[self.scope] = file
        paths = [frame.path for frame in self.chosen() or []]
        if file in paths and not any(map(self._is_ticked, paths)):
            self._ticks |= dict.fromkeys(paths, True)
        self._show()

    def use_only(self, paths: Sequence[Path]) -> None:
        """Take these loaded files, and no others."""
        self._ticks |= {
            frame.path: False for each in self.detected.captures for frame in each if frame.path not in self._results
        }
        self._ticks |= dict.fromkeys(paths, True)
        self.folder_cleared.emit()
        self.choose(paths[0])

    def tick_all(self) -> None:
        """Tick every file that is shown, or untick them all if all are ticked."""
        self._ticks |= dict.fromkeys(self._rows, len(self.files()) < len(self._rows))
        self._show()

    def files(self) -> list[Path]:
        return list(filter(self._is_ticked, self._rows))

    def frames(self) -> list[Frame]:
        return [frame for path in self.files() for frame in self._rows[path]]

    def name(self) -> str:
        """Return a name for a run on the ticked files: their capture's, or else their folder's."""
        frames = self.frames()
        return capture_name(frames) if self.scope.takes_one else frames[0].path.resolve().parent.name

    def manifest_rows(self, files: Sequence[Path]) -> list[list[object]]:
        """Return the user's corrections to some files as the rows of a manifest, or nothing if there are none."""
        rows: list[list[object]] = []
        for file in (file for file in files if file in self._corrections and file in self._rows):
            cells, frames = self._corrections[file], self._rows[file]
            names, wavelengths = (
                cells.get(column, "").split(",") if len(frames) > 1 else [cells.get(column, "")]
                for column in (NAME, WAVELENGTH)
            )
            for frame, name, nm in zip_longest(frames, names[: len(frames)], wavelengths[: len(frames)]):
                rows.append([str(file), frame.band, (name or "").strip(), (nm or "").strip(), cells.get(TIME, "")])
        return [["file", "file_band", "band", "wavelength_nm", "time"], *rows] if rows else []

    def _is_ticked(self, path: Path) -> bool:
        """The result of an earlier run takes part only where it is chosen, or ticked by hand."""
        return self._ticks.get(path, path not in self._results or [*self._rows] == [path])

    def _detect(self) -> None:
        """Read the chosen folder, or else the project's rasters, in the background. Earlier results are always read."""
        files, results = list[str](), list[str]()
        for node in QgsProject.instance().layerTreeRoot().findLayers()[::-1]:
            layer = node.layer()
            role = layer and layer.customProperty(groups.ROLE)
            if isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal" and role in (None, "", "output"):
                if layer.customProperty(groups.JOB) == "index":
                    continue
                for signal in (layer.crsChanged, layer.styleChanged) if not layer.property("bandlock_watched") else ():
                    signal.connect(self.refresh)
                layer.setProperty("bandlock_watched", True)
                try:
                    (results if role else files).append(raster_file(layer))
                except QgsProcessingException:
                    continue
        sources = (
            [(self._folder, self.scope == Scope.TREE)]
            if self._folder
            else [(f, False) for f in sorted(set(files), key=natural_order)]
        )
        sources += [(file, False) for file in results]

        def show(found: Detected) -> None:
            self.detected, self._results = found, list(map(Path, results))
            self._show()

        if set(sources) != self.detected.by_source.keys():
            self.background.request(partial(detect, sources, list(map(Path, results)), self.detected), show)
        else:
            self.background.drop()
            self._show()

    def _show(self) -> None:
        self._rows = _by_file(self.chosen() or [frame for each in self.detected.captures for frame in each])
        self.blockSignals(True)
        self.setRowCount(len(self._rows))
        for row, (path, frames) in enumerate(self._rows.items()):
            infos, corrections = [frame.info for frame in frames], self._corrections.get(path, {})
            time = f"{infos[0].time:%Y-%m-%d %H:%M:%S.%f}"[:-3] if infos[0].time else ""
            wavelengths = ", ".join(f"{info.wavelength_nm:g}" if info.wavelength_nm else "" for info in infos).strip(
                ", "
            )
            for column, text in enumerate((path.name, ", ".join(info.name for info in infos), wavelengths, time)):
                item = QTableWidgetItem(corrections.get(column, text))
                item.setData(Qt.ItemDataRole.UserRole, text)
                font = item.font()
                font.setBold(column in corrections)
                item.setFont(font)
                if column == FILE:
                    item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                    item.setCheckState(Qt.CheckState.Checked if self._is_ticked(path) else Qt.CheckState.Unchecked)
                self.setItem(row, column, item)
        self.blockSignals(False)
        self.changed.emit()

    def _edited(self, item: QTableWidgetItem) -> None:
        path, text = list(self._rows)[item.row()], item.text().strip()
        if item.column() == FILE:
            if (shown := self.chosen()) is not None:  # unticking its files must not lead to another capture
                self._chosen[self.scope] = shown[0].path
            self._ticks[path] = item.checkState() == Qt.CheckState.Checked
        else:
            cells = {**self._corrections.pop(path, {}), item.column(): text}
            if text in ("", item.data(Qt.ItemDataRole.UserRole)):
                del cells[item.column()]
            if cells:
                self._corrections[path] = cells
        self._timer.start(0)  # refilling the table at once would delete the item while Qt is still using it


def _by_file(frames: Sequence[Frame]) -> dict[Path, list[Frame]]:
    files: dict[Path, list[Frame]] = {}
    for frame in frames:
        files.setdefault(frame.path, []).append(frame)
    return files
