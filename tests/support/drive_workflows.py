"""Runs inside the QGIS desktop: the one workflow that BANDLOCK_TEST_WORKFLOW names, from its files to its result."""

import csv
import os
import shutil
import sys
from pathlib import Path

import numpy as np
from qgis import processing, utils
from qgis.core import QgsApplication, QgsFeature, QgsGeometry, QgsPoint, QgsPointXY, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QPoint, Qt, QUrl
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDialogButtonBox, QPushButton, QScrollArea

sys.path.append(os.environ["BANDLOCK_TEST_SUPPORT"])
import desktop as d
import maps
import products
import simulator as sim
import surveys
from desktop import bench, canvas, click, named, picture, wait_until

project = QgsProject.instance()


def load(*files):
    return [utils.iface.addRasterLayer(str(file), file.stem) for file in files]


def listed():
    wait_until(lambda: not bench().inputs.table.is_busy)
    return bench().page.inputs()


def run(button="run"):
    click(button)
    d.wait_for_runs()
    assert not bench()._message.text(), bench()._message.text()


def settled():
    session = bench().results.panels[bench().results.current.key].session
    wait_until(lambda: not session.is_busy)
    QTest.qWait(100)
    return session


def pick(name, text):
    """From a combo box, with two clicks."""
    box = named(name)
    QTest.mouseClick(box, d.LEFT)
    QTest.qWait(600)  # Qt ignores a release that comes at once
    item = box.view().visualRect(box.model().index(box.findText(text, Qt.MatchFlag.MatchStartsWith), 0))
    QTest.mouseClick(box.view().viewport(), d.LEFT, pos=item.center())
    assert box.currentText().startswith(text)


def click_in(name, x, y):
    view = named(name)
    view.waitWhileRendering()
    at = view.getCoordinateTransform().transform(QgsPointXY(float(x), float(y)))
    QTest.mouseClick(view.viewport(), d.LEFT, pos=QPoint(round(at.x()), round(at.y())))


def accept_points():
    QTest.mouseClick(
        named("control_points").findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Ok), d.LEFT
    )


def folder_to_ndvi():
    """Five clicks: the plugin's button, two for the page, the folder's field, and Run."""
    if not (flight := os.environ.get("BANDLOCK_TEST_FLIGHT")):
        (flight := d.FOLDER / "flight").mkdir()
        products.panel_capture(flight, 0)
        products.ground_capture(flight, 1, second=30)
    d.open_dock()
    pick("job", "Drone folder")
    QTest.mouseClick(named("folder").lineEdit(), d.LEFT)
    d.type_into(named("folder").lineEdit(), flight)
    wait_until(lambda: "IMG_0000" in named("plan").text() and listed())
    if reflectance := os.environ.get("BANDLOCK_TEST_REFLECTANCE"):
        QTest.mouseClick(named("drone_reflectance"), d.LEFT)
        d.type_into(named("drone_reflectance"), reflectance)
    picture("drone-page")
    run()
    (layer,) = project.mapLayersByName("NDVI")
    assert layer.renderer().type() == "singlebandpseudocolor"
    assert project.layerTreeRoot().findLayer(layer.id()).isVisible()
    picture("ndvi")
    if not reflectance:
        red, nir = (np.clip(sim.view(band), 10, None) for band in sim.fields()[2:])
        assert np.nanmedian(np.abs(sim.read(layer.source())[0] - (nir - red) / (nir + red))) < 0.01


def two_images():
    first, second = (
        maps.frame(d.FOLDER / f"{name}_red.tif", sim.pose(*shift), geotransform=maps.declared(), epsg=32618)[0]
        for name, shift in (("may", (5, 3)), ("june", (-4, 6)))
    )
    load(maps.SCENE, first, second)
    d.open_dock()
    d.choose("job", "Georeference")
    d.choose("georeference_to", "coast")
    for name in ("may", "june"):
        d.tab("tabs", 0)
        listed()
        pick("capture", name)
        run()
    assert [record.name for record in bench().results.records.values()] == ["may_red", "june_red"]
    pick("runs", "may_red")
    earlier = settled().result
    d.click_row("points", 0)
    assert (
        abs(
            float(named("points").model().index(0, 3).data())
            - settled().rows.points.source_xy[settled().selection[0], 0]
        )
        < 0.1
    )
    scale = canvas.scale()
    QTest.mouseDClick(
        named("points").viewport(), d.LEFT, pos=named("points").visualRect(named("points").model().index(0, 1)).center()
    )
    assert canvas.scale() < scale / 2
    count = len(settled().rows)
    d.key(named("points"), Qt.Key.Key_Delete)
    assert len(settled().rows) == count - 1
    d.press_action("add")
    place = np.array([canvas.center().x(), canvas.center().y()])
    d.click_map(place)
    d.click_map(place + 15)
    picture("georeference-review")
    assert not named("export").isEnabled()
    d.tab("tabs", 0)
    listed()
    pick("capture", "may")
    run()
    assert bench().results.current.name == "may_red-again"
    click("remove")
    pick("runs", "may_red")
    run("apply")
    assert len(bench().results.records) == 2
    (client := d.FOLDER / "client").mkdir()
    click("export")
    d.answer_file_dialog(client)
    wait_until(lambda: "Exported" in bench()._message.text())
    endings = ["georeferenced.tif", "lattice.points", "measured.points", "points.csv", "report.html"]
    assert {f"may_red_{ending}" for ending in endings} <= {file.name for file in client.iterdir()}
    (manual,) = (
        row
        for row in csv.DictReader((client / "may_red_points.csv").open(encoding="utf-8-sig"))
        if row["state"] == "manual"
    )
    assert np.hypot(float(manual["map_x"]) - place[0], float(manual["map_y"]) - place[1]) < 3
    last_point = (client / "may_red_measured.points").read_text().splitlines()[-1].split(",")
    assert (
        abs(float(last_point[0]) - float(manual["map_x"])) + abs(float(last_point[1]) - float(manual["map_y"])) < 1e-3
    )
    assert (client / "may_red_lattice.points").read_text() != earlier.anchorage.points.read_text()
    assert '<td class="n">0</td><td class="n">1</td></tr>' in (client / "may_red_report.html").read_text()


def sketch_map():
    drawing = np.full((300, 400), 255, "u1")
    drawing[50:52], drawing[:, 80:82], drawing[250:252], drawing[:, 330:332] = [0] * 4
    x0, size, _, y0, _, _ = maps.scene_geotransform()

    def true(col, row):
        return x0 + size * (200 + 1.5 * col + 0.2 * row), y0 - size * (150 + 1.5 * row - 0.2 * col)

    load(maps.SCENE, sim.write(d.FOLDER / "sketch.png", drawing, driver="PNG"))
    d.open_dock()
    d.choose("job", "Georeference")
    d.choose("georeference_to", "coast")
    assert [file.name for file in listed()] == ["sketch.png"]
    click("by_hand")
    editor = named("control_points")
    QTest.qWait(500)
    assert named("image_canvas").extent().contains(named("image_canvas").layers()[0].extent())
    for number, (col, row) in enumerate([(81, 51), (331, 251), (331, 51), (81, 251), (200, 51), (5, 5)]):
        click_in("image_canvas", col + 0.5, -row - 0.5)
        assert "type its coordinates" in editor._hint.text()
        if number:
            click_in("map_canvas", *true(col, row))
        else:
            d.type_into(named("typed_x"), true(col, row)[0])
            d.type_into(named("typed_y"), true(col, row)[1], enter=True)
    editor.reject()
    QTest.qWait(100)
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    click("by_hand")
    editor = named("control_points")
    QTest.qWait(500)
    d.click_row("hand_points", 5)
    d.type_into(named("typed_x"), -75.66)
    d.type_into(named("typed_y"), 37.73, enter=True)
    assert np.hypot(*np.subtract(editor.points[5].on_map, (441842, 4176063))) < 30
    d.click_row("hand_points", 5)
    editor.activateWindow()
    QTest.qWait(100)
    named("hand_points").actions()[1].trigger()
    assert len(editor.points) == 5
    assert "Leave-one-out RMSE" in named("figures").text()
    picture("by-hand", editor)
    d.click_row("hand_points", 1)
    QTest.mouseDClick(
        named("hand_points").viewport(),
        d.LEFT,
        pos=named("hand_points").visualRect(named("hand_points").model().index(1, 1)).center(),
    )
    centre = named("map_canvas").center()
    assert np.hypot(*np.subtract((centre.x(), centre.y()), true(331, 251))) < 5 * size
    accept_points()
    d.wait_for_runs()
    result = settled().result
    assert (
        np.hypot(
            *result.solution.grid.pixel_to_map(result.bands[0].transform.inverse()(np.array([200.0, 150])))
            - true(200, 150)
        )
        < 3 * size
    )
    assert result.rmse_px < 3
    picture("sketch-placed")
    click("side_by_side")
    QTest.qWait(500)
    click_in("image_canvas", 200.5, -251.5)
    click_in("map_canvas", *true(200, 251))
    accept_points()
    assert len(settled().rows) == 6
    assert "without it" in settled().entries[0].verdict.reason
    run("apply")
    assert settled().result.rmse_px < 3
    assert list(settled().rows.points.state) == ["manual"] * 6
    click("side_by_side")
    accept_points()
    assert not settled().is_edited


def toolbox_run():
    capture = sim.capture(d.FOLDER)
    dialog = processing.createAlgorithmDialog("bandlock:alignbands", {"INPUT": list(map(str, capture.files))})
    dialog.show()
    next(button for button in dialog.findChildren(QPushButton) if button.text() == "Run").click()
    wait_until(lambda: len(project.mapLayers()) == 5)
    QTest.qWait(500)
    dialog.close()
    d.open_dock()
    utils.iface.setActiveLayer(project.mapLayersByName("Aligned stack")[0])
    d.tab("tabs", 1)
    run("open_layer")
    d.click_entry(3)
    d.click_row("points", 0)
    d.key(named("points"), Qt.Key.Key_X)
    run("apply")
    assert (settled().rows.points.state == "disabled").sum() == 1
    assert sim.error_px(settled().result.bands[3], lambda xy: xy) > 5

    from bandlock.core import align

    other = align(capture.files[:2], d.FOLDER / "cli.tif", report=d.FOLDER / "any.json", tiepoints=d.FOLDER / "p.gpkg")
    click("open_file")
    d.answer_file_dialog(other.output)
    d.wait_for_runs()
    assert settled().result.report == other.report
    click("next_georeference")
    assert listed() == [other.output]
    assert project.write(str(d.FOLDER / "saved.qgz"))
    utils.iface.newProject(False)
    assert utils.iface.addProject(str(d.FOLDER / "saved.qgz"))
    wait_until(lambda: len(bench().results.panels) == 2)
    d.tab("tabs", 1)
    click("remove")
    assert (len(bench().results.panels), other.output.exists()) == (1, True)


def flight_control():
    survey, places = surveys.fly(d.FOLDER / "frames"), np.array([(300.0, 250), (430, 400)])
    surveyed = QgsVectorLayer(f"PointZ?crs=EPSG:{surveys.EPSG}&field=name:string", "surveyed", "memory")
    for name, place in zip("AB", places):
        feature = QgsFeature(surveyed.fields())
        feature.setGeometry(QgsGeometry(QgsPoint(*surveys.on_map(place).tolist(), 121.5)))
        feature["name"] = name
        surveyed.dataProvider().addFeature(feature)
    project.addMapLayer(surveyed)
    project.setCrs(surveyed.crs())
    d.open_dock()
    d.choose("job", "Mosaic")
    d.type_into(named("folder").lineEdit(), survey.folder)
    assert len(listed()) == 8
    click("mark_gcps")
    click("take_layer")
    for number in (0, 1):
        d.choose("frame", survey.files[number].name)
        col, row = survey.cameras[number].pixel(places[0])
        click_in("image_canvas", col + 0.5, -row - 0.5)
    picture("flight-control", named("control_points"))
    accept_points()

    from bandlock.core.io.formats.gcp_list import read_gcp_list

    (point,) = read_gcp_list(Path(named("mosaic_gcps").filePath())).points
    assert (point.name, point.height_m, len(point.marks)) == ("A", 121.5, 2)
    assert np.abs(np.subtract(point.marks[survey.files[1].name], (col, row))).max() < 0.8


def released_project():
    shutil.copytree(sim.ROOT / "tests/fixtures/v1/project", moved := d.FOLDER / "moved")
    assert utils.iface.addProject(str(moved / "project.qgz"))
    wait_until(lambda: d.dock().workbench and d.panel_of("align"))
    d.open_dock()
    d.tab("tabs", 1)
    assert (settled().rows.points.state == "disabled").sum() == 1
    assert d.panel_of("align").evidence.points.featureCount() == len(settled().rows)
    layers = len(project.mapLayers())
    run("apply")
    assert ((settled().rows.points.state == "disabled").sum(), len(project.mapLayers())) == (1, layers)


def archive():
    (folder := d.FOLDER / "my archive").mkdir()
    for number in (1, 2):
        products.ground_capture(folder, number, second=9 * number)
    d.open_dock()
    d.choose("job", "Run on a whole archive")
    d.type_into(named("batch_input").lineEdit(), folder)
    d.type_into(named("batch_align_reference"), "Red")
    d.choose("batch_align_model", "shift")
    run()
    bench().results.open(next(bench().results.current.folder.rglob("IMG_0002.tif")))
    d.wait_for_runs()
    assert [band.model for band in settled().result.bands] == ["shift", None, "shift"]


def every_page():
    (flight := d.FOLDER / "flight").mkdir()
    load(*products.panel_capture(flight, 0, is_tagged=False), *products.ground_capture(flight, 1, second=30))
    d.open_dock()
    assert [file.name[:8] for file in listed()] == ["IMG_0001"] * 3
    for page in bench().pages:
        d.choose("job", page.title())
        listed()
        QTest.qWait(300)
        picture(f"page-{page.name()}", d.dock())
        area = next(area for area in d.dock().findChildren(QScrollArea) if area.isVisible())
        assert (d.dock().width() <= 350, d.window.height() <= 768, area.horizontalScrollBar().maximum()) == (
            True,
            True,
            0,
        ), page.name()
    manual = QUrl(QgsApplication.processingRegistry().algorithmById("bandlock:mosaic").helpUrl())
    assert f'id="{manual.fragment()}"' in Path(manual.toLocalFile()).read_text(encoding="utf-8")
    shutil.copytree(Path(manual.toLocalFile()).parent, d.FOLDER / "manual")


def drive():
    globals()[os.environ["BANDLOCK_TEST_WORKFLOW"]]()
    return {"finished": True}


d.run(drive)
