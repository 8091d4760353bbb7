"""The real QGIS window, under Xvfb."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import every_job
import pytest
import simulator as sim

from bandlock.core.catalogue import JOBS

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run")]

# xvfb-run takes the first free display from this number on. Two suites that start from the same one could race for it.
FIRST_DISPLAY = os.environ.get("BANDLOCK_TEST_FIRST_DISPLAY", "99")


def drive(folder, script="drive_desktop.py", *, away=False, **variables):
    environment = {
        **(sim.away_environment() if away else sim.clean_environment()),
        "QGIS_CUSTOM_CONFIG_PATH": "",
        "BANDLOCK_TEST_FOLDER": str(folder),
        "BANDLOCK_TEST_SUPPORT": str(sim.ROOT / "tests/support"),
        **variables,
    }
    settings = folder / "profiles/default/QGIS/QGIS3.ini"
    settings.parent.mkdir(parents=True)
    profile = (sim.ROOT / "scripts/qgis-profile.ini").read_text()
    settings.write_text(profile.replace("bandlock=true\n", "") if away else profile)
    qgis = [
        "qgis",
        "--nologo",
        "--noversioncheck",
        "--profiles-path",
        folder,
        "--code",
        sim.ROOT / "tests/support" / script,
    ]
    command = [
        "xvfb-run",
        "-n",
        FIRST_DISPLAY,
        "-a",
        "-s",
        "-screen 0 1400x900x24",
        "timeout",
        "400",
        *[sim.ROOT / "scripts/run"] * (not away),
        *qgis,
    ]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    assert (folder / "seen.json").exists(), done.stderr
    seen = json.loads((folder / "seen.json").read_text())
    assert not seen["errors"], "\n".join(seen["errors"])
    return seen


@pytest.mark.parametrize("placed", [{}, {"geotransform": sim.UTM, "epsg": 32633}], ids=["raw", "georeferenced"])
def test_the_toolbox_puts_styled_results_on_the_canvas(capture, tmp_path, placed):
    (tmp_path / "frames").mkdir()
    sim.write_all(tmp_path / "frames", capture.arrays, **placed)
    seen = drive(tmp_path)
    points, arrows, errors, states, stack = seen["layers"]
    assert (points["name"], stack["name"]) == ("Tie points", "Aligned stack")
    assert arrows["name"] == f"Residuals × {arrows['exaggeration']}"
    renderers = ["RuleRenderer", "RuleRenderer", "singlebandpseudocolor", "paletted", "multibandcolor"]
    assert [layer["renderer"] for layer in seen["layers"]] == renderers
    assert [(layer["name"], layer["bands"]) for layer in (errors, states)] == [
        ("Error map", [1]),
        ("Not measured", [2]),
    ]
    assert errors["extent"] == states["extent"] == pytest.approx(stack["extent"])
    assert stack["bands"] == [4, 2, 1]  # the files load as blue, green, nir, red
    assert {layer["crs"] for layer in seen["layers"]} == {"EPSG:32633" if placed else ""}
    assert points["extent"] == pytest.approx(stack["extent"], abs=200 if placed else 20)
    assert seen["unloaded"]


def test_without_opencv_the_plugin_loads_and_says_how_to_install_it(tmp_path):
    (tmp_path / "cv2.py").write_text("raise ImportError")
    (tmp_path / "startup.py").write_text(f"import sys; sys.path.insert(0, {str(tmp_path)!r})")
    seen = drive(tmp_path, BANDLOCK_TEST_NOTICE="1", PYQGIS_STARTUP=str(tmp_path / "startup.py"))
    assert seen["algorithm"]
    assert any("install" in notice and "opencv" in notice for notice in seen["notices"])
    assert "opencv" in seen["command"]


def test_a_whole_sitting_at_the_dock(tmp_path):
    assert drive(tmp_path, "drive_dock.py")["finished"]


@pytest.mark.parametrize(
    "workflow",
    [
        "folder_to_ndvi",
        "two_images",
        "sketch_map",
        "toolbox_run",
        "flight_control",
        "released_project",
        "archive",
        "every_page",
    ],
)
def test_a_workflow_at_the_dock(tmp_path, workflow):
    assert drive(tmp_path, "drive_workflows.py", BANDLOCK_TEST_WORKFLOW=workflow)["finished"]


def test_a_height_map_is_a_layer_and_compare_follows_it(tmp_path):
    assert drive(tmp_path, "drive_relief.py")["finished"]


def test_every_algorithm_runs_in_the_batch_dialog(cases, tmp_path):
    outputs = {job: [tmp_path / f"{job.name}{row}{job.output.suffix}" for row in range(2)] for job in JOBS}
    rows = {
        f"bandlock:{job.algorithm}": [
            {**every_job.parameters(job, *cases[job.name]), "OUTPUT": str(path)} for path in paths
        ]
        for job, paths in outputs.items()
    }
    (tmp_path / "rows.json").write_text(json.dumps(rows))
    seen = drive(tmp_path, "drive_batches.py")
    assert {
        job.name: seen["logs"][f"bandlock:{job.algorithm}"]
        for job, paths in outputs.items()
        if not all(map(Path.exists, paths))
    } == {}
    assert seen["layers"] >= 12


def test_the_zip_installs_into_a_fresh_profile_and_aligns(capture, tmp_path):
    built = subprocess.run(
        [sys.executable, sim.ROOT / "scripts/package", tmp_path], capture_output=True, text=True, check=True
    )
    (tmp_path / "frames").mkdir()
    sim.write_all(tmp_path / "frames", capture.arrays)
    seen = drive(tmp_path, away=True, BANDLOCK_TEST_ZIP=built.stdout.strip())
    assert Path(seen["plugin"]).is_relative_to(tmp_path / "profiles")
    assert [layer["name"] for layer in seen["layers"]][::2] == ["Tie points", "Error map", "Aligned stack"]
