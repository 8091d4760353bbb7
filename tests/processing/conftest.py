import pytest
from qgis.core import QgsApplication, QgsProject

from bandlock.processing.provider import BandlockProvider


@pytest.fixture(autouse=True)
def provider(qgis_app, qgis_processing):
    provider = BandlockProvider()
    provider.register()
    yield provider
    QgsProject.instance().clear()
    QgsApplication.processingRegistry().removeProvider(provider)
