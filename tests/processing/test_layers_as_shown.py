"""What the user sees in QGIS is the input, even where the file says something else."""

import maps
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal
from qgis import processing
from qgis.core import (
    NULL,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingParameterDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)

from bandlock.core.geometry.grid import Grid
from bandlock.core.io.formats.points_file import ControlPoints, read_points, write_points

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("provider")]

SPECTRA = "id,col,row,540nm,560nm\na,10,10,1,1\nb,20,20,2,2\nc,30,30,3,3\n"


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.mark.parametrize("given_as", ["layer", "source"])
def test_an_assigned_crs_and_a_users_nodata_are_honoured(capture, project, tmp_path, out, given_as):
    arrays = [array.copy() for array in capture.arrays[:2]]
    arrays[1][100:120, 100:130] = 9999
    layers = [
        QgsRasterLayer(str(file), file.stem)
        for file in sim.write_all(tmp_path, arrays, geotransform=sim.UTM, epsg=32633)
    ]
    for layer in project.addMapLayers(layers):
        layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32634"))
        layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(9999, 9999)])
    inputs = layers if given_as == "layer" else [layer.source() for layer in layers]
    assert processing.run("bandlock:alignbands", {"INPUT": inputs, "OUTPUT": str(out)})["STATUS"] == "aligned"
    assert gdal.Open(str(out)).GetSpatialRef().GetAuthorityCode(None) == "32634"
    assert np.isnan(sim.read(out)[1, 100:120, 100:130]).all()


def test_an_inline_vrt_is_read(capture, tmp_path, out):
    stack = sim.write(tmp_path / "stack.tif", np.array(capture.arrays))
    layer = QgsRasterLayer(f"vrt://{stack}?bands=1,2", "two")
    processing.run("bandlock:alignbands", {"INPUT": [layer], "OUTPUT": str(out)})
    assert len(sim.read(out)) == 2


@pytest.mark.parametrize("suffix", [".csv", ".gpkg"])
def test_a_filtered_table_without_geometry_gives_only_its_rows(tmp_path, suffix):
    image = sim.write(tmp_path / "a_550nm.tif", np.tile(np.arange(40, dtype="f4") / 10, (40, 1)))
    (table := tmp_path / "s.csv").write_text(SPECTRA)
    if suffix == ".gpkg":
        gdal.VectorTranslate(str(tmp_path / "s.gpkg"), str(table))
    layer = QgsVectorLayer(str(table.with_suffix(suffix)), "spectra")
    assert layer.setSubsetString("\"id\" <> 'b'")
    given = {
        "INPUT": [str(image)],
        "SPECTRA": layer,
        "OUTPUT": str(tmp_path / "v.html"),
        "REPORT": str(tmp_path / "v.json"),
    }
    processing.run("bandlock:validatespectra", given)
    assert '"points": 2' in (tmp_path / "v.json").read_text()


def test_filtered_tie_points_are_the_only_ones_refitted(capture, tmp_path, out):
    files = {"REPORT": str(tmp_path / "r.json"), "TIEPOINTS": str(tmp_path / "t.gpkg")}
    processing.run("bandlock:alignbands", {"INPUT": list(map(str, capture.files[:2])), "OUTPUT": str(out), **files})
    layer = QgsVectorLayer(f"{files['TIEPOINTS']}|layername=tiepoints", "points")
    layer.setSubsetString('"col" < 250')
    new = str(tmp_path / "new.gpkg")
    processing.run(
        "bandlock:refit", {"SOLUTION": files["REPORT"], "TIEPOINTS": layer, "OUTPUT": str(out), "NEW_TIEPOINTS": new}
    )
    assert QgsVectorLayer(f"{new}|layername=tiepoints").featureCount() == layer.featureCount()


@pytest.mark.parametrize("nothing", ["", NULL], ids=["empty", "NULL"])
def test_an_empty_number_is_not_given(capture, out, nothing):
    given = {"INPUT": list(map(str, capture.files[:2])), "OUTPUT": str(out), "MAX_SHIFT": nothing}
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("bandlock:alignbands")
    assert algorithm.run(given, QgsProcessingContext(), QgsProcessingFeedback())[0]["STATUS"] == "aligned"


def test_a_hint_may_be_in_a_crs_of_the_users_own(tmp_path, out):
    own = "PROJ:+proj=tmerc +lon_0=-75 +k=0.9996 +x_0=100000 +datum=WGS84 +units=m"  # only QGIS reads this, as USER:1
    image, on_map = maps.frame(tmp_path / "red.tif", sim.pose(5, 3))
    x, y = on_map(np.array([180.0, 140.0]))
    given = {
        "INPUT": [str(image)],
        "TO": str(maps.SCENE),
        "NEAR": f"{x - 400_000},{y} [{own}]",
        "OUTPUT": str(out),
    }
    assert processing.run("bandlock:georeference", given)["STATUS"] == "aligned"


def test_a_vrt_is_offered_where_it_works_and_needed_inputs_are_not_called_optional(provider):
    def parameter(algorithm, name):
        return provider.algorithm(algorithm).parameterDefinition(name)

    assert ["vrt" in parameter(each, "OUTPUT").createFileFilter() for each in ("alignbands", "georeference")] == [
        False,
        True,
    ]
    for needed in (parameter("mosaic", "INPUT"), parameter("georeference", "INPUT"), parameter("georeference", "TO")):
        assert not needed.flags() & QgsProcessingParameterDefinition.Flag.FlagOptional
    assert all(algorithm.group() for algorithm in provider.algorithms())


def test_points_of_a_raster_with_only_gcps_are_in_map_coordinates(tmp_path):
    corners = tuple(
        (col, row, 1000 + 2 * col, 5000 - 2 * row, 0) for col, row in ((0, 0), (100, 0), (0, 80), (100, 80))
    )
    grid, path = Grid(100, 80, None, sim.wkt(32633), corners), tmp_path / "a.points"
    write_points(path, ControlPoints(np.array([[7.0, 8.0]]), np.array([[9.5, 19.5]]), ""), grid)
    assert list(map(float, path.read_text().splitlines()[1].split(",")[2:4])) == pytest.approx([1020, 4960])
    assert read_points(path, grid).source_xy[0] == pytest.approx([9.5, 19.5])
