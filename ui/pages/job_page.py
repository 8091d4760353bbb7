"""The base class of the pages that start jobs."""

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

FILE_NAMES = {"report": folders.REPORT, "tiepoints": folders.TIEPOINTS, "error_map": folders.ERROR_MAP}


@dataclass(frozen=True)
class SampleData:
    """Simulated input files on which a user can try a job."""

    folder: str
    write: Callable[[Path], list[Path]]  # writes the files into a folder; it is called on a background thread


class JobPage(QWidget):
    """A table of inputs, and a form that is made from the job's options in the catalogue."""

    job: ClassVar[Job]
    shown: ClassVar[tuple[str, ...]] = ()  # the options that are always visible; the rest are under Advanced
    written: ClassVar[tuple[str, ...]] = ("report",)  # the optional outputs that the dock always asks for
    sample: ClassVar[SampleData | None] = None

    changed = pyqtSignal()
    sample_loaded = pyqtSignal(list)
    failed = pyqtSignal(str)

    def empty_text(self) -> str:
        """Return the advice that is shown while there are no inputs."""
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
        self.fields = {option.name: make_field(self.job, option) for option in self.job.options if not option.is_output}
        self.form = plain = QFormLayout()
        folded = QFormLayout()
        for form in (plain, folded):
            form.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
            form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for name, field in self.fields.items():
            form = plain if name in self.shown else folded
            form.addRow(tr(field.option.label), field.widget)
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
        """Remove anything that the page has put on the map canvas."""

    @property
    def is_ready(self) -> bool:
        return bool(self.inputs())

    def inputs(self) -> list[Path]:
        return self.table.files()

    def parameters(self, folder: Path) -> dict[str, Any]:
        """Return the algorithm's parameters for a run in this folder.

        This also remembers the settings, and writes any corrections in the table to a manifest in the folder.
        """
        values = {name.upper(): field.value() for name, field in self.fields.items()}
        for field in self.fields.values():
            field.remember()
        try:
            corrected = "MANIFEST" in values and self.table.write_manifest(folder / "manifest.csv")
        except OSError as error:
            raise InputError(f"The folder {folder} cannot be written: {error.strerror}. Choose another.") from error
        if corrected and values["MANIFEST"]:
            raise InputError(tr("There are corrections in the table, and a manifest too. Clear one of them."))
        if corrected:
            values["MANIFEST"] = str(folder / "manifest.csv")
        outputs = {
            option.name.upper(): FILE_NAMES.get(option.name, option.name + option.suffix)
            for option in self.job.options
            if option.name in self.written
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
                layer = project.addMapLayer(QgsRasterLayer(str(path), path.stem), False)
                group.addLayer(layer).setExpanded(False)
            group.setExpanded(False)
        self._folder.setFilePath("")
        self.sample_loaded.emit(paths)
        self.table.tick_only(self.sample_inputs(paths))

    def sample_inputs(self, paths: list[Path]) -> list[Path]:
        """Return those of the sample's files that are the job's inputs."""
        return paths
