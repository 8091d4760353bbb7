"""Inputs whose values or places are easily spoilt in silence, each with its right result."""

import flights
import maps
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal, osr
from PIL import Image

from bandlock.core import align, georeference, mosaic, validate
from bandlock.core.geometry.grid import Grid
from bandlock.core.io.formats.field_spectra import read_spectra

pytestmark = pytest.mark.slow

GROUND = sim.fields()[1, :200, :700]


def tile(folder, number, values, left, metres=10.0, **options):
    corner = (5e5 + 10 * left, metres, 0, 4e6, 0, -metres)
    return sim.write(
        folder / f"f{number}.tif", values[:, left : left + 300], geotransform=corner, epsg=32633, **options
    )


def test_tiles_with_different_offsets_give_one_reflectance(tmp_path, out):
    true = GROUND / GROUND.mean() * 0.085

    def scaled(offset):
        return lambda dataset: (dataset.GetRasterBand(1).SetScale(1e-4), dataset.GetRasterBand(1).SetOffset(offset))

    files = [
        tile(tmp_path, n, np.rint((true - offset) * 1e4).astype("u2"), 200 * n, edit=scaled(offset))
        for n, offset in enumerate((0, -0.1))
    ]
    mosaic(files, out)
    assert np.nanmax(np.abs(sim.read(out)[0] - true[:, :500])) < 0.001


def test_frost_is_balanced_by_offsets_and_the_change_is_reported(tmp_path, out):
    celsius = (GROUND - GROUND.mean()) / GROUND.std() * 2
    drifts = (-1.2, 0.8, -0.4, 1.4, -0.6)
    result = mosaic([tile(tmp_path, n, (celsius + d).astype("f4"), 100 * n) for n, d in enumerate(drifts)], out)
    assert np.sqrt(np.nanmean((sim.read(out)[0] - celsius) ** 2)) < 0.05
    assert "balancing added -1.4 to +1.2" in result.notes[-1]


def test_decibels_that_agree_stay_unchanged(tmp_path, out):
    decibels = (10 * np.log10(np.clip(GROUND, 10, None) / 4000)).astype("f4")
    result = mosaic([tile(tmp_path, n, decibels, 200 * n) for n in range(2)], out)
    assert np.nanmax(np.abs(sim.read(out)[0] - decibels[:, :500])) < 0.05
    assert not result.notes


def test_a_slope_within_each_frame_builds_no_ramp(tmp_path, out):
    views, slope = flights.strip(12, 45), np.linspace(0.975, 1.025, flights.SIZE[1])[:, None]
    flight = flights.fly(
        tmp_path / "f", views, filters=[("V550", 1)], spoil=lambda _, f: np.rint(f * slope).astype("u2")
    )
    result = mosaic(flight.files, out)
    ratio = sim.read(out)[0] / (flights.truth_on(result, views, sim.fields()[1]) + 16)
    assert np.nanmedian(ratio[-100:]) / np.nanmedian(ratio[:100]) == pytest.approx(1, abs=0.03)


def test_the_margin_of_scanned_prints_is_not_ground(tmp_path, out):
    def printed(_, frame):
        frame[:12], frame[-12:], frame[:, :12], frame[:, -12:] = [950] * 4
        frame[4:20, 115:125] = frame[-20:-4, 115:125] = 20
        return frame

    views = flights.strip(5, 60)
    result = mosaic(flights.fly(tmp_path / "f", views, filters=[("V550", 1)], spoil=printed).files, out)
    misses = np.abs(sim.read(out)[0] - 16 - flights.truth_on(result, views, sim.fields()[1]))
    assert np.nanpercentile(misses, 99.5) < 25
    assert "border" in " ".join(result.notes)


def test_tiles_across_the_antimeridian_are_one_piece(tmp_path, out):
    files = [
        sim.write(
            tmp_path / f"f{n}.tif",
            sim.expose(GROUND)[:, 200 * n : 200 * n + 300],
            geotransform=(west, 1e-4, 0, -17, 0, -1e-4),
            epsg=4326,
        )
        for n, west in enumerate((179.97, 179.99, -179.99))
    ]
    assert [piece.grid.width for piece in mosaic(files, out).pieces] == [700]


def test_a_frame_that_declares_a_wrong_pixel_does_not_set_the_grid(tmp_path, out):
    files = [tile(tmp_path, n, sim.expose(GROUND), 130 * n, 1.0 if n == 2 else 10.0) for n in range(4)]
    grid = mosaic(files, out).grid
    assert (grid.width, grid.height) == (690, 200)


def test_a_wild_gps_fix_is_ignored_and_named(tmp_path, out):
    flight = flights.fly(tmp_path / "f", flights.strip(6, 60), filters=[("V550", 1)])
    rows = [
        f"{f.name},{45 - n * 6 / 111_132 + 0.018 * (n == 3):.8f},{9 + 0.9 * np.sin(n) / 78_847:.8f}"
        for n, f in enumerate(flight.files)
    ]
    (manifest := tmp_path / "m.csv").write_text("\n".join(["file,latitude,longitude", *rows]))
    result = mosaic(flight.files, out, manifest=manifest)
    assert result.grid.geotransform[1] == pytest.approx(0.1, rel=0.02)
    assert any(flight.files[3].name in note for note in result.notes)


def test_colour_pictures_stay_bytes_and_are_clipped_no_more_than_they_were(tmp_path, out):
    files, clipped = [], []
    for n, view in enumerate(flights.strip(5, 60)):
        light = np.dstack([flights.light(band, view) for band in sim.fields()[:3]]) * (0.36 + 0.06 * (n % 2))
        picture = np.clip(light * (1 - 0.3 * flights.RADIUS2[..., None]), 0, 255).astype("u1")
        picture[90, 120], picture[92, 120] = 0, 255
        Image.fromarray(picture).save(file := tmp_path / f"P{n}.jpg", quality=95)
        files.append(file)
        clipped.append((np.array(Image.open(file)) == 255).mean())
    mosaic(files, out)
    written, pixels = gdal.Open(str(out)), sim.read(out)
    assert written.GetRasterBand(1).DataType == gdal.GDT_Byte
    assert np.isnan(pixels).any()
    assert (pixels == 255).mean() <= np.mean(clipped) + 1e-4


def test_a_colour_table_is_matched_on_its_colours_and_kept(tmp_path, out):
    frame = maps.frame(tmp_path / "red.tif", sim.pose(5, 3), geotransform=maps.declared(), epsg=32618)[0]
    grey, order = sim.read(frame)[0], np.random.default_rng(0).permutation(32) * 3
    levels = np.digitize(grey, np.quantile(grey, np.linspace(0, 1, 33)[1:-1]))

    def with_table(dataset):
        table = gdal.ColorTable()
        for level, entry in enumerate(order.tolist()):
            table.SetColorEntry(entry, (8 * level, 7 * level, 40, 255))
        dataset.GetRasterBand(1).SetColorTable(table)

    picture = sim.write(
        tmp_path / "map.png",
        order[levels].astype("u1"),
        driver="PNG",
        geotransform=maps.declared(),
        epsg=32618,
        edit=with_table,
    )
    result = georeference(picture, out, to=maps.SCENE, write="warped")
    assert result.anchorage.moved_m == pytest.approx(
        georeference(frame, tmp_path / "b.tif", to=maps.SCENE).anchorage.moved_m, abs=2
    )
    written, values = gdal.Open(str(out)), sim.read(out)
    assert set(np.unique(values[np.isfinite(values)])) == set(order)
    assert written.GetRasterBand(1).GetColorTable().GetColorEntry(int(order[31]))[:3] == (248, 217, 40)


def test_scan_gaps_without_a_nodata_tag_are_gaps(tmp_path, out):
    cols, rows = np.moveaxis(sim.pixels(), -1, 0)
    is_gap = (rows + 0.15 * cols) % 33 < np.abs(cols - 180) / 30
    frames = [np.where(is_gap, 0, frame).astype("u2") for frame in sim.frames()]
    result = align(sim.write_all(tmp_path, frames), out, reference=1)
    assert max(sim.error_px(band, pose) for band, pose in zip(result.bands, sim.POSES)) < 0.2
    assert np.nanpercentile(sim.read(out)[1] / (sim.view(sim.fields()[1]) + 16), 0.5) > 0.8


def test_what_a_file_says_about_its_place_and_bands_is_kept(tmp_path, out):
    rpcs = dict.fromkeys(("LINE_OFF", "SAMP_OFF", "LAT_OFF", "LONG_OFF", "HEIGHT_OFF"), "40")
    rpcs |= dict.fromkeys(("LINE_SCALE", "SAMP_SCALE", "LAT_SCALE", "LONG_SCALE", "HEIGHT_SCALE"), "2")
    rpcs |= {f"{axis}_{part}_COEFF": " ".join(["1"] * 20) for axis in ("LINE", "SAMP") for part in ("NUM", "DEN")}

    files = sim.write_all(tmp_path, sim.frames()[:2], edit=lambda dataset: dataset.SetMetadata(rpcs, "RPC"))
    first = gdal.Open(str(files[0]), gdal.GA_Update)  # GDAL 3.6 would drop the item from a copy
    first.GetRasterBand(1).SetMetadataItem("FWHM_UM", "0.035", "IMAGERY")
    del first
    align(files, out)
    written = gdal.Open(str(out))
    assert float(written.GetMetadataItem("SAMP_OFF", "RPC")) == 40
    assert written.GetRasterBand(1).GetMetadataItem("FWHM_UM", "IMAGERY") == "0.035"


def test_an_epoch_and_what_newer_gdal_can_say_are_kept(tmp_path, out):
    nir = getattr(gdal, "GCI_NIRBand", gdal.GCI_Undefined)
    options = ["NBITS=16"]  # half precision, which GDAL 3.11 and later read as a type of its own

    def dated(dataset):
        crs = osr.SpatialReference(sim.wkt(7912))
        crs.SetCoordinateEpoch(2021.3)
        dataset.SetSpatialRef(crs)
        dataset.GetRasterBand(2).SetColorInterpretation(nir)

    frames = np.array(sim.frames()[::3], "f4")
    align(
        sim.write(tmp_path / "a.tif", frames, geotransform=(9, 1e-4, 0, 45, 0, -1e-4), edit=dated, options=options),
        out,
        reference=1,
    )
    written = gdal.Open(str(out))
    assert written.GetSpatialRef().GetCoordinateEpoch() == 2021.3
    assert written.GetRasterBand(2).GetColorInterpretation() == nir
    np.testing.assert_array_equal(sim.read(out)[0], frames[0])


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_field_trials_rows_are_not_pixels_and_a_useless_line_is_not_saved(tmp_path, is_shuffled):
    image = tile(tmp_path, "_550nm", (GROUND / 2000).astype("f4"), 0)
    places = [(20 + 23 * n, 15 + 14 * n) for n in range(12)]
    values = np.array([GROUND[row, col] / 1000 for col, row in places])
    values = np.sort(values)[::-1][values.argsort().argsort()] if is_shuffled else values
    lines = [
        f"{n // 4},{n % 4},{5e5 + 10 * col + 5},{4e6 - 10 * row - 5},{v},{-9999 if n == 3 else v},{v}"
        for n, ((col, row), v) in enumerate(zip(places, values))
    ]
    (spectra := tmp_path / "s.csv").write_text("\n".join(["Row,Column,easting,northing,545,550,555", *lines]))
    result = validate(image, tmp_path / "v.html", spectra=spectra, save_correction=tmp_path / "line.json")
    assert (result.needs_a_look, (tmp_path / "line.json").exists()) == (is_shuffled, not is_shuffled)
    assert (result.bands[0].line.gain == pytest.approx(2)) != is_shuffled


@pytest.mark.parametrize("form", ["alpha", "mask"])
@pytest.mark.parametrize("job", ["georeference", "untouched", "align"])
def test_a_picture_keeps_its_type_and_its_mask(tmp_path, out, job, form):
    scene = sim.fields()[2::-1, 100:400, 100:400]
    colours = np.clip((scene - scene.mean()) / scene.std() * 70 + 128, 0, 255).astype("u1")
    alpha = 255 * (np.hypot(*(np.indices((300, 300)) - 150)) < 140).astype("u1")

    def masked(dataset):
        if form == "alpha":
            dataset.GetRasterBand(4).SetColorInterpretation(gdal.GCI_AlphaBand)
        else:
            dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
            dataset.GetRasterBand(1).GetMaskBand().WriteArray(alpha)

    place = {"geotransform": (5e5, 10, 0, 4e6, 0, -10), "epsg": 32633}
    picture = sim.write(tmp_path / "o.tif", np.stack([*colours, alpha][: 3 + (form == "alpha")]), edit=masked, **place)
    if job == "align":
        align(picture, out)
    else:
        reference = sim.write(tmp_path / "r.tif", sim.expose(sim.fields()[1, 97:420, 95:420]), **place)
        georeference(picture, out, to=reference, write="geotransform" if job == "untouched" else "auto")
    written = gdal.Open(str(out))
    band = written.GetRasterBand(2)
    is_valid = band.GetMaskBand().ReadAsArray() > 0
    assert (band.DataType, is_valid.sum()) == (gdal.GDT_Byte, pytest.approx((alpha > 0).sum(), rel=0.02))
    assert band.ReadAsArray()[is_valid].mean() == pytest.approx(colours[1][alpha > 0].mean(), abs=0.5)


def test_a_point_of_a_long_table_is_one_whatever_the_case_of_its_name(tmp_path):
    (path := tmp_path / "s.csv").write_text("id,col,row,wavelength_nm,value\nField,1,2,500,0.1\nFIELD,1,2,600,0.2\n")
    assert [(each.name, each.values.tolist()) for each in read_spectra(path, Grid(9, 9))] == [("Field", [0.1, 0.2])]
