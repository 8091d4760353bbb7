"""The `bandlock` entry of the toolbox."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..core.catalogue import JOBS
from ..core.version import VERSION
from .algorithm import JobAlgorithm
from .assets import assets, icon
from .models import shipped_models


class BandlockProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "bandlock"

    def name(self) -> str:
        return "Bandlock"

    def versionInfo(self) -> str:
        return VERSION

    def icon(self) -> QIcon:
        return icon()

    def svgIconPath(self) -> str:
        return str(assets()["icon"])

    def loadAlgorithms(self) -> None:
        for job in JOBS:
            self.addAlgorithm(JobAlgorithm(job))
        for model in shipped_models() if QgsApplication.processingRegistry().providerById(self.id()) else ():
            self.addAlgorithm(model)

    def register(self) -> None:
        QgsApplication.processingRegistry().addProvider(self)
        self.refreshAlgorithms()  # the shipped models can load only once the provider is registered

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff", "vrt"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        return [
            ("VRT" if extension == "vrt" else "GTiff", extension)
            for extension in self.supportedOutputRasterLayerExtensions()
        ]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg"]

    def supportsNonFileBasedOutput(self) -> bool:
        return False
