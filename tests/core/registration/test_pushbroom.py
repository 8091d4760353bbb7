import numpy as np
import pytest
import scanners
import simulator as sim
from findings import remarks
from scanners import JOINTS, LINES, ccds, error_px
from scipy import ndimage

from bandlock.core import InputError, align, apply, refit, report
from bandlock.core.geometry.boxes import Box
from bandlock.core.matching.coarse_search import search_step

pytestmark = pytest.mark.slow

SCANNER = {"reference": 1, "model": "pushbroom"}


@pytest.mark.parametrize("method", ["auto", "gradient"])
def test_known_fractions_of_a_pixel_in_one_real_band(tmp_path, out, method):
    band, shifts = sim.sentinel()[2], [(0, 0), (0.25, -0.5), (-0.37, 0.12), (1.61, 0.93)]
    moved = [np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(band), (dy, dx))).real for dx, dy in shifts]
    files = sim.write_all(tmp_path, [sim.expose(each[300:700, 100:600], n) for n, each in enumerate(moved)], "wxyz")
    bands = align(files, out, reference=1, method=method).bands
    assert max(sim.error_px(b, sim.pose(-dx, -dy), (500, 400)) for b, (dx, dy) in zip(bands, shifts)) < 0.02
    assert {str(band.status) for band in bands[1:]} == {"aligned"}


@pytest.mark.parametrize(
    ("method", "segments"),
    [("auto", None), ("auto", (0, *JOINTS)), ("gradient", None), ("phase", JOINTS), ("sift", None)],
)
def test_three_ccds_in_the_same_band(tmp_path, out, method, segments):
    band = align(scanners.scene(tmp_path, [ccds()]), out, method=method, segments=segments, **SCANNER).bands[1]
    assert (band.status, band.model) == ("aligned", "pushbroom")
    assert band.correction.boundaries.tolist() == pytest.approx(JOINTS, abs=1)
    assert error_px(band, ccds()) < (0.15 if method == "phase" else 0.05)  # its median filter displaces detail


def test_three_ccds_across_bands_and_no_window_on_a_joint(tmp_path, out):
    poses = [ccds(LINES * factor) for factor in (1, -1.5, 3)]
    files = scanners.scene(tmp_path, poses, (1, 0, 2, 3), ground=sim.fields)  # the real NIR lies 0.16 px off by itself
    result = align(files, out, html=tmp_path / "r.html", **SCANNER)
    for band, where in zip(result.bands[1:], poses):
        assert band.correction.boundaries.tolist() == pytest.approx(JOINTS, abs=3)
        assert (band.status, error_px(band, where) < 0.15) == ("aligned", True)
        for xy in (band.tie_points.xy, band.tie_points.source_xy):
            assert np.abs(xy[:, :1] + 0.5 - band.correction.boundaries).min() >= 8
    assert result.html.read_text().count("shift = m") == 3


@pytest.mark.parametrize(
    ("lines", "joints"), [(LINES[:1], ()), (LINES[0] + [[[0, 0]] * 2, [[0, 0.3], [0, -0.2]]], (300,))]
)
def test_a_small_step_is_found_and_none_is_invented(tmp_path, out, lines, joints):
    band = align(scanners.scene(tmp_path, [ccds(lines, joints)], (1, 2)), out, **SCANNER).bands[1]
    assert band.correction.boundaries.tolist() == pytest.approx(joints, abs=6)


def test_a_missing_joint_is_doubtful(tmp_path, out):
    files = scanners.scene(tmp_path, [ccds()])
    assert align(files, out, segments=(0, JOINTS[0]), **SCANNER).bands[1].status == "doubtful"


def test_jitter_is_followed_if_asked_and_left_behind_for_other_scenes(tmp_path, out):
    where, evidence = ccds(jitter_px=0.9), {"report": tmp_path / "s.json", "tiepoints": tmp_path / "t.gpkg"}
    files = scanners.scene(tmp_path, [where])
    assert align(files, out, **SCANNER).bands[1].status == "doubtful"
    band = align(files, out, jitter=True, **SCANNER, **evidence).bands[1]
    assert (band.status, error_px(band, where) < 0.06) == ("aligned", True)
    assert sim.shift_px(*sim.read(out)[::-1]) < 0.03
    assert error_px(refit([], out, solution=evidence["report"], tiepoints=evidence["tiepoints"]).bands[1], where) < 0.06
    (tmp_path / "later").mkdir()
    later = scanners.scene(tmp_path / "later", [ccds()], size=(720, 900))
    assert error_px(apply(later, out, solution=evidence["report"]).bands[1], ccds(), size=(720, 900)) < 0.2


def test_a_saved_solution_or_profile_suits_a_longer_scene_and_smears_no_joint(tmp_path, out):
    files = scanners.scene(tmp_path, [ccds()])
    saved = align(files, out, report=tmp_path / "s.json", segments=JOINTS, **SCANNER).report
    profile = report(files, tmp_path / "r.html", model="pushbroom", save_profile=tmp_path / "p.json").profile
    levels = np.array([100, 900, 400], "u2")[np.searchsorted(JOINTS, np.arange(720), "right")]
    later = sim.write_all(tmp_path, [np.tile(levels, (1500, 1))] * 2, "xy")
    for solution in (saved, profile):
        apply(later, out, solution=solution)
        written = sim.read(out)[1, 10:-10, 10:-10]
        assert set(np.unique(written)) == {100, 900, 400}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"segments": "0,490,230", **SCANNER}, "rising"), ({"segments": "0,230"}, "pushbroom model")],
)
def test_bad_options(capture, out, options, message):
    with pytest.raises(InputError, match=message):
        align(capture.files, out, **options)


def test_a_long_strip_is_searched_finely_enough_to_hold_windows_across():
    assert 3660 / search_step(Box(0, 0, 3660, 54_900)) == pytest.approx(70)
    assert 10_980 / search_step(Box(0, 0, 10_980, 10_980)) == pytest.approx(140)


def cloudy(cover):
    """`cover` is the share of each column that cloud hides. It drifts by 1.3 px between the two bands."""
    rng, ground = np.random.default_rng(3), sim.fields()[1:3]
    density = sum(sim.noise(rng, ground.shape[1:], sigma) * sigma**0.9 for sigma in (1.5, 4, 12))
    edge = np.quantile(density, 1 - np.broadcast_to(cover, density.shape[1]))
    opacity = np.clip((density - edge) / (0.3 * density.std()), 0, 1)
    cloud = 650 + 90 * (density - density.mean()) / density.std() + 12 * sim.noise(rng, density.shape, 1.5)
    layers = [[ndimage.shift(layer, (0.6 * drift, 0.8 * drift)) for layer in (opacity, cloud)] for drift in (0, 1.3)]
    return np.array([0.35 * band * (1 - hidden) + hidden * light for band, (hidden, light) in zip(ground, layers)])


@pytest.mark.parametrize("segments", [None, JOINTS])
def test_the_lines_follow_the_ground_and_not_the_cloud(tmp_path, out, segments):
    files = scanners.scene(tmp_path, [ccds()], (0, 1), ground=lambda: cloudy(np.linspace(0.1, 0.4, 760)))
    band = align(files, out, segments=segments, **SCANNER).bands[1]
    assert (band.status, "cloud_left_out" in remarks(band)) == ("aligned", True)
    assert error_px(band, ccds()) < 0.15


def test_a_ccd_under_cloud_is_not_vouched_for(tmp_path, out):
    files = scanners.scene(tmp_path, [ccds()], (0, 1), ground=lambda: cloudy(np.where(np.arange(760) > 490, 0.97, 0.3)))
    assert align(files, out, **SCANNER).bands[1].status.needs_a_look


def test_a_mask_holds_for_every_band_of_a_scanner(tmp_path, out):
    mask = sim.write(tmp_path / "mask.tif", (sim.pixels(scanners.SIZE)[..., 1] < 250).astype("u1"))
    bands = align(scanners.scene(tmp_path, [ccds(), ccds(-LINES)], (1, 0, 2)), out, mask=mask, **SCANNER).bands
    assert [(band.status, band.tie_points.xy[:, 1].min() > 240) for band in bands[1:]] == [("aligned", True)] * 2
