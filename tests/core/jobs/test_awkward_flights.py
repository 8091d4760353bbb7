"""Flights as they are really flown: over water, at two heights, with a look at the horizon, or with a wrong DEM."""

import json
from dataclasses import replace

import flights
import numpy as np
import pytest
import simulator as sim
import surveys
from findings import doubts
from osgeo import gdal, ogr
from scipy import ndimage
from scipy.spatial.transform import Rotation
from surveys import on_scene

from bandlock.core import InputError, mosaic, refit
from bandlock.core.registration.mosaic import orientation

pytestmark = pytest.mark.slow

MIDDLE = np.subtract(surveys.SIZE, 1) / 2
PLACED = {"geotransform": (5e5, 0.1, 0, 4e6, 0, -0.1), "epsg": surveys.EPSG}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return surveys.fly(tmp_path_factory.mktemp("survey") / "frames")


def statuses(result):
    return [str(frame.status) for frame in result.frames]


def waves(number, _frame=None):
    return sim.expose(200 + 40 * sim.noise(np.random.default_rng(100 + number), surveys.SIZE[::-1], 2), number)


def misses_m(result, flown, xy=MIDDLE):
    """How far from its true place the map puts a pixel of each frame."""
    found = [result.grid.pixel_to_map(frame.transform.inverse()(xy)) for frame in result.frames]
    return np.hypot(*(found - surveys.on_map([camera.ground(xy) for camera in flown])).T)


def yaws(flown):
    return [camera.attitude.as_euler("xyz", degrees=True)[2] for camera in flown]


def detail(image):
    return np.nanstd(image - ndimage.gaussian_filter(image, 1.5))


def test_frames_of_the_horizon_are_left_out_and_no_sky_is_mapped(tmp_path, out):
    pitches = [0] * 8 + [45, 80]
    flown = surveys.cameras()
    flown += [surveys.Camera(np.array([365.0, 600]), Rotation.from_euler("x", p, degrees=True)) for p in pitches[8:]]

    def with_sky(number, frame):
        slopes = np.hypot(*(flown[number].ground(surveys.PIXELS) - flown[number].nadir).T).T / surveys.HEIGHT
        return np.where(slopes > 2.3, 1000, frame).astype("u2")

    survey = surveys.fly(tmp_path / "f", flown, spoil=with_sky)
    survey.with_columns(pitch=pitches)
    result = mosaic(survey.files, out, manifest=survey.manifest, tone="none")
    assert statuses(result)[:8] == ["aligned"] * 8
    assert (result.frames[9].status, "horizon" in result.frames[9].reason) == ("failed", True)
    assert np.nanmax(sim.read(out)) < 900
    assert misses_m(replace(result, frames=result.frames[:8]), flown[:8]).max() < 0.8


def test_the_lower_of_two_flights_sets_the_grid_and_keeps_its_detail(tmp_path, out):
    high = [replace(camera, height=3 * surveys.HEIGHT) for camera in surveys.cameras(2, 2, 200)]
    flown = surveys.cameras() + high
    blurred = lambda n, frame: ndimage.gaussian_filter(frame, 0.8) if n >= 8 else frame  # noqa: E731
    survey = surveys.fly(tmp_path / "f", flown, spoil=blurred)
    result = mosaic(survey.files, out, manifest=survey.manifest, tone="none")
    assert (statuses(result), len(result.pieces)) == (["aligned"] * 12, 1)
    assert result.grid.geotransform[1] == pytest.approx(0.1, rel=0.05)
    assert detail(on_scene(out)[200:480, 230:500]) > 0.85 * detail(sim.fields()[1, 200:480, 230:500])


def test_a_fine_image_within_a_coarse_one_keeps_its_detail(tmp_path, out):
    scene, (west, _, _, north, _, _) = sim.fields()[1].astype("f4"), sim.UTM
    coarse = scene.reshape(190, 4, 190, 4).mean((1, 3))
    files = [
        sim.write(tmp_path / "a.tif", coarse, geotransform=(west, 40, 0, north, 0, -40), epsg=32633),
        sim.write(
            tmp_path / "b.tif",
            scene[200:500, 200:500],
            geotransform=(west + 2000, 10, 0, north - 2000, 0, -10),
            epsg=32633,
        ),
    ]
    assert mosaic(files, out, tone="none").grid.geotransform[1] == 10
    assert detail(sim.read(out)[0, 210:490, 210:490]) == pytest.approx(detail(scene[210:490, 210:490]), rel=0.05)


def test_a_level_dem_under_hills_is_doubted_by_name(survey, tmp_path, out):
    dem = sim.write(tmp_path / "level.tif", np.full((760, 760), 30, "f4"), **PLACED)
    result = mosaic(survey.files, out, manifest=survey.manifest, dem=dem)
    assert (result.status, doubts(result.bands[0])[0]) == ("doubtful", "wrong_dem")
    assert "level.tif" in result.bands[0].reason
    assert result.rmse_px > 1.5


def test_a_dem_in_the_wrong_unit_is_refused(survey, tmp_path, out):
    dem = sim.write(tmp_path / "dem.tif", (3 * surveys.hills(sim.pixels((760, 760)))).astype("f4"), **PLACED)
    with pytest.raises(InputError, match="unit of its heights"):
        mosaic(survey.files, out, manifest=survey.manifest, dem=dem)


def test_positions_that_lie_close_together_are_on_the_map_with_their_uncertainty(tmp_path, out):
    flown = [replace(camera, nadir=360 + (camera.nadir - 360) / 4) for camera in surveys.cameras()]
    survey, rng = surveys.fly(tmp_path / "f", flown), np.random.default_rng(2)
    header, *rows = (row.split(",") for row in survey.manifest.read_text().split())
    rows = [[*row[:2], *(str(float(each) + rng.normal(0, 1.5e-5)) for each in row[2:4]), *row[4:]] for row in rows]
    survey.manifest.write_text("".join(",".join(row) + "\n" for row in [header, *rows]))
    survey.with_columns(yaw=yaws(flown), flying_height_m=[30] * 8)
    result = mosaic(survey.files, out, manifest=survey.manifest)
    assert result.grid.geotransform[1] == pytest.approx(0.1, rel=0.15)
    assert misses_m(result, flown, np.zeros(2)).max() < 4
    assert any("scale and heading are known to about" in note for note in result.notes)


def test_water_between_two_fields_is_predicted_and_does_not_split_the_flight(tmp_path, out):
    flown, wet = surveys.cameras(1, 12, 90), range(4, 8)
    drifting = np.tile(waves(0), (2, 1))  # two of the frames match each other, on waves that have moved
    spoil = lambda n, frame: drifting[30 * (n - 5) :][:240] if n in (5, 6) else waves(n) if n in wet else frame  # noqa: E731
    survey = surveys.fly(tmp_path / "f", flown, spoil=spoil)
    result = mosaic(survey.files, out, manifest=survey.manifest)
    assert len(result.pieces) == 1
    assert statuses(result) == ["aligned"] * 4 + ["predicted"] * 4 + ["aligned"] * 4
    assert misses_m(result, flown, np.zeros(2)).max() < 4


@pytest.mark.parametrize("geometry", ["auto", "direct"])
def test_open_water_is_placed_by_gps_and_attitude_and_can_be_refitted(tmp_path, out, geometry):
    flown = surveys.cameras()
    survey = surveys.fly(tmp_path / "f", flown, spoil=waves)
    survey.with_columns(yaw=yaws(flown), flying_height_m=[30] * 8)
    saved = {"report": tmp_path / "r.json", "tiepoints": tmp_path / "t.gpkg", "html": tmp_path / "r.html"}
    result = mosaic(survey.files, out, manifest=survey.manifest, geometry=geometry, **saved)
    assert (statuses(result), result.needs_a_look) == (["predicted"] * 8, False)
    assert misses_m(result, flown, np.zeros(2)).max() < 4
    again = refit([], tmp_path / "again.tif", solution=result.report, tiepoints=result.tiepoints, leave_out="1")
    assert statuses(again) == ["failed"] + ["predicted"] * 7


def test_a_flying_height_that_is_guessed_needs_a_look(survey, out):
    result = mosaic(survey.files, out, manifest=survey.manifest, geometry="direct")
    assert (statuses(result), result.needs_a_look) == (["predicted"] * 8, True)
    assert ("with yaw" in result.warnings[0], "flying_height_m" in result.warnings[1]) == (True, True)


@pytest.mark.parametrize("geometry", ["auto", "direct"])
def test_frames_that_match_nothing_are_laid_on_a_steep_dem_as_it_is(tmp_path, out, geometry):
    flown = surveys.cameras()
    survey = surveys.fly(tmp_path / "f", flown, spoil=waves)
    survey.with_columns(yaw=yaws(flown))
    valley = (surveys.GROUND_M + 0.035 * np.abs(sim.pixels((760, 760))[..., 0] - 365)).astype("f4")
    dem = sim.write(tmp_path / "dem.tif", valley, **PLACED)
    result = mosaic(survey.files, out, manifest=survey.manifest, dem=dem, surface=tmp_path / "s.tif", geometry=geometry)
    assert statuses(result) == ["predicted"] * 8
    assert np.abs(on_scene(result.surface) - valley)[200:480, 230:500].max() < 0.5


def test_direct_needs_gps(survey, out):
    with pytest.raises(InputError, match="GPS positions"):
        mosaic(survey.files, out, geometry="direct")


def test_frames_from_orbit_that_match_only_in_part_are_placed_or_named(tmp_path, out):
    views = flights.strip(12, 45)
    blank = lambda n, frame: waves(n)[:180, :240] if n in (0, 1, 10, 11) else frame  # noqa: E731
    result = mosaic(flights.fly(tmp_path / "f", views, filters=[("V550", 1)], spoil=blank).folder, out)
    assert statuses(result) == ["failed"] * 2 + ["aligned"] * 8 + ["failed"] * 2
    assert flights.error_px(result, views) < 0.1


def test_a_blurred_frame_is_named(tmp_path, out):
    survey = surveys.fly(tmp_path / "f", spoil=lambda n, frame: ndimage.gaussian_filter(frame, 2.0 * (n == 5)))
    result = mosaic(survey.files, out, manifest=survey.manifest)
    assert [(n, doubts(frame)[0]) for n, frame in enumerate(result.frames) if doubts(frame)] == [(5, "blurred")]


def test_roofs_do_not_count_against_a_frame_and_its_figure_is_the_one_that_decided(tmp_path, out, monkeypatch):
    ground = surveys.hills
    monkeypatch.setattr(surveys, "hills", lambda xy: ground(xy) + 25 * (xy % 130 < 35).all(-1))
    survey = surveys.fly(tmp_path / "f")
    result = mosaic(survey.files, out, manifest=survey.manifest)
    assert statuses(result) == ["aligned"] * 8
    assert any((frame.error_map.states == 7).any() for frame in result.frames)
    strict = mosaic(survey.files, out, manifest=survey.manifest, tolerance=result.rmse_px / 2)
    assert all((frame.rmse_px <= strict.settings["tolerance"]) for frame in strict.frames if frame.status == "aligned")
    assert "doubtful" in statuses(strict)


def test_a_rolling_shutter_is_found_and_taken_out(tmp_path, out, monkeypatch):
    class Rolling(surveys.Camera):
        def ground(self, xy):
            return super().ground(xy + (xy[..., 1:] - MIDDLE[1]) * self.skew)

    flown = [Rolling(camera.nadir, camera.attitude) for camera in surveys.cameras()]
    for number, camera in enumerate(flown):
        camera.skew = 0.008 * np.array([np.cos(2 * number), np.sin(2 * number)])
    survey = surveys.fly(tmp_path / "f", flown)
    result = mosaic(survey.files, out, manifest=survey.manifest)
    assert any("rolling shutter" in note for note in result.notes)
    monkeypatch.setattr(orientation, "SKEW_GAIN", 0)
    rigid = mosaic(survey.files, out, manifest=survey.manifest)
    assert survey.error_px(result) < 0.6 * survey.error_px(rigid)


def test_a_boundary_the_overlap_and_the_cameras(survey, tmp_path, out):
    corners = surveys.on_map([(249.5, 249.5), (449.5, 249.5), (249.5, 449.5), (249.5, 249.5)])
    ring = [surveys.in_degrees(*corner)[::-1] for corner in corners]
    (boundary := tmp_path / "field.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    files = {"overlap": tmp_path / "n.tif", "tiepoints": tmp_path / "t.gpkg", "report": tmp_path / "r.json"}
    result = mosaic(survey.files, out, manifest=survey.manifest, boundary=boundary, **files)

    pixel_m, has_data = result.grid.geotransform[1], np.isfinite(sim.read(out)[0])
    assert (result.grid.width * pixel_m, has_data.sum() * pixel_m**2) == pytest.approx((20, 200), rel=0.03)
    counts = gdal.Open(str(files["overlap"])).ReadAsArray()
    assert ((counts > 0) == has_data).all()
    for xy in ([280, 300], [400, 270], [300, 380]):
        seen_by = sum((np.abs(camera.pixel(np.array(xy)) - MIDDLE) < MIDDLE).all() for camera in survey.cameras)
        assert on_scene(files["overlap"])[xy[1], xy[0]] == pytest.approx(seen_by, abs=0.2)

    package = ogr.Open(str(files["tiepoints"]))
    for found, camera, yaw in zip(package.GetLayer("cameras"), survey.cameras, yaws(survey.cameras)):
        assert found.GetGeometryRef().GetPoint_2D() == pytest.approx(surveys.on_map(camera.nadir), abs=0.5)
        assert (found["altitude"], (found["yaw_deg"] - yaw + 180) % 360) == pytest.approx((150, 180), abs=1.5)
    assert package.GetLayer("cameras").GetFeatureCount() == 8
    again = refit([], tmp_path / "again.tif", solution=result.report, tiepoints=result.tiepoints)
    assert again.grid.width == pytest.approx(result.grid.width, abs=3)

    boundary.write_text(json.dumps({"type": "Polygon", "coordinates": [np.add(ring, 0.1).tolist()]}))
    with pytest.raises(InputError, match="encloses none"):
        mosaic(survey.files, out, manifest=survey.manifest, boundary=boundary)
