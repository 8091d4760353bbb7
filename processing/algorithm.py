"""A job of `core` as a Processing algorithm."""

from __future__ import annotations

import html
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputBoolean,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
)
from qgis.PyQt.QtGui import QIcon

from .. import core
from ..core.catalogue.declarations import Job
from ..core.reporting.text_tables import text_table
from . import parameters
from .assets import icon
from .basemaps import drawn_basemaps
from .layer_sources import require_not_loaded
from .manual import manual_url


class ModelOutput(NamedTuple):
    """An output that a Processing model can branch on."""

    definition: Any  # a subclass of QgsProcessingOutputDefinition
    label: str
    help: str
    read: Callable[[Any], object]  # takes its value from a job's result


MODEL_OUTPUTS = {
    "STATUS": ModelOutput(
        QgsProcessingOutputString, "Worst status", "the worst band's verdict", lambda result: str(result.status)
    ),
    "RMSE": ModelOutput(
        QgsProcessingOutputNumber, "Worst RMSE (pixels)", "the worst error, in pixels", lambda result: result.rmse_px
    ),
    "PASSED": ModelOutput(
        QgsProcessingOutputBoolean, "Passed", "whether the bands are within the tolerance", lambda result: result.passed
    ),
    "NEEDS_A_LOOK": ModelOutput(
        QgsProcessingOutputBoolean, "Needs a look", "whether the log has a warning", lambda result: result.needs_a_look
    ),
}


class ResultFeedback(QgsProcessingFeedback):
    """Feedback that also hands the job's result object to `receive`, which is called on the job's thread."""

    def __init__(self, receive: Callable[[Any], None]) -> None:
        super().__init__(False)
        self.receive = receive
        self.errors: list[str] = []
        self.text = ""

    def reportError(self, error: str, _fatal: bool = False) -> None:
        self.errors.append(error)

    def setProgressText(self, text: str) -> None:
        self.text = text


class JobAlgorithm(QgsProcessingAlgorithm):
    def __init__(self, job: Job) -> None:
        super().__init__()
        self._job = job
        self._inputs: list[str] = []
        self._options: dict[str, Any] = {}

    def createInstance(self) -> JobAlgorithm:
        return JobAlgorithm(self._job)

    def name(self) -> str:
        return self._job.algorithm

    def displayName(self) -> str:
        return self._job.title

    def group(self) -> str:
        return self._job.group

    def groupId(self) -> str:
        return self._job.group.lower().replace(" ", "")

    def helpUrl(self) -> str:
        return manual_url("jobs", self._job.name)

    def icon(self) -> QIcon:
        return icon()

    def tags(self) -> list[str]:
        return ["band", "register", "co-registration", "stack", "mosaic", "multispectral", "drone", "satellite", "nir"]

    def shortDescription(self) -> str:
        return self._job.summary

    def shortHelpString(self) -> str:
        answers = "; ".join(f"{name} is {MODEL_OUTPUTS[name].help}" for name in self._job.answers)
        paragraphs = [html.escape(text) for text in (self._job.summary, self._job.details, f"For models, {answers}.")]
        paragraphs += [f"<b>{html.escape(o.label)}</b>: {html.escape(o.help)}" for o in self._job.options]
        return "\n".join(paragraphs)

    def initAlgorithm(self, _config: dict[str, Any] | None = None) -> None:
        for definition in parameters.definitions(self._job):
            self.addParameter(definition)
        for name in self._job.answers:
            output = MODEL_OUTPUTS[name]
            self.addOutput(output.definition(name, output.label))

    def prepareAlgorithm(self, given: dict[str, Any], context: QgsProcessingContext, _: QgsProcessingFeedback) -> bool:
        """Read the input layers. QGIS calls this on the main thread, the only one that may touch layers."""
        self._inputs = parameters.input_files(self, given, context)
        read = [option for option in self._job.options if not option.is_output]
        self._options = {option.name: parameters.value(option, self, given, context) for option in read}
        outputs = [option.name.upper() for option in (self._job.output, *self._job.options) if option.is_output]
        require_not_loaded([given.get(name) for name in outputs], context.project())
        return True

    def processAlgorithm(
        self, given: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> dict[str, Any]:
        feedback = feedback or QgsProcessingFeedback()
        pending = context.layersToLoadOnCompletion()
        # Asking for an output's path also queues its layer, and only this thread's context keeps that queue.
        outputs = [option for option in (self._job.output, *self._job.options) if option.is_output]
        written = {option.name: parameters.value(option, self, given, context) for option in outputs}
        try:
            job = getattr(core, self._job.name.replace("-", "_"))
            with drawn_basemaps(
                self._inputs, self._options, written["output"], feedback, _core_feedback(feedback)
            ) as options:
                result = job(self._inputs, feedback=_core_feedback(feedback), **options, **written)
        except core.CancelledError as error:
            context.setLayersToLoadOnCompletion(pending)
            feedback.pushInfo(str(error))
            return {}
        except core.BandlockError as error:
            raise QgsProcessingException(str(error)) from None
        _log(result, feedback)
        if isinstance(feedback, ResultFeedback):
            feedback.receive(result)
        from .loading import style_on_load  # imported late, because it needs OpenCV and GDAL

        files = {name.upper(): str(path) for name, path in written.items() if path}
        if isinstance(result, core.ReportResult) and not result.profile:
            files.pop("SAVE_PROFILE", None)  # so that a model's next step cannot take an older file at that path
        files = {name: path for name, path in files.items() if Path(path).exists()}
        style_on_load(result, {name.removeprefix("NEW_"): path for name, path in files.items()}, context)
        return {**files, **{name: MODEL_OUTPUTS[name].read(result) for name in self._job.answers}}


def _core_feedback(feedback: QgsProcessingFeedback) -> core.Feedback:
    """Pass progress and cancellation between a job and QGIS. Each progress text is logged only once."""
    logged = set()

    def progress(fraction: float, text: str) -> None:
        feedback.setProgress(100 * fraction)
        if text not in logged:
            logged.add(text)
            feedback.setProgressText(text)

    return core.Feedback(progress, feedback.isCanceled)


def _log(result: object, feedback: QgsProcessingFeedback) -> None:
    from ..core.reporting.summary import summarise  # imported late, so that QGIS starts fast

    summary = summarise(result)
    feedback.pushConsoleInfo(text_table(summary.rows).replace(" ", "\N{NO-BREAK SPACE}"))
    for line, needs_a_look in summary.remarks:
        if needs_a_look:
            feedback.pushWarning(line)
        else:
            feedback.pushInfo(line)
