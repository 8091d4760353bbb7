"""Solutions that follow parallax and jitter: how they are saved, opened again, and used for other captures."""

import json
import shutil
from dataclasses import replace

import known_relief
import numpy as np
import pytest
import relief
import scanners
import simulator as sim
from known_relief import aligned
from osgeo import gdal

from bandlock.core import InputError, align, align_lines, apply, georeference, refit, report
from bandlock.core.data.edits import Edits
from bandlock.core.data.tie_points import TiePoints
from bandlock.core.feedback import Feedback
from bandlock.core.geometry.transforms import IDENTITY
from bandlock.core.io.formats.solution_file import write_report
from bandlock.core.io.products.gathering import gather_frames
from bandlock.core.io.raster.band_metadata import BandInfo
from bandlock.core.reporting.summary import summarise
from bandlock.core.review.chips import around, grey, sampled
from bandlock.core.review.saved_results import read_result, review_of

pytestmark = pytest.mark.slow

XY = sim.pixels(relief.SIZE)
BEHIND_THE_TOWER = np.s_[122:158, 221:225]  # in the red band


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return relief.capture(tmp_path_factory.mktemp("relief"))


@pytest.fixture
def first(files, tmp_path):
    return aligned(files, tmp_path)


def again(first, out, **options):
    return refit([], out, solution=first.report, tiepoints=first.tiepoints, **options)


def change(first, sql):
    gdal.OpenEx(str(first.tiepoints), gdal.OF_UPDATE).ExecuteSQL(sql)


def left_out(findings):
    return [finding.detail for finding in findings if finding.code == "smooth_part_only"]


def on_map(path, col, row):
    return gdal.ApplyGeoTransform(
        gdal.Open(str(path)).GetGeoTransform(can_return_null=True) or (0, 1, 0, 0, 0, -1), col, row
    )


@pytest.mark.parametrize("step_px", [1, 4])
def test_a_saved_solution_opens_with_the_same_transforms(files, tmp_path, step_px):
    first = aligned(files, tmp_path, form={"step_px": step_px})
    assert first.height_map == tmp_path / "solution.heights.tif"
    assert first.height_map in summarise(first).files
    assert json.loads(first.report.read_text())["format_version"] == 2
    saved = read_result(first.report)
    assert saved.height_map == first.height_map
    assert saved.bands[1].correction.heights is saved.bands[2].correction.heights
    for ours, theirs in zip(first.bands[1:], saved.bands[1:]):
        np.testing.assert_array_equal(theirs.transform(XY), ours.transform(XY))
        np.testing.assert_array_equal(*(band.transform.hidden(*XY.T) for band in (ours, theirs)))


def test_jitter_alone_needs_version_2_but_no_raster(files, tmp_path):
    first = aligned(files, tmp_path, form={"has_heights": False})
    assert (json.loads(first.report.read_text())["format_version"], first.height_map) == (2, None)
    assert not list(tmp_path.glob("*.heights.tif"))
    np.testing.assert_array_equal(read_result(first.report).bands[2].transform(XY), first.bands[2].transform(XY))


def test_without_a_report_only_the_stack_is_written(files, tmp_path, out):
    with known_relief.instead_of_matching():
        assert align(files, out).height_map is None
    assert list(tmp_path.iterdir()) == [out]


def test_nothing_is_written_if_the_height_map_cannot_be(files, tmp_path):
    (tmp_path / "solution.heights.tif").mkdir()
    with pytest.raises(InputError, match=r"solution\.heights\.tif would be written too"):
        aligned(files, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["solution.heights.tif"]


def test_bands_with_different_height_maps_are_not_saved(first, tmp_path):
    green, red, blue = first.bands
    red = replace(red, correction=replace(red.correction, heights=known_relief.height_map(4)))
    mixed = replace(first, solution=replace(first.solution, bands=(green, red, blue)))
    with pytest.raises(ValueError, match="share one height map"):
        write_report(tmp_path / "mixed.json", tmp_path / "mixed.json", "align", mixed, [BandInfo("")] * 3)


@pytest.mark.parametrize("placed", [{}, {"geotransform": sim.UTM, "epsg": 32633}], ids=["raw", "georeferenced"])
@pytest.mark.parametrize(("extent", "step_px"), [("reference", 1), ("common", 4), ("union", 1)])
def test_the_height_map_lies_on_the_stack(tmp_path, placed, extent, step_px):
    first = aligned(relief.capture(tmp_path, **placed), tmp_path, form={"step_px": step_px}, extent=extent)
    heights, measured = sim.read(first.height_map)
    row, col = np.argwhere(heights == relief.TOWER_HEIGHT)[0].tolist()
    corner = relief.TOWER[0] + 0.5 - [first.window.left, first.window.top]
    assert on_map(first.height_map, col, row) == pytest.approx(on_map(first.output, *corner))
    assert gdal.Open(str(first.height_map)).GetProjection() == gdal.Open(str(first.output)).GetProjection()
    assert np.flatnonzero(measured[:, 0] == 0).tolist() == list(range(known_relief.UNMEASURED_ROWS // step_px))


def test_two_more_bands_lie_on_a_stack_that_is_free_of_its_lens(files, tmp_path, out):
    lens = {"fx": 200, "fy": 200, "cx": 128, "cy": 96, "k1": -0.3, "k2": 0, "p1": 0, "p2": 0, "k3": 0}
    content = {"format": "bandlock-lens", "format_version": 1, "lens": {**lens, "width": 256, "height": 192}}
    (tmp_path / "lens.json").write_text(json.dumps(content))
    first = aligned(files, tmp_path, lens=tmp_path / "lens.json")
    radial = XY - [128, 96]
    is_on_tower = relief.is_on_tower(XY - 0.3 * radial * (radial**2).sum(-1, keepdims=True) / 200**2)
    raw, _, on_stack, _ = sim.read(first.height_map) == relief.TOWER_HEIGHT
    assert (on_stack != is_on_tower).sum() < 10 < 500 < (raw != is_on_tower).sum()
    assert relief.error_px(1, again(first, out).bands[1]) < 0.03


def test_a_height_map_among_the_frames_is_not_taken_for_a_band(first, tmp_path):
    (tmp_path / "frames").mkdir()
    stack = sim.write(tmp_path / "frames/stack.tif", np.ones((3, 8, 8), "u1"))
    shutil.copy(first.height_map, tmp_path / "frames")
    assert {frame.path for frame in gather_frames([tmp_path / "frames"])[0]} == {stack}


def test_a_solution_moves_with_its_folder(files, tmp_path, out):
    (tmp_path / "before").mkdir()
    aligned(files, tmp_path / "before")
    moved = (tmp_path / "before").rename(tmp_path / "after")
    assert relief.error_px(1, read_result(moved / "solution.json").bands[1]) < 1e-4


def write_other_heights(path):
    sim.write(path, sim.read(path).astype("f4") + 1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), r"height map .*solution\.heights\.tif is missing"),
        (write_other_heights, r"solution\.heights\.tif is not the solution's: it is from another run"),
        (lambda path: sim.write(path, np.ones((9, 9), "u1")), r"solution\.heights\.tif is not a height map"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), r"solution\.heights\.tif cannot be read"),
    ],
)
def test_a_missing_or_swapped_height_map_is_named(first, files, out, damage, message):
    damage(first.height_map)
    with pytest.raises(InputError, match=message):
        again(first, out)
    with pytest.raises(InputError, match=message):
        georeference([], out, solution=first.report, to=files[0])
    assert apply(files, out, solution=first.report).status == "predicted"  # which has no use for the heights


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved.update(height_map=None), "has no height map"),
        (lambda saved: saved["height_map"].update(step_px=0), "not positive"),
        (lambda saved: saved["bands"][1]["correction"].pop("heights"), "lacks 'heights'"),
        (lambda saved: saved["bands"][1]["correction"].update(vector=IDENTITY.to_json()), "not a polynomial"),
        (lambda saved: saved["bands"][2]["correction"]["base"].update(by_band_row=IDENTITY.to_json()), "type jitter"),
    ],
)
def test_a_damaged_solution_is_refused(first, damage, message):
    saved = json.loads(first.report.read_text())
    damage(saved)
    first.report.write_text(json.dumps(saved))
    with pytest.raises(InputError, match=f"is damaged: .*{message}"):
        read_result(first.report)


def test_a_refit_keeps_the_heights_and_the_jitter(first, tmp_path, out):
    second = again(first, out, report=tmp_path / "second.json")
    for number, band in list(enumerate(second.bands))[1:]:
        assert (band.status, band.model) == ("aligned", "parallax")
        assert relief.error_px(number, band) < 0.03
        assert np.abs(band.tie_points.residual).max() < 0.15
    assert {"parallax_followed", "jitter_followed"} <= {finding.code for finding in second.bands[2].findings}
    np.testing.assert_array_equal(sim.read(tmp_path / "second.heights.tif"), sim.read(first.height_map))
    assert np.isnan(sim.read(out)[1][BEHIND_THE_TOWER]).all()
    with pytest.raises(InputError, match="is one of the inputs"):
        again(first, first.height_map)


def test_edits_move_the_base_under_the_heights(first, out):
    change(first, "UPDATE tiepoints SET source_col = source_col + 3 WHERE band = 2")
    band = again(first, out, model="affine").bands[1]
    np.testing.assert_allclose(band.transform(XY), relief.in_band(1, XY) + [3, 0], atol=0.05)
    assert (band.status, band.model) == ("doubtful", "parallax")  # verification sees that the points were wrong


def test_the_model_parallax_chooses_the_base_as_auto_does(first):
    review = review_of(first)
    auto, parallax = (
        review.refitted(review.unedited().with_model([2], model), None, Feedback()).bands[1]
        for model in ("auto", "parallax")
    )
    assert parallax.correction.to_json() == auto.correction.to_json()


def test_a_band_with_only_manual_points_starts_afresh(first):
    xy = np.array([(20.0, 170), (240, 30)])
    clicks = Edits({(2,): TiePoints.manual(xy, relief.in_band(1, xy))})
    band = review_of(first).refitted(clicks, None, Feedback()).bands[1]
    np.testing.assert_allclose(band.transform(XY), XY + relief.OFFSETS[1], atol=1e-6)
    assert "parallax_followed" not in {finding.code for finding in band.findings}


def test_a_georeference_renders_the_raw_frames_through_the_heights(first, tmp_path, out):
    ground = relief.light(0, sim.pixels((296, 232)) - 20).astype("f4")
    reference = sim.write(tmp_path / "map_green.tif", ground, geotransform=sim.UTM, epsg=32633)
    result = georeference([], out, solution=first.report, to=reference, grid="reference", report=tmp_path / "g.json")
    assert (result.status, json.loads(result.report.read_text())["format_version"]) == ("aligned", 1)
    for number, band in enumerate(sim.read(out)[:, 20:-20, 20:-20]):
        assert np.nanstd(band - relief.light(number, XY)) < 6  # the noise alone is about 4
    assert np.isnan(sim.read(out)[1, 20:, 20:][BEHIND_THE_TOWER]).all()


def test_the_docks_pictures_show_the_band_before_and_after(first):
    picture = review_of(first).pair(first, (2,))[1]
    before, after = (sampled(picture, transform, *relief.SIZE) for transform in (picture.before, picture.after))
    is_seen = grey(after)[..., 1] > 0
    assert np.corrcoef(before.image.ravel(), relief.frame(1).ravel())[0, 1] > 0.999
    assert np.corrcoef(after.image[is_seen], relief.light(1, XY)[is_seen])[0, 1] > 0.99
    assert not is_seen[BEHIND_THE_TOWER].any()
    on_roof = relief.in_band(1, np.array([215.0, 140]))
    np.testing.assert_allclose(
        around(picture, on_roof, 41, 2)([(20, 20), (40, 20)]), on_roof + [(0, 0), (10, 0)], atol=1e-4
    )


def test_apply_uses_the_smooth_part_and_says_so(first, files, tmp_path, out):
    result = apply(files, out, solution=first.report, report=tmp_path / "applied.json")
    assert [left_out(band.findings) for band in result.bands] == [[], ["parallax"], ["parallax and jitter"]]
    for number, band in list(enumerate(result.bands))[1:]:
        np.testing.assert_allclose(band.transform(XY), XY + relief.OFFSETS[number])
        assert (band.status, band.model, "Only the smooth part" in band.reason) == ("predicted", "smooth", True)
    assert (json.loads(result.report.read_text())["format_version"], result.height_map) == (1, None)


def test_a_doubtful_band_says_so_too(first, files, out):
    saved = json.loads(first.report.read_text())
    saved["bands"][1]["status"] = "doubtful"
    first.report.write_text(json.dumps(saved))
    band = apply(files, out, solution=first.report).bands[1]
    assert (band.status, left_out(band.findings)) == ("doubtful", ["parallax"])


def test_a_scanner_keeps_its_jitter_only_for_its_own_files(tmp_path, out):
    where = scanners.ccds(jitter_px=0.9)
    files = scanners.scene(tmp_path, [where])
    saved = align(files, out, reference=1, model="pushbroom", jitter=True, report=tmp_path / "s.json").report
    own = apply(files, out, solution=saved).bands[1]
    assert (scanners.error_px(own, where) < 0.1, left_out(own.findings)) == (True, [])
    (tmp_path / "copy").mkdir()
    other = apply([shutil.copy(file, tmp_path / "copy") for file in files], out, solution=saved).bands[1]
    assert (scanners.error_px(other, scanners.ccds()) < 0.2, left_out(other.findings)) == (True, ["jitter"])


def test_as_a_profile_it_places_a_blank_band_by_its_smooth_part(first, tmp_path, out):
    flat = [sim.expose(relief.light(number, XY - relief.OFFSETS[number])) for number in range(2)]
    files = sim.write_all(tmp_path, [*flat, np.full(relief.SIZE[::-1], 300, "u2")], relief.NAMES)
    _, matched, blank = align(files, out, profile=first.report).bands
    assert (matched.status, blank.status) == ("aligned", "predicted")
    assert "Only the smooth part of the profile was used, without its parallax." in matched.reason
    assert left_out(blank.findings) == ["parallax and jitter"]
    np.testing.assert_allclose(blank.transform(XY), XY + relief.OFFSETS[2])


def test_scan_lines_get_the_smooth_part(first):
    lines = align_lines(np.tile(XY[:, None, :, 0] + 1, (1, 3, 1)), first.report)
    assert left_out(lines.findings) == ["parallax", "parallax and jitter"]
    np.testing.assert_allclose(np.array(list(lines))[140, :, 200], 201 + relief.OFFSETS[:, 0], atol=0.02)


def test_a_report_counts_parallax_between_bands_but_not_in_the_sensors_geometry(files, tmp_path, out):
    with known_relief.instead_of_matching("bandlock.core.jobs.steps.capture_measurement"):
        result = report(files, tmp_path / "r.html", save_profile=tmp_path / "p.json")
    red = result.bands[1]
    assert (red.mean["dx_px"], red.mean["dy_px"]) == pytest.approx(relief.OFFSETS[1] * [-1, 1], abs=0.02)
    assert left_out(red.findings) == ["parallax"]
    apart_px = np.sqrt(((relief.in_band(1, XY) - XY) ** 2).sum(-1).mean())
    assert result.pairs[0].rmse_px == pytest.approx(apart_px, abs=0.15)
    assert apart_px - np.hypot(*relief.OFFSETS[1]) > 0.4
    assert "Parallax or jitter was followed in 1 of 1 captures" in result.output.read_text()
    assert "only the smooth part" in json.loads(result.profile.read_text())["note"]
    band = apply(files, out, solution=result.profile).bands[2]
    np.testing.assert_allclose(band.transform(XY), XY + relief.OFFSETS[2], atol=1e-3)


def test_the_page_shows_the_heights(files, tmp_path):
    page = aligned(files, tmp_path, html=tmp_path / "page.html").html.read_text()
    assert ("<h2>Relative height</h2>" in page, page.count("<img")) == (True, 3)
