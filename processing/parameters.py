"""A job's options as Processing parameters, and their values back as the options of `core`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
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
    QgsRasterLayer,
    QgsVectorLayer,
)

from ..core.catalogue.declarations import FORMATS, LAYERS, NUMERIC, Job, Kind, Option
from . import compat
from .basemaps import Basemap, is_basemap
from .layer_sources import geopackage_of, layers_by_source, raster_file, table_file
from .parameter_kinds import GeoTiffDestination, UsualLayers, UsualRaster, is_empty

LEAST = {Kind.NUMBER: -1e9, Kind.POSITIVE: 0, Kind.COUNT: 1}
FOLDER = "FOLDER"


def definitions(job: Job) -> list[QgsProcessingParameterDefinition]:
    """Return a job's parameters: its inputs, then its options, then its outputs."""
    options = sorted((job.output, *job.options), key=lambda option: option.is_output)
    if job.inputs.kind in (Kind.FILE_IN, Kind.FOLDER_IN):
        return list(map(_definition, (job.inputs, *options)))
    if job.takes_folder or job.inputs.is_usual:
        inputs = [UsualLayers("INPUT", job.inputs.label, compat.RASTER, defaultValue=[])]
    else:
        inputs = [
            QgsProcessingParameterMultipleLayers(
                "INPUT", job.inputs.label, compat.RASTER, optional=not job.inputs.required
            )
        ]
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
    elif option.kind == Kind.RASTER and option.is_usual:
        parameter = UsualRaster(name, label, defaultValue="")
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
        maker = QgsProcessingParameterRasterDestination if option.other_suffix else GeoTiffDestination
        parameter = maker(name, label, optional=optional)
    elif option.suffix == ".gpkg":
        parameter = QgsProcessingParameterVectorDestination(name, label, optional=optional)
    elif option.kind == Kind.FILE_OUT:
        parameter = QgsProcessingParameterFileDestination(name, label, files, optional=optional)
    else:
        parameter = QgsProcessingParameterString(name, label, option.default, optional=optional)
    parameter.setHelp(option.help)
    if option.advanced:
        parameter.setFlags(parameter.flags() | compat.ADVANCED)
    return parameter


def value(
    option: Option, algorithm: QgsProcessingAlgorithm, given: dict[str, Any], context: QgsProcessingContext
) -> object:
    """Return a parameter's value as `core` takes it, or None if it was not given."""
    name = option.name.upper()
    if is_empty(given.get(name)):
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
        loaded = layers_by_source(context.project()).get(given[name]) if isinstance(given[name], str) else None
        if loaded is None and isinstance(given[name], str) and Path(given[name]).is_file():
            return given[name]
        layer = algorithm.parameterAsLayer(given, name, context) if loaded is None else loaded
        if layer is None:
            return algorithm.parameterAsString(given, name, context)
        if isinstance(layer, QgsVectorLayer):
            return table_file(layer, context)
        return Basemap(layer) if is_basemap(layer) and option.takes_basemap else raster_file(layer)
    if option.kind == Kind.FILE_IN and option.suffix == ".gpkg":
        layer = algorithm.parameterAsVectorLayer(given, name, context)
        return str(given[name]) if layer is None else geopackage_of(layer, context)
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
    if isinstance(given[name], str) and "," in given[name]:
        numbers_text, _, crs_text = given[name].strip().removesuffix("]").partition("[")
        crs = QgsCoordinateReferenceSystem(crs_text)  # only QGIS knows the user's own, such as USER:100001
        return f"{numbers_text}[{crs.toWkt()}]" if crs.isValid() and not crs_text.startswith("EPSG:") else given[name]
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
    files, loaded = [], layers_by_source(context.project())
    for entry in entries if isinstance(entries, list) else [entries]:
        # A path is passed on as it is, because opening hundreds of files as layers would freeze QGIS.
        if isinstance(entry, str) and Path(entry).is_absolute() and Path(entry).is_file():
            files.append(raster_file(loaded[entry]) if isinstance(loaded.get(entry), QgsRasterLayer) else entry)
            continue
        layers = algorithm.parameterAsLayerList({"INPUT": entry}, "INPUT", context)
        files += [raster_file(layer) for layer in layers] or [str(entry)]
    return files + ([algorithm.parameterAsFile(given, FOLDER, context)] if given.get(FOLDER) else [])
