"""The real QGIS window, under Xvfb."""

import json
import shutil
import subprocess

import pytest
import simulator as sim

pytestmark = pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run")


def drive(folder, script="drive_desktop.py", **variables):
    environment = {
        **sim.clean_environment(),
        "QGIS_CUSTOM_CONFIG_PATH": "",
        "BANDLOCK_TEST_FOLDER": str(folder),
        "BANDLOCK_TEST_SUPPORT": str(sim.ROOT / "tests/support"),
        **variables,
    }
    settings = folder / "profiles/default/QGIS/QGIS3.ini"
    settings.parent.mkdir(parents=True)
    shutil.copy(sim.ROOT / "scripts/qgis-profile.ini", settings)
    qgis = [
        "qgis",
        "--nologo",
        "--noversioncheck",
        "--profiles-path",
        folder,
        "--code",
        sim.ROOT / "tests/support" / script,
    ]
    command = ["xvfb-run", "-a", "-s", "-screen 0 1400x900x24", "timeout", "400", sim.ROOT / "scripts/run", *qgis]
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
    points, arrows, stack = seen["layers"]
    assert (points["name"], stack["name"]) == ("Tie points", "Aligned stack")
    assert arrows["name"] == f"Residuals × {arrows['exaggeration']}"
    assert [layer["renderer"] for layer in seen["layers"]] == ["RuleRenderer", "RuleRenderer", "multibandcolor"]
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
