import json

import numpy as np
import pytest
import simulator as sim

from bandlock.core import InputError, align, apply

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    arrays = sim.frames(poses=[*sim.POSES[:3], sim.bent(sim.POSES[3])])
    files = sim.write_all(folder, arrays, geotransform=sim.UTM, epsg=32633)
    return align(files, folder / "out.tif", reference=1, report=folder / "solution.json")


def test_the_same_files_give_the_same_pixels(solved, out):
    result = apply([band.file for band in solved.bands], out, solution=solved.report)
    np.testing.assert_array_equal(sim.read(out), sim.read(solved.output))
    assert [band.status for band in result.bands] == ["reference", "predicted", "predicted", "predicted"]
    assert not result.needs_a_look


@pytest.mark.parametrize("geotransform", [None, (0, 5, 0, 0, 0, -5)])
def test_another_capture_is_paired_by_name(solved, tmp_path, out, geotransform):
    scene = sim.fields(seed=4)
    files = sim.write_all(tmp_path, sim.frames(scene), geotransform=geotransform)
    apply([files[2], files[0]], out, solution=solved.report)
    assert sim.shift_px(sim.read(out)[0], sim.view(scene[2])) < 0.05


@pytest.mark.parametrize("with_reference", [True, False])
def test_a_10_m_solution_applies_to_20_m_files(solved, tmp_path, out, with_reference):
    def halved(array):
        return array.reshape(140, 2, 180, 2).mean((1, 3))

    arrays = [halved(array).astype("f4") for array in sim.frames()]
    files = sim.write_all(tmp_path, arrays, geotransform=(500_000, 20, 0, 4_000_000, 0, -20), epsg=32633)
    apply([files[2], files[0]] if with_reference else files[2], out, solution=solved.report)
    truth = sim.view(sim.fields()[2])
    assert sim.shift_px(sim.read(out)[0], halved(truth) if with_reference else truth) < 0.06


def test_doubts_and_failures_carry_over(capture, tmp_path, out):
    files = [*capture.files[:2], sim.write(tmp_path / "red.tif", np.ones((280, 360), "u2"))]
    align(files, out, reference=1, model="shift", report=tmp_path / "s.json")
    result = apply(capture.files[:3], out, solution=tmp_path / "s.json")
    assert [band.status for band in result.bands] == ["reference", "doubtful", "failed"]


def test_files_that_do_not_suit_the_solution(solved, capture, tmp_path, out):
    with pytest.raises(InputError, match=r"100 x 90 pixels.*360 x 280"):
        apply(sim.write(tmp_path / "red.tif", capture.arrays[2][:90, :100]), out, solution=solved.report)
    with pytest.raises(InputError, match="has the bands Blue, Green, Red, NIR"):
        apply(sim.write_all(tmp_path, capture.arrays[:2], "xy"), out, solution=solved.report)
    with pytest.raises(InputError, match="'solution' is needed"):
        apply(capture.files, out)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved.update(format_version=3), "format version 3"),
        (lambda saved: saved.pop("format"), "not a Bandlock solution"),
        (lambda saved: saved["bands"][1].pop("prior"), "lacks 'prior'"),
        (lambda saved: saved["bands"][1]["correction"].update(matrix=[[0, 0, 0]] * 3), "singular"),
        (lambda saved: saved["bands"][1].update(status="fine"), "damaged"),
        (lambda saved: saved.update(bands=3), "damaged"),
    ],
)
def test_a_bad_solution_is_refused(solved, capture, tmp_path, out, damage, message):
    saved = json.loads(solved.report.read_text())
    damage(saved)
    (tmp_path / "s.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match=message):
        apply(capture.files, out, solution=tmp_path / "s.json")
