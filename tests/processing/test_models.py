"""The shipped models, and every algorithm with temporary outputs."""

import json
import subprocess
from pathlib import Path

import cameras
import every_job
import maps
import numpy as np
import pytest
import simulator as sim
from qgis import processing
from qgis.core import Qgis

from bandlock.core.catalogue import JOBS

pytestmark = pytest.mark.slow

MODELS = [
    "Raw bands to a calibrated stack",
    "Mission to a georeferenced mosaic",
    "Align, report and compare",
    "Raw bands to NDVI",
]


def calibrated_stack(folder, _cases):
    views = [sim.view(band, where) / 20_000 for band, where in zip(sim.fields()[::3], sim.POSES[::3])]
    files = [
        cameras.micasense(folder / f"{n}.tif", view, *band)
        for n, (view, band) in enumerate(zip(views, [("Blue", 475), ("NIR", 840)]))
    ]

    def check(stack):
        """Reflectance by the light sensor, in the order of wavelength, as the dock gives it."""
        reflectance = sim.view(sim.fields()[3]) / 20_000 * np.pi / 0.4
        assert np.nanmedian(sim.read(stack)[1] / reflectance) == pytest.approx(1, rel=0.002)

    return {"INPUT": files[::-1]}, {"align:Stack": ("stack.tif", check)}


def georeferenced_mosaic(_folder, cases):
    def check(mosaic):
        assert maps.off_px(mosaic) < 0.05

    return {"FOLDER": cases["mosaic"][0][0].parent, "TO": maps.SCENE}, {"georeference:Mosaic": ("mosaic.tif", check)}


def align_report_compare(folder, _cases):
    def says(words):
        def check(page):
            assert words in page.read_text()

        return check

    pages = {
        "report:Report": ("r.html", says("Pass: all bands")),
        "compare:Comparison": ("c.html", says("The benefit of aligning")),
    }
    return {"INPUT": sim.capture(folder).files}, {"align:Stack": ("stack.tif", Path.stat), **pages}


def ndvi(folder, _cases):
    def check(image):
        _, _, red, nir = (sim.view(band, sim.POSES[1]) + 16 for band in sim.fields())
        assert np.nanmedian(np.abs(sim.read(image)[0] - (nir - red) / (nir + red))) < 0.01

    return {"INPUT": sim.capture(folder).files}, {"calculate:NDVI": ("ndvi.tif", check)}


@pytest.mark.parametrize("door", ["toolbox", "qgis_process"])
@pytest.mark.parametrize(
    ("name", "case"), list(zip(MODELS, (calibrated_stack, georeferenced_mosaic, align_report_compare, ndvi)))
)
def test_a_shipped_model(cases, tmp_path, name, case, door):
    inputs, outputs = case(tmp_path, cases)
    given = {key: list(map(str, value)) if isinstance(value, list) else str(value) for key, value in inputs.items()}
    given |= {key: str(tmp_path / file) for key, (file, _) in outputs.items()}
    if door == "toolbox":
        processing.run(f"bandlock:{name}", given)
    elif Qgis.QGIS_VERSION_INT < 32400:
        pytest.skip("Debian's qgis_process wrapper fails on every call")
    else:
        command = [sim.ROOT / "scripts/run", "qgis_process", "run", f"bandlock:{name}", "-"]
        options = {"capture_output": True, "text": True, "env": sim.clean_environment(), "timeout": 200}
        done = subprocess.run(command, input=json.dumps({"inputs": given}), **options)
        assert done.returncode == 0, done.stderr
    for file, check in outputs.values():
        check(tmp_path / file)


@pytest.mark.parametrize(
    ("names", "places", "sign"),
    [(("blue", "green", "nir", "red"), {}, -1), ("wxyz", {}, 1), ("wxyz", {"NIR": 3, "RED": 4}, -1)],
)
def test_the_ndvi_model_goes_by_wavelength_or_by_its_inputs_and_runs_twice(tmp_path, names, places, sign):
    files = list(map(str, sim.write_all(tmp_path, sim.frames(poses=[sim.pose()] * 4), names)))
    red, nir = (sim.view(band) + 16 for band in sim.fields()[2:])
    for _ in range(2):
        processing.run(
            "bandlock:Raw bands to NDVI", {"INPUT": files, "calculate:NDVI": str(tmp_path / "n.tif"), **places}
        )
        assert np.nanmedian(np.abs(sim.read(tmp_path / "n.tif")[0] - sign * (nir - red) / (nir + red))) < 0.02


def test_the_toolbox_has_these_and_no_more(provider):
    ids = "alignbands applysolution batch calibratelens calibratepanel calibratesphere compare correct georeference"
    expected = [*ids.split(), "misalignmentreport", "mosaic", "refit", "spectralindex", "validatespectra", *MODELS]
    assert sorted(algorithm.name() for algorithm in provider.algorithms()) == sorted(expected)


@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.name)
def test_every_output_can_be_temporary(job, cases):
    names = [option.name.upper() for option in (job.output, *job.options) if option.is_output]
    given = {**every_job.parameters(job, *cases[job.name]), **dict.fromkeys(names, "TEMPORARY_OUTPUT")}
    found = processing.run(f"bandlock:{job.algorithm}", given)
    if job.name == "refit":
        names.remove("POINTS")  # only the refit of a georeferenced image has control points
        names.remove("PAIRS")  # and only that of a mosaic has pairs
    assert [name for name in names if not Path(found[name]).exists()] == []
    assert found["NEEDS_A_LOOK"] is False
