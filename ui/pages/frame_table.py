"""The table of a job's input frames, with the band, wavelength and time that were detected for each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from ...core import Feedback, InputError
from ...core.catalogue.report_options import MISALIGNMENT
from ...core.io.formats.csv_tables import write_table
from ...core.io.products.file_names import natural_order
from ...core.io.products.folder_tree import gather_tree
from ...core.io.products.gathering import gather_frames, recognised
from ...core.io.raster.frames import Frame
from ...processing.parameters import raster_file
from .. import groups
from ..background import Background
from ..widgets import tr

FileBand = tuple[Path, int]  # a file, and the number of a band in it
FILE, NAME, WAVELENGTH, TIME = range(4)  # the table's columns
ROW_PX = 22


class FrameTable(QTableWidget):
    changed = pyqtSignal()

    def __init__(self, job_name: str) -> None:
        """Make the table for one job. That job's own results are not listed, and those of other jobs start unticked."""
        super().__init__(0, 4)
        self._job_name, self._folder = job_name, ""
        self._frames: list[Frame] = []
        self._cache: dict[str, list[Frame]] = {}
        self._ticks: dict[Path, bool] = {}
        self._corrections: dict[FileBand, dict[int, str]] = {}
        self.background = Background(self)
        self.setHorizontalHeaderLabels([tr("File"), tr("Band"), tr("nm"), tr("Time (UTC)")])
        self.setToolTip(tr("Tick the files to use. Double-click a band, wavelength or time to correct it."))
        self.setAccessibleName(tr("Input frames"))
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(ROW_PX)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        self.horizontalHeader().setStretchLastSection(True)
        for column, width in enumerate((125, 55, 42)):
            self.setColumnWidth(column, width)
        self.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectItems)
        self.setMinimumHeight(6 * ROW_PX)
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

    def set_folder(self, folder: str) -> None:
        self._folder = folder
        self._cache.pop(folder, None)
        self.refresh()

    def tick_only(self, paths: Sequence[Path]) -> None:
        self.untick([frame.path for frame in self._frames])
        self._ticks |= dict.fromkeys(paths, True)
        self._show(self._frames)

    def untick(self, paths: Sequence[Path]) -> None:
        self._ticks |= dict.fromkeys(paths, False)

    def tick_all(self) -> None:
        """Tick every file, or untick them all if all are ticked."""
        paths = [frame.path for frame in self._frames]
        self.tick_only(paths if len(self.files()) < len(set(paths)) else [])

    def files(self) -> list[Path]:
        return list(dict.fromkeys(frame.path for frame in self.frames()))

    def frames(self) -> list[Frame]:
        return [frame for frame in self._frames if self._ticks.get(frame.path, True)]

    def write_manifest(self, path: Path) -> bool:
        """Write the user's corrections as a manifest, if there are any, and return whether there were."""
        rows = [
            [str(file), band, *(cells.get(column, "") for column in (NAME, WAVELENGTH, TIME))]
            for (file, band), cells in self._corrections.items()
            if file in self.files()
        ]
        if rows:
            write_table(path, [["file", "file_band", "band", "wavelength_nm", "time"], *rows])
        return bool(rows)

    def _sources(self) -> list[str]:
        """Return the chosen folder, or else the files of the project's rasters. New files get their first tick here."""
        files = set()
        for layer in QgsProject.instance().mapLayers().values():
            is_raster_file = isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"
            made_by = layer.customProperty(groups.JOB)
            if is_raster_file and made_by != self._job_name:
                files.add(raster_file(layer))
                self._ticks.setdefault(Path(raster_file(layer)), not made_by)
        return [self._folder] if self._folder else sorted(files, key=natural_order)

    def _detect(self) -> None:
        """Read the metadata of any new sources in the background, and then fill the table."""
        sources = self._sources()
        known = {source: self._cache[source] for source in sources if source in self._cache}
        searches_subfolders = self._job_name == MISALIGNMENT.name

        def detect(feedback: Feedback) -> dict[str, list[Frame]]:
            for source in set(sources) - known.keys():
                feedback.check()
                try:
                    if searches_subfolders:
                        known[source] = gather_tree([Path(source)], [], feedback)[0]
                    else:
                        known[source] = gather_frames([Path(source)])[0]
                except InputError:  # a layer that is not an image file is not offered
                    known[source] = []
            return known

        def show(found: dict[str, list[Frame]]) -> None:
            self._cache = found
            self._show(_in_display_order(recognised([frame for source in sources for frame in found[source]])[0]))

        self.background.request(detect, show)

    def _show(self, frames: list[Frame]) -> None:
        self._frames = frames
        self.blockSignals(True)
        self.setRowCount(len(frames))
        for row, frame in enumerate(frames):
            info = frame.info
            time = f"{info.time:%Y-%m-%d %H:%M:%S.%f}"[:-3] if info.time else ""
            detected = frame.path.name, info.name, f"{info.wavelength_nm:g}" if info.wavelength_nm else "", time
            corrections = self._corrections.get((frame.path, frame.band), {})
            for column, text in enumerate(detected):
                item = QTableWidgetItem(corrections.get(column, text))
                item.setData(Qt.ItemDataRole.UserRole, text)
                font = item.font()
                font.setBold(column in corrections)
                item.setFont(font)
                if column == FILE:
                    item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                    item.setCheckState(
                        Qt.CheckState.Checked if self._ticks.get(frame.path, True) else Qt.CheckState.Unchecked
                    )
                self.setItem(row, column, item)
        self.blockSignals(False)
        self.changed.emit()

    def _edited(self, item: QTableWidgetItem) -> None:
        frame, text = self._frames[item.row()], item.text().strip()
        if item.column() == FILE:
            self._ticks[frame.path] = item.checkState() == Qt.CheckState.Checked
        else:
            cells = {**self._corrections.pop((frame.path, frame.band), {}), item.column(): text}
            if text in ("", item.data(Qt.ItemDataRole.UserRole)):
                del cells[item.column()]
            if cells:
                self._corrections[frame.path, frame.band] = cells
        self._timer.start(0)  # refilling the table at once would delete the item while Qt is still using it


def _in_display_order(frames: list[Frame]) -> list[Frame]:
    """Sort a mission, in which band names repeat, by time, and a capture by wavelength. Stacks keep their order."""
    if not all(frame.alone for frame in frames):
        return frames
    names_repeat = len({frame.info.name for frame in frames}) < len(frames)
    if names_repeat and all(frame.info.time for frame in frames):
        return sorted(frames, key=lambda frame: frame.info.time.timestamp() if frame.info.time else 0)
    return sorted(frames, key=lambda frame: frame.info.colour_nm or math.inf)
