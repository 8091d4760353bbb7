"""Everything that differs between QGIS 3.22 and 4.x."""

from __future__ import annotations

from qgis.core import (
    Qgis,
    QgsMapLayerProxyModel,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProject,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QTimer

if Qgis.QGIS_VERSION_INT >= 33600:
    RASTER = Qgis.ProcessingSourceType.Raster
    POLYGONS = Qgis.ProcessingSourceType.VectorPolygon
    POINTS = Qgis.ProcessingSourceType.VectorPoint
    TABLES = Qgis.ProcessingSourceType.Vector
    DOUBLE = Qgis.ProcessingNumberParameterType.Double
    INTEGER = Qgis.ProcessingNumberParameterType.Integer
    FOLDER = Qgis.ProcessingFileParameterBehavior.Folder
    ADVANCED = Qgis.ProcessingParameterFlag.Advanced
else:
    RASTER = QgsProcessing.SourceType.TypeRaster
    POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
    POINTS = QgsProcessing.SourceType.TypeVectorPoint
    TABLES = QgsProcessing.SourceType.TypeVector
    DOUBLE = QgsProcessingParameterNumber.Type.Double
    INTEGER = QgsProcessingParameterNumber.Type.Integer
    FOLDER = QgsProcessingParameterFile.Behavior.Folder
    ADVANCED = QgsProcessingParameterDefinition.Flag.FlagAdvanced

POLYGON_GEOMETRY = (
    Qgis.GeometryType.Polygon if Qgis.QGIS_VERSION_INT >= 33000 else QgsWkbTypes.GeometryType.PolygonGeometry
)
_FILTERS = Qgis.LayerFilter if Qgis.QGIS_VERSION_INT >= 33400 else QgsMapLayerProxyModel.Filter
POINT_LAYERS, RASTER_LAYERS = _FILTERS.PointLayer, _FILTERS.RasterLayer
SORTS_LOADED_LAYERS = Qgis.QGIS_VERSION_INT >= 33200


def set_height(details: QgsProcessingContext.LayerDetails, height: int) -> None:
    """Set the place of a layer that is about to be loaded. The layer with the greatest height lies on top."""
    if SORTS_LOADED_LAYERS:
        details.layerSortKey = height


def stack_once_loaded(project: QgsProject, layer_ids: dict[int, str]) -> None:
    """Reorder loaded layers in versions of QGIS that ignore `set_height`. `layer_ids` is keyed by height."""

    def restack() -> None:
        for _, identifier in sorted(layer_ids.items()):
            node = project.layerTreeRoot().findLayer(identifier)
            if node is not None:
                parent = node.parent()
                parent.insertChildNode(0, node.clone())
                parent.removeChildNode(node)

    if not SORTS_LOADED_LAYERS:
        QTimer.singleShot(0, restack)
