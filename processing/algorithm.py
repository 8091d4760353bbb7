"""A job of `core` as a Processing algorithm."""

from __future__ import annotations

import html
from collections.abc import Callable
from typing import Any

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
from ..core.reporting.summary import summarise
from ..core.reporting.text_tables import text_table
from . import parameters
from .assets import icon
from .basemaps import drawn_basemaps

# The outputs for a model to branch on: each one's type, label, help, and how it is read off a result.
ANSWERS: dict[str, tuple[Any, str, str, Callable[[Any], object]]] = {
    "STATUS": (QgsProcessingOutputString, "Worst status", "the worst band's verdict", lambda found: str(found.status)),
    "RMSE": (
        QgsProcessingOutputNumber,
        "Worst RMSE (pixels)",
        "the worst error, in pixels",
        lambda found: found.rmse_px,
    ),
    "PASSED": (
        QgsProcessingOutputBoolean,
        "Passed",
        "whether the bands are within the tolerance",
        lambda found: found.passed,
    ),
    "NEEDS_A_LOOK": (
        QgsProcessingOutputBoolean,
        "Needs a look",
        "whether the log has a warning",
        lambda found: found.needs_a_look,
    ),
}


class ResultFeedback(QgsProcessingFeedback):
    """For a caller that wants the job's own result. `receive` is called on the job's thread."""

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

    def icon(self) -> QIcon:
        return icon()

    def tags(self) -> list[str]:
        return ["band", "register", "co-registration", "stack", "mosaic", "multispectral", "drone", "satellite", "nir"]

    def shortDescription(self) -> str:
        return self._job.summary

    def shortHelpString(self) -> str:
        answers = "; ".join(f"{name} is {ANSWERS[name][2]}" for name in self._job.answers)
        paragraphs = [html.escape(text) for text in (self._job.summary, self._job.details, f"For models, {answers}.")]
        paragraphs += [f"<b>{html.escape(o.label)}</b>: {html.escape(o.help)}" for o in self._job.options]
        return "\n".join(paragraphs)

    def initAlgorithm(self, _config: dict[str, Any] | None = None) -> None:
        for definition in parameters.definitions(self._job):
            self.addParameter(definition)
        for name in self._job.answers:
            kind, label, _, _ = ANSWERS[name]
            self.addOutput(kind(name, label))

    def prepareAlgorithm(self, given: dict[str, Any], context: QgsProcessingContext, _: QgsProcessingFeedback) -> bool:
        """Layers are touched here, on the main thread, and not while the job runs."""
        self._inputs = parameters.input_files(self, given, context)
        read = [option for option in self._job.options if not option.is_output]
        self._options = {option.name: parameters.value(option, self, given, context) for option in read}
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
            with drawn_basemaps(self._inputs, self._options, written["output"], feedback, _bridge(feedback)) as options:
                result = job(self._inputs, feedback=_bridge(feedback), **options, **written)
        except core.CancelledError as error:
            context.setLayersToLoadOnCompletion(pending)
            feedback.pushInfo(str(error))
            return {}
        except core.BandlockError as error:
            raise QgsProcessingException(str(error)) from None
        _log(result, feedback)
        if isinstance(feedback, ResultFeedback):
            feedback.receive(result)
        from .loading import style_on_load  # needs the libraries that the job has just proved to be there

        files = {name.upper(): str(path) for name, path in written.items() if path}
        style_on_load(result, {name.removeprefix("NEW_"): path for name, path in files.items()}, context)
        return {**files, **{name: ANSWERS[name][3](result) for name in self._job.answers}}


def _bridge(feedback: QgsProcessingFeedback) -> core.Feedback:
    said = set()

    def progress(fraction: float, text: str) -> None:
        feedback.setProgress(100 * fraction)
        if text not in said:
            said.add(text)
            feedback.setProgressText(text)

    return core.Feedback(progress, feedback.isCanceled)


def _log(result: object, feedback: QgsProcessingFeedback) -> None:
    said = summarise(result)
    feedback.pushConsoleInfo(text_table(said.rows).replace(" ", "\N{NO-BREAK SPACE}"))
    for line, needs_a_look in said.remarks:
        (feedback.pushWarning if needs_a_look else feedback.pushInfo)(line)
