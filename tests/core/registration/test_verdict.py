import numpy as np
import pytest
import simulator as sim
from findings import doubts, remarks
from scipy import ndimage

from bandlock.core import align
from bandlock.core.catalogue.shared_options import MODEL
from bandlock.core.matching import iterative_refinement

pytestmark = pytest.mark.slow


def second_band(tmp_path, arrays, **options):
    return align(sim.write_all(tmp_path, arrays), tmp_path / "out.tif", reference=1, **options).bands[1]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sim.frames(sim.fields(seed=9))[3], "nothing in common"),
        (lambda: sim.expose(np.full(sim.SIZE[::-1], 200.0)), "nothing in common"),
        (lambda: np.full(sim.SIZE[::-1], 1023, np.uint16), "saturated"),
        (lambda: np.zeros(sim.SIZE[::-1], np.uint16), "blank"),
        (lambda: sim.frames()[3][:9, :200], "200 x 9"),
    ],
    ids=["other ground", "noise", "saturated", "zeros", "a strip"],
)
def test_a_hopeless_band_fails_alone_and_keeps_its_slot(capture, tmp_path, out, make, cause):
    files = [capture.files[0], sim.write(tmp_path / "odd.tif", make()), *capture.files[2:]]
    result = align(files, out, reference=1)
    assert [band.status for band in result.bands] == ["reference", "failed", "aligned", "aligned"]
    assert cause in result.bands[1].reason
    assert "odd.tif" in result.bands[1].reason
    assert result.bands[1].transform is None
    assert np.isnan(sim.read(out)).all((1, 2)).tolist() == [False, True, False, False]


def test_a_stranger_is_not_kept_as_the_default_reference(capture, tmp_path, out):
    stranger = sim.write(tmp_path / "green.tif", sim.frames(sim.fields(seed=9))[1])
    result = align([capture.files[0], stranger, *capture.files[2:]], out)
    assert [band.status for band in result.bands] == ["reference", "failed", "aligned", "aligned"]


@pytest.mark.parametrize("offset_px", [2.5, 9])
def test_parallax_that_the_model_cannot_follow_is_doubtful_and_named(tmp_path, out, offset_px):
    near = sim.noise(np.random.default_rng(2), sim.fields().shape[1:], 22) > 0.4
    floor, things = sim.fields()[1], sim.fields(seed=4)[1]
    moved = np.where(ndimage.shift(near * 1.0, (0, offset_px)) > 0.5, ndimage.shift(things, (0, offset_px)), floor)
    files = sim.write_all(tmp_path, sim.frames([np.where(near, things, floor), moved]))
    band = align(files, out, reference=1, model="local").bands[1]
    assert band.status == "doubtful"
    assert "displaced_part" in doubts(band)
    band = align(files, out, reference=1).bands[1]
    assert (band.model, band.verdict.verified_share > 0.8) == ("parallax", True)


def test_texture_in_one_corner_gives_a_simple_model_and_a_warning(tmp_path):
    rows, cols = np.indices(sim.fields().shape[1:])
    land = ndimage.gaussian_filter(((cols < 370) & (rows < 370)) * 1.0, 1)
    band = second_band(tmp_path, sim.frames(sim.fields()[:2] * land + 80 * (1 - land)))
    assert band.model in ("similarity", "affine")
    assert "mostly_water" in remarks(band)
    assert sim.error_px(band, sim.POSES[1]) < 0.3


def test_a_sliver_of_overlap_is_not_vouched_for(tmp_path):
    band = second_band(tmp_path, sim.frames(sim.fields()[:2], [sim.pose(-150), sim.pose(175)]))
    assert band.status in ("doubtful", "failed")


def test_a_perfectly_repeating_pattern_is_not_vouched_for(tmp_path):
    tiled = np.tile(sim.fields()[1, :38, :38], (20, 20))
    band = second_band(tmp_path, sim.frames([tiled, tiled], [sim.pose(), sim.pose(50.3, -44.2)]))
    assert band.status == "doubtful"
    assert "ambiguous_offset" in doubts(band)


def test_stripes_say_nothing_about_the_position_along_them(tmp_path):
    stripes = np.tile(sim.fields()[1, 100], (760, 1))
    band = second_band(tmp_path, sim.frames([stripes, stripes], [sim.pose(), sim.pose(9.3, 14)]))
    assert band.status in ("doubtful", "failed")


def test_a_scanners_lines_do_not_explain_a_turned_frame(capture, out):
    band = align([capture.files[0], capture.files[2]], out, reference=1, model="pushbroom").bands[1]
    assert (band.model, band.status) == ("pushbroom", "doubtful")


@pytest.mark.parametrize("model", [model for model in MODEL.choices[2:] if model not in ("pushbroom", "rigid")])
def test_each_model_can_be_asked_for(capture, out, model):
    band = align([capture.files[0], capture.files[2]], out, reference=1, model=model).bands[1]
    assert (band.model, band.status) == (model, "aligned")
    assert sim.error_px(band, capture.poses[2]) < 0.08


@pytest.mark.parametrize(("scale", "status"), [(1, "aligned"), (1.01, "doubtful")])
def test_the_rigid_model_follows_a_rotation_and_no_scale(tmp_path, scale, status):
    poses = [sim.pose(), sim.pose(9.3, -4.2, 33, scale)]
    band = second_band(tmp_path, sim.frames(sim.fields()[:2], poses), model="rigid")
    assert (band.model, band.status) == ("rigid", status)
    assert band.transform.scale(np.zeros(2)) == pytest.approx(1)
    assert (sim.error_px(band, poses[1]) < 0.05) == (scale == 1)


def test_a_model_that_is_too_simple_is_doubtful_with_an_honest_rmse(capture, out):
    band = align([capture.files[0], capture.files[3]], out, reference=1, model="shift").bands[1]
    assert (band.model, band.status) == ("shift", "doubtful")
    assert ("model_too_simple", "similarity") in [(finding.code, finding.detail) for finding in band.findings]
    assert band.rmse_px == pytest.approx(sim.error_px(band, capture.poses[3]), rel=0.2)


def test_the_tolerance_decides(capture, out):
    result = align(capture.files, out, tolerance=0.005)
    assert result.status == "doubtful"
    assert 0.005 in [finding.limit for finding in result.bands[3].findings]


def test_the_rmse_is_that_of_check_points_which_the_fit_never_saw(capture, out, monkeypatch):
    fit, fitted_xy = iterative_refinement.fit, []
    monkeypatch.setattr(
        iterative_refinement, "fit", lambda matches, *a, **k: fitted_xy.append(matches.xy) or fit(matches, *a, **k)
    )
    band = align(capture.files[:2], out, reference=1, model="affine").bands[1]
    points = band.tie_points
    check = points.state == "check"
    assert 0.15 < check.mean() < 0.25
    np.testing.assert_array_equal(fitted_xy[-1], points.xy[~check])
    misses = band.transform.inverse()(points.source_xy[check]) - points.xy[check]
    assert band.rmse_px == pytest.approx(np.sqrt((misses**2).sum(1).mean()), rel=1e-3)
