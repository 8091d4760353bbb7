"""Runs inside the QGIS desktop: a capture with parallax, from the toolbox and from the dock."""

import os
import sys

import numpy as np
from qgis import processing, utils
from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QImage
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QPushButton

sys.path.append(os.environ["BANDLOCK_TEST_SUPPORT"])
import desktop as d
import known_relief
import relief
from desktop import canvas, click, picture, wait_until

project = QgsProject.instance()
RED = 2  # the dock orders the bands by wavelength
ROOF, PLAIN, NOT_MEASURED, BEHIND_THE_TOWER = (200, -140), (60, -170), (130, -10), (223, -140)


def panel():
    return next(iter(d.dock().workbench.results.panels.values()), None)


def run_job(button):
    earlier = panel()
    click(button)
    wait_until(lambda: panel() not in (None, earlier) and not panel().session.is_busy, 120)
    return panel().session


def colour_at(place):
    QTest.qWait(500)
    canvas.waitWhileRendering()
    QTest.qWait(300)
    return canvas.grab().toImage().pixelColor(d.on_screen(place)).name()


def check_height_layer(name):
    """It lies on the stack, unticked. Once it is ticked, only the cells that were not measured stay as they were."""
    (layer,), (stack,) = project.mapLayersByName("Relative height"), project.mapLayersByName("Aligned stack")
    order = [node.layerId() for node in project.layerTreeRoot().findLayers()]
    node = project.layerTreeRoot().findLayer(layer.id())
    assert (order.index(stack.id()) - order.index(layer.id()), node.isVisible()) == (1, False)
    assert (layer.extent(), layer.crs()) == (stack.extent(), stack.crs())
    for other in project.layerTreeRoot().findLayers():
        other.setItemVisibilityChecked(other.layer() is stack)
    canvas.zoomToFullExtent()
    uncovered = colour_at(NOT_MEASURED)
    node.setItemVisibilityChecked(True)
    node.setExpanded(True)
    assert [colour_at(place) for place in (ROOF, PLAIN, NOT_MEASURED)] == ["#fde725", "#440154", uncovered]
    picture(name)


def from_the_toolbox(files):
    dialog = processing.createAlgorithmDialog("bandlock:alignbands", {"INPUT": list(map(str, files))})
    dialog.show()
    next(button for button in dialog.findChildren(QPushButton) if button.text() == "Run").click()
    wait_until(lambda: len(project.mapLayers()) == 6)
    QTest.qWait(500)
    dialog.close()
    check_height_layer("relief-toolbox")
    utils.iface.newProject(False)


def compared(when):
    """Return the overlay in red and cyan, as an array of RGBA."""
    overlay = panel().overlay
    d.choose("view_when", when)
    wait_until(lambda: not overlay.background.is_busy and overlay.picture.isVisible())
    picture(f"relief-{when.split()[0].lower()}")
    image = overlay.picture.pixmap().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
    return np.frombuffer(image.constBits().asstring(image.sizeInBytes()), "u1").reshape(image.height(), -1, 4)


def compare():
    d.click_entry(RED)
    d.tab("views", 2)
    d.choose("view_mode", "Red and cyan")
    corner, far_corner = d.on_screen((183, -123)), d.on_screen((217, -157))
    roof = np.s_[corner.y() : far_corner.y(), corner.x() : far_corner.x()]
    before, after = compared("Before aligning"), compared("After aligning")
    alike = [np.corrcoef(image[roof][..., :2].reshape(-1, 2).T)[0, 1] for image in (before, after)]
    assert alike[0] < 0.3 < 0.65 < alike[1], alike  # the two bands also differ in colour
    hidden = d.on_screen(BEHIND_THE_TOWER)
    assert np.ptp(after[hidden.y(), hidden.x(), :3]) == 0  # a coloured rim would look like misalignment
    d.choose("view_mode", "Off")


def from_the_dock(files):
    for file in files:
        utils.iface.addRasterLayer(str(file), file.stem)
    for other in d.window.findChildren(QDockWidget):
        other.setVisible(other.objectName() == "Layers")
    d.press_action("BandlockAction", d.window)
    d.window.resizeDocks([d.dock(), d.window.findChild(QDockWidget, "Layers")], [350, 230], Qt.Orientation.Horizontal)
    wait_until(lambda: d.dock().workbench.page.table.rowCount() == len(files))
    run_job("run")
    compare()
    d.tab("views", 0)
    d.click_row("points", 0)
    d.key(d.named("points"), Qt.Key.Key_X)
    assert relief.error_px(1, run_job("apply").result.bands[RED]) < 0.05
    assert project.write(str(d.FOLDER / "saved.qgz"))
    utils.iface.newProject(False)
    assert utils.iface.addProject(str(d.FOLDER / "saved.qgz"))
    assert relief.error_px(1, wait_until(panel).session.result.bands[RED]) < 0.05
    check_height_layer("relief-dock")


def drive():
    d.window.setGeometry(0, 0, 1366, 768)
    files = relief.capture(d.FOLDER)
    with known_relief.instead_of_matching():
        from_the_toolbox(files)
        from_the_dock(files)
    return {"finished": True}


d.run(drive)
