"""The page of the batch job, which shows the form of the job that is to be run on the archive."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qgis.gui import QgsFileWidget, QgsMapCanvas

from ...core import InputError
from ...core.catalogue.batch_options import BATCH, BATCHED
from ...core.catalogue.declarations import LAYERS, Kind, Option
from ...core.io.outputs.staging import make_folder
from ..runs import Run, RunRecord
from ..widgets import tr
from .fields import OptionForm
from .frame_table import FrameTable, Scope
from .job_page import JobPage

WRITTEN = ("tiepoints", "html")  # for each capture, so that it can be opened in Review


class ArchivePage(JobPage):
    job = BATCH
    scope = Scope.NONE
    shown = ("job", "workers", "scheduler")

    def __init__(self, canvas: QgsMapCanvas, table: FrameTable) -> None:
        super().__init__(canvas, table)
        self._archive = QgsFileWidget()
        self._archive.setObjectName("batch_input")
        self._archive.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self._archive.fileChanged.connect(self.changed)
        self.form.insertRow(0, tr("Archive"), self._archive)
        self._forms: dict[str, OptionForm] = {}
        self.fields["job"].widget.currentIndexChanged.connect(self._show_form)
        self._show_form()

    def empty_text(self) -> str:
        return ""

    def offered(self) -> Sequence[Option]:
        return [option for option in BATCH.options if option.name in self.shown]

    def inputs(self) -> list[Path]:
        return [Path(self._archive.filePath())] if self._archive.filePath() else []

    def _show_form(self, *_: object) -> None:
        job = BATCHED[self.fields["job"].widget.currentData()]
        if job.name not in self._forms:
            shown = [option.name for option in job.options if not (option.advanced or option.is_output)]
            self._forms[job.name] = OptionForm(f"batch_{job.name}", job.options, shown)
            self.layout().addWidget(self._forms[job.name])
        for name, form in self._forms.items():
            form.setVisible(name == job.name)

    def runs(self) -> list[Run]:
        """An archive keeps its results folder, so that a second run does only what is left."""
        job, archive = BATCHED[self.fields["job"].widget.currentData()], self.inputs()[0]
        form = self._forms[job.name]
        values = form.values()
        words = [
            _word(field.option, values[name.upper()]) for name, field in form.fields.items() if name.upper() in values
        ]
        words += [f"--{option.name}" for option in job.options if option.name in WRITTEN]
        record = RunRecord.new(BATCH, f"{archive.name}-{job.name}", [archive, Path("/", job.name)]).in_lasting_folder()
        make_folder(record.folder)
        own = {"INPUT": str(archive), "OPTIONS": " ".join(words), "OUTPUT": str(record.folder / "results")}
        return [Run(BATCH, {**self.options.values(), **own}, record)]


def _word(option: Option, value: object) -> str:
    """Return an option as it is written on the command line."""
    if option.kind == Kind.FLAG:
        return f"--{option.name}"
    if option.kind in LAYERS and not Path(str(value)).is_file():
        raise InputError(tr("For an archive, the layer for '{}' must be a whole, saved file.").format(tr(option.label)))
    text = option.choices[int(str(value))] if option.kind == Kind.CHOICE else str(value)
    quote = "'" if '"' in text else '"'
    return f"--{option.name} {quote}{text}{quote}"
