"""A job's options as Processing parameters, and their values back as the options of `core`."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ..core.options import Kind, Option
from . import compat

JSON_FILTER = "JSON files (*.json)"
LEAST_POSITIVE = 0.001


def definition(option: Option) -> QgsProcessingParameterDefinition:
    name, label, optional = option.name.upper(), option.label, not option.required
    if option.kind == Kind.CHOICE:
        parameter = QgsProcessingParameterEnum(
            name, label, option.choices, defaultValue=option.choices.index(str(option.default))
        )
    elif option.kind == Kind.POSITIVE:
        parameter = QgsProcessingParameterNumber(
            name, label, compat.DOUBLE, option.default, optional=option.default is None, minValue=LEAST_POSITIVE
        )
        parameter.setMetadata({"widget_wrapper": {"decimals": 3}})
    elif option.kind == Kind.LAYER:
        parameter = QgsProcessingParameterMapLayer(
            name, label, optional=optional, types=[compat.POLYGONS, compat.RASTER]
        )
    elif option.kind == Kind.JSON_IN:
        parameter = QgsProcessingParameterFile(name, label, optional=optional, fileFilter=JSON_FILTER)
    elif option.kind == Kind.JSON_OUT:
        parameter = QgsProcessingParameterFileDestination(name, label, JSON_FILTER, optional=True)
    elif option.kind == Kind.POINTS_OUT:
        parameter = QgsProcessingParameterVectorDestination(name, label, compat.POINTS, optional=True)
    else:
        parameter = QgsProcessingParameterString(name, label, optional=optional)
    parameter.setHelp(option.help)
    if option.advanced:
        parameter.setFlags(parameter.flags() | compat.ADVANCED)
    return parameter


def raster_output(label: str) -> QgsProcessingParameterDefinition:
    parameter = QgsProcessingParameterRasterDestination("OUTPUT", label)
    parameter.setHelp("A tiled, compressed GeoTIFF.")
    return parameter


def value(
    option: Option, algorithm: QgsProcessingAlgorithm, given: dict[str, Any], context: QgsProcessingContext
) -> object:
    name = option.name.upper()
    if given.get(name) is None:
        return None
    if option.kind == Kind.CHOICE:
        return option.choices[algorithm.parameterAsEnum(given, name, context)]
    if option.kind == Kind.POSITIVE:
        return algorithm.parameterAsDouble(given, name, context)
    if option.kind == Kind.LAYER:
        layer = algorithm.parameterAsLayer(given, name, context)
        if layer is None:
            return algorithm.parameterAsString(given, name, context)
        return _exported(layer, context) if isinstance(layer, QgsVectorLayer) else raster_file(layer)
    if option.kind == Kind.JSON_IN:
        return algorithm.parameterAsFile(given, name, context)
    if option.kind == Kind.JSON_OUT:
        return algorithm.parameterAsFileOutput(given, name, context)
    if option.kind == Kind.POINTS_OUT:
        return algorithm.parameterAsOutputLayer(given, name, context)
    return algorithm.parameterAsString(given, name, context)


def input_files(algorithm: QgsProcessingAlgorithm, given: dict[str, Any], context: QgsProcessingContext) -> list[str]:
    """One at a time, since QGIS drops an unreadable entry from a list without a word."""
    entries = given.get("INPUT") or []
    files = []
    for entry in entries if isinstance(entries, list) else [entries]:
        layers = algorithm.parameterAsLayerList({"INPUT": entry}, "INPUT", context)
        files += [raster_file(layer) for layer in layers] or [str(entry)]
    return files


def raster_file(layer: QgsMapLayer) -> str:
    """Pixels are read from the file, because QGIS warps rotated rasters on the fly."""
    if layer.providerType() != "gdal":
        raise QgsProcessingException(f"The layer {layer.name()} is not a raster file. Export it as a GeoTIFF first.")
    parts = QgsProviderRegistry.instance().decodeUri("gdal", layer.source())
    return str(layer.source() if parts.get("layerName") or parts.get("vsiPrefix") else parts["path"])


def _exported(layer: QgsVectorLayer, context: QgsProcessingContext) -> str:
    """As a file of its own, with its filter and unsaved edits."""
    path = QgsProcessingUtils.generateTempFilename("mask.gpkg")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.skipAttributeCreation = "GPKG", True
    error, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, context.transformContext(), options)
    if error != QgsVectorFileWriter.WriterError.NoError:
        raise QgsProcessingException(f"The layer {layer.name()} cannot be read: {message}")
    return str(path)
