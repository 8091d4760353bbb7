"""The input widget for each kind of option."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsSettings, QgsVectorLayer
from qgis.gui import QgsCollapsibleGroupBox, QgsDoubleSpinBox, QgsFileWidget, QgsFilterLineEdit, QgsMapLayerComboBox
from qgis.PyQt.QtWidgets import QCheckBox, QFormLayout, QSizePolicy, QWidget

from ...core.catalogue.declarations import FORMATS, LAYERS, NUMERIC, Kind, Option
from ...processing import compat
from ...processing.parameters import LEAST, decimals
from ..widgets import column, combo, tr


@dataclass(frozen=True)
class Field:
    option: Option
    widget: QWidget
    value: Callable[[], Any]  # returns the algorithm's parameter, or None for its default
    key: str | None = None  # where QGIS's settings remember the value, if they do

    def set_text(self, text: str) -> None:
        """Fill in a file's path, or a text."""
        (self.widget.setFilePath if isinstance(self.widget, QgsFileWidget) else self.widget.setText)(text)

    def remember(self) -> None:
        if self.key:
            QgsSettings().setValue(self.key, str(self.value() or ""))


def make_field(page: str, option: Option) -> Field:
    """Return the widget for an option, set to its remembered value.

    Texts, files and layers are not remembered. They belong to one data set, and would be wrong for the next.
    """
    key = f"bandlock/{page}/{option.name}"
    saved = str(QgsSettings().value(key, ""))
    if option.kind == Kind.CHOICE:
        choices = combo("", {tr(choice): choice for choice in option.choices})
        known = saved.isdecimal() and int(saved) < len(option.choices)
        choices.setCurrentIndex(int(saved) if known else option.choices.index(str(option.default)))
        field = Field(option, choices, lambda: str(choices.currentIndex()), key)
    elif option.kind in NUMERIC:
        field = _number(option, key, saved)
    elif option.kind == Kind.FLAG:
        box = QCheckBox()
        box.setChecked(saved == "True")
        field = Field(option, box, lambda: box.isChecked() or None, key)
    elif option.kind in LAYERS:
        layers = QgsMapLayerComboBox()
        if option.kind == Kind.RASTER:
            layers.setFilters(compat.RASTER_LAYERS)
        layers.setAllowEmptyLayer(True)
        layers.setLayer(None)
        field = Field(option, layers, lambda: _source(layers))
    elif option.kind == Kind.FILE_IN:
        file = QgsFileWidget()
        file.setFilter(f"{FORMATS.get(option.suffix, tr('Any file'))} (*{option.suffix})")
        field = Field(option, file, lambda: file.filePath() or None)
    else:
        text = QgsFilterLineEdit()
        text.setPlaceholderText(option.example if option.required or option.kind != Kind.TEXT else tr("automatic"))
        text.setText(str(option.default or ""))
        field = Field(option, text, lambda: text.text().strip() or None)
    field.widget.setObjectName(f"{page}_{option.name}")
    field.widget.setToolTip(f"<p>{tr(option.help)}</p>")
    field.widget.setAccessibleName(tr(option.label))
    field.widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    field.widget.setMinimumWidth(110)
    return field


class OptionForm(QWidget):
    """The fields for a job's options. Those that are not `shown` are folded away under Advanced."""

    def __init__(self, page: str, options: Sequence[Option], shown: Sequence[str]) -> None:
        super().__init__()
        self.fields = {option.name: make_field(page, option) for option in options if not option.is_output}
        self.plain, folded = QFormLayout(), QFormLayout()
        for form in (self.plain, folded):
            form.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
            form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for name in (*shown, *(name for name in self.fields if name not in shown)):
            form = self.plain if name in shown else folded
            form.addRow(tr(self.fields[name].option.label), self.fields[name].widget)
        advanced = QgsCollapsibleGroupBox(tr("Advanced"))
        advanced.setObjectName(f"bandlock_{page}_advanced")
        advanced.setLayout(folded)
        advanced.setCollapsed(True)
        column(self, self.plain, advanced, margin=0)
        advanced.setVisible(bool(folded.rowCount()))

    def values(self) -> dict[str, Any]:
        """Return the algorithm's parameters that are set, and remember them for the next time."""
        for field in self.fields.values():
            field.remember()
        return {name.upper(): value for name, field in self.fields.items() if (value := field.value()) is not None}


def _number(option: Option, key: str, saved: str) -> Field:
    """Return a spin box. A number without a default depends on the data, so it starts as "automatic" every time."""
    is_automatic = option.default is None
    default = min(LEAST[option.kind], 0) if is_automatic else float(option.default or 0)
    spin = QgsDoubleSpinBox()
    spin.setDecimals(decimals(option))
    spin.setRange(default if is_automatic else LEAST[option.kind], 1e9)
    spin.setSingleStep(0.1 if 0 < default < 1 else 1)
    spin.setClearValue(default, tr("automatic") if is_automatic else "")
    spin.setValue(float(saved) if saved.replace(".", "", 1).isdecimal() else default)
    if is_automatic:
        return Field(option, spin, lambda: None if spin.value() == default else spin.value())
    return Field(option, spin, spin.value, key)


def _source(layers: QgsMapLayerComboBox) -> str | None:
    """Return the chosen layer's file. A layer that has no file, or that has unsaved edits, is given by its id."""
    layer = layers.currentLayer()
    if layer is None:
        return None
    is_file = layer.providerType() in ("gdal", "ogr") and not (isinstance(layer, QgsVectorLayer) and layer.isModified())
    return str(layer.source() if is_file else layer.id())
