import json
import subprocess

import numpy as np
import pytest
import simulator as sim
from qgis import processing
from qgis.core import (
    Qgis,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelOutput,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.core import QgsProcessingModelChildParameterSource as Source

from bandlock.core.catalogue import JOBS
from bandlock.processing.assets import assets

pytestmark = pytest.mark.slow

ALIGN = "bandlock:alignbands"


def paths(files):
    return [str(file) for file in files]


def test_names_and_choices_that_saved_models_depend_on(provider):
    algorithm = provider.algorithm("alignbands")
    names = {parameter.name() for parameter in algorithm.parameterDefinitions()}
    assert names >= {"INPUT", "REFERENCE", "METHOD", "MODEL", "TOLERANCE", "MASK", "OUTPUT", "TIEPOINTS", "REPORT"}
    models = ["auto", "shift", "similarity", "affine", "homography", "polynomial2", "polynomial3", "local"]
    assert algorithm.parameterDefinition("MODEL").options()[:8] == models
    assert algorithm.parameterDefinition("RESAMPLING").options()[:5] == [
        "nearest",
        "bilinear",
        "cubic",
        "lanczos",
        "kaiser",
    ]
    assert algorithm.parameterDefinition("EXTENT").options()[:3] == ["reference", "common", "union"]
    assert all(
        parameter.help() for job in JOBS for parameter in provider.algorithm(job.algorithm).parameterDefinitions()
    )


def test_every_listed_asset_exists():
    assert assets()
    assert all(path.is_file() for path in assets().values())


def test_loaded_layers_with_temporary_outputs_then_apply(capture):
    layers = [QgsRasterLayer(str(file), "the same name") for file in capture.files[::-1]]
    QgsProject.instance().addMapLayers(layers)
    temporary = dict.fromkeys(("OUTPUT", "TIEPOINTS", "REPORT"), "TEMPORARY_OUTPUT")
    found = processing.run(ALIGN, {"INPUT": [layer.id() for layer in layers], "REFERENCE": 4, **temporary})
    assert found["STATUS"] == "aligned"
    assert 0 < found["RMSE"] < 0.3
    assert sim.shift_px(sim.read(found["OUTPUT"])[0], sim.view(sim.fields()[3])) < 0.05
    again = processing.run(
        "bandlock:applysolution", {"INPUT": layers, "SOLUTION": found["REPORT"], "OUTPUT": "TEMPORARY_OUTPUT"}
    )
    assert again["STATUS"] == "predicted"
    np.testing.assert_array_equal(sim.read(again["OUTPUT"]), sim.read(found["OUTPUT"]))


def test_a_scratch_layer_as_the_mask(capture, tmp_path, out):
    mask, feature = QgsVectorLayer("Polygon?crs=EPSG:4326", "mask", "memory"), QgsFeature()
    feature.setGeometry(QgsGeometry.fromWkt("POLYGON ((0 0, 144 0, 144 -280, 0 -280, 0 0))"))
    mask.dataProvider().addFeature(feature)
    given = {"INPUT": paths(capture.files), "MASK": mask, "OUTPUT": str(out), "TIEPOINTS": str(tmp_path / "t.gpkg")}
    processing.run(ALIGN, given)
    assert QgsVectorLayer(str(tmp_path / "t.gpkg")).extent().xMinimum() > 138


def test_bad_input_is_a_processing_error_without_a_traceback(capture, out):
    with pytest.raises(QgsProcessingException, match="only one band") as raised:
        processing.run(ALIGN, {"INPUT": paths(capture.files[:1]), "OUTPUT": str(out)})
    assert "Traceback" not in str(raised.value)


def test_cancel(capture, out):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda percent: percent > 20 and feedback.cancel())
    assert not processing.run(ALIGN, {"INPUT": paths(capture.files), "OUTPUT": str(out)}, feedback=feedback)
    assert feedback.progress() < 60
    assert not out.exists()


def test_in_a_model_the_stack_and_the_status_feed_later_steps(capture, out):
    model = QgsProcessingModelAlgorithm("test")
    first = QgsProcessingModelChildAlgorithm(ALIGN)
    first.setChildId("align")
    first.addParameterSources("INPUT", [Source.fromStaticValue(path) for path in paths(capture.files)])
    second = QgsProcessingModelChildAlgorithm("native:rescaleraster")
    second.setChildId("rescale")
    second.addParameterSources("INPUT", [Source.fromChildOutput("align", "OUTPUT")])
    second.addParameterSources(
        "MAXIMUM", [Source.fromExpression("if(@align_STATUS = 'aligned' AND @align_RMSE < 1, 77, 5)")]
    )
    result = QgsProcessingModelOutput("RESULT")
    result.setChildOutputName("OUTPUT")
    second.setModelOutputs({"RESULT": result})
    first.setDescription("align")
    model.addChildAlgorithm(first)
    model.addChildAlgorithm(second)
    model.updateDestinationParameters()
    processing.run(model, {model.destinationParameterDefinitions()[0].name(): str(out)})
    assert np.nanmax(sim.read(out)) == pytest.approx(77)


@pytest.mark.skipif(Qgis.QGIS_VERSION_INT < 32400, reason="Debian's qgis_process wrapper fails on every call")
def test_qgis_process(capture, out):
    inputs = [f"--INPUT={file}" for file in capture.files]
    command = [sim.ROOT / "scripts/run", "qgis_process", "--json", "run", ALIGN, *inputs, f"--OUTPUT={out}"]
    done = subprocess.run(command, capture_output=True, text=True, env=sim.clean_environment(), timeout=120)
    assert json.loads(done.stdout)["results"]["STATUS"] == "aligned", done.stderr
    assert sim.read(out).shape == (4, 280, 360)


@pytest.mark.parametrize("by_folder", [True, False])
def test_mosaic_takes_a_folder_or_layers(flight, by_folder):
    given = {"FOLDER": str(flight.folder)} if by_folder else {"INPUT": paths(flight.files)}
    temporary = dict.fromkeys(("OUTPUT", "TIEPOINTS", "HTML", "PAIRS", "REPORT"), "TEMPORARY_OUTPUT")
    found = processing.run("bandlock:mosaic", {**given, "BANDS": "778,550", "COG": True, **temporary})
    assert found["STATUS"] == "aligned"
    assert QgsRasterLayer(found["OUTPUT"]).bandCount() == 2
    assert QgsVectorLayer(found["TIEPOINTS"] + "|layername=footprints").featureCount() == 16
