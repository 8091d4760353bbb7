import csv
import json

import numpy as np
import pytest
import simulator as sim
from osgeo import ogr

from bandlock.cli.main import main
from bandlock.core import InputError, align, apply, report

pytestmark = pytest.mark.slow

RAW = (692, 504)
GREEN = [[0.9997746, 0.003185752, -15.90823216], [-0.00254368, 0.984099185, 16.6147917], [3.91171e-7, -3.05492e-7, 1]]
RED = [[0.990862247, 0.002379259, 1.061118], [-0.002395835, 0.983594948, 34.31767], [9.126e-7, -1.48004e-6, 1]]
KEYS = ("dx_px", "dy_px", "rotation_deg", "length_ratio", "width_ratio")
PUBLISHED = {"Green": (-15.251, -11.741, 0.185, 0.9843, 0.9996), "Red": (-1.586, -29.472, 0.139, 0.9842, 0.9911)}


def through(matrix):
    def where(xy):
        landed = xy @ np.array(matrix)[:, :2].T + np.array(matrix)[:, 2]
        return landed[..., :2] / landed[..., 2:]

    return where


@pytest.fixture(scope="module")
def hpt(tmp_path_factory):
    """One real band, seen through the published matrices. NIR lies on blue."""
    poses = [through(matrix) for matrix in (np.eye(3), GREEN, RED, np.eye(3))]
    arrays = sim.frames([sim.sentinel()[2]] * 4, poses, RAW)
    names = [f"D2_HPT_2020-05-06T0547406{60 + 11 * n}_{letter}" for n, letter in enumerate("BGRN")]
    return sim.write_all(tmp_path_factory.mktemp("hpt"), arrays, names)


def archive(folder, drift_px):
    rng = np.random.default_rng(3)
    for month in range(12):
        poses = [sim.pose(), sim.pose(*(rng.normal(0, 0.08, 2) + [14 + drift_px * month, -9]), 0.3)]
        arrays = sim.frames(sim.fields(seed=month % 2)[[0, 3]], poses)
        sim.write_all(folder, arrays, [f"2021-{month + 1:02}-15_{name}" for name in ("blue", "nir")])
    return folder


@pytest.mark.parametrize("method", ["auto", "sift"])
def test_the_published_matrices_give_back_their_figures(hpt, tmp_path, method):
    result = report(hpt[:3], tmp_path / "r.html", method=method, report=tmp_path / "r.json")
    saved = json.loads((tmp_path / "r.json").read_text())
    for band in saved["bands"][1:]:
        misses = np.abs([band["mean"][key] for key in KEYS] - np.array(PUBLISHED[band["name"]]))
        assert (misses <= [0.05, 0.05, 0.01, 0.0003, 0.0003]).all(), misses
        assert band["mean"]["dx_um"] == pytest.approx(7.4 * band["mean"]["dx_px"])
        assert band["mean"]["dy_m"] == pytest.approx(4.7 * band["mean"]["dy_px"])
        assert band["variance"].keys() >= {*KEYS, "dx_um", "dy_um"}
    assert result.timing.delay_s == pytest.approx(0.011, abs=2e-4)
    assert (result.passed, result.needs_a_look, result.has_drifted) == (False, False, None)


@pytest.mark.parametrize("drift_px", [0.1, 0])
def test_a_drift_is_found_and_none_is_invented(tmp_path, drift_px):
    result = report(archive(tmp_path, drift_px), tmp_path / "r.html")
    trends = result.bands[1].trends
    assert [key for key, trend in trends.items() if trend.is_drift] == ["dx_px"] * bool(drift_px)
    assert trends["dx_px"].per_month == pytest.approx(drift_px, abs=0.02)
    assert ("The sensor has drifted" if drift_px else "No drift was found") in result.output.read_text()


def test_captures_that_disagree_need_a_look_and_give_no_profile(tmp_path, capsys):
    for name, shift_px in (("orchard", 14), ("panel", 34)):
        (tmp_path / name).mkdir()
        poses = [sim.pose(), sim.pose(3, 2), sim.pose(shift_px, -9)]
        sim.write_all(tmp_path / name, sim.frames(sim.fields()[:3], poses))
    page, saved, profile = (tmp_path / name for name in ("r.html", "r.json", "p.json"))
    profile.write_text("earlier")
    assert main(["report", str(tmp_path), f"--output={page}", f"--report={saved}", f"--save-profile={profile}"]) == 3
    assert profile.read_text() == "earlier"
    printed = capsys.readouterr().out
    for text in (printed, page.read_text(), saved.read_text()):
        assert all(words in text for words in ("disagree about Red", "orchard (", "panel (", "Leave out close-ups"))
        assert "disagree about Green" not in text
    assert "p.json" not in printed.splitlines()[-1]
    figures = json.loads(saved.read_text())
    _, green, red = figures["bands"]
    assert (figures["captures_agree"], figures["profile"], green["disagreement"]) == (False, None, None)
    assert (green["status"], red["status"]) == ("aligned", "doubtful")
    assert red["disagreement"]["scatter_px"] == pytest.approx(20 / 2**0.5, abs=0.1)
    assert all({"findings", "verified_share"} <= band.keys() for band in (red, *figures["captures"][0]["bands"]))
    result = report(tmp_path, page, save_profile=profile, tolerance=8)
    assert (result.profile, result.needs_a_look) == (profile, False)
    assert "bandlock-profile" in profile.read_text()


def test_captures_that_fail_are_listed_and_left_out(capture, tmp_path):
    for name, arrays in {
        "good": capture.arrays[:2],
        "stranger": [capture.arrays[0], sim.frames(sim.fields(seed=5))[1]],
        "small": [each[:200] for each in capture.arrays[:2]],
        "twin": capture.arrays[:2],
    }.items():
        (tmp_path / name).mkdir()
        sim.write_all(tmp_path / name, arrays)
    (tmp_path / "twin" / "red.tif").write_bytes(b"II*\0")
    result = report(tmp_path, tmp_path / "r.html")
    assert {c.name: str(c.status) for c in result.captures} == {
        "good": "aligned",
        "small": "failed",
        "stranger": "failed",
        "twin": "aligned",
    }
    assert (result.bands[1].captures, result.needs_a_look) == (2, True)
    assert result.bands[1].mean["dx_px"] == pytest.approx(14.3, abs=0.05)
    assert all(words in result.output.read_text() for words in ("360 x 200 pixels", "nothing in common", "red.tif"))


@pytest.mark.parametrize("names", [["x", "y"], ["ref", "nir"], ["may_a", "may_b", "june_a", "june_b"]])
def test_files_with_no_known_band_still_make_captures(capture, tmp_path, names):
    result = report(sim.write_all(tmp_path, capture.arrays[:2] * 2, names), tmp_path / "r.html")
    assert result.bands[1].captures == len(names) // 2
    assert result.bands[1].mean["dy_px"] == pytest.approx(9.6, abs=0.05)


def test_an_aligned_stack_passes_and_one_that_is_a_little_off_does_not(capture, tmp_path, out):
    result = report(align(capture.files, out).output, tmp_path / "r.html")
    assert len(result.pairs) == 6
    assert all(pair.passed and pair.classifiable for pair in result.pairs)
    off = sim.write(tmp_path / "off.tif", np.array(sim.frames(poses=[sim.pose(), sim.pose(0.3, 0), sim.pose(0, 0.6)])))
    pairs = report(off, tmp_path / "r.html").pairs
    assert [pair.rmse_px for pair in pairs] == pytest.approx([0.3, 0.6, 0.67], abs=0.04)
    assert [(pair.passed, pair.classifiable) for pair in pairs] == [(True, False), (False, False), (False, False)]


def test_a_band_that_cannot_be_measured_never_passes(tmp_path):
    arrays = sim.frames(poses=[sim.pose()] * 2) + [np.ones((280, 360), "u2")]
    assert not report(sim.write_all(tmp_path, arrays), tmp_path / "r.html").passed


def test_a_tilted_or_bent_band_is_not_called_affine(tmp_path):
    poses = [sim.pose(), sim.pose(3, 4, 1, 1.01), through([[1, 0, 0], [0, 1, 0], [2e-5, 0, 1]]), sim.bent(sim.pose())]
    bands = report(sim.write_all(tmp_path, sim.frames(poses=poses)), tmp_path / "r.html").captures[0].bands
    assert [band.is_affine for band in bands.values()] == [True, True, False, False]


def test_names_stay_text_and_layers_lie_on_the_reference(capture, tmp_path):
    (tmp_path / "m.csv").write_text("file,band,capture\nblue.tif,<b>x</b>,=1+1\ngreen.tif,=$a$(),=1+1\n")
    files = {"csv": tmp_path / "r.csv", "footprints": tmp_path / "r.gpkg", "manifest": tmp_path / "m.csv"}
    page = report(capture.files[:2], tmp_path / "r.html", **files).output.read_text()
    assert "<b>x" not in page
    assert "&lt;b&gt;x" in page
    assert 'src="http' not in page
    row = list(csv.DictReader(files["csv"].open(encoding="utf-8-sig")))[1]
    assert (row["capture"], row["band"], float(row["dx_px"])) == ("'=1+1", "'=$a$()", pytest.approx(14.3, abs=0.05))
    layers = ogr.Open(str(files["footprints"]))
    green, common = layers.GetLayerByName("footprints").GetFeature(2), layers.GetLayerByName("common").GetFeature(1)
    assert green.geometry().Centroid().GetPoint_2D() == pytest.approx((180 + 14.3, -140 + 9.6), abs=0.05)
    assert common.geometry().GetArea() == pytest.approx((360 - 12.5) * (280 - 8.2), rel=0.002)


def test_what_cannot_be_reported(capture, tmp_path):
    with pytest.raises(InputError, match="No other band belongs"):
        report(capture.files[0], tmp_path / "r.html")
    with pytest.raises(InputError, match="altitude"):
        report(capture.files, tmp_path / "r.html", delay=11)
    with pytest.raises(InputError, match=r"No capture could be measured.*constant"):
        report(sim.write_all(tmp_path, [np.ones((99, 99), "u1")] * 2), tmp_path / "r.html")
    assert not (tmp_path / "r.html").exists()


@pytest.fixture(scope="module")
def profile(capture, tmp_path_factory):
    folder = tmp_path_factory.mktemp("profile")
    return report(capture.files, folder / "r.html", save_profile=folder / "p.json").profile


class TestProfiles:
    def test_a_saved_one_stacks_another_capture(self, profile, tmp_path, out):
        scene = sim.fields(seed=4)
        result = apply(sim.write_all(tmp_path, sim.frames(scene)), out, solution=profile)
        assert [str(band.status) for band in result.bands] == ["reference", *["predicted"] * 3]
        assert max(sim.shift_px(band, sim.view(truth)) for band, truth in zip(sim.read(out), scene)) < 0.06

    def test_the_built_in_one_says_that_it_has_no_nir(self, hpt, out):
        bands = apply(hpt, out, solution="diwata-2-hpt").bands
        assert sim.error_px(bands[1], through(GREEN), RAW) < 1e-6
        assert sim.error_px(bands[2], through(RED), RAW) < 1e-6
        assert (bands[3].status, "has no NIR" in bands[3].reason) == ("failed", True)
        assert [str(band.status) for band in align(hpt, out, profile="diwata-2-hpt").bands[1:]] == ["aligned"] * 3

    def test_another_size_needs_a_crop_offset(self, hpt, tmp_path, out):
        files = sim.write_all(tmp_path, [sim.read(file)[0, 6:500, 20:679] for file in hpt[:3]], "xyz")
        with pytest.raises(InputError, match=r"659 x 494.*692 x 504.*crop offset"):
            apply(files, out, solution="diwata-2-hpt")
        apply(files, out, solution="diwata-2-hpt", crop_offset=(20, 6))
        assert sim.shift_px(sim.read(out)[2], sim.read(files[0])[0]) < 0.03

    @pytest.mark.parametrize("reference", [None, 2])
    @pytest.mark.parametrize("view", ["sea", "saturated", "cloud"])
    def test_align_falls_back_on_it(self, profile, tmp_path, out, view, reference):
        cloud = 700 + 25 * sum(sim.noise(np.random.default_rng(n), (760, 760), n) for n in (1, 3, 9))
        adrift = [lambda xy, n=n: sim.POSES[n](xy) + [0, 1.2 * n] for n in range(4)]
        arrays = {
            "sea": lambda: sim.frames(np.full((4, 760, 760), 60.0)),
            "saturated": lambda: [np.full((280, 360), 1023, "u2")] * 4,
            "cloud": lambda: sim.frames([cloud] * 4, adrift),
        }[view]()
        result = align(sim.write_all(tmp_path, arrays), out, profile=profile, reference=reference)
        assert sorted(str(band.status) for band in result.bands) == [*["predicted"] * 3, "reference"]
        xy = np.array([[100.0, 100.0]])
        truth = sim.POSES[(reference or 1) - 1](xy)
        assert sim.POSES[3](result.bands[3].transform(xy)) == pytest.approx(truth, abs=0.1)

    def test_ground_overrules_a_stale_one(self, profile, tmp_path, out):
        moved = sim.pose(23.7, 31.2, 1.5, 1.005)
        band = align(sim.write_all(tmp_path, sim.frames(poses=[*sim.POSES[:3], moved])), out, profile=profile).bands[3]
        assert band.status == "aligned"
        assert sim.error_px(band, moved) < 0.1
        assert "px from the profile" in band.reason
