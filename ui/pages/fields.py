"""The input widget for each kind of option."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsSettings, QgsVectorLayer
from qgis.gui import QgsDoubleSpinBox, QgsFileWidget, QgsFilterLineEdit, QgsMapLayerComboBox
from qgis.PyQt.QtWidgets import QCheckBox, QSizePolicy, QWidget

from ...core.catalogue.declarations import FORMATS, LAYERS, NUMERIC, Job, Kind, Option
from ...processing.parameters import LEAST, decimals
from ..widgets import combo, tr


@dataclass(frozen=True)
class Field:
    option: Option
    widget: QWidget
    value: Callable[[], Any]  # returns the algorithm's parameter, or None for its default
    key: str | None = None  # where QGIS's settings remember the value, if they do

    def remember(self) -> None:
        if self.key:
            QgsSettings().setValue(self.key, str(self.value() or ""))


def make_field(job: Job, option: Option) -> Field:
    """Return the widget for an option, set to its remembered value.

    Texts, files and layers are not remembered. They belong to one data set, and would be wrong for the next.
    """
    key = f"bandlock/{job.name}/{option.name}"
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
        field = Field(option, text, lambda: text.text().strip() or None)
    field.widget.setObjectName(f"{job.name}_{option.name}")
    field.widget.setToolTip(f"<p>{tr(option.help)}</p>")
    field.widget.setAccessibleName(tr(option.label))
    field.widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    field.widget.setMinimumWidth(110)
    return field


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
