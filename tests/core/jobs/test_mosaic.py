import csv
import json
import shutil

import flights
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal, ogr, osr
from PIL import Image

from bandlock.core import CancelledError, Feedback, InputError, mosaic

pytestmark = pytest.mark.slow


def test_balancing_finds_gains_black_level_and_vignetting_and_keeps_the_brightness(flight, out):
    result = mosaic(flight.folder, out)
    for image, truth, band in zip(sim.read(out), sim.fields(), result.bands):
        spread, mean = flights.gain_spread(image, flights.truth_on(result, flight.views, truth))
        assert spread < 0.004
        assert mean == pytest.approx(1 - 0.2 / 3, abs=0.07)
        assert band.corner_brightness == pytest.approx(0.8, abs=0.02)
    assert result.bands[3].black_level == pytest.approx(16, abs=5)


def test_histogram_matching_evens_out_exposure_and_none_does_not(tmp_path, out):
    flight = flights.fly(tmp_path / "f", flights.strip(6, 60), filters=[("N778", 3)], gains=0.2)
    spreads = {}
    for tone in ("histogram", "none"):
        result = mosaic(flight.folder, out, tone=tone)
        spreads[tone] = flights.gain_spread(sim.read(out)[0], flights.truth_on(result, flight.views, sim.fields()[3]))[
            0
        ]
    assert spreads["histogram"] < 0.01
    assert spreads["none"] > 3 * spreads["histogram"]


def side_by_side(folder):
    """Two frames that share 100 columns. The second is 100 brighter."""
    scene = np.rint(sim.fields()[1, 100:300]).astype("u2")
    sim.write_all(folder, [scene[:, :240], scene[:, 140:380] + 100], "12")
    return scene[:, :380]


@pytest.mark.parametrize("blend", ["feather", "sequential", "none"])
def test_two_frames_blend_by_the_published_formula(tmp_path, out, blend):
    scene = side_by_side(tmp_path)
    mosaic(tmp_path, out, tone="none", blend=blend)
    d1 = np.clip(np.arange(380) - 139.5, 0, 100)
    w = d1 / (d1 + (100 - d1))
    found = np.nanmedian(sim.read(out)[0, 20:180, :380] - scene[20:180], axis=0)
    assert found == pytest.approx(100 * (w > 0.5 if blend == "none" else w), abs=1.6)


@pytest.mark.parametrize("blend", ["feather", "sequential", "none"])
def test_lost_rows_and_hot_pixels_are_filled_from_other_frames(tmp_path, out, blend):
    def spoil(number, frame):
        frame[np.random.default_rng(number).random(frame.shape) < 0.002] = 1023
        if number == 2:
            frame[80:87] = 0
        return frame

    flight = flights.fly(tmp_path / "f", flights.strip(5, 50), filters=[("V550", 1)], spoil=spoil)
    result = mosaic(flight.folder, out, blend=blend)
    miss = (sim.read(out)[0] - 16 - flights.truth_on(result, flight.views, sim.fields()[1]))[30:-30, 40:-40]
    assert np.isfinite(miss).all()
    assert np.abs(miss).max() < 45


def test_bands_are_merged_chosen_and_ordered(tmp_path, out):
    filters = [*flights.FILTERS, *flights.FILTERS[:3], ("N780", 3)]
    flight = flights.fly(tmp_path / "f", flights.strip(8), filters=filters)
    assert [band.name for band in mosaic(flight.folder, out).bands] == ["490 nm", "550 nm", "670 nm", "778 nm"]
    result = mosaic(flight.folder, out, bands=[780, "490 nm"])
    assert [(band.wavelength_nm, band.frames) for band in result.bands] == [(778, 2), (490, 2)]
    assert gdal.Info(str(out), format="json")["bands"][0]["description"] == "778 nm"
    assert len(mosaic(flight.folder, out, merge_within=1).bands) == 5
    with pytest.raises(InputError, match=r"no band|No frame has the band '900'.*490 nm"):
        mosaic(flight.folder, out, bands="490,900")


def test_a_manifest_gives_the_order_and_the_bands(flight, tmp_path, out):
    names, lines = [f"x{n * 5 % 8}.tif" for n in range(8)], ["File;Wavelength (nm);Time"]
    for number, (file, name) in enumerate(zip(flight.files, names)):
        shutil.copy(file, tmp_path / name)
        lines.append(f"{name};{(490, 550, 670, 778)[number % 4]},5;13.05.2020 05:47:{number:02}")
    (tmp_path / "m.csv").write_text("\n".join(lines))
    result = mosaic(tmp_path, out, manifest=tmp_path / "m.csv")
    assert [frame.file.name for frame in result.frames] == names
    assert [band.wavelength_nm for band in result.bands] == [490.5, 550.5, 670.5, 778.5]
    assert flights.error_px(result, flight.views) < 0.08


def test_georeferenced_frames_keep_their_crs_and_are_corrected(tmp_path, out):
    scene = np.rint(sim.fields()[:2]).astype("u2")
    for number, (top, error_m) in enumerate([(0, 0), (120, 34), (240, -34), (500, 0)]):
        geotransform = (sim.UTM[0] + error_m, 10, 0, sim.UTM[3] - 10 * top, 0, -10)
        sim.write(tmp_path / f"{number}.tif", scene[:, top : top + 200, :240], geotransform=geotransform, epsg=32633)
    result = mosaic(tmp_path, out, tone="none")
    assert [frame.status for frame in result.frames] == ["aligned"] * 3 + ["predicted"]
    dataset = gdal.Open(str(out))
    assert dataset.GetSpatialRef().GetAuthorityCode(None) == "32633"
    assert dataset.GetGeoTransform() == pytest.approx(sim.UTM)
    assert np.abs(sim.read(out)[:, 5:435, 5:235] - scene[:, 5:435, 5:235]).mean() < 0.3


def test_one_frame_far_away_on_the_map_gets_a_piece_of_its_own(tmp_path, out):
    for number, top in enumerate([0, 120, 1e5]):
        geotransform = (sim.UTM[0] + 10 * top * (top > 999), 10, 0, sim.UTM[3] - 10 * top, 0, -10)
        sim.write(tmp_path / f"{number}.tif", sim.fields()[1, 120 * number :, :240][:200], geotransform=geotransform)
    assert [piece.grid.height for piece in mosaic(tmp_path, out).pieces] == [320, 200]


def test_colour_pictures_with_gps_come_out_north_up_and_in_place(tmp_path, out):
    utm, degrees = (osr.SpatialReference(sim.wkt(code)) for code in (32633, 4326))
    for number in range(5):
        x, y = 250 + 40 * number, 200 + 45 * number
        latitude, longitude, _ = osr.CoordinateTransformation(utm, degrees).TransformPoint(5e5 + x / 2, 4e6 - y / 2)
        exif = Image.Exif()
        angles = [(float(int(a)), float(int(a * 60 % 60)), a * 3600 % 60) for a in (latitude, longitude)]
        exif[34853] = {1: "N", 2: angles[0], 3: "E", 4: angles[1]}
        bands = [flights.light(band, flights.at(x, y, 35)) / 2.5 for band in sim.fields()[2::-1]]
        Image.fromarray(np.dstack(bands).astype("u1")).save(tmp_path / f"p{number}.jpg", quality=97, exif=exif)
    result = mosaic(tmp_path, out)
    assert [band.name for band in result.bands] == ["Red", "Green", "Blue"]
    assert "GPS" in result.notes[0]
    left, size, turn, top, _, _ = gdal.Info(str(out), format="json")["geoTransform"]
    assert (size, turn) == (pytest.approx(0.5, rel=0.01), 0)
    corner = result.frames[0].transform.inverse()(np.zeros(2)) + 0.5
    assert [left, top] + corner * [size, -size] == pytest.approx(
        [5e5, 4e6] + flights.at(250, 200, 35)(np.zeros(2)) * [0.5, -0.5], abs=0.5
    )
    assert "geoTransform" not in gdal.Info(str(mosaic(tmp_path, out, grid="pixel").output), format="json")


def test_every_output(flight, tmp_path, out):
    frames = shutil.copytree(flight.folder, tmp_path / "frames")
    (frames / flight.files[0].name).rename(frames / "=<b>$x$.tif")
    (frames / "=<b>$x$.tif").with_suffix(".csv").write_text("file,wavelength_nm,time\n=<b>$x$.tif,490,2020-05-06 05:00")
    files = {
        name: tmp_path / f"m.{suffix}"
        for name, suffix in (("tiepoints", "gpkg"), ("pairs", "csv"), ("html", "html"), ("report", "json"))
    }
    result = mosaic(
        frames, out, manifest=frames / "=<b>$x$.csv", cog=True, single_bands=True, grid="dummy-utm", **files
    )

    info = gdal.Info(str(out), format="json")
    assert info["metadata"]["IMAGE_STRUCTURE"]["LAYOUT"] == "COG"
    assert info["geoTransform"] == pytest.approx([1000, 1, 0, 1000, 0, -1], abs=30)
    np.testing.assert_array_equal(sim.read(tmp_path / "out_670nm.tif")[0], sim.read(out)[2])

    report = json.loads(files["report"].read_text())
    assert [band["status"] for band in report["bands"]] == ["aligned"] * 4
    assert [frame["file"] for frame in report["frames"]][:2] == ["frames/=<b>$x$.tif", f"frames/{flight.files[1].name}"]

    rows = list(csv.DictReader(files["pairs"].open(encoding="utf-8-sig")))
    assert rows[0]["file"] == "'=<b>$x$.tif"
    assert (float(rows[0]["offset_col_px"]), float(rows[0]["offset_row_px"])) == pytest.approx(
        (9 * np.sin(1), 22.3), abs=0.1
    )
    offsets = [float(row["offset_px"]) for row in rows]
    expected = np.mean(offsets[:-4]), np.std(offsets[:-4], ddof=1), min(offsets[:-4]), max(offsets[:-4])
    assert offsets[-4:] == pytest.approx(expected)

    page = files["html"].read_text()
    assert "=&lt;b&gt;$x$.tif" in page
    assert "<b>" not in page
    assert page.count('src="data:image') == page.count("src=") == 3  # the footprints, the errors, the residuals

    package = ogr.Open(str(files["tiepoints"]))
    footprints, points = package.GetLayer("footprints"), package.GetLayer("tiepoints")
    assert [feature["status"] for feature in footprints] == ["aligned"] * 16
    assert points.GetFeatureCount() == sum(len(link.points) for link in result.links)
    assert points.GetExtent() == pytest.approx(footprints.GetExtent(), abs=60)


def test_a_plain_mosaic_has_overviews_and_a_rerun_in_its_folder_gives_the_same(flight, tmp_path):
    frames = shutil.copytree(flight.folder, tmp_path / "frames")
    first = sim.read(mosaic(frames, frames / "m.tif", single_bands=True).output)
    dataset = gdal.Open(str(frames / "m.tif"))
    small = dataset.GetRasterBand(4).GetOverview(0).ReadAsArray()
    assert small[small > 0].mean() == pytest.approx(np.nanmean(first[3]), rel=0.01)
    np.testing.assert_array_equal(sim.read(mosaic(frames, frames / "m.tif", single_bands=True).output), first)


def test_the_result_does_not_depend_on_the_tiling_or_the_order_of_the_inputs(flight, out, monkeypatch):
    first = sim.read(mosaic(flight.files, out).output)
    monkeypatch.setattr("bandlock.core.rendering.tiles.TILE_PX", 100)
    np.testing.assert_allclose(sim.read(mosaic(flight.files[::-1], out).output), first, atol=1)


@pytest.mark.parametrize("at", [0.3, 0.8])
def test_cancelling_leaves_nothing(flight, tmp_path, out, at):
    seen = [0.0]
    with pytest.raises(CancelledError):
        mosaic(flight.folder, out, feedback=Feedback(lambda done, _: seen.append(done), lambda: seen[-1] > at))
    assert seen == sorted(seen)
    assert not list(tmp_path.iterdir())


def test_one_frame_is_refused(flight, out):
    with pytest.raises(InputError, match="two or more"):
        mosaic(flight.files[0], out)


def test_mosaics_of_our_own_making_are_inputs_like_any_others(flight, tmp_path):
    for name, files in (("m_a.tif", flight.files[0:8:4]), ("m_b.tif", flight.files[4:12:4])):
        mosaic(files, tmp_path / name)
    with pytest.raises(InputError, match="one of the inputs"):
        mosaic(tmp_path, tmp_path / "m_a.tif")
    for _ in range(2):
        assert [frame.file.name for frame in mosaic(tmp_path, tmp_path / "m.tif").frames] == ["m_a.tif", "m_b.tif"]


def test_an_earlier_mosaic_is_no_frame_whatever_the_next_is_called(flight, tmp_path):
    for file in flight.files[:4]:
        shutil.copy(file, tmp_path)
    mosaic(tmp_path, tmp_path / "first.tif", single_bands=True)
    assert len(mosaic(tmp_path, tmp_path / "second.tif").frames) == 4
