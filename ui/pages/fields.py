"""A widget for each kind of option, which remembers its setting."""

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
    value: Callable[[], Any]  # as the algorithm takes it; None leaves it to the default
    key: str | None = None

    def remember(self) -> None:
        if self.key:
            QgsSettings().setValue(self.key, str(self.value() or ""))


def make_field(job: Job, option: Option) -> Field:
    """Texts, files and layers belong to one data set, and would mislead the next, so they are not remembered."""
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
    """One without a default belongs to the data, and is not remembered."""
    is_free = option.default is None
    spin, default = QgsDoubleSpinBox(), min(LEAST[option.kind], 0) if is_free else float(option.default or 0)
    spin.setDecimals(decimals(option))
    spin.setRange(default if is_free else LEAST[option.kind], 1e9)
    spin.setSingleStep(0.1 if 0 < default < 1 else 1)
    spin.setClearValue(default, tr("automatic") if is_free else "")
    spin.setValue(float(saved) if saved.replace(".", "", 1).isdecimal() else default)
    return Field(
        option, spin, lambda: None if is_free and spin.value() == default else spin.value(), None if is_free else key
    )


def _source(layers: QgsMapLayerComboBox) -> str | None:
    """A layer that no file holds, or that has unsaved edits, goes by its id."""
    layer = layers.currentLayer()
    if layer is None:
        return None
    is_file = layer.providerType() in ("gdal", "ogr") and not (isinstance(layer, QgsVectorLayer) and layer.isModified())
    return str(layer.source() if is_file else layer.id())
