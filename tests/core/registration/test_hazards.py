"""Attempts to have a wrong result called aligned, on real imagery with exact truth."""

import hazards
import maps
import numpy as np
import pytest
import simulator as sim
from findings import doubts, remarks
from hazards import PIXELS, SEA, ground, patches, random_field
from osgeo import gdal

from bandlock.core import InputError, align, georeference, mosaic, refit
from bandlock.core.data.error_map import Cell
from bandlock.core.jobs.steps.sample_data import make_mission

pytestmark = pytest.mark.slow

STEP = np.array([0.9, -0.6])  # of what moves, from one band to the next
ISLANDS, ISLETS, CLOUDS = patches(1, 0.15, 30, 10), patches(1, 0.08, 30, 10), patches(2, 0.6, 30, 10, 4)
WAVES, TOPS, HAZE, HILLS = (random_field(*each) for each in ((3, 1.6), (4, 12, 4, 2), (5, 25, 8, 3, 1.5), (6, 35, 14)))


def islands_among_waves(band, xy):
    land = ISLANDS(xy)
    return land * ground(band, xy) + (1 - land) * (SEA[band] + 9 * WAVES(xy + band * STEP)), xy, land > 0.9


def islands_on_one_detector(band, xy):
    land = ISLANDS(xy)
    return (250 + 0.5 * (land * ground(band, xy) + (1 - land) * SEA[band])) * hazards.detector_gain(), xy, land > 0.9


def cumulus(band, xy):
    hidden = CLOUDS(xy + band * STEP)
    light = (1 - hidden) * 0.7 * ground(band, xy) + hidden * (750 + 60 * TOPS(xy + band * STEP))
    return light, xy, hidden + CLOUDS(xy) < 0.05


def haze(band, xy):
    opacity = np.clip(0.45 + 0.2 * HAZE(xy + band * STEP), 0, 0.9)
    return (1 - opacity) * ground(band, xy) + opacity * 850, xy, True


@pytest.mark.parametrize(
    ("hazard", "remark"),
    [
        (islands_among_waves, "mostly_water"),
        (islands_on_one_detector, "detector_pattern"),
        (cumulus, None),
        (haze, None),
    ],
)
def test_the_ground_is_followed_and_stays_aligned_in_a_refit(tmp_path, out, hazard, remark):
    capture = hazards.capture(tmp_path, hazard)
    first = align(
        capture.files, tmp_path / "first.tif", reference=1, report=tmp_path / "r.json", tiepoints=tmp_path / "t.gpkg"
    )
    for result in (first, refit([], out, solution=first.report, tiepoints=first.tiepoints)):
        assert [(str(band.status), doubts(band)) for band in result.bands[1:]] == [("aligned", [])] * 3
        assert max(capture.error_px(number, result.bands[number]) for number in (1, 2, 3)) < 0.35
        assert {remark or "cloud_left_out", remark or "cloud_parallax"} & {*remarks(result.bands[2])}


def test_dark_land_between_clouds_does_not_pass_for_water(tmp_path, out):
    def marsh_and_sea_under_cumulus(band, xy):
        land, hidden = patches(1, 0.4, 30, 10)(xy), patches(2, 0.45, 30, 10, 4)(xy + band * STEP)
        below = land * (80 + 0.1 * ground(band, xy)) + (1 - land) * 0.4 * SEA[band]
        return (1 - hidden) * below + hidden * (750 + 60 * TOPS(xy + band * STEP)), xy, land > 0.9

    capture = hazards.capture(tmp_path, marsh_and_sea_under_cumulus)
    bands = align(capture.files, out, reference=1).bands
    assert max(capture.error_px(number, bands[number]) for number in (1, 2, 3)) < 0.5


def test_zero_shift_wins_where_it_is_true_on_one_detector(tmp_path, out):
    def dull(band, xy):
        return (400 + 0.3 * ground(band, xy)) * hazards.detector_gain(), xy, True

    capture = hazards.capture(tmp_path, dull, hazards.POSES[:1] * 4)
    bands = align(capture.files, out, reference=1).bands
    assert [str(band.status) for band in bands[1:]] == ["aligned"] * 3
    assert max(capture.error_px(number, bands[number]) for number in (1, 2, 3)) < 0.25


def blank_sea_on_one_detector(band, xy):
    return 400 * hazards.detector_gain(), xy, True


def dark_current_under_filters_of_different_brightness(band, xy):
    return 100 * 2**band + 8 * np.random.default_rng(1).normal(size=xy.shape[:2]), xy, True


def dust_alone(band, xy):
    return 400 * hazards.dust(20), xy, True


def only_cloud(band, xy):
    return 750 + 60 * TOPS(xy + band * STEP), xy, True


def only_waves(band, xy):
    return SEA[band] + 9 * WAVES(xy + band * STEP), xy, True


def cloud_over_sea(band, xy):
    hidden = CLOUDS(xy + band * STEP)
    return (1 - hidden) * SEA[band] + hidden * (750 + 60 * TOPS(xy + band * STEP)), xy, True


def islands_that_are_dark_in_the_infrared(band, xy):
    """Beside the waves they hardly stand out in NIR, so the sea is not found, and they pass for cloud."""
    land, marsh = ISLETS(xy), SEA[band] * (1.7, 1.7, 1.7, 2.2)[band] + 0.06 * ground(band, xy)
    return land * marsh + (1 - land) * (SEA[band] + 12 * WAVES(xy + band * STEP)), xy, land > 0.9


def a_small_patch_far_off(band, xy):
    xy = xy + (band > 0) * (np.abs(xy - [150, 200]).max(-1, keepdims=True) < 45) * [19, -8]
    return ground(band, xy), xy, True


def snow_on_the_heights(band, flat):
    xy = flat
    for _ in range(4):
        xy = flat + band * STEP * HILLS(xy)[..., None]
    snow = np.clip(4 * HILLS(xy), 0, 1)
    return (1 - snow) * 0.6 * ground(band, xy) + snow * (650 + 0.3 * ground(1, xy)), xy, True


def a_bend_hidden_by_saturation(band, xy):
    xy = xy + (band > 0) * np.maximum(PIXELS[..., :1] / 240 - 1, 0) ** 2 * [5, 3]
    return ground(band, xy) + (band > 0) * 2000 * (PIXELS[..., 0] > 260), xy, True


def shaking_rows(band, xy):
    xy = xy + (band > 0) * np.sin(PIXELS[..., 1:] / [11, 14] + band) * [1.2, 0.6]
    return ground(band, xy), xy, True


@pytest.mark.parametrize(
    ("hazard", "code"),
    [
        (blank_sea_on_one_detector, "not_placed"),
        (dark_current_under_filters_of_different_brightness, "detector_lock"),
        (dust_alone, "not_placed"),
        (only_cloud, "no_ground"),
        (only_waves, "no_ground"),
        (cloud_over_sea, "no_ground"),
        (islands_that_are_dark_in_the_infrared, "no_ground"),
        (a_small_patch_far_off, "misaligned_ground"),
        (a_bend_hidden_by_saturation, "unverified_ground"),
    ],
)
def test_a_wrong_band_is_not_aligned_and_the_cause_is_named(tmp_path, out, hazard, code):
    capture = hazards.capture(tmp_path, hazard)
    bands = align(capture.files, out, reference=1).bands
    for number, band in list(enumerate(bands))[1:]:
        assert band.transform is None or capture.error_px(number, band) > 0.5
        assert band.status.needs_a_look
    assert code in [finding.code for band in bands for finding in band.findings]


@pytest.mark.parametrize(("hazard", "code"), [(snow_on_the_heights, "misaligned_ground"), (shaking_rows, "row_jitter")])
def test_a_smooth_model_is_not_aligned_where_only_a_dense_one_fits(tmp_path, out, hazard, code):
    capture = hazards.capture(tmp_path, hazard)
    bands = align(capture.files, out, reference=1, model="local").bands
    for number, band in list(enumerate(bands))[1:]:
        assert (capture.error_px(number, band) > 0.5, band.status.needs_a_look) == (True, True)
    assert code in [finding.code for band in bands for finding in band.findings]


def test_jpeg_blocks_over_a_dull_scene_do_not_pass_for_ground(tmp_path, out):
    def dull(band, xy):
        return 300 + 0.02 * ground(band, xy), xy, True

    capture = hazards.capture(tmp_path, dull, spoil=lambda counts: hazards.as_jpeg(counts, 50))
    assert [band.status.needs_a_look for band in align(capture.files, out, reference=1).bands[1:]] == [True] * 3


@pytest.mark.parametrize("options", [{"method": "phase"}, {"model": "pushbroom"}, {"model": "affine"}])
def test_every_method_and_model_is_verified(tmp_path, out, options):
    capture = hazards.capture(tmp_path, a_small_patch_far_off, [sim.pose(), sim.pose(5.3, -7.6)])
    band = align(capture.files, out, reference=1, **options).bands[1]
    assert {"displaced_part", "misaligned_ground"} & {*doubts(band)}
    assert band.error_map.at(np.array([(160.0, 195), (350, 100)]))[1].tolist() == [Cell.DISAGREES, Cell.AGREES]


def test_a_refit_sees_that_moved_points_are_wrong(capture, tmp_path, out):
    first = align(
        capture.files[:2], tmp_path / "a.tif", reference=1, report=tmp_path / "r.json", tiepoints=tmp_path / "t.gpkg"
    )
    gdal.OpenEx(str(first.tiepoints), gdal.OF_UPDATE).ExecuteSQL("UPDATE tiepoints SET source_col = source_col + 3")
    band = refit([], out, solution=first.report, tiepoints=first.tiepoints).bands[1]
    assert band.rmse_px < 0.2  # the check points moved too, and so see nothing
    assert [(finding.code, round(finding.value)) for finding in band.findings if finding.value] == [
        ("displaced_part", 3)
    ]


def test_a_refit_keeps_the_users_mask(tmp_path, out):
    capture = hazards.capture(tmp_path, a_small_patch_far_off, hazards.POSES[:2])
    mask = sim.write(tmp_path / "mask.tif", (np.abs(PIXELS - [160, 195]).max(-1) < 75).astype("u1"))
    files = {"report": tmp_path / "r.json", "tiepoints": tmp_path / "t.gpkg"}
    first = align(capture.files, tmp_path / "a.tif", reference=1, mask=mask, **files)
    assert (first.status, refit([], out, solution=first.report, tiepoints=first.tiepoints).status) == ("aligned",) * 2


def test_a_product_that_is_right_under_a_moving_layer_names_its_georeferencing(tmp_path, out):
    def cold_cloud(band, xy):
        """As in a thermal band, the cloud is dark in the second, so brightness does not betray it."""
        cloud = 400 + (1 - 2 * band) * 30 * HAZE(xy + band * np.array([5, -11]))
        return np.where(xy[..., 1] > 290, 370 + 0.1 * ground(2, xy), cloud)

    arrays = [sim.expose(cold_cloud(band, PIXELS), band) for band in (0, 1)]
    files = sim.write_all(tmp_path, arrays, ["a", "b"], geotransform=sim.UTM, epsg=32618)
    band = align(files, out, reference=1).bands[1]
    assert "against_georeferencing" in doubts(band)
    assert np.hypot(*align(files, out, reference=1, max_shift=3).bands[1].shift_px) < 0.2


def test_relief_is_seen_against_a_reference(tmp_path, out):
    def over_relief(xy):
        return xy + 5 * (np.abs(xy - [250, 90]).max(-1, keepdims=True) < 45) * np.sin(xy[..., :1] / 20)

    image = maps.frame(tmp_path / "red.tif", over_relief, geotransform=maps.declared(), epsg=32618)[0]
    (finding,) = (
        each for each in georeference(image, out, to=maps.SCENE).bands[0].findings if each.code == "misaligned_ground"
    )
    assert finding.detail == "mostly at the upper right"


@pytest.mark.parametrize("blend_only", ["vouched", "placed"])
def test_a_torn_frame_takes_the_blame_alone_and_is_not_blended(tmp_path, out, blend_only):
    files = make_mission(tmp_path / "mission", 14)
    clean = mosaic(files, tmp_path / "clean.tif", tone="none")
    torn = gdal.Open(str(files[5]), gdal.GA_Update)
    torn.GetRasterBand(1).WriteArray(np.roll(torn.ReadAsArray()[247:], 6, 1), 0, 247)
    del torn
    result = mosaic(files, out, tone="none", blend_only=blend_only)
    assert [number for number, frame in enumerate(result.frames) if frame.status != "aligned"] == [5]
    assert {"wrong_frame", "displaced_part"} <= {*doubts(result.frames[5])}

    def detail(made):
        """Green in the torn half, where the next green frame shows the same ground."""
        assert made.grid == clean.grid
        col, row = np.rint(clean.frames[5].transform.inverse()(np.array([330.0, 120]))).astype(int)
        return sim.read(made.output)[1, row + 160 : row + 300, col - 200 : col + 200]

    assert sim.shift_px(detail(result), detail(clean)) < 0.6


def test_a_mosaic_is_not_locked_on_its_detectors_pattern(tmp_path, out):
    lights = [
        (400 + 0.06 * ground(2, PIXELS + [0, 30.3 * number - 60])) * hazards.detector_gain() for number in range(6)
    ]
    files = [sim.write(tmp_path / f"{n}_red.tif", sim.expose(light, n)) for n, light in enumerate(lights)]
    frames = mosaic(files, out).frames
    centres = [frame.transform.inverse()(np.array([240.0, 180])) for frame in frames]
    assert np.diff(centres, axis=0) == pytest.approx(np.tile([0, 30.3], (5, 1)), abs=0.3)


def test_the_largest_shift_chooses_among_the_rows_of_a_crop(tmp_path, out):
    tiled, poses = np.tile(sim.fields()[1, :38, :38], (20, 20)), [sim.pose(), sim.pose(7.3, -4.2)]
    band = align(sim.write_all(tmp_path, sim.frames([tiled, tiled], poses)), out, reference=1, max_shift=12).bands[1]
    assert (band.status, sim.error_px(band, poses[1]) < 0.1) == ("aligned", True)


@pytest.mark.parametrize("method", ["auto", "sift"])
@pytest.mark.parametrize(("max_shift", "status"), [(19, "aligned"), (15, "failed"), (4, "failed")])
def test_no_band_lies_beyond_the_largest_shift(capture, out, method, max_shift, status):
    assert align(capture.files[:2], out, reference=1, method=method, max_shift=max_shift).bands[1].status == status


def test_the_largest_shift_in_georeferencing(tmp_path, out):
    image = maps.frame(tmp_path / "red.tif", sim.pose(24, 10), geotransform=maps.declared(), epsg=32618)[0]
    assert [str(georeference(image, out, to=maps.SCENE, max_shift=px).status) for px in (30, 20)] == [
        "aligned",
        "failed",
    ]
    with pytest.raises(InputError, match="no georeferencing"):
        georeference(maps.frame(tmp_path / "bare.tif", sim.pose())[0], out, to=maps.SCENE, max_shift=30)


@pytest.mark.parametrize("dx", [3, 60])
def test_a_torn_strip_is_not_taken_for_the_ground_under_cloud(tmp_path, out, dx):
    def torn(band, xy):
        xy = xy + (band > 0) * (PIXELS[..., 1:] < 80) * [dx, 0]
        return ground(band, xy), xy, True

    capture = hazards.capture(tmp_path, torn, hazards.POSES[:2])
    band = align(capture.files, out, reference=1, model="local").bands[1]
    assert "displaced_part" in doubts(band)
    assert not (band.error_map.states == Cell.CLOUD).any()
    band = align(capture.files, out, reference=1).bands[1]  # a small tear is a shift of rows, and is followed
    assert (band.status == "aligned") == (capture.error_px(1, band) < 0.5) == (dx == 3)


def cumulus_with_other_ground_in_green(band, xy):
    light, truth, is_ground = cumulus(band, xy)
    is_changed = (band == 1) & is_ground & (xy[..., 0] < 170)
    return np.where(is_changed, 0.7 * ground(band, xy[::-1, ::-1]), light), truth, is_ground


def test_cloud_is_not_taken_for_relief_because_one_band_is_in_doubt(tmp_path, out):
    capture = hazards.capture(tmp_path, cumulus_with_other_ground_in_green)
    bands = align(capture.files, out, reference="1").bands
    assert [band.status for band in bands[1:]] == ["doubtful", "aligned", "aligned"]
    assert "parallax" not in [band.model for band in bands]


def a_cloud_and_bright_sand(band, xy):
    moved = xy + band * STEP
    hidden = np.clip((130 - np.linalg.norm(moved - [400, 60], axis=-1)) / 60 + 0.25 * TOPS(moved), 0, 1)
    land = 0.5 * ground(band, xy) + 500 * (np.abs(xy[..., 0] - 120) < 20)
    return (1 - hidden) * land + hidden * (750 + 60 * TOPS(moved)), xy, True


def test_cloud_is_not_taken_for_relief_because_some_ground_is_as_bright(tmp_path, out):
    capture = hazards.capture(tmp_path, a_cloud_and_bright_sand)
    for number, band in list(enumerate(align(capture.files, out, reference="1").bands))[1:]:
        assert (band.status, band.model != "parallax") == ("aligned", True)
        assert capture.error_px(number, band) < 0.3
