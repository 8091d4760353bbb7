import json
import sqlite3

import numpy as np
import pytest
import simulator as sim
import surveys
from findings import doubts
from osgeo import ogr
from scipy import ndimage
from surveys import on_scene

from bandlock.core import InputError, georeference, mosaic, refit
from bandlock.core.data.findings import Code

pytestmark = pytest.mark.slow

CORNERS = [(230, 200), (500, 200), (230, 480), (500, 480), (365, 340)]


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return surveys.fly(tmp_path_factory.mktemp("survey") / "frames", gps_bias_m=(1.5, -1, 30), wild=2)


@pytest.fixture(scope="module")
def controlled(survey):
    folder = survey.folder.parent
    names = ["A", "B", "C", "D", "E", "CHK-1", "CHK-2"]
    gcps = survey.gcp_list(folder / "gcp_list.txt", [*CORNERS, (300, 280), (440, 420)], names=names)
    files = {"report": "r.json", "tiepoints": "t.gpkg", "surface": "s.tif", "html": "r.html", "error_map": "e.tif"}
    outputs = {name: folder / file for name, file in files.items()}
    return mosaic(survey.files, folder / "out.tif", manifest=survey.manifest, gcps=gcps, **outputs)


def test_auto_follows_the_hills_and_names_a_wild_fix(survey, out):
    result = mosaic(survey.files, out, manifest=survey.manifest)
    assert [frame.status for frame in result.frames] == ["aligned"] * 8
    assert survey.error_px(result) < 0.3
    position = result.pieces[0].position
    assert (position.basis, position.ignored_fixes) == ("gps", ("frame_002.tif",))
    assert survey.error_px(result, absolute=True) == pytest.approx(18, abs=6)  # the bias that GPS cannot show


def test_five_control_points_put_check_points_within_a_pixel(survey, controlled):
    position = controlled.pieces[0].position
    assert [point.role for point in position.points] == ["control"] * 5 + ["check"] * 2
    assert position.basis == "gcps"
    assert position.error_m < 0.03
    assert survey.error_px(controlled, absolute=True) < 0.3
    assert "CHK-2" in controlled.html.read_text()


def test_the_orthophoto_shows_the_scene_without_a_ramp(controlled):
    found, true = on_scene(controlled.output)[150:530, 180:550], sim.fields()[1, 150:530, 180:550]
    assert np.corrcoef(found.ravel(), true.ravel())[0, 1] > 0.98
    ratio = ndimage.uniform_filter(found - 16, 40) / ndimage.uniform_filter(true, 40)
    assert ratio.std() / ratio.mean() < 0.01  # a ramp would give 0.08


def test_the_surface_has_the_heights_in_metres(controlled):
    true = surveys.GROUND_M + surveys.hills(sim.pixels((760, 760))) * surveys.PIXEL_M
    assert np.abs(on_scene(controlled.surface) - true)[200:480, 230:500].mean() < 0.05


def test_seamlines_divide_the_mosaic_among_the_frames(survey, controlled):
    dataset = ogr.Open(str(controlled.tiepoints))
    areas = [(area["name"], area.GetGeometryRef().Clone()) for area in dataset.GetLayerByName("seamlines")]
    covered_m2 = (sim.read(controlled.output)[0] > 0).sum() * controlled.grid.geotransform[1] ** 2
    assert sum(polygon.GetArea() for _, polygon in areas) == pytest.approx(covered_m2, rel=0.01)
    for file, camera in zip(survey.files, survey.cameras):
        nadir = ogr.CreateGeometryFromWkt("POINT({} {})".format(*surveys.on_map(camera.nadir)))
        assert [name for name, polygon in areas if polygon.Contains(nadir)] == [file.name]


def test_a_refit_keeps_the_control_and_can_leave_a_frame_out(survey, controlled, tmp_path, out):
    assert json.loads(controlled.report.read_text())["format_version"] == 2
    edited = tmp_path / "edited.gpkg"
    result = refit(
        [], out, solution=controlled.report, tiepoints=controlled.tiepoints, leave_out="2", new_tiepoints=edited
    )
    assert [frame.status for frame in result.frames] == ["aligned", "failed", *["aligned"] * 6]
    assert survey.error_px(result, absolute=True) < 0.3
    query = "SELECT count(*) FROM tiepoints WHERE state = 'manual' OR 2 IN (shot, other_shot)"
    counts = [sqlite3.connect(path).execute(query).fetchone() for path in (edited, controlled.tiepoints)]
    assert counts[0] == counts[1]  # no point counts as moved, and the frame's own can be taken back


def test_a_given_dem_a_crs_a_pixel_size_and_a_wrong_control_point(survey, tmp_path, out):
    heights = (surveys.hills(sim.pixels((760, 760))) * surveys.PIXEL_M).astype("f4")  # on another datum
    dem = sim.write(tmp_path / "dem.tif", heights, geotransform=(5e5, 0.1, 0, 4e6, 0, -0.1), epsg=surveys.EPSG)
    gcps = survey.gcp_list(tmp_path / "gcps.txt", CORNERS, crs="WGS84 UTM 33N", wrong_m={4: 3.0})
    result = mosaic(survey.files, out, manifest=survey.manifest, gcps=gcps, dem=dem, crs="EPSG:3857", pixel_size=0.15)
    assert [point.role for point in result.pieces[0].position.points] == ["control"] * 4 + ["rejected"]
    assert any("+120.0 m" in note for note in result.notes)
    assert result.grid.geotransform[1] == 0.15
    assert "Pseudo-Mercator" in result.grid.crs_wkt
    found, true = (each[150:530, 180:550] for each in (on_scene(out), sim.fields()[1]))
    assert np.corrcoef(found.ravel(), true.ravel())[0, 1] > 0.98


def test_one_strip_of_a_tunable_filter_without_gps(tmp_path, out):
    survey = surveys.fly(tmp_path / "f", surveys.cameras(1, 10, 35), bands=(2, 3))
    survey.manifest.write_text(
        "".join(",".join(row.split(",")[:2]) + "\n" for row in survey.manifest.read_text().split())
    )
    result = mosaic(survey.files, out, manifest=survey.manifest, geometry="camera", extent="common")
    assert [frame.status for frame in result.frames] == ["aligned"] * 10
    assert result.pieces[0].position.basis == "none"
    assert survey.error_px(result) < 1
    red, nir = sim.read(out)
    assert ((red > 0) == (nir > 0)).all()


@pytest.mark.parametrize(("torn", "first_row", "shift_px"), [(5, 120, 25), (2, 160, 12)])
def test_a_torn_frame_is_doubted_alone_and_a_masked_caption_is_left_out(tmp_path, out, torn, first_row, shift_px):
    def spoiled(n, frame):
        frame[first_row:] = np.roll(frame[first_row:], shift_px * (n == torn), axis=1)
        frame[10:40, 100:220] = 1000
        return frame

    survey, mask = surveys.fly(tmp_path / "f", spoil=spoiled), np.zeros(surveys.SIZE[::-1], "u1")
    mask[10:40, 100:220] = 1
    result = mosaic(
        survey.files, out, manifest=survey.manifest, geometry="camera", mask=sim.write(tmp_path / "m.tif", mask)
    )
    assert [n for n, frame in enumerate(result.frames) if frame.status != "aligned"] == [torn]
    assert Code.REFUTED_PARTS in doubts(result.frames[torn])
    assert np.nanmax(sim.read(out)) < 800


@pytest.mark.parametrize(("base", "cause"), [(0, "hover"), (260, "overlap")])
def test_frames_that_give_no_cameras_say_why(tmp_path, out, base, cause):
    survey = surveys.fly(tmp_path / "f", surveys.cameras(1, 2, base))
    with pytest.raises(InputError, match=cause):
        mosaic(survey.files, out, manifest=survey.manifest, geometry="camera")
    assert not out.exists()


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:4326", "EPSG:3857"])
def test_control_points_in_the_wrong_crs_are_refused(survey, tmp_path, out, crs):
    with pytest.raises(InputError, match="Check the CRS"):
        mosaic(survey.files, out, manifest=survey.manifest, gcps=survey.gcp_list(tmp_path / "g.txt", CORNERS, crs=crs))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"geometry": "flat", "surface": "s.tif"}, "needs the geometry camera"),
        ({"geometry": "camera", "method": "sift"}, "assumes flat ground"),
        ({"grid": "pixel", "pixel_size": 1}, "refine the grid auto"),
        ({"crs": "metres"}, "output CRS"),
    ],
)
def test_options_that_contradict_each_other_are_refused(survey, out, options, cause):
    with pytest.raises(InputError, match=cause):
        mosaic(survey.files, out, **options)


def test_a_seam_goes_around_a_car_that_only_one_frame_shows(tmp_path, out):
    flown = surveys.cameras()
    middle = (flown[1].nadir + flown[2].nadir) / 2  # where the seam would otherwise run

    def with_car(n, frame):
        frame[(n == 1) & (np.abs(flown[n].ground(surveys.PIXELS) - middle) < [6, 12]).all(-1)] = 1000
        return frame

    survey = surveys.fly(tmp_path / "f", spoil=with_car)
    mosaic(survey.files, out, manifest=survey.manifest)
    car_px = (sim.read(out) > 800).sum()
    assert car_px == 0 or car_px == pytest.approx(12 * 24, rel=0.2)


def test_a_camera_mosaic_is_georeferenced_from_its_raw_frames(controlled, tmp_path, out):
    placed = {"geotransform": (5e5 + 2, 0.1, 0, 4e6, 0, -0.1), "epsg": surveys.EPSG}
    reference = sim.write(tmp_path / "reference.tif", sim.fields()[1].astype("f4"), **placed)
    georeference([], out, to=reference, solution=controlled.report)
    assert np.corrcoef(on_scene(out)[150:530, 200:570].ravel(), sim.fields()[1, 150:530, 180:550].ravel())[0, 1] > 0.98
