"""Parameters that behave a little differently from QGIS's own."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
)


def is_empty(value: Any) -> bool:  # noqa: ANN401
    """Return whether a value is None, QGIS's NULL, an empty list, or a text of nothing but spaces."""
    if isinstance(value, (str, list)):
        return not (value.strip() if isinstance(value, str) else value)
    return value is None or (hasattr(value, "typeName") and value.isNull())


class UsualLayers(QgsProcessingParameterMultipleLayers):
    """Layers that a job needs unless another parameter replaces them, so the dialog must not call them optional."""

    def checkValueIsAcceptable(self, value: Any, context: QgsProcessingContext | None = None) -> bool:  # noqa: ANN401
        return is_empty(value) or bool(super().checkValueIsAcceptable(value, context))


class UsualRaster(QgsProcessingParameterRasterLayer):
    """As `UsualLayers`, for one raster."""

    def checkValueIsAcceptable(self, value: Any, context: QgsProcessingContext | None = None) -> bool:  # noqa: ANN401
        return is_empty(value) or bool(super().checkValueIsAcceptable(value, context))


class GeoTiffDestination(QgsProcessingParameterRasterDestination):
    """An output that does not offer the provider's VRT, which only the job georeference can write."""

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        return [("GTiff", extension) for extension in self.supportedOutputRasterLayerExtensions()]

    def createFileFilter(self) -> str:
        return "GeoTIFF (*.tif *.tiff)"
