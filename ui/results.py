"""The dock's Review tab, which shows the latest result of each job and restores it when a project is reopened."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QStackedWidget, QWidget

from ..core import BandlockError, MosaicResult, StackResult
from ..core.catalogue import JOBS
from ..core.catalogue.declarations import Job
from ..core.catalogue.refit_options import REFIT
from ..core.io.formats.edits_file import read_edits
from ..core.io.safe_outputs import make_folder
from ..core.reporting.map_layers import MapLayer, map_layers
from ..core.reporting.summary import Summary, summarise
from ..core.review.base import Review
from ..core.review.saved_results import read_result, review_of, with_points
from . import folders, groups
from .review.panel import ReviewPanel
from .runner import Run
from .summary_panel import SummaryPanel, load_summary, save_summary
from .widgets import button, column, combo, paragraph, row, tr


@dataclass(frozen=True)
class PreparedResult:
    """All that is needed to show a result. Only a result with tie points has a review."""

    layers: list[MapLayer]
    summary: Summary
    review: Review[Any] | None


def prepare(result: object) -> PreparedResult:
    """Do the slow part of showing a result. This runs on the job's thread.

    Only the images are loaded: the review panel makes its own layers of the evidence, which follow the edits.
    """
    if isinstance(result, (StackResult, MosaicResult)) and result.tiepoints:
        images = [layer for layer in map_layers(result) if layer.output == "output"]
        return PreparedResult(images, summarise(result), review_of(result))
    return PreparedResult(map_layers(result), summarise(result), None)


class Results(QWidget):
    """Holds a panel for each job that has a result, and a list to choose between them."""

    run_wanted = pyqtSignal(object)
    failed = pyqtSignal(str)

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__()
        self._canvas = canvas
        self.panels: dict[Job, QWidget] = {}
        self._folders: dict[Job, Path] = {}
        self._choice, self._stack = combo(tr("Which job's result to review.")), QStackedWidget()
        self._choice.currentIndexChanged.connect(self._stack.setCurrentIndex)
        self._page = button(
            tr("Report"), tr("Open the report in a browser."), lambda: self._open("*.html"), "mActionAddHtml"
        )
        self._files = button("", tr("Open the folder of this result."), lambda: self._open(""), "mActionFileOpen")
        self._empty = paragraph(tr("Run a job, and its verdicts and tie points appear here."))
        self._choice.currentIndexChanged.connect(self._show_state)
        column(self, self._empty, row(self._choice, self._page, self._files, stretch=0), self._stack, stretch=2)
        self._show_state()

    def present(self, run: Run, prepared: PreparedResult) -> None:
        """Replace the job's layers and panel with those of a new run. After a refit, the user's view is kept."""
        earlier = self.panels.get(run.group)
        entry = earlier.session.entry if run.job is REFIT and isinstance(earlier, ReviewPanel) else None
        self.remove(run.group)
        groups.replace_group(run.group, prepared.layers)
        panel = self._add(run.group, run.folder, prepared.review or prepared.summary)
        if not prepared.review:
            save_summary(run.folder, prepared.summary)
        if isinstance(panel, ReviewPanel) and entry is not None:
            panel.session.show(entry)
        if run.job is not REFIT and (layer := groups.find_layer(run.group, "output")):
            self._canvas.setExtent(self._canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent()))
            # This leaves a margin around the layer, which is wider for outlines than for an image.
            self._canvas.zoomByFactor(1.04 if layer.dataProvider().name() == "gdal" else 1.3)

    def restore(self) -> None:
        """Reopen the results that the project's layers came from, with any edits that were saved."""
        for job in JOBS:
            folder = groups.run_folder(job)
            try:
                if folder and job not in self.panels:
                    self._reopen(job, folder)
            except BandlockError as error:
                self.failed.emit(str(error))

    def _reopen(self, job: Job, folder: Path) -> None:
        if not (folder / folders.TIEPOINTS).exists():
            if summary := load_summary(folder):
                self._add(job, folder, summary)
            return
        saved = read_result(folder / folders.REPORT)
        result = with_points(saved, read_edits(folder / folders.TIEPOINTS, saved))
        edits = read_edits(folder / folders.EDITS, saved) if (folder / folders.EDITS).exists() else None
        panel = self._add(job, folder, review_of(result))
        if edits and isinstance(panel, ReviewPanel):
            was_dirty = QgsProject.instance().isDirty()
            panel.session.edit(edits)
            QgsProject.instance().setDirty(was_dirty)

    def save(self) -> None:
        """Save the edits that have not been applied yet, each in the folder of its run."""
        for job, panel in self.panels.items():
            if isinstance(panel, ReviewPanel):
                path = self._folders[job] / folders.EDITS
                try:
                    if panel.session.is_edited:
                        panel.session.save_edits(path)
                    else:
                        path.unlink(missing_ok=True)
                except (BandlockError, OSError) as error:
                    self.failed.emit(tr("The edits could not be saved: {}").format(error))

    def forget_layers(self, layer_ids: list[str]) -> None:
        """Close each result whose output layer is being removed from the project."""
        for job in list(self.panels):
            if (layer := groups.find_layer(job, "output")) and layer.id() in layer_ids:
                self.remove(job)

    def remove(self, job: Job) -> None:
        if panel := self.panels.get(job):
            place = list(self.panels).index(job)
            if isinstance(panel, ReviewPanel):
                panel.shut()
            del self.panels[job], self._folders[job]
            self._stack.removeWidget(panel)
            self._choice.removeItem(place)
            self._stack.setCurrentIndex(self._choice.currentIndex())
            panel.setParent(None)
            panel.deleteLater()
            self._show_state()

    def clear(self) -> None:
        for job in list(self.panels):
            self.remove(job)

    def _add(self, job: Job, folder: Path, content: Review[Any] | Summary) -> QWidget:
        if isinstance(content, Summary):
            panel = SummaryPanel(content)
        else:
            panel = ReviewPanel(self._canvas, job, content)
            panel.apply_wanted.connect(lambda: self._apply(job))
            panel.failed.connect(self.failed)
        self.panels[job], self._folders[job] = panel, folder
        self._stack.addWidget(panel)
        self._choice.addItem(f"{tr(job.title)}: {folder.name}")
        self._choice.setCurrentIndex(self._choice.count() - 1)
        self._show_state()
        return panel

    def _apply(self, job: Job) -> None:
        """Start the refit job, which renders a new output from the edited tie points."""
        folder = folders.next_folder(job.name)
        try:
            make_folder(folder)
            self.panels[job].session.save_edits(folder / "edited.gpkg")
        except BandlockError as error:
            self.failed.emit(str(error))
            return
        files = {
            "SOLUTION": self._folders[job] / folders.REPORT,
            "TIEPOINTS": folder / "edited.gpkg",
            "OUTPUT": folder / f"{job.name}.tif",
            "NEW_TIEPOINTS": folder / folders.TIEPOINTS,
            "REPORT": folder / folders.REPORT,
            "ERROR_MAP": folder / folders.ERROR_MAP,
        }
        self.run_wanted.emit(Run(REFIT, {name: str(path) for name, path in files.items()}, folder, job))

    def _current_folder(self) -> Path | None:
        index = self._choice.currentIndex()
        return list(self._folders.values())[index] if 0 <= index < len(self._folders) else None

    def _open(self, pattern: str) -> None:
        """Open the first file of the result that matches the pattern, or else the result's folder."""
        if folder := self._current_folder():
            target = next(folder.glob(pattern), folder) if pattern else folder
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(target)))

    def _show_state(self, *_: object) -> None:
        folder = self._current_folder()
        self._empty.setVisible(not self.panels)
        self._choice.setVisible(bool(self.panels))
        self._files.setVisible(bool(self.panels))
        self._page.setVisible(bool(folder and any(folder.glob("*.html"))))
