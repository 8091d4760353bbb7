"""The base class of the pages that start jobs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import QgsProject, QgsRasterLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QWidget

from ...core import InputError
from ...core.catalogue.declarations import Job, Option
from ...core.io.formats.csv_tables import write_table
from ...core.io.outputs.staging import make_folder, staged
from .. import folders
from ..background import Background
from ..runs import Run, RunRecord
from ..widgets import column, tr
from .fields import OptionForm
from .frame_table import FrameTable, Scope


@dataclass(frozen=True)
class SampleData:
    """Simulated input files on which a user can try a job."""

    folder: str
    write: Callable[[Path], list[Path]]  # writes the files into a folder; it is called on a background thread


class JobPage(QWidget):
    """A form that is made from the job's options in the catalogue. All pages share one table of inputs."""

    job: ClassVar[Job]
    scope: ClassVar[Scope] = Scope.CAPTURE
    shown: ClassVar[tuple[str, ...]] = ()  # the options that are always visible; the rest are under Advanced
    written: ClassVar[tuple[str, ...]] = ("report",)  # the optional outputs that the dock always asks for
    sample: ClassVar[SampleData | None] = None

    changed = pyqtSignal()
    failed = pyqtSignal(str)
    run_wanted = pyqtSignal(list)

    def __init__(self, canvas: QgsMapCanvas, table: FrameTable) -> None:
        super().__init__()
        self.canvas, self.table = canvas, table
        self.setObjectName(f"{self.name()}_page")
        self._sample_worker = Background(self)
        self._sample_worker.failed.connect(self.failed)
        self.options = OptionForm(self.name(), self.offered(), self.shown)
        self.fields, self.form = self.options.fields, self.options.plain
        column(self, self.options, margin=0)

    def name(self) -> str:
        return self.job.name

    def title(self) -> str:
        return tr(self.job.title)

    def summary(self) -> str:
        return tr(self.job.summary)

    def empty_text(self) -> str:
        """Return the advice that is shown while there are no inputs."""
        raise NotImplementedError

    def offered(self) -> Sequence[Option]:
        return self.job.options

    def shut(self) -> None:
        """Remove anything that the page has put on the map canvas."""

    @property
    def is_ready(self) -> bool:
        return bool(self.inputs())

    def inputs(self) -> list[Path]:
        return self.table.files()

    def start_from(self, record: RunRecord, output: Path) -> None:
        """Fill in the main output of an earlier run: a calibration, or the image to go on with."""
        if record.job.output.suffix == ".json":
            self.fields["calibration"].set_text(str(output))
        else:
            self.table.choose(output)

    def runs(self) -> list[Run]:
        """Return what the button Run starts, and make its folder."""
        return [self.planned(self.job, self.inputs(), self.options.values(), self.written)]

    def planned(
        self, job: Job, inputs: Sequence[Path], values: dict[str, Any], written: Sequence[str], name: str = ""
    ) -> Run:
        """Return one run in a new folder. Any corrections in the table are written there as a manifest."""
        corrections = self.table.manifest_rows(inputs)
        if corrections and values.get("MANIFEST"):
            raise InputError(tr("There are corrections in the table, and a manifest too. Clear one of them."))
        record = RunRecord.new(job, name or self.table.name(), inputs)
        make_folder(record.folder)
        if corrections:
            with staged([manifest := record.folder / "manifest.csv"], []) as scratch:
                write_table(scratch[manifest], corrections)
            values = {**values, "MANIFEST": str(manifest)}
        return Run(job, {"INPUT": list(map(str, inputs)), **values, **record.outputs(written)}, record)

    def load_sample(self) -> None:
        if (sample := self.sample) and not self._sample_worker.is_busy:
            folder = folders.results_folder() / "sample" / sample.folder
            self._sample_worker.request(lambda _: sample.write(folder), self._load)

    def _load(self, paths: list[Path]) -> None:
        project = QgsProject.instance()
        loaded = {layer.source() for layer in project.mapLayers().values()}
        if fresh := [path for path in paths if str(path) not in loaded]:
            group = project.layerTreeRoot().addGroup(tr("Sample {} (simulated)").format(paths[0].parent.name))
            for path in fresh:
                layer = project.addMapLayer(QgsRasterLayer(str(path), path.stem), False)
                group.addLayer(layer).setExpanded(False)
            group.setExpanded(False)
        self.use_sample(paths)
        self.canvas.zoomToFullExtent()

    def use_sample(self, paths: list[Path]) -> None:
        self.table.use_only(paths)
