import os
import pty
import subprocess
import sys

import numpy as np
import pytest
import simulator as sim
from PIL import Image
from qgis.core import QgsProject

from bandlock.cli.main import main

pytestmark = pytest.mark.slow


def run(*words):
    return main([str(word) for word in words])


def test_align_then_apply(capture, tmp_path, out, capsys):
    assert run("align", *capture.files, "-o", out, "--report", tmp_path / "s.json") == 0
    table = capsys.readouterr().out
    assert "Reference: Green" in table
    assert table.splitlines()[4].split()[:3] == ["4", "NIR", "aligned"]
    assert run("apply", *capture.files, "-o", tmp_path / "again.tif", "--solution", tmp_path / "s.json") == 0


def test_a_band_that_needs_a_look_exits_with_3(capture, tmp_path, out, capsys):
    assert run("align", *capture.files, sim.write(tmp_path / "flat.tif", np.ones((99, 99), "u2")), "-o", out) == 3
    assert "flat.tif" in capsys.readouterr().out
    assert out.exists()


def test_bad_input_exits_with_2_and_one_line(tmp_path, out, capfd):
    (tmp_path / "text.tif").write_text("text")
    assert run("align", tmp_path / "text.tif", "-o", out) == 2
    assert capfd.readouterr().err.count("\n") == 1
    assert not out.exists()


def test_a_terminal_gets_a_progress_bar(capture, out):
    terminal, child = pty.openpty()
    subprocess.run([sim.ROOT / "scripts/run", "bandlock", "align", *capture.files, "-o", out], stderr=child, check=True)
    assert b"#-" in os.read(terminal, 10_000)


@pytest.mark.parametrize(("module", "advice"), [("cv2", "opencv"), ("osgeo", "gdal")])
def test_a_missing_library_is_explained(capture, out, module, advice):
    script = f"import sys; sys.modules['{module}'] = None; from bandlock.cli.main import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", script, "align", *capture.files, "-o", out], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "install" in done.stderr
    assert advice in done.stderr


def test_the_demo(tmp_path, capsys, qgis_app):
    assert run("demo", "-o", tmp_path / "demo") == 0
    said = capsys.readouterr().out
    assert "simulated" in said
    errors = [float(line.split()[-1]) for line in said.splitlines() if " aligned " in line]
    assert len(errors) == 3
    assert max(errors) < 0.2
    assert Image.open(tmp_path / "demo/before-after.png").width > 1300
    project = QgsProject()
    assert project.read(str((tmp_path / "demo").rename(tmp_path / "moved") / "demo.qgs"))
    layers = [node.layer() for node in project.layerTreeRoot().findLayers()]
    assert all(layer.isValid() for layer in layers)
    assert [layer.renderer().type() for layer in layers] == ["RuleRenderer"] * 2 + ["multibandcolor"] * 2


def test_the_run_script_keeps_the_folder_and_the_exit_code(tmp_path):
    script = "import os, bandlock; print(os.getcwd()); raise SystemExit(7)"
    done = subprocess.run(
        [sim.ROOT / "scripts/run", "python", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.strip()) == (7, str(tmp_path))
