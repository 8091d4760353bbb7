"""A job's options as Processing parameters, and their values back as the options of `core`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterPoint,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
    QgsProcessingParameterVectorLayer,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ..core.catalogue.declarations import FORMATS, LAYERS, NUMERIC, Job, Kind, Option
from . import compat
from .basemaps import Basemap, is_basemap

LEAST = {Kind.NUMBER: -1e9, Kind.POSITIVE: 0, Kind.COUNT: 1}
FOLDER = "FOLDER"


def definitions(job: Job) -> list[QgsProcessingParameterDefinition]:
    """Return a job's parameters: its inputs, then its options, then its outputs."""
    options = sorted((job.output, *job.options), key=lambda option: option.is_output)
    if job.inputs.kind in (Kind.FILE_IN, Kind.FOLDER_IN):
        return list(map(_definition, (job.inputs, *options)))
    optional = job.takes_folder or not job.inputs.required
    inputs = [QgsProcessingParameterMultipleLayers("INPUT", job.inputs.label, compat.RASTER, optional=optional)]
    inputs[0].setHelp(job.inputs.help)
    if job.takes_folder:
        inputs.append(QgsProcessingParameterFile(FOLDER, "Or their folder", compat.FOLDER, optional=True))
        inputs[1].setHelp("Every image in this folder is taken, beside any layers.")
    return [*inputs, *map(_definition, options)]


def decimals(option: Option) -> int:
    """Return how many decimals a number field shows. Those without a default, such as angles, need the most."""
    if option.kind == Kind.COUNT:
        return 0
    return 6 if option.default is None else 3


def _definition(option: Option) -> QgsProcessingParameterDefinition:
    name, label, optional = option.name.upper(), option.label, not option.required
    files = f"{FORMATS.get(option.suffix)} (*{option.suffix})"
    if option.kind == Kind.CHOICE:
        default = option.choices.index(str(option.default))
        parameter = QgsProcessingParameterEnum(name, label, option.choices, defaultValue=default)
    elif option.kind in NUMERIC:
        kind = compat.INTEGER if option.kind == Kind.COUNT else compat.DOUBLE
        least = LEAST[option.kind]
        parameter = QgsProcessingParameterNumber(name, label, kind, option.default, option.default is None, least)
        parameter.setMetadata({"widget_wrapper": {"decimals": decimals(option)}})
    elif option.kind in (Kind.PLACE, Kind.AREA):
        maker = QgsProcessingParameterPoint if option.kind == Kind.PLACE else QgsProcessingParameterExtent
        parameter = maker(name, label, optional=optional)
    elif option.kind == Kind.FOLDER_IN:
        parameter = QgsProcessingParameterFile(name, label, compat.FOLDER)
    elif option.kind == Kind.FOLDER_OUT:
        parameter = QgsProcessingParameterFolderDestination(name, label)
    elif option.kind == Kind.POINTS:
        parameter = QgsProcessingParameterVectorLayer(name, label, [compat.POINTS, compat.TABLES], optional=optional)
    elif option.kind == Kind.RASTER:
        parameter = QgsProcessingParameterRasterLayer(name, label, optional=optional)
    elif option.kind == Kind.FLAG:
        parameter = QgsProcessingParameterBoolean(name, label, defaultValue=False)
    elif option.kind == Kind.LAYER:
        parameter = QgsProcessingParameterMapLayer(
            name, label, optional=optional, types=[compat.POLYGONS, compat.RASTER]
        )
    elif option.kind == Kind.FILE_IN and option.suffix == ".gpkg":
        parameter = QgsProcessingParameterVectorLayer(name, label, [compat.POINTS], optional=optional)
    elif option.kind == Kind.FILE_IN:
        parameter = QgsProcessingParameterFile(name, label, optional=optional, fileFilter=files)
    elif option.suffix == ".tif":
        parameter = QgsProcessingParameterRasterDestination(name, label, optional=optional)
    elif option.suffix == ".gpkg":
        parameter = QgsProcessingParameterVectorDestination(name, label, optional=optional)
    elif option.kind == Kind.FILE_OUT:
        parameter = QgsProcessingParameterFileDestination(name, label, files, optional=optional)
    else:
        parameter = QgsProcessingParameterString(name, label, optional=optional)
    parameter.setHelp(option.help)
    if option.advanced:
        parameter.setFlags(parameter.flags() | compat.ADVANCED)
    return parameter


def value(
    option: Option, algorithm: QgsProcessingAlgorithm, given: dict[str, Any], context: QgsProcessingContext
) -> object:
    """Return a parameter's value as `core` takes it, or None if it was not given."""
    name = option.name.upper()
    if given.get(name) is None:
        return None
    if option.kind == Kind.CHOICE:
        return option.choices[algorithm.parameterAsEnum(given, name, context)]
    if option.kind in NUMERIC:
        return algorithm.parameterAsDouble(given, name, context)
    if option.kind == Kind.FLAG:
        return algorithm.parameterAsBoolean(given, name, context)
    if option.kind in (Kind.PLACE, Kind.AREA):
        return _place(option, algorithm, given, context)
    if option.kind in LAYERS:
        if isinstance(given[name], str) and Path(given[name]).is_file():
            return given[name]
        layer = algorithm.parameterAsLayer(given, name, context)
        if layer is None:
            return algorithm.parameterAsString(given, name, context)
        if isinstance(layer, QgsVectorLayer):
            return _exported(layer, context) if layer.isSpatial() else _file(layer)
        return Basemap(layer) if is_basemap(layer) and option.takes_basemap else raster_file(layer)
    if option.kind == Kind.FILE_IN and option.suffix == ".gpkg":
        return _geopackage(algorithm.parameterAsVectorLayer(given, name, context), context) or str(given[name])
    if option.kind == Kind.FILE_IN:
        return algorithm.parameterAsFile(given, name, context)
    if option.suffix in (".tif", ".gpkg"):
        return algorithm.parameterAsOutputLayer(given, name, context)
    if option.is_output:
        return algorithm.parameterAsFileOutput(given, name, context)
    return algorithm.parameterAsString(given, name, context)


def _place(
    option: Option, algorithm: QgsProcessingAlgorithm, given: dict[str, Any], context: QgsProcessingContext
) -> str:
    """Return a point or an extent as a text.

    Typed numbers are passed on unchanged, so that they mean what they do on the command line and do not take the
    project's CRS.
    """
    name = option.name.upper()
    if isinstance(given[name], str) and (not given[name] or "," in given[name]):
        return given[name]
    if option.kind == Kind.PLACE:
        point = algorithm.parameterAsPoint(given, name, context)
        crs = algorithm.parameterAsPointCrs(given, name, context)
        numbers = [point.x(), point.y()]
    else:
        box = algorithm.parameterAsExtent(given, name, context)
        crs = algorithm.parameterAsExtentCrs(given, name, context)
        numbers = [box.xMinimum(), box.xMaximum(), box.yMinimum(), box.yMaximum()]
    text = ",".join(map(repr, numbers))
    return f"{text} [{crs.toWkt()}]" if crs.isValid() else text


def input_files(algorithm: QgsProcessingAlgorithm, given: dict[str, Any], context: QgsProcessingContext) -> list[str]:
    """Return the input paths. Entries are resolved one by one, since QGIS silently drops a bad one from a list."""
    entries = given.get("INPUT") or []
    if isinstance(algorithm.parameterDefinition("INPUT"), QgsProcessingParameterFile):
        return [algorithm.parameterAsFile(given, "INPUT", context)]
    files = []
    for entry in entries if isinstance(entries, list) else [entries]:
        # A path is passed on as it is, because opening hundreds of files as layers would freeze QGIS.
        if isinstance(entry, str) and Path(entry).is_absolute() and Path(entry).is_file():
            files.append(entry)
            continue
        layers = algorithm.parameterAsLayerList({"INPUT": entry}, "INPUT", context)
        files += [raster_file(layer) for layer in layers] or [str(entry)]
    return files + ([algorithm.parameterAsFile(given, FOLDER, context)] if given.get(FOLDER) else [])


def raster_file(layer: QgsMapLayer) -> str:
    """Return a layer's file. Jobs read the file itself, because QGIS resamples rotated rasters on the fly."""
    if layer.providerType() != "gdal":
        raise QgsProcessingException(f"The layer {layer.name()} is not a raster file. Export it as a GeoTIFF first.")
    parts = QgsProviderRegistry.instance().decodeUri("gdal", layer.source())
    return str(layer.source() if parts.get("layerName") or parts.get("vsiPrefix") else parts["path"])


def _geopackage(layer: QgsVectorLayer | None, context: QgsProcessingContext) -> str | None:
    """Return the layer's own GeoPackage, or an exported copy if it has another format or unsaved edits."""
    if layer is None:
        return None
    return (
        _file(layer) if _file(layer).lower().endswith(".gpkg") and not layer.isModified() else _exported(layer, context)
    )


def _file(layer: QgsMapLayer) -> str:
    return str(QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path", ""))


def _exported(layer: QgsVectorLayer, context: QgsProcessingContext) -> str:
    """Write the layer to a temporary GeoPackage, with its filter and unsaved edits, and return the path."""
    path = QgsProcessingUtils.generateTempFilename("layer.gpkg")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerOptions = "GPKG", ["FID=bandlock_id"]
    error, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, context.transformContext(), options)
    if error != QgsVectorFileWriter.WriterError.NoError:
        raise QgsProcessingException(f"The layer {layer.name()} cannot be read: {message}")
    return str(path)
