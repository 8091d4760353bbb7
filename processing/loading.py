"""Results on the canvas: named, styled and in the right order."""

from __future__ import annotations

from collections import deque

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
)
from qgis.PyQt.QtXml import QDomDocument

from ..core import StackResult
from ..core.reporting.styles import StyledLayer, stack_layer, tag, tie_point_layers
from . import compat


def apply_style(layer: QgsMapLayer, styled: StyledLayer) -> None:
    document = QDomDocument()
    document.setContent(tag("qgis", styled.style, version="3.22.0"))
    categories = QgsMapLayer.StyleCategory.Symbology | QgsMapLayer.StyleCategory.CustomProperties
    if styled.style:
        layer.importNamedStyle(document, categories)


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, styled: StyledLayer, height: int, loaded: dict[int, str], *, has_crs: bool) -> None:
        super().__init__()
        self._styled, self._height, self._loaded, self._has_crs = styled, height, loaded, has_crs

    def postProcessLayer(self, layer: QgsMapLayer, context: QgsProcessingContext, _: QgsProcessingFeedback) -> None:
        apply_style(layer, self._styled)
        if not self._has_crs:  # with any CRS the points would be projected off the image, which has none
            layer.setCrs(QgsCoordinateReferenceSystem())
        if context.project() is not None:
            self._loaded[self._height] = layer.id()
            compat.stack_once_loaded(context.project(), self._loaded)


# QGIS calls a post-processor after the algorithm is gone, and does not keep the Python object alive.
_recent_stylers: deque[_Styler] = deque(maxlen=3000)


def style_on_load(
    result: StackResult, keys: dict[str, str], tolerance_px: float, context: QgsProcessingContext
) -> None:
    """`keys` has the paths of OUTPUT and TIEPOINTS as QGIS knows them."""
    has_crs = bool(result.solution.grid.crs_wkt)
    loaded: dict[int, str] = {}

    def register(key: str, details: QgsProcessingContext.LayerDetails, styled: StyledLayer, height: int) -> None:
        _recent_stylers.append(_Styler(styled, height, loaded, has_crs=has_crs))
        details.setPostProcessor(_recent_stylers[-1])
        compat.set_height(details, height)
        context.addLayerToLoadOnCompletion(key, details)

    pending = context.layersToLoadOnCompletion()
    if keys["OUTPUT"] in pending:
        register(keys["OUTPUT"], pending[keys["OUTPUT"]], stack_layer(result), 0)
    points = keys.get("TIEPOINTS", "")
    if points in pending:
        arrows, markers = tie_point_layers(result, tolerance_px)
        project, hint = pending[points].project, QgsProcessingUtils.LayerHint.Vector
        details = QgsProcessingContext.LayerDetails(arrows.name, project, "TIEPOINTS", hint)
        details.forceName = True
        register(f"{points}|layername={arrows.sublayer}", details, arrows, 1)
        register(points, pending[points], markers, 2)
