"""Runs the dock's jobs as Processing algorithms in a background task, one at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsApplication, QgsProcessingAlgRunnerTask, QgsProcessingContext, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..processing.algorithm import ResultFeedback
from .runs import Run
from .widgets import tr

UNLOAD_WAIT_MS = 60_000  # a generous limit: a cancelled job normally stops within about a second


class Runner(QObject):
    started = pyqtSignal()
    progressed = pyqtSignal(float, str)
    succeeded = pyqtSignal(object, object)  # the Run, and what `prepare` made of its result
    stopped = pyqtSignal(object, str)  # the Run, and the error, which is empty if it was cancelled

    def __init__(self, parent: QObject, prepare: Callable[[Any], object]) -> None:
        """`prepare` is called with the job's result, on the job's thread."""
        super().__init__(parent)
        self._prepare = prepare
        self._task: QgsProcessingAlgRunnerTask | None = None
        # The task does not own its context and feedback, so they must be kept alive here while it runs.
        self._kept: tuple[QgsProcessingContext, ResultFeedback] | None = None
        self._unwanted = False

    @property
    def is_running(self) -> bool:
        return self._task is not None

    def start(self, run: Run) -> None:
        algorithm = QgsApplication.processingRegistry().algorithmById(f"bandlock:{run.job.algorithm}")
        prepared: list[object] = []  # the job's thread puts its one result here
        prepare = self._prepare
        context = QgsProcessingContext()
        feedback = ResultFeedback(lambda result: prepared.append(prepare(result)))
        context.setProject(QgsProject.instance())
        task = QgsProcessingAlgRunnerTask(algorithm, run.parameters, context, feedback)
        if task.isCanceled() or feedback.errors:  # a task that fails to prepare never emits `executed`
            self.stopped.emit(run, "\n".join(feedback.errors) or tr("The job could not be started."))
            return

        def ended(_succeeded: bool, _results: dict[str, Any]) -> None:
            self._task = None
            if prepared and not self._unwanted:
                self.succeeded.emit(run, prepared[0])
            else:
                self.stopped.emit(run, "" if feedback.isCanceled() else "\n".join(feedback.errors[:1]))

        task.executed.connect(ended)
        task.progressChanged.connect(self._progress)
        self._task, self._kept, self._unwanted = task, (context, feedback), False
        self.started.emit()
        QgsApplication.taskManager().addTask(task)

    def _progress(self, percent: float) -> None:
        if self._task is not None and self._kept:
            self.progressed.emit(percent, self._kept[1].text)

    def cancel(self) -> None:
        if self._task is not None and not sip.isdeleted(self._task):
            self._unwanted = True
            self._task.cancel()

    def close(self) -> None:
        """Cancel the job and wait for it to end.

        This must happen before the plugin's code and provider are unloaded.
        """
        task = self._task
        self.cancel()
        if task is not None and not sip.isdeleted(task):
            task.executed.disconnect()
            task.progressChanged.disconnect(self._progress)
            task.waitForFinished(UNLOAD_WAIT_MS)
            task.kept = self._kept  # the task may outlive this runner
        self._task = None
