"""The dock's Review tab, which keeps every run until the user removes it, and restores them with the project."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QFileDialog, QStackedWidget, QWidget

from ..core import BandlockError, Feedback
from ..core.catalogue.refit_options import REFIT
from ..core.data.mosaic_result import MosaicResult
from ..core.data.solution import StackResult
from ..core.io.outputs.staging import make_folder
from ..core.io.products.band_names import read_names
from ..core.reporting.summary import Summary
from ..core.review.export import TEMPORARY_STEM, export
from ..core.review.found_results import result_for
from ..processing.loading import REPORT_PROPERTY
from . import folders, groups, runs
from .background import Background
from .prepared_results import PreparedResult, job_of, prepare_saved, reopen
from .review.panel import ReviewPanel
from .runs import Run, RunRecord
from .summary_panel import SummaryPanel, save_summary
from .widgets import button, column, combo, icon_button, paragraph, row, tr

# The jobs that a result leads on to, by their names.
NEXT_STEPS = {
    "calibrate-panel": ("align", "mosaic"),
    "align": ("georeference", "index"),
    "mosaic": ("georeference", "index"),
    "georeference": ("index",),
    "correct": ("index",),
}
RENEWED_OUTPUTS = ("report", "error_map", "html", "points", "pairs")


class Results(QWidget):
    """Holds a panel for each run, and a list to choose between them."""

    run_wanted = pyqtSignal(list)
    next_wanted = pyqtSignal(
        str, object, object
    )  # a job's name, and the record and the main output that it starts from
    said = pyqtSignal(str)

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__()
        self._iface, self._canvas = iface, iface.mapCanvas()
        self.panels: dict[str, QWidget] = {}  # by the run's key, in the order of the list
        self.records: dict[str, RunRecord] = {}
        self._unopened: list[RunRecord] = []  # of the project; one whose files are away for now must not be forgotten
        self.restoring, self.working = Background(self), Background(self)
        self.working.failed.connect(self.said)
        self._choice, self._stack = combo(tr("The run to review.")), QStackedWidget()
        self._choice.setObjectName("runs")
        self._choice.currentIndexChanged.connect(self._stack.setCurrentIndex)
        self._choice.currentIndexChanged.connect(self._show_state)
        self._choice.activated.connect(lambda _: self._zoom_to(self._choice.currentData()))
        self._empty = paragraph(tr("Run a job, or open the result of one. Its verdicts and tie points appear here."))
        self._remove = icon_button(
            "remove",
            tr("Remove this run from the project. Its files stay."),
            self._remove_current,
            "mActionRemoveLayer",
        )
        opening = (
            icon_button(
                "open_layer",
                tr("Review the result whose layer is selected."),
                self._open_layer,
                "mActionAddRasterLayer",
            ),
            icon_button(
                "open_file", tr("Review a result from its image or JSON report."), self._ask_for_file, "mActionFileOpen"
            ),
        )
        self._page = icon_button(
            "open_report", tr("Open the report in a browser."), self._open_report, "mActionAddHtml"
        )
        self._export = button(
            tr("Export"), tr("Copy the image, the report and the points to a folder."), self._ask_where
        )
        self._export.setObjectName("export")
        files = icon_button("open_folder", tr("Open the folder of this run."), self._open_folder, "mIconFolder")
        titles = {
            "align": tr("Align"),
            "mosaic": tr("Mosaic"),
            "georeference": tr("Georeference"),
            "index": tr("Index"),
        }
        self._next = {
            name: button(
                f"{title} \N{RIGHTWARDS ARROW}",
                tr("The next step, with this result filled in."),
                partial(self._go_on, name),
            )
            for name, title in titles.items()
        }
        for name, widget in self._next.items():
            widget.setObjectName(f"next_{name}")
        self._actions = column(QWidget(), row(self._page, files, self._export, None, *self._next.values()), margin=0)
        column(
            self,
            row(self._choice, *opening, self._remove, stretch=0),
            self._actions,
            self._empty,
            self._stack,
            stretch=3,
        )
        self._show_state()

    @property
    def current(self) -> RunRecord | None:
        return self.records.get(self._choice.currentData())

    def present(self, record: RunRecord, prepared: PreparedResult, *, keep_view: bool = False) -> None:
        """Show a run, in the place of any earlier run on the same inputs. One with unapplied edits stays beside it."""
        earlier = self.panels.get(record.key)
        if isinstance(earlier, ReviewPanel) and earlier.session.is_edited and not keep_view:
            record = replace(record, key=f"{record.key}:{record.folder.name}", name=f"{record.name}-again")
        entry = earlier.session.entry if keep_view and isinstance(earlier, ReviewPanel) else None
        self._close(record.key)
        groups.replace_group(record, prepared.layers)
        panel = self._add(record, prepared)
        if prepared.summary:
            save_summary(record.folder, prepared.summary)
        if isinstance(panel, ReviewPanel) and entry is not None:
            panel.session.show(entry)
        if not keep_view:
            self._zoom_to(record.key)
        self.remember()

    def remember(self, *_: object) -> None:
        runs.remember(
            [*self.records.values(), *(record for record in self._unopened if record.key not in self.records)]
        )

    def restore(self) -> None:
        """Reopen the project's runs, with any edits that were saved."""
        self._unopened = waiting = [record for record in runs.remembered() if record.key not in self.panels]

        def read(feedback: Feedback) -> list[PreparedResult | str]:
            found: list[PreparedResult | str] = []
            for record in waiting:
                feedback.check()
                try:
                    found.append(reopen(record))
                except BandlockError as error:
                    found.append(str(error))
            return found

        def show(found: list[PreparedResult | str]) -> None:
            was_dirty = QgsProject.instance().isDirty()
            for record, prepared in zip(waiting, found):
                if isinstance(prepared, str):
                    self.said.emit(prepared)
                elif record.key not in self.panels:
                    self._add(record, prepared)
            self._unopened = [record for record in waiting if record.key not in self.panels]
            QgsProject.instance().setDirty(was_dirty)

        self.restoring.request(read, show)

    def save(self) -> None:
        """Save the edits that have not been applied yet, each in the folder of its run."""
        for key, panel in self.panels.items():
            if isinstance(panel, ReviewPanel):
                path = self.records[key].folder / folders.EDITS
                try:
                    if panel.session.is_edited:
                        panel.session.save_edits(path)
                    else:
                        path.unlink(missing_ok=True)
                except (BandlockError, OSError) as error:
                    self.said.emit(tr("The edits could not be saved: {}").format(error))

    def forget_layers(self, layer_ids: list[str]) -> None:
        """Close each run whose output layer is being removed from the project."""
        for key in list(self.panels):
            if (layer := groups.find_layer(key, "output")) and layer.id() in layer_ids:
                self._close(key)
                self.remember()

    def clear(self) -> None:
        self.restoring.drop()
        self.working.drop()
        self._unopened = []
        for key in list(self.panels):
            self._close(key)

    def open(self, file: Path) -> None:
        """Review the result that a report, an image or a file of tie points belongs to."""

        def read(_: Feedback) -> tuple[Any, PreparedResult]:
            saved = result_for(file)
            return saved, prepare_saved(saved)

        def show(found: tuple[Any, PreparedResult]) -> None:
            saved, prepared = found
            self.said.emit("")
            if known := next((r for r in self.records.values() if r.report.resolve() == saved.report.resolve()), None):
                self._choice.setCurrentIndex(self._choice.findData(known.key))
                return
            # Its key is its report's, so that opening it never replaces a run that the user has edited.
            record = RunRecord.new(job_of(saved), _name_of(saved), [saved.report])
            make_folder(record.folder)
            groups.hide_layers_of(filter(None, [saved.output, saved.tiepoints, saved.error_map]))
            self.present(replace(record, report=saved.report), prepared)

        self.working.request(read, show)

    def _add(self, record: RunRecord, prepared: PreparedResult) -> QWidget:
        if prepared.display:
            panel = ReviewPanel(self._canvas, record, prepared.display)
            panel.apply_wanted.connect(partial(self._apply, record.key))
            panel.failed.connect(self.said)
            panel.session.changed.connect(self._show_state)
            if prepared.edits:
                panel.session.edit(prepared.edits)
        else:
            panel = SummaryPanel(prepared.summary or Summary([], [], []))
        self.panels[record.key], self.records[record.key] = panel, record
        self._stack.addWidget(panel)
        self._choice.addItem(f"{record.name}: {tr(record.job.title)}", record.key)
        self._choice.setCurrentIndex(self._choice.count() - 1)
        self._show_state()
        return panel

    def _close(self, key: str) -> None:
        if panel := self.panels.pop(key, None):
            if isinstance(panel, ReviewPanel):
                panel.shut()
            del self.records[key]
            self._stack.removeWidget(panel)
            self._choice.removeItem(self._choice.findData(key))
            self._stack.setCurrentIndex(self._choice.currentIndex())
            panel.setParent(None)
            panel.deleteLater()
            self._show_state()

    def _remove_current(self) -> None:
        if record := self.current:
            self._close(record.key)
            groups.remove_group(record.key)
            self.remember()

    def _zoom_to(self, key: str) -> None:
        groups.bring_to_front(key)
        if layer := groups.find_layer(key, "output"):
            self._canvas.setExtent(self._canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent()))
            # This leaves a margin around the layer, which is wider for outlines than for an image.
            self._canvas.zoomByFactor(1.04 if layer.dataProvider().name() == "gdal" else 1.3)

    def _apply(self, key: str) -> None:
        """Start the refit job, which renders every output anew from the edited tie points."""
        earlier, session = self.records[key], self.panels[key].session
        record = earlier.renewed()
        edited, outputs = record.folder / "edited.gpkg", record.outputs((*RENEWED_OUTPUTS, "tiepoints"))
        outputs["NEW_TIEPOINTS"] = outputs.pop("TIEPOINTS")
        outputs["OUTPUT"] = str(record.output.with_suffix(session.result.output.suffix))
        if "dem" in session.result.settings:  # the Georeferencer cannot follow one
            outputs.pop("POINTS", None)
        run = Run(REFIT, {"SOLUTION": str(earlier.report), "TIEPOINTS": str(edited), **outputs}, record)

        def save(_: Feedback) -> None:
            make_folder(record.folder)
            session.save_edits(edited)

        self.working.request(save, lambda _: self.run_wanted.emit([run]))

    def _go_on(self, job_name: str) -> None:
        if record := self.current:
            layer = groups.find_layer(record.key, "output")
            self.next_wanted.emit(job_name, record, Path(layer.source()) if layer else record.output)

    def _open_layer(self) -> None:
        layer = self._iface.activeLayer()
        if layer is None:
            self.said.emit(tr("First select a layer of the result in the Layers panel."))
        elif (key := groups.run_of(layer)) in self.panels:
            self._choice.setCurrentIndex(self._choice.findData(key))
        else:
            report = Path(layer.customProperty(REPORT_PROPERTY) or "")
            self.open(report if report.is_file() else Path(layer.source().split("|")[0]))

    def _ask_for_file(self) -> None:
        kinds = tr("Results (*.json *.tif *.tiff *.vrt *.gpkg)")
        dialog = QFileDialog(self, tr("Review a result"), str(folders.results_folder()), kinds)
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.fileSelected.connect(lambda file: self.open(Path(file)))
        dialog.open()

    def _ask_where(self) -> None:
        dialog = QFileDialog(self, tr("Export to a folder"), QgsProject.instance().homePath())
        dialog.setFileMode(QFileDialog.FileMode.Directory)
        dialog.fileSelected.connect(lambda folder: self._export_to(Path(folder)))
        dialog.open()

    def _export_to(self, folder: Path) -> None:
        if record := self.current:
            panel = self.panels[record.key]
            review = panel.session.review if isinstance(panel, ReviewPanel) else None
            work = partial(export, record.name, record.deliverables(), review, folder)
            done = tr("Exported {} files to {}.")
            self.working.request(work, lambda files: self.said.emit(done.format(len(files), folder)))

    def _report_page(self) -> Path | None:
        if (record := self.current) is None:
            return None
        return next(chain(record.folder.glob("*.html"), record.folder.glob("*/index.html")), None)

    def _open_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._report_page())))

    def _open_folder(self) -> None:
        if record := self.current:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(record.report.parent)))

    def _show_state(self, *_: object) -> None:
        record = self.current
        panel = record and self.panels[record.key]
        is_edited = isinstance(panel, ReviewPanel) and panel.session.is_edited
        self._empty.setVisible(record is None)
        self._actions.setVisible(record is not None)
        self._remove.setEnabled(record is not None)
        self._page.setVisible(self._report_page() is not None)
        self._export.setVisible(bool(record and record.job.name != "batch"))
        self._export.setEnabled(not is_edited)
        self._export.setToolTip(
            tr("Click Apply first: the files do not show the edits yet.")
            if is_edited
            else tr("Copy the image, the report and the points to a folder.")
        )
        for name, widget in self._next.items():
            widget.setVisible(bool(record and name in NEXT_STEPS.get(record.job.name, ())))
            widget.setEnabled(not is_edited)


def _name_of(saved: StackResult | MosaicResult) -> str:
    """Return the output's name, or the input's if the toolbox has named the output."""
    if saved.output.stem != TEMPORARY_STEM:
        return saved.output.stem
    if isinstance(saved, MosaicResult):
        return saved.frames[0].file.parent.name
    first = saved.bands[0].file
    capture = read_names(band.file.stem for band in saved.bands)[first.stem].capture
    return first.stem if saved.anchorage else capture or first.parent.name
