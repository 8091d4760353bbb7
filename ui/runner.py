"""One Processing algorithm at a time, in a background task."""

from __future__ import annotations

import shlex
import subprocess  # nosec B404 (only to quote a command)
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingAlgRunnerTask, QgsProcessingContext, QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..core.catalogue.declarations import Job
from ..processing.algorithm import ResultFeedback
from .widgets import tr

UNLOAD_WAIT_MS = 60_000  # a cancelled job stops within a second or so


@dataclass(frozen=True)
class Run:
    job: Job
    parameters: dict[str, Any]
    folder: Path
    group: Job  # whose result this replaces: a refit replaces that of the job it refits

    def command(self) -> str:
        words = ["qgis_process", "run", f"bandlock:{self.job.algorithm}", "--"]
        for name, value in self.parameters.items():
            values = value if isinstance(value, list) else [value]
            words += [f"{name}={str(each).lower() if isinstance(each, bool) else each}" for each in values]
        return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


class Runner(QObject):
    started = pyqtSignal()
    progressed = pyqtSignal(float, str)
    succeeded = pyqtSignal(object, object)  # the Run, and what `prepare` made of its result
    stopped = pyqtSignal(object, str)  # the Run, and the error, which is empty if it was cancelled

    def __init__(self, parent: QObject, prepare: Callable[[Any], object]) -> None:
        """`prepare` gets the job's result on the job's thread."""
        super().__init__(parent)
        self._prepare = prepare
        self._task: QgsProcessingAlgRunnerTask | None = None
        self._kept: tuple[QgsProcessingContext, ResultFeedback] | None = None  # the task does not own these
        self._unwanted = False

    @property
    def is_running(self) -> bool:
        return self._task is not None

    def start(self, run: Run) -> None:
        algorithm = QgsApplication.processingRegistry().algorithmById(f"bandlock:{run.job.algorithm}")
        prepared, prepare = list[object](), self._prepare
        context, feedback = QgsProcessingContext(), ResultFeedback(lambda result: prepared.append(prepare(result)))
        context.setProject(QgsProject.instance())
        task = QgsProcessingAlgRunnerTask(algorithm, run.parameters, context, feedback)
        if task.isCanceled() or feedback.errors:  # it could not be prepared, and will never say so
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
        """The job's code and its provider are about to go, so it must have ended."""
        task = self._task
        self.cancel()
        if task is not None and not sip.isdeleted(task):
            task.executed.disconnect()
            task.progressChanged.disconnect(self._progress)
            task.waitForFinished(UNLOAD_WAIT_MS)
            task.kept = self._kept
        self._task = None
