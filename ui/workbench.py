"""The contents of the dock: the Jobs tab, the Review tab, and the progress of the running job."""

from __future__ import annotations

import html
import textwrap
from pathlib import Path

from qgis.core import Qgis, QgsProject, QgsSettings
from qgis.gui import QgisInterface, QgsFileWidget
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QApplication, QLabel, QProgressBar, QSizePolicy, QTabWidget, QWidget

from ..core import BandlockError
from ..core.time_left import TimeLeft
from ..processing.manual import manual_url
from . import folders
from .background import Background
from .pages import PAGES
from .pages.input_panel import InputPanel
from .pages.job_page import JobPage
from .prepared_results import PreparedResult, prepare
from .results import Results
from .runner import Runner
from .runs import Run, RunRecord
from .widgets import button, column, combo, icon_button, paragraph, row, scrolling, tr

LONGEST_MESSAGE = 420  # characters; the tool tip has the rest
PAGE_SETTING = "bandlock/page"
WIDTH_PX = 330  # the least that every page fits in


class Workbench(QWidget):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__()
        self._iface, self._waiting = iface, list[Run]()
        self._has_earlier_steps = False  # whether the running job follows others of the same click
        self._time_left = TimeLeft()
        self.inputs = InputPanel()
        self.pages = [page(iface.mapCanvas(), self.inputs.table) for page in PAGES]
        self.runner = Runner(self, prepare)
        self.results = Results(iface)
        self._job = combo(tr("The job to run."), {page.title(): page.name() for page in self.pages})
        self._job.setObjectName("job")
        self._job.setMaxVisibleItems(len(self.pages))
        self._summary = paragraph()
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
        # No content may widen the dock: only the user does that.
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setMinimumWidth(WIDTH_PX)
        self._connect()
        self._job.setCurrentIndex(max(self._job.findData(QgsSettings().value(PAGE_SETTING, "")), 0))
        self._show_page()
        self.results.restore()
        self._show_message("")

    def _jobs_tab(self) -> QWidget:
        folder, content = QgsFileWidget(), column(QWidget(), self._summary, self.inputs, *self.pages, None, margin=0)
        content.layout().setStretchFactor(self.inputs, 100)
        folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        folder.setFilePath(QgsSettings().value(folders.SETTING, ""))
        folder.lineEdit().setPlaceholderText(tr("Beside the project"))
        folder.setToolTip(
            tr("Each run gets a new folder here. Until the project is saved, the default is in your profile.")
        )
        folder.fileChanged.connect(lambda path: QgsSettings().setValue(folders.SETTING, path))
        manual = icon_button(
            "help",
            tr("Open the manual."),
            lambda: QDesktopServices.openUrl(QUrl(manual_url("tutorial"))),
            "mActionHelpContents",
        )
        where = row(QLabel(tr("Results in")), folder, stretch=1)
        return column(
            QWidget(),
            row(self._job, manual, stretch=0),
            scrolling(content),
            where,
            row(self._copy, self._run, stretch=1),
            stretch=1,
        )

    def _connect(self) -> None:
        project = QgsProject.instance()
        self._qgis_connections = [
            (project.layersAdded, self.inputs.take_layers),
            (project.layersRemoved, self.inputs.table.refresh),
            (project.layersWillBeRemoved["QStringList"], self.results.forget_layers),
            (project.cleared, self._project_closed),
            (project.writeProject, self.results.remember),
            (project.projectSaved, self.results.save),
            (self._iface.projectRead, self.results.restore),
        ]
        for signal, slot in self._qgis_connections:
            signal.connect(slot)
        for page in self.pages:
            page.changed.connect(self._show_state)
            page.failed.connect(self._show_message)
            page.run_wanted.connect(self._launch)
        self.inputs.table.changed.connect(self._show_state)
        self.inputs.table.background.failed.connect(self._show_message)
        self.inputs.sample_wanted.connect(lambda: self.page.load_sample())
        self._job.currentIndexChanged.connect(self._show_page)
        self._job.activated.connect(lambda _: self._show_message(""))
        self.results.said.connect(self._show_message)
        self.results.next_wanted.connect(self._go_on)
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

    def _show_page(self, *_: object) -> None:
        for page in self.pages:
            page.setVisible(page is self.page)
        self._summary.setText(self.page.summary())
        self.inputs.serve(self.page.scope, self.page.empty_text(), has_sample=self.page.sample is not None)
        self._show_state()

    def _go_on(self, job_name: str, record: RunRecord, output: Path) -> None:
        """Open the page of a result's next step, with that result filled in."""
        self._job.setCurrentIndex(self._job.findData(job_name))
        self.page.start_from(record, output)
        self._tabs.setCurrentIndex(0)

    def _project_closed(self) -> None:
        self._waiting = []
        self.runner.cancel()
        self.results.clear()
        self.inputs.start_afresh()

    def _plan_runs(self) -> list[Run]:
        """Return the runs of the current page, each with a new folder. If the settings are wrong, say why."""
        try:
            return self.page.runs()
        except BandlockError as error:
            self._show_message(str(error))
            return []

    def _start(self) -> None:
        QgsSettings().setValue(PAGE_SETTING, self.page.name())
        if runs := self._plan_runs():
            self._launch(runs)

    def _launch(self, runs: list[Run]) -> None:
        """Start the first run. Each of the others starts when the one before it has succeeded."""
        if self.runner.is_running:
            for run in runs:
                folders.discard(run.record.folder)
            self._show_message(tr("Another job is still running."))
            return
        self._has_earlier_steps, self._waiting = runs is self._waiting, runs[1:]
        self._show_message("")
        self._time_left = TimeLeft()
        self._progressed(0, "")
        self.runner.start(runs[0])

    def _copy_command(self) -> None:
        if runs := self._plan_runs():
            QApplication.clipboard().setText("\n".join(run.command() for run in runs))
            self._iface.messageBar().pushMessage("Bandlock", tr("The command is copied."), Qgis.MessageLevel.Info, 3)

    def _progressed(self, percent: float, text: str) -> None:
        self._bar.setValue(round(percent))
        left = self._time_left.text(percent / 100)
        self._bar.setFormat(tr("{}: about {} left").format(tr(text), left) if left else f"{tr(text)} %p%")

    def _succeeded(self, run: Run, prepared: PreparedResult) -> None:
        self._tabs.setCurrentWidget(self.results)
        self.results.present(run.record, prepared, keep_view=run.job is not run.record.job)
        if self._waiting and not prepared.needs_a_look:
            self._launch(self._waiting)
        elif self._waiting:
            self._drop_waiting()
            self._show_message(tr("This step needs a look, so the next ones were not started. The arrows above go on."))
        else:
            self._show_message("")

    def _stopped(self, run: Run, error: str) -> None:
        folders.discard(run.record.folder)
        self._drop_waiting()
        if self._has_earlier_steps:
            stale = tr(
                "The steps before it are new. Any results of this step and the later ones are from an earlier run."
            )
            self._show_message(f"{error or tr('Cancelled.')} {stale}")
        else:
            self._show_message(error or tr("Cancelled. Nothing was written."))

    def _drop_waiting(self) -> None:
        for run in self._waiting:
            folders.discard(run.record.folder)
        self._waiting = []

    def _show_message(self, message: str) -> None:
        self._message.setText(textwrap.shorten(message, LONGEST_MESSAGE, placeholder="…"))
        self._message.setToolTip(f"<p>{html.escape(message)}</p>")
        self._message.setVisible(bool(message))
        self._show_state()

    def _show_state(self, *_: object) -> None:
        self._progress.setVisible(self.runner.is_running)
        self._run.setEnabled(self.page.is_ready and not self.runner.is_running)
        self._copy.setEnabled(self.page.is_ready)
