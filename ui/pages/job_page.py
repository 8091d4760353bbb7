"""What every job's page has: its inputs, its options, and the parameters that they make."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import QgsProject, QgsRasterLayer
from qgis.gui import QgsCollapsibleGroupBox, QgsFileWidget, QgsMapCanvas
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QFormLayout, QLabel, QWidget

from ...core import InputError
from ...core.catalogue.declarations import Job
from .. import folders
from ..background import Background
from ..widgets import button, column, paragraph, row, tr
from .fields import make_field
from .frame_table import FrameTable

FILE_NAMES = {"report": folders.REPORT, "tiepoints": folders.TIEPOINTS}


@dataclass(frozen=True)
class SampleData:
    """Files to try a job on."""

    folder: str
    write: Callable[[Path], list[Path]]  # called off the main thread


class JobPage(QWidget):
    job: ClassVar[Job]
    shown: ClassVar[tuple[str, ...]] = ()  # the options in plain sight; the rest fold under Advanced
    written: ClassVar[tuple[str, ...]] = ("report",)  # the optional outputs that the dock always asks for
    sample: ClassVar[SampleData | None] = None

    changed = pyqtSignal()
    sample_loaded = pyqtSignal(list)
    failed = pyqtSignal(str)

    def empty_text(self) -> str:
        raise NotImplementedError

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__()
        self.canvas = canvas
        self.setObjectName(f"{self.job.name}_page")
        self.table = FrameTable(self.job.name)
        self.table.changed.connect(self._show_state)
        self.table.background.failed.connect(self.failed)
        self._empty, self._count = paragraph(self.empty_text()), QLabel()
        self._sample = button(
            tr("Load sample"),
            tr("Add simulated frames of a real scene to the project."),
            self._make_sample,
            "mActionAddRasterLayer",
        )
        self._sample.setObjectName(f"{self.job.name}_sample")
        self._all = button(tr("All or none"), tr("Tick all files, or none."), self.table.tick_all)
        self._folder = QgsFileWidget()
        self._folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self._folder.lineEdit().setPlaceholderText(tr("A folder, instead of the loaded layers"))
        self._folder.setToolTip(tr("Take every image in this folder, without loading them."))
        self._folder.fileChanged.connect(self.table.set_folder)
        self.fields = {o.name: make_field(self.job, o) for o in self.job.options if not o.is_output}
        self.form = plain = QFormLayout()
        folded = QFormLayout()
        for form in (plain, folded):
            form.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
            form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for name, field in self.fields.items():
            (plain if name in self.shown else folded).addRow(tr(field.option.label), field.widget)
        advanced = QgsCollapsibleGroupBox(tr("Advanced"))
        advanced.setObjectName(f"bandlock_{self.job.name}_advanced")
        advanced.setLayout(folded)
        advanced.setCollapsed(True)
        inputs = row(self._count, None, self._all, self._sample)
        column(
            self,
            paragraph(tr(self.job.summary)),
            self._empty,
            self.table,
            inputs,
            self._folder,
            plain,
            advanced,
            None,
            margin=0,
        )
        self._sample.setHidden(self.sample is None)
        self.layout().setStretchFactor(self.table, 100)
        self._show_state()

    def shut(self) -> None:
        """Take anything of the page's off the canvas."""

    @property
    def is_ready(self) -> bool:
        return bool(self.inputs())

    def inputs(self) -> list[Path]:
        return self.table.files()

    def parameters(self, folder: Path) -> dict[str, Any]:
        values = {name.upper(): field.value() for name, field in self.fields.items()}
        for field in self.fields.values():
            field.remember()
        try:
            corrected = "MANIFEST" in values and self.table.write_manifest(folder / "manifest.csv")
        except OSError as error:
            raise InputError(f"The folder {folder} cannot be written: {error.strerror}. Choose another.") from error
        if corrected and values["MANIFEST"]:
            raise InputError(tr("There are corrections in the table, and a manifest too. Clear one of them."))
        values |= {"MANIFEST": str(folder / "manifest.csv")} if corrected else {}
        outputs = {
            o.name.upper(): FILE_NAMES.get(o.name, o.name + o.suffix)
            for o in self.job.options
            if o.name in self.written
        }
        outputs["OUTPUT"] = self.job.name + self.job.output.suffix
        return {
            "INPUT": [str(path) for path in self.inputs()],
            **{name: value for name, value in values.items() if value is not None},
            **{name: str(folder / file) for name, file in outputs.items()},
        }

    def _show_state(self) -> None:
        has_frames = self.table.rowCount() > 0
        for widget in (self.table, self._count, self._all):
            widget.setVisible(has_frames)
        self._empty.setVisible(not has_frames)
        self._count.setText(tr("Files: {}").format(len(self.table.files())))
        self.changed.emit()

    def _make_sample(self) -> None:
        folder, worker, sample = folders.results_folder() / "sample", Background(self), self.sample

        def finish(paths: list[Path]) -> None:
            worker.close()
            self._sample.setEnabled(True)
            if paths:
                self._load(paths)

        worker.failed.connect(self.failed)
        worker.failed.connect(lambda _: finish([]))
        self._sample.setEnabled(False)
        worker.request(lambda _: sample.write(folder / sample.folder) if sample else [], finish)

    def _load(self, paths: list[Path]) -> None:
        project = QgsProject.instance()
        loaded = {layer.source() for layer in project.mapLayers().values()}
        if fresh := [path for path in paths if str(path) not in loaded]:
            group = project.layerTreeRoot().addGroup(tr("Sample {} (simulated)").format(paths[0].parent.name))
            for path in fresh:
                group.addLayer(project.addMapLayer(QgsRasterLayer(str(path), path.stem), False)).setExpanded(False)
            group.setExpanded(False)
        self._folder.setFilePath("")
        self.sample_loaded.emit(paths)
        self.table.tick_only(self.sample_inputs(paths))

    def sample_inputs(self, paths: list[Path]) -> list[Path]:
        return paths
