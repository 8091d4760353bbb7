import shutil

import flights
import maps
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal, ogr

from bandlock.cli.main import main
from bandlock.core import InputError, align, mosaic, refit
from bandlock.core.review.chips import snapped
from bandlock.core.review.saved_results import review_of

pytestmark = pytest.mark.slow


def saved(job, inputs, folder, **options):
    files = {"report": folder / "first.json", "tiepoints": folder / "first.gpkg"}
    return job(inputs, folder / "first.tif", **files, **options)


def again(first, out, inputs=(), **options):
    return refit(inputs, out, solution=first.report, tiepoints=first.tiepoints, **options)


def change(first, sql):
    gdal.OpenEx(str(first.tiepoints), gdal.OF_UPDATE).ExecuteSQL(sql)


def add(first, **fields):
    package = ogr.Open(str(first.tiepoints), 1)
    layer = package.GetLayer("tiepoints")
    feature = ogr.Feature(layer.GetLayerDefn())
    for name, value in fields.items():
        feature.SetField(name, value)
    layer.CreateFeature(feature)


def test_unedited_points_give_the_same_stack(capture, tmp_path, out):
    first = saved(align, capture.files, tmp_path, reference=1, extent="common")
    second = again(first, out)
    assert [(b.status, b.model) for b in second.bands] == [(b.status, b.model) for b in first.bands]
    assert [b.rmse_px for b in second.bands[1:]] == pytest.approx([b.rmse_px for b in first.bands[1:]], abs=0.002)
    assert np.nanmean(np.abs(sim.read(out) - sim.read(first.output))) < 0.1


def test_edited_positions_move_the_fit_and_disabled_points_do_not(capture, tmp_path, out):
    first = saved(align, capture.files, tmp_path, reference=1)
    change(first, "UPDATE tiepoints SET source_col = source_col + 3 WHERE band = 2")
    change(first, "UPDATE tiepoints SET source_col = source_col + 9, state = 'Disabled' WHERE band = 3 AND row > 90")
    second = again(first, out, model="affine")
    assert np.subtract(second.bands[1].shift_px, first.bands[1].shift_px) == pytest.approx([3, 0], abs=0.02)
    assert sim.error_px(second.bands[2], capture.poses[2]) < 0.15
    assert {band.model for band in second.bands[1:]} == {"affine"}


def test_a_dragged_geometry_is_a_manual_point(capture, tmp_path, out):
    first = saved(align, capture.files[:2], tmp_path, reference=1)
    package = ogr.Open(str(first.tiepoints), 1)
    feature = package.GetLayer("tiepoints").GetFeature(1)
    feature.SetGeometry(ogr.CreateGeometryFromWkt("POINT (100.5 -50.5)"))
    package.GetLayer("tiepoints").SetFeature(feature)
    del package
    points = again(first, out).bands[1].tie_points
    assert points.xy[points.state == "manual"].tolist() == [[100, 50]]


def test_a_failed_band_is_rescued_from_three_clicks(tmp_path, out):
    def sheared(xy):
        return sim.pose(9, -6, 25)(xy) @ np.array([[1.35, 0.3], [0, 0.7]]) + [-60, -20]

    files = sim.write_all(tmp_path, sim.frames(sim.fields()[[2, 3]], [sim.pose(), sheared]))
    first = saved(align, files, tmp_path, reference=1)
    assert first.bands[1].status != "aligned"
    change(first, "DELETE FROM tiepoints")
    for source in ([100.0, 70.0], [260.0, 90.0], [170.0, 210.0]):
        col, row = np.rint(sheared(np.array(source)))
        add(first, band=2, col=col, row=row, source_col=source[0], source_row=source[1])
    band = again(first, out).bands[1]
    assert band.status == "aligned"
    assert sim.error_px(band, sheared) < 0.1


def test_manual_points_on_unrelated_ground_are_not_vouched_for(capture, tmp_path, out):
    stranger = sim.write(tmp_path / "x.tif", sim.frames(sim.fields(seed=9))[1])
    first = saved(align, [capture.files[0], stranger], tmp_path, reference=1)
    assert again(first, out).bands[1].status == "failed"
    add(first, band=2, col=50.0, row=60.0, source_col=53.0, source_row=58.0)
    band = again(first, out).bands[1]
    assert (band.status, band.shift_px) == ("doubtful", pytest.approx((3, -2)))


def test_editing_does_not_lift_a_doubt_about_the_match(tmp_path, out):
    tiled = np.tile(sim.fields()[1, :38, :38], (20, 20))
    files = sim.write_all(tmp_path, sim.frames([tiled, tiled], [sim.pose(), sim.pose(50.3, -44.2)]))
    assert "period" in again(saved(align, files, tmp_path, reference=1), out).bands[1].reason


def test_moved_files_and_wrong_edits_are_explained(capture, tmp_path, out):
    files = [shutil.copy(file, tmp_path) for file in capture.files[:2]]
    first = saved(align, files, tmp_path)
    (tmp_path / "blue.tif").unlink()
    with pytest.raises(InputError, match=r"blue\.tif does not exist"):
        again(first, out)
    words = ["refit", *capture.files[1::-1], "--solution", first.report, "--tiepoints", first.tiepoints, "-o", out]
    assert main(list(map(str, words))) == 0
    with pytest.raises(InputError, match="one of the inputs"):
        again(first, out, capture.files[:2], new_tiepoints=first.tiepoints)
    change(first, "UPDATE tiepoints SET state = 'of' WHERE fid = 7")
    with pytest.raises(InputError, match=r"Point 7 .* 'of'"):
        again(first, out, capture.files[:2])


def test_a_frame_is_left_out_and_taken_back(flight, tmp_path, out):
    first = saved(mosaic, flight.folder, tmp_path, bands="778,490")
    files = {"report": tmp_path / "second.json", "new_tiepoints": tmp_path / "second.gpkg"}
    second = again(first, out, leave_out=flight.files[4].name, **files)
    assert [n for n, frame in enumerate(second.frames) if frame.status != "aligned"] == [4]
    assert [(band.name, band.frames) for band in second.bands] == [("778 nm", 4), ("490 nm", 3)]
    assert flights.error_px(second, flight.views) < 0.08
    assert again(second, tmp_path / "third.tif").frames[4].status == "failed"
    gdal.OpenEx(str(second.tiepoints), gdal.OF_UPDATE).SetMetadataItem("BANDLOCK_CHOICES", "{}")
    assert again(second, tmp_path / "third.tif").frames[4].status == "aligned"


def test_a_stray_frame_is_tied_by_hand(flight, tmp_path, out):
    first = saved(mosaic, flight.files[:6], tmp_path)
    change(first, "DELETE FROM tiepoints WHERE other_shot = 6")
    assert again(first, out).frames[5].status == "failed"
    add(first, shot=5, other_shot=6, col=120.0, row=100.0, source_col=122.0, source_row=78.0)
    second = again(first, out)
    assert second.frames[5].status == "aligned"
    assert flights.error_px(second, flight.views) < 0.08


def test_a_click_snaps_to_a_fraction_of_a_pixel(capture, out):
    result = align(capture.files, out, reference=1)
    points = result.bands[3].tie_points
    pair, source = review_of(result).pair(result, (4,)), points.source_xy[np.argmin(np.trace(points.covariance.T))]
    xy = capture.poses[3](source)
    assert snapped(*pair, xy, source + [2.4, -1.7]) == pytest.approx(source, abs=0.2)
    assert snapped(*pair, xy, source + [-40, 30]) is None


@pytest.fixture
def other_capture(tmp_path):
    """Of the same size, with the same names."""
    (tmp_path / "other").mkdir()
    return sim.write_all(tmp_path / "other", sim.frames(sim.fields(seed=9)))


def test_another_captures_frames_and_points_are_refused(capture, other_capture, tmp_path, out):
    first, other = saved(align, capture.files, tmp_path), saved(align, other_capture, tmp_path / "other")
    with pytest.raises(InputError, match=r"does not show what blue\.tif did"):
        again(first, out, other_capture)
    with pytest.raises(InputError, match="is not from the run that wrote"):
        refit([], out, solution=first.report, tiepoints=other.tiepoints)
    shutil.copy(capture.files[2], other_capture[2])
    with pytest.raises(InputError, match=r"does not show what red\.tif did"):
        again(other, out)
    assert not out.exists()


def test_frames_in_another_format_and_scale_are_still_the_same(capture, tmp_path, out):
    first = saved(align, capture.files, tmp_path)
    copies = sim.write_all(tmp_path, [array * 60 + 7 for array in capture.arrays], suffix=".png", driver="PNG")
    assert again(first, out, copies).status == "aligned"


def test_another_mosaics_frames_and_points_are_refused(flight, tmp_path, out):
    (tmp_path / "other").mkdir()
    first, other = saved(mosaic, flight.files[:4], tmp_path), saved(mosaic, flight.files[4:8], tmp_path / "other")
    with pytest.raises(InputError, match="does not show what"):
        again(first, out, flight.files[4:8])
    with pytest.raises(InputError, match="is not from the run that wrote"):
        refit([], out, solution=first.report, tiepoints=other.tiepoints)


def test_frames_with_data_only_along_an_edge_are_told_apart(tmp_path, out):
    def edges(seed):
        (tmp_path / str(seed)).mkdir()
        arrays = sim.frames(sim.fields(seed)[1:3], [sim.pose(), sim.pose(3, 2)], (700, 700))
        return sim.write_all(tmp_path / str(seed), [a * (np.arange(700) < 150) for a in arrays], nodata=0)

    first = saved(align, edges(1), tmp_path)
    assert again(first, out).status == first.status
    with pytest.raises(InputError, match="does not show what"):
        again(first, out, edges(2))


def test_renamed_colour_frames_are_known_again(tmp_path, out):
    files = [maps.frame(tmp_path / f"{n}.tif", sim.pose(15 * n, 120 * n), (2, 1, 0))[0] for n in range(2)]
    (tmp_path / "new").mkdir()
    for file, name in zip(files, "ba"):
        shutil.copy(file, tmp_path / "new" / f"{name}.tif")
    assert again(saved(mosaic, files, tmp_path), out, tmp_path / "new").status == "aligned"


def test_a_manual_point_far_outside_the_image_is_named(capture, tmp_path, out):
    first = saved(align, capture.files[:2], tmp_path, reference=1)
    add(first, band=2, state="manual", col=50, row=60, source_col=1e9, source_row=60)
    with pytest.raises(InputError, match="far outside its image"):
        again(first, out)
