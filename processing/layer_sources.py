"""The file that a job must read to see a layer as QGIS shows it, with the user's CRS, nodata values and filter."""

from __future__ import annotations

import hashlib
import math
import sys
from collections.abc import Sequence
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ..core import InputError

INLINE_VRT = "vrt://"


def layers_by_source(project: QgsProject | None) -> dict[str, QgsMapLayer]:
    """QGIS's dialogs pass a layer as the text of its source, which alone says nothing of the user's settings."""
    return {layer.source(): layer for layer in project.mapLayers().values()} if project else {}


def require_not_loaded(outputs: Sequence[object], project: QgsProject | None) -> None:
    """Windows cannot replace a file that QGIS has loaded, so the layer is named before the work starts."""
    loaded = {Path(source.split("|")[0]): layer for source, layer in layers_by_source(project).items()}
    for output in outputs if sys.platform == "win32" else ():
        path = output.sink.staticValue() if isinstance(output, QgsProcessingOutputLayerDefinition) else output
        if isinstance(path, str) and (layer := loaded.get(Path(path))) is not None:
            raise QgsProcessingException(
                f"{path} is open as the layer {layer.name()}. Remove that layer, or choose another name."
            )


def raster_file(layer: QgsMapLayer) -> str:
    """Return a layer's file, or a VRT that stands for it. Jobs read no layer, because QGIS resamples on the fly."""
    if layer.providerType() != "gdal":
        raise QgsProcessingException(f"The layer {layer.name()} is not a raster file. Export it as a GeoTIFF first.")
    parts = QgsProviderRegistry.instance().decodeUri("gdal", layer.source())
    is_inline = layer.source().startswith(INLINE_VRT)
    source = str(layer.source() if is_inline or parts.get("layerName") or parts.get("vsiPrefix") else parts["path"])
    try:
        return _with_overrides(layer, source, is_inline=is_inline) if layer.isValid() else source
    except InputError as error:
        raise QgsProcessingException(str(error)) from None


def _with_overrides(layer: QgsRasterLayer, source: str, *, is_inline: bool) -> str:
    """A stand-in is kept in the user's profile, since saved solutions name it. It has its source's name."""
    provider, bands = layer.dataProvider(), range(1, layer.bandCount() + 1)
    # QGIS may give a raster that has no place at all the project's CRS, which does not make its pixels metres.
    is_placed = provider.crs().isValid() or (layer.extent().xMinimum(), layer.extent().yMaximum()) != (0, 0)
    crs_wkt = layer.crs().toWkt() if is_placed and layer.crs().isValid() and layer.crs() != provider.crs() else ""
    ranges = [[_closed_range(each.min(), each.max()) for each in provider.userNoDataValues(band)] for band in bands]
    ignores = [provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band) for band in bands]
    if not (is_inline or crs_wkt or any(ranges) or any(ignores)):
        return source
    from ..core.io.outputs.staging import make_folder
    from ..core.io.raster.stand_ins import Overrides, write_with_overrides  # imported late, because it needs GDAL

    overrides, original = Overrides(crs_wkt, ranges, ignores), Path(source.removeprefix(INLINE_VRT).partition("?")[0])
    state = original.stat().st_mtime_ns if original.is_file() else 0
    mark = hashlib.sha256(repr((source, state, overrides)).encode()).hexdigest()[:16]
    path = Path(QgsApplication.qgisSettingsDirPath()) / "bandlock" / "layers" / mark / f"{original.stem}.vrt"
    if not path.exists():
        make_folder(path.parent)
        write_with_overrides(source, path, overrides)
    return str(path)


def _closed_range(low: float, high: float) -> tuple[float, float]:
    """In QGIS, an end that is NaN is open."""
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def geopackage_of(layer: QgsVectorLayer, context: QgsProcessingContext) -> str:
    """Return the layer's own GeoPackage, or an exported copy if it has another format, a filter or unsaved edits."""
    file = str(QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path", ""))
    is_as_saved = file.lower().endswith(".gpkg") and not (layer.isModified() or layer.subsetString())
    return file if is_as_saved else exported(layer, context)


def exported(layer: QgsVectorLayer, context: QgsProcessingContext) -> str:
    """Write the layer to a temporary file, with its filter and unsaved edits: a GeoPackage, or a CSV for a table."""
    path = QgsProcessingUtils.generateTempFilename("layer.gpkg" if layer.isSpatial() else "table.csv")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerOptions = ("GPKG", ["FID=bandlock_id"]) if layer.isSpatial() else ("CSV", [])
    options.fileEncoding = "UTF-8"
    error, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, context.transformContext(), options)
    if error != QgsVectorFileWriter.WriterError.NoError:
        raise QgsProcessingException(f"The layer {layer.name()} cannot be read: {message}")
    return str(path)


def table_file(layer: QgsVectorLayer, context: QgsProcessingContext) -> str:
    """Return a CSV layer's own file if it is shown whole, since Bandlock reads more kinds of CSV than QGIS does."""
    file = str(QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path", ""))
    is_as_saved = Path(file).suffix.lower() in (".csv", ".txt", ".tsv") and not (
        layer.isModified() or layer.subsetString()
    )
    return file if is_as_saved and not layer.isSpatial() else exported(layer, context)
