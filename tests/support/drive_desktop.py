"""Runs inside the QGIS desktop: aligns loaded layers from the algorithm's dialog, and notes what is on the map."""

import importlib
import os
import sys

from qgis import processing, utils
from qgis.core import QgsApplication, QgsExpressionContextUtils, QgsProject, QgsRasterLayer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QPlainTextEdit, QPushButton

sys.path.append(os.environ["BANDLOCK_TEST_SUPPORT"])
import desktop
from desktop import FOLDER, wait_until


def describe(layer):
    extent = layer.extent()
    return {
        "name": layer.name(),
        "renderer": layer.renderer().type(),
        "bands": layer.renderer().usesBands() if isinstance(layer, QgsRasterLayer) else None,
        "extent": [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()],
        "crs": layer.crs().authid(),
        "exaggeration": QgsExpressionContextUtils.layerScope(layer).variable("bandlock_exaggeration"),
    }


def install(archive):
    """As QGIS's own installer does, less its questions about dependencies."""
    from pyplugin_installer.unzip import unzip

    assert "bandlock" not in utils.available_plugins
    unzip(archive, os.path.join(QgsApplication.qgisSettingsDirPath(), "python", "plugins"))  # noqa: PTH118
    importlib.invalidate_caches()
    utils.updateAvailablePlugins()
    assert utils.loadPlugin("bandlock")
    assert utils.startPlugin("bandlock")
    assert desktop.dock().widget() is None, "the dock was filled before anyone opened it"


def drive():
    if archive := os.environ.get("BANDLOCK_TEST_ZIP"):
        install(archive)
    iface, project = utils.iface, QgsProject.instance()
    iface.mainWindow().setGeometry(0, 0, 1400, 900)
    notices = [item.text() for item in iface.messageBar().items()]
    if os.environ.get("BANDLOCK_TEST_NOTICE"):
        desktop.dock().show()
        QTest.qWait(300)
        iface.mainWindow().grab().save(str(FOLDER / "notice.png"))
        return {
            "command": desktop.dock().findChild(QPlainTextEdit).toPlainText(),
            "notices": notices,
            "algorithm": bool(QgsApplication.processingRegistry().algorithmById("bandlock:alignbands")),
        }
    inputs = [iface.addRasterLayer(str(path), path.stem) for path in sorted((FOLDER / "frames").glob("*.tif"))]
    dialog = processing.createAlgorithmDialog("bandlock:alignbands", {"INPUT": [layer.id() for layer in inputs]})
    dialog.resize(900, 720)
    dialog.show()
    QTest.qWait(300)
    dialog.grab().save(str(FOLDER / "dialog.png"))
    next(button for button in dialog.findChildren(QPushButton) if button.text() == "Run").click()
    wait_until(lambda: len(project.mapLayers()) >= len(inputs) + 5)
    QTest.qWait(500)
    dialog.grab().save(str(FOLDER / "log.png"))
    dialog.close()
    project.removeMapLayers([layer.id() for layer in inputs])
    layers = [node.layer() for node in project.layerTreeRoot().findLayers()]
    iface.messageBar().clearWidgets()
    iface.mapCanvas().zoomToFullExtent()
    QTest.qWait(300)
    iface.mapCanvas().waitWhileRendering()
    QTest.qWait(500)
    iface.mainWindow().grab().save(str(FOLDER / "desktop.png"))
    seen = {"layers": [describe(layer) for layer in layers], "plugin": sys.modules["bandlock"].__file__}
    utils.unloadPlugin("bandlock")
    seen["unloaded"] = QgsApplication.processingRegistry().providerById("bandlock") is None
    return seen


desktop.run(drive)
