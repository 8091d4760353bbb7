"""Runs inside the QGIS desktop: a whole sitting at the dock, as a user would have it."""

import os
import shlex
import sys
import threading
from pathlib import Path

import numpy as np
from qgis import utils
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAction, QApplication

sys.path.append(os.environ["BANDLOCK_TEST_SUPPORT"])
import cameras
import desktop as d
import simulator as sim
from desktop import canvas, click, named, picture, wait_until

project, CONTROL = QgsProject.instance(), Qt.KeyboardModifier.ControlModifier
NIR = 3


def bench():
    return d.dock().workbench


def panel(job="align"):
    return d.panel_of(job)


def start(job, button="run"):
    earlier = panel(job)
    click(button)
    d.wait_for_runs()
    assert panel(job) not in (None, earlier), bench()._message.text()


def run_job(job, button="run"):
    start(job, button)
    return settled(job)


def settled(job="align"):
    wait_until(lambda: not panel(job).session.is_busy)
    QTest.qWait(100)
    return panel(job).session


def names():
    return [layer.name() for layer in project.layerTreeRoot().children()[0].findLayers()]


def open_dock():
    d.open_dock()
    assert not named("run").isEnabled()
    picture("empty", d.dock())


def align():
    click("sample")
    wait_until(lambda: bench().page.table.rowCount() == 4)
    table = bench().page.table
    assert [table.item(NIR, column).text() for column in (1, 2, 3)] == ["NIR", "833", "2020-01-01 12:00:00.033"]
    table.setCurrentCell(NIR, 2)
    d.key(table, Qt.Key.Key_F2)
    QTest.keyClicks(QApplication.focusWidget(), "842")
    QTest.keyClick(QApplication.focusWidget(), Qt.Key.Key_Return)
    QTest.qWait(200)
    click("copy")
    words = shlex.split(QApplication.clipboard().text())
    assert words[:3] == ["qgis_process", "run", "bandlock:alignbands"]
    assert sum(word.startswith("INPUT=") for word in words) == 4
    picture("jobs", d.dock())
    session = run_job("align")
    assert [str(band.status) for band in session.result.bands] == ["aligned", "reference", "aligned", "aligned"]
    assert session.result.bands[NIR].wavelength_nm == 842
    assert [name.split(" \N{MULTIPLICATION SIGN}")[0] for name in names()] == [
        "Tie points",
        "Residuals",
        "Error map",
        "Aligned stack",
    ]
    assert d.dock().width() <= 350, d.dock().width()
    assert d.window.height() <= 768


def switch_off_and_undo():
    session, points = settled(), panel().evidence.points
    d.click_entry(NIR)
    wait_until(lambda: points.featureCount() == len(session.result.bands[NIR].tie_points))
    d.press_action("select")
    worst = int(np.argmax(session.rows.lengths_px * (session.rows.points.state == "check")))
    d.click_map(session.rows.on_map[worst])
    assert session.selection.tolist() == [worst]
    assert len(named("points").selectionModel().selectedRows()) == points.selectedFeatureCount() == 1
    wait_until(lambda: len(panel().magnifier.images) == 3)
    picture("review")
    before = named("verdicts").currentItem().text(2), session.result.bands[NIR].rmse_px
    d.key(canvas, Qt.Key.Key_X)
    assert settled().result.bands[NIR].rmse_px < before[1]
    assert named("verdicts").currentItem().text(2) == f"{session.result.bands[NIR].rmse_px:.2f}"
    assert points.selectedFeatures()[0]["state"] == "disabled"
    d.key(named("points"), Qt.Key.Key_Z, CONTROL)
    assert settled().result.bands[NIR].rmse_px == before[1]
    d.key(canvas, Qt.Key.Key_Z, CONTROL | Qt.KeyboardModifier.ShiftModifier)
    assert settled().result.bands[NIR].rmse_px < before[1]
    d.click_row("points", 5)
    assert points.selectedFeatures()[0]["residual_px"] == np.sort(session.rows.lengths_px)[-6]
    d.key(named("points"), Qt.Key.Key_N)
    assert points.selectedFeatures()[0]["residual_px"] <= np.sort(session.rows.lengths_px)[-7]


def other_edits():
    session = settled()

    def count(state):
        return int((settled().rows.points.state == state).sum())

    middle = session.rows.on_map[len(session.rows) // 2]
    d.drag_map(middle, middle + 8, middle + [12, 9])
    assert count("manual") == 1
    assert np.abs(session.rows.on_map[session.selection[0]] - middle - [12, 9]).max() < 1.5
    d.press_action("undo")
    d.press_action("area")
    d.drag_map((100, -100), (250, -100), (250, -250), (100, -250))
    inside = (np.abs(settled().rows.on_map - [175, -175]) < 73).all(1)
    assert inside.any()
    assert set(session.rows.points.state[inside]) == {"disabled"}
    d.press_action("add")
    place = session.rows.on_map[np.argmax(session.rows.points.score)]
    d.click_map(place)
    wait_until(panel().overlay.picture.isVisible)
    assert panel().tool.first_click is not None
    picture("adding")
    d.click_map(place + 2)
    assert count("manual") == 1
    assert session.rows.lengths_px[session.selection[0]] < 0.6  # snapped back from 2.8 px
    d.press_action("select")
    d.tab("views", 3)
    picture("fit", d.dock())
    d.choose("model", "affine")
    assert settled().result.bands[NIR].model == "affine"
    off = count("disabled")
    click("above")
    assert count("disabled") > off
    d.tab("views", 1)
    picture("scatter", d.dock())


def compare():
    d.tab("views", 2)
    overlay, seen = panel().overlay, []
    for mode, when in [(mode, "After aligning") for mode in ("Flicker", "Swipe", "Checkerboard", "Red and cyan")] + [
        ("Red and cyan", "Before aligning")
    ]:
        d.choose("view_mode", mode)
        d.choose("view_when", when)
        wait_until(lambda: not overlay.background.is_busy and overlay.picture.isVisible())
        if mode == "Swipe":
            d.drag_map((300, -200), (200, -200))
        seen.append(overlay.picture.pixmap().toImage())
        assert all(image != seen[-1] for image in seen[:-1])
        picture(f"{mode.split()[0]}-{when.split()[0]}".lower())
    d.choose("view_mode", "Off")
    assert not overlay.picture.isVisible()
    d.choose("view_vectors", "Shifts (before)")
    assert names()[1] == "Shifts \N{MULTIPLICATION SIGN} 1"
    picture("shifts")
    d.key(named("view_factor"), Qt.Key.Key_Right)
    assert names()[1] == "Shifts \N{MULTIPLICATION SIGN} 2"


def error_map():
    layer = panel().evidence.errors

    def share(state):
        settled()
        return np.mean([feature["state"] == state for feature in layer.getFeatures()])

    d.choose("view_vectors", "Residuals (after)")
    assert not layer.featureCount()
    QTest.mouseClick(named("view_errors"), d.LEFT, pos=QPoint(8, 8))
    assert (names()[2], share("agrees") > 0.6) == ("Error map: NIR", True)
    d.tab("views", 3)
    d.choose("model", "shift")  # which cannot follow the band's rotation
    d.tab("views", 2)
    assert share("disagrees") > 0.3
    d.key(named("view_factor"), Qt.Key.Key_Home)  # long arrows would hide the cells
    picture("errors")
    d.click_entry(0)
    assert share("agrees") > 0.6
    assert names()[2] == "Error map: Blue"
    d.click_entry(NIR)
    d.tab("views", 3)
    d.choose("model", "affine")
    d.tab("views", 2)
    assert share("agrees") > 0.6
    project.layerTreeRoot().findLayer(layer.id()).setItemVisibilityChecked(False)
    assert not named("view_errors").isChecked()


def apply():
    preview = settled().result.bands[NIR]
    session = run_job("align", "apply")
    assert (session.result.bands[NIR].model, session.is_edited) == ("affine", False)
    assert abs(session.result.bands[NIR].rmse_px - preview.rmse_px) < 0.005
    assert len(names()) == 4
    assert session.result.error_map.is_file()


def mosaic():
    d.tab("tabs", 0)
    d.choose("job", "Mosaic")
    click("sample")
    wait_until(lambda: len(bench().page.table.files()) == 16)
    picture("mosaic-jobs", d.dock())
    click("run")
    wait_until(lambda: bench()._bar.value() > 3)
    picture("running", d.dock())
    click("cancel")
    wait_until(lambda: not bench().runner.is_running)
    assert "Cancelled" in named("message").text()
    assert panel("mosaic") is None
    session = run_job("mosaic")
    assert str(session.result.status) == "aligned"
    assert names()[2:] == ["Footprints", "Error map", "Mosaic"]
    for group in project.layerTreeRoot().children()[1:]:
        group.setItemVisibilityChecked(False)
    d.click_entry(4)
    d.press_action("select")
    d.click_map(session.result.frames[14].outline.mean(0) * [1, -1])
    assert session.entries[session.entry].shot == 15
    d.choose("pairs", named("pairs").itemText(1))
    assert len(session.rows.keys) == 1
    d.key(canvas, Qt.Key.Key_N)
    picture("mosaic")
    d.tab("views", 3)
    click("leave_out")
    assert str(settled("mosaic").result.frames[14].status) == "failed"
    assert named("verdicts").currentItem().text(1) == "left out"
    session = run_job("mosaic", "apply")
    assert session.result.bands[2].frames == 3
    assert session.result.pairs.is_file()
    assert "left out" in session.result.html.read_text()


def report():
    d.tab("tabs", 0)
    d.choose("job", "Misalignment report")
    click("sample")
    wait_until(lambda: len(bench().page.table.files()) == 24)
    d.choose("report_sensor", "diwata-2-hpt")
    picture("report-jobs", d.dock())
    start("report")
    assert "has drifted: NIR dx" in named("summary").toPlainText()
    assert names() == ["Band footprints", "Common area"]
    picture("report")
    utils.iface.newProject(False)


def panel_and_correct():
    radiance = sim.view(sim.fields()[3]) / 40_000
    radiance[100:160, 150:220] = 0.03
    project.addMapLayer(QgsRasterLayer(str(cameras.micasense(d.FOLDER / "IMG_0000_4.tif", radiance)), "IMG_0000_4"))
    d.tab("tabs", 0)
    d.choose("job", "Calibrate from a panel")
    wait_until(lambda: bench().page.is_ready)
    canvas.zoomToFullExtent()
    QTest.keyClicks(named("calibrate-panel_reflectance"), "0.6")
    click("draw_panel")
    d.drag_map((155, -105), (200, -140), (215, -155))
    box = [int(edge) for edge in named("calibrate-panel_box").text().split(",")]
    assert np.abs(np.array(box) - [155, 105, 215, 155]).max() <= 1, box
    page = bench().page
    assert page.outline.isVisible()
    picture("panel")
    start("calibrate-panel")
    assert page.outline is None
    click("next_align")
    calibration = named("align_calibration").filePath()
    d.choose("job", "Correct to radiance or reflectance")
    named("correct_calibration").setFilePath(calibration)
    picture("correct", d.dock())
    start("correct")
    corrected = project.mapLayersByName("Corrected image")[0]
    assert abs(sim.read(corrected.source())[0, 130, 180] - 0.6) < 1e-3
    utils.iface.newProject(False)


def georeference():
    d.tab("tabs", 0)
    d.choose("job", "Georeference")
    click("sample")
    wait_until(lambda: len(bench().page.inputs()) == 1 and named("georeference_to").currentLayer())
    assert bench().page.table.files() == bench().page.inputs()
    picture("georeference-jobs", d.dock())
    session = run_job("georeference")
    assert str(session.result.status) == "aligned"
    d.press_action("select")
    d.key(canvas, Qt.Key.Key_N)
    wait_until(lambda: len(panel("georeference").magnifier.images) == 3)
    picture("georeference")
    d.key(canvas, Qt.Key.Key_X)
    assert (settled("georeference").rows.points.state == "disabled").sum() == 1
    d.press_action("add")
    place = session.rows.on_map[np.argmax(session.rows.points.score)]
    d.click_map(place)
    wait_until(panel("georeference").overlay.picture.isVisible)
    d.click_map(place + 15)
    assert settled("georeference").rows.lengths_px[session.selection[0]] < 0.3
    session = run_job("georeference", "apply")
    assert {"disabled", "manual"} < set(session.rows.points.state)
    assert names()[-1] == "Georeferenced image"
    assert project.mapLayersByName("Georeferenced image")[0].crs().authid() == "EPSG:32618"
    utils.iface.newProject(False)


def save_and_reopen():
    session = settled("mosaic")
    d.click_entry(5)
    d.click_row("points", 0)
    d.key(named("points"), Qt.Key.Key_X)
    assert (settled("mosaic").rows.points.state == "disabled").sum() == 1
    rmse_px = session.result.frames[1].verdict.rmse_px
    assert project.write(str(d.FOLDER / "saved.qgz"))
    utils.iface.newProject(False)
    assert not bench().results.panels
    assert utils.iface.addProject(str(d.FOLDER / "saved.qgz"))
    wait_until(lambda: panel("mosaic"))
    return rmse_px


def is_restored(rmse_px):
    session = settled("mosaic")
    assert session.is_edited
    assert sum(int((link.points.state == "disabled").sum()) for link in session.result.links) == 1
    assert abs(session.result.frames[1].verdict.rmse_px - rmse_px) < 1e-3
    assert settled("align").result.bands[NIR].model == "affine"
    assert panel("align").evidence.points.featureCount() > 500
    assert len(project.mapLayers()) == 4 + 16 + 4 + 5


def start_a_run():
    d.dock().show()
    d.tab("tabs", 0)
    d.choose("job", "Mosaic")
    wait_until(lambda: bench().page.is_ready and not bench().page.table.is_busy)
    click("run")
    wait_until(lambda: bench()._bar.value() > 0)


def unload_in_a_run(items):
    start_a_run()
    utils.unloadPlugin("bandlock")
    QTest.qWait(500)
    assert d.dock() is None
    assert d.window.findChild(QAction, "BandlockAction") is None
    assert QgsApplication.processingRegistry().providerById("bandlock") is None
    assert not QgsApplication.taskManager().countActiveTasks()
    assert len(canvas.scene().items()) == items
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("ThreadPool")]
    assert utils.loadPlugin("bandlock")
    assert utils.startPlugin("bandlock")
    wait_until(lambda: panel("mosaic"))


def remove_things_in_a_run():
    start_a_run()
    project.removeMapLayer(panel("align").evidence.points.id())
    panel("align").session.show(NIR)
    panel("align").session.select_next_worst()
    QTest.qWait(100)
    project.removeMapLayers([layer.id() for layer in project.mapLayersByName("Mosaic")])
    assert panel("mosaic") is None
    utils.iface.newProject(False)
    wait_until(lambda: not bench().runner.is_running)
    QTest.qWait(300)
    assert not project.mapLayers()
    assert not list(Path(d.FOLDER).rglob(".bandlock-*"))


def drive():
    items = len(canvas.scene().items())
    for step in (open_dock, align, switch_off_and_undo, other_edits, compare, error_map, apply, mosaic):
        step()
    rmse_px = save_and_reopen()
    is_restored(rmse_px)
    unload_in_a_run(items)
    is_restored(rmse_px)
    remove_things_in_a_run()
    georeference()
    report()
    panel_and_correct()
    return {"finished": True}


d.run(drive)
