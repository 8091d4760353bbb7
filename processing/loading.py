"""Load a job's outputs onto the map canvas, named, styled and in the right order."""

from __future__ import annotations

from collections import deque
from functools import partial
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
)
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtXml import QDomDocument

from ..core.reporting.layer_styles import Style
from ..core.reporting.map_layers import MapLayer, map_layers
from ..core.reporting.qgis_project import OLDEST_QGIS
from ..core.reporting.xml_elements import element, to_xml
from . import compat

REPORT_PROPERTY = "bandlock/report"  # of a loaded layer, so that the dock can open its result


def import_style(layer: QgsMapLayer, style: Style) -> None:
    document, kept = QDomDocument(), {key: layer.customProperty(key) for key in layer.customPropertyKeys()}
    document.setContent(to_xml([element("qgis", *style, version=OLDEST_QGIS)]))
    if style:
        layer.importNamedStyle(
            document, QgsMapLayer.StyleCategory.Symbology | QgsMapLayer.StyleCategory.CustomProperties
        )
    for key in kept.keys() - layer.customPropertyKeys():
        layer.setCustomProperty(key, kept[key])


def apply_style(layer: QgsMapLayer, styled: MapLayer) -> None:
    import_style(layer, styled.style)
    if not styled.has_crs:  # the image has no CRS, so points with one would be projected off it
        layer.setCrs(QgsCoordinateReferenceSystem())


def untick(project: QgsProject, layer_id: str) -> None:
    if (node := project.layerTreeRoot().findLayer(layer_id)) is not None:
        node.setItemVisibilityChecked(False)


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, styled: MapLayer, height: int, loaded: dict[int, str], report: Path | None) -> None:
        super().__init__()
        self._styled, self._height, self._loaded, self._report = styled, height, loaded, report

    def postProcessLayer(self, layer: QgsMapLayer, context: QgsProcessingContext, _: QgsProcessingFeedback) -> None:
        apply_style(layer, self._styled)
        if self._report:
            layer.setCustomProperty(REPORT_PROPERTY, str(self._report))
        if context.project() is not None:
            self._loaded[self._height] = layer.id()
            compat.stack_once_loaded(context.project(), self._loaded)
            if not self._styled.is_ticked:  # QGIS may not have put the layer into its list yet
                QTimer.singleShot(0, partial(untick, context.project(), layer.id()))


# QGIS calls a post-processor after the algorithm is gone, and does not keep the Python object alive.
_recent_stylers: deque[_Styler] = deque(maxlen=3000)


def style_on_load(result: object, keys: dict[str, str], context: QgsProcessingContext) -> None:
    """Style the outputs that QGIS is about to load, and queue the other layers of the same files.

    `keys` has each output's path as QGIS knows it, by the name of its parameter.
    """
    pending = context.layersToLoadOnCompletion()
    if not pending.keys() & {*keys.values()}:
        return
    loaded: dict[int, str] = {}
    for height, layer in enumerate(map_layers(result)):
        key = keys.get(layer.output.upper(), "")
        if key not in pending:
            continue
        details = pending[key]
        if not layer.is_first:
            hint = QgsProcessingUtils.LayerHint.Vector if layer.sublayer else QgsProcessingUtils.LayerHint.Raster
            details = QgsProcessingContext.LayerDetails(layer.name, details.project, layer.output.upper(), hint)
            details.forceName, key = True, layer.source
        _recent_stylers.append(_Styler(layer, height, loaded, getattr(result, "report", None)))
        details.setPostProcessor(_recent_stylers[-1])
        compat.set_height(details, height)
        context.addLayerToLoadOnCompletion(key, details)
