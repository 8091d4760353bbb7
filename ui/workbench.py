"""The contents of the dock: the Jobs tab, the Review tab, and the progress of the running job."""

from __future__ import annotations

from pathlib import Path

from qgis.core import Qgis, QgsProject, QgsSettings
from qgis.gui import QgisInterface, QgsFileWidget
from qgis.PyQt.QtWidgets import QApplication, QLabel, QProgressBar, QStackedWidget, QTabWidget, QWidget

from ..core import BandlockError
from ..core.io.safe_outputs import make_folder
from . import folders
from .background import Background
from .pages import PAGES
from .pages.job_page import JobPage
from .results import PreparedResult, Results, prepare
from .runner import Run, Runner
from .widgets import button, column, combo, paragraph, row, scrolling, tr

PAGE_SETTING = "bandlock/page"


class Workbench(QWidget):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__()
        self._iface = iface
        self.pages = [page(iface.mapCanvas()) for page in PAGES]
        self.runner = Runner(self, prepare)
        self.results = Results(iface.mapCanvas())
        self._job = combo(tr("The job to run."), {tr(page.job.title): page.job.name for page in self.pages})
        self._job.setObjectName("job")
        self._run = button(tr("Run"), tr("Run the job in the background."), self._start, "mActionStart")
        self._run.setObjectName("run")
        self._copy = button(
            tr("Copy command"), tr("Copy this run as a qgis_process command."), self._copy_command, "mActionEditCopy"
        )
        self._copy.setObjectName("copy")
        self._bar, self._message = QProgressBar(), paragraph()
        self._message.setObjectName("message")
        cancel = button(tr("Cancel"), tr("Stop the job. Nothing is written."), self.runner.cancel)
        cancel.setObjectName("cancel")
        self._progress = column(QWidget(), row(self._bar, cancel, stretch=0))
        self._tabs = QTabWidget()
        self._tabs.setObjectName("tabs")
        self._tabs.addTab(self._jobs_tab(), tr("Jobs"))
        self._tabs.addTab(self.results, tr("Review"))
        column(self, self._tabs, self._message, self._progress, stretch=0, margin=0)
        self._connect()
        self._job.setCurrentIndex(max(self._job.findData(QgsSettings().value(PAGE_SETTING, "")), 0))
        self._layers_changed()
        self.results.restore()
        self._show_message("")

    def _jobs_tab(self) -> QWidget:
        stack, folder = QStackedWidget(), QgsFileWidget()
        for page in self.pages:
            stack.addWidget(scrolling(page))
        self._job.currentIndexChanged.connect(stack.setCurrentIndex)
        folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        folder.setFilePath(QgsSettings().value(folders.SETTING, ""))
        folder.lineEdit().setPlaceholderText(tr("Beside the project"))
        folder.setToolTip(
            tr("Each run gets a new folder here. Until the project is saved, the default is in your profile.")
        )
        folder.fileChanged.connect(lambda path: QgsSettings().setValue(folders.SETTING, path))
        where = row(QLabel(tr("Results in")), folder, stretch=1)
        return column(QWidget(), self._job, stack, where, row(self._copy, self._run, stretch=1), stretch=1)

    def _connect(self) -> None:
        project = QgsProject.instance()
        self._qgis_connections = [
            (project.layersAdded, self._layers_changed),
            (project.layersRemoved, self._layers_changed),
            (project.layersWillBeRemoved["QStringList"], self.results.forget_layers),
            (project.cleared, self._project_closed),
            (project.projectSaved, self.results.save),
            (self._iface.projectRead, self.results.restore),
        ]
        for signal, slot in self._qgis_connections:
            signal.connect(slot)
        for page in self.pages:
            page.changed.connect(self._show_state)
            page.failed.connect(self._show_message)
            page.sample_loaded.connect(self._sample_loaded)
        self._job.currentIndexChanged.connect(self._show_state)
        self.results.failed.connect(self._show_message)
        self.results.run_wanted.connect(self._launch)
        self.runner.started.connect(self._show_state)
        self.runner.progressed.connect(self._progressed)
        self.runner.succeeded.connect(self._succeeded)
        self.runner.stopped.connect(self._stopped)

    def shut(self) -> None:
        """Disconnect from QGIS, save the edits, and stop all threads."""
        for signal, slot in self._qgis_connections:
            signal.disconnect(slot)
        self.runner.close()
        self.results.save()
        self.results.clear()
        for page in self.pages:
            page.shut()
        for worker in self.findChildren(Background):
            worker.close()

    @property
    def page(self) -> JobPage:
        return self.pages[self._job.currentIndex()]

    def _layers_changed(self, *_: object) -> None:
        for page in self.pages:
            page.table.refresh()

    def _project_closed(self) -> None:
        self.runner.cancel()
        self.results.clear()

    def _sample_loaded(self, paths: list[Path]) -> None:
        for page in self.pages:
            page.table.untick(paths)
        self._iface.mapCanvas().zoomToFullExtent()

    def _plan_run(self) -> Run | None:
        """Return a run of the current page in a new folder. If the settings are wrong, say why and return None."""
        folder = folders.next_folder(self.page.job.name)
        try:
            make_folder(folder)
            return Run(self.page.job, self.page.parameters(folder), folder, self.page.job)
        except BandlockError as error:
            folders.discard(folder)
            self._show_message(str(error))
            return None

    def _start(self) -> None:
        QgsSettings().setValue(PAGE_SETTING, self.page.job.name)
        if run := self._plan_run():
            self._launch(run)

    def _launch(self, run: Run) -> None:
        if self.runner.is_running:
            self._stopped(run, tr("Another job is still running."))
            return
        self._show_message("")
        self._progressed(0, "")
        self.runner.start(run)

    def _copy_command(self) -> None:
        if run := self._plan_run():
            QApplication.clipboard().setText(run.command())
            self._iface.messageBar().pushMessage("Bandlock", tr("The command is copied."), Qgis.MessageLevel.Info, 3)

    def _progressed(self, percent: float, text: str) -> None:
        self._bar.setValue(round(percent))
        self._bar.setFormat(f"{tr(text)} %p%")

    def _succeeded(self, run: Run, prepared: PreparedResult) -> None:
        self._tabs.setCurrentWidget(self.results)
        self.results.present(run, prepared)
        self._show_message("")

    def _stopped(self, run: Run, error: str) -> None:
        folders.discard(run.folder)
        self._show_message(error or tr("Cancelled. Nothing was written."))

    def _show_message(self, message: str) -> None:
        self._message.setText(message)
        self._message.setVisible(bool(message))
        self._show_state()

    def _show_state(self, *_: object) -> None:
        self._progress.setVisible(self.runner.is_running)
        self._run.setEnabled(self.page.is_ready and not self.runner.is_running)
        self._copy.setEnabled(self.page.is_ready)
