import json
import math

import cameras
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal, ogr
from PIL.TiffImagePlugin import IFDRational
from scipy import ndimage

from bandlock.core import InputError, align, calibrate_panel, calibrate_sphere, correct, mosaic, refit

pytestmark = pytest.mark.slow

LANDSAT = {"time": "2015-08-04 16:19:21.8", "place": (30.296, -87.011)}
COS_ZENITH, DISTANCE_AU = math.sin(math.radians(64.744)), 1.01455
BANDS_NM = (490, 560, 670, 750)
LENS = {
    "fx": 400,
    "fy": 400,
    "cx": 182,
    "cy": 137,
    "k1": -0.1,
    "k2": 0,
    "p1": 0,
    "p2": 0,
    "k3": 0,
    "width": 360,
    "height": 280,
}


def ground(band=3):
    return sim.view(sim.fields()[band]) / 20_000


def described(path, band=1):
    dataset = gdal.Open(str(path))
    found = dataset.GetRasterBand(band)
    return gdal.GetDataTypeName(found.DataType), found.GetUnitType(), found.GetMetadataItem("BANDLOCK_STEPS")


def through_lens(where):
    return lambda xy: where(cameras.undistorted(xy, (182, 137), 400, -0.1))


@pytest.fixture(scope="module")
def imager(tmp_path_factory):
    folder, imager = tmp_path_factory.mktemp("sphere"), cameras.Imager()
    imager.calibration = calibrate_sphere(imager.sphere(folder, BANDS_NM, (0, 6)), folder / "c.json").output
    imager.lens = folder / "lens.json"
    imager.lens.write_text(json.dumps({"format": "bandlock-lens", "format_version": 1, "lens": LENS}))
    return imager


def test_micasense_radiance_and_reflectance_from_its_tags(tmp_path, out):
    radiance = ground()
    radiance[5, 5:8] = 9
    frame = cameras.micasense(tmp_path / "IMG_0001_4.tif", radiance)
    assert correct(frame, out, units="radiance").bands[0].saturated_pixels == 3
    radiance[5, 5:8] = np.nan
    np.testing.assert_allclose(sim.read(out)[0], radiance, rtol=2e-4)
    assert described(out) == ("Float32", "W/m2/sr/nm", "dark,constant,falloff")
    packet = gdal.Open(str(out)).GetMetadata_List("xml:XMP")[0]
    assert "CaptureId" in packet
    assert not any(word in packet for word in ("Radiometric", "Vignetting", "Irradiance"))
    for source in (frame, out):
        correct(source, tmp_path / "again.tif", units="reflectance")
        np.testing.assert_allclose(sim.read(tmp_path / "again.tif")[0], math.pi * radiance / 0.4, rtol=2e-4)
    correct(frame, out, keep_saturated=True)
    assert np.isfinite(sim.read(out)).all()


def test_sequoia_and_dji_from_their_tags(tmp_path, out):
    counts, (x, y) = np.full((280, 360), 20_000, "u2"), np.moveaxis(sim.pixels(), -1, 0)
    sequoia = {
        "Camera:SensorModel": "270000,5000,2500",
        "Camera:VignettingPolynomial2DName": "0,0,2,0,1,1",
        "Camera:VignettingPolynomial2D": "1,-0.3,0.1",
    }
    correct(
        cameras.tagged(
            tmp_path / "s.tif", counts, sequoia, {33434: IFDRational(3, 1000), 34855: 600, 33437: IFDRational(22, 10)}
        ),
        out,
    )
    vignetting = 1 - 0.3 * (x / 360) ** 2 + 0.1 * x / 360 * y / 280
    np.testing.assert_allclose(
        sim.read(out)[0], 2.2**2 * 15_000 / (270_000 * 0.003 * 600 + 2500) / vignetting, rtol=1e-5
    )
    values = {
        "BlackLevel": 4096,
        "ExposureTime": 1250,
        "SensorGain": 2,
        "SensorGainAdjustment": 1.1,
        "VignettingData": "1e-4,2e-6",
    }
    values |= {"CalibratedOpticalCenterX": 180, "CalibratedOpticalCenterY": 140}
    correct(
        cameras.tagged(tmp_path / "d.tif", counts, {f"drone-dji:{name}": value for name, value in values.items()}), out
    )
    r = np.hypot(x - 180, y - 140)
    np.testing.assert_allclose(
        sim.read(out)[0], 15_904 / 65_536 * (1 + 1e-4 * r + 2e-6 * r**2) * 1.1 / 0.0025, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("tag", "units"),
    [
        ("MicaSense:RadiometricCalibration", "radiance"),
        ("Camera:VignettingCenter", "auto"),
        ("Camera:Irradiance", "reflectance"),
    ],
)
def test_a_missing_tag_is_named(tmp_path, out, tag, units):
    with pytest.raises(InputError, match=tag):
        correct(cameras.micasense(tmp_path / "a.tif", ground(), **{tag: None}), out, units=units)


def test_the_lens_tags_are_not_in_opencvs_order(tmp_path, out):
    columns = np.broadcast_to(0.01 + np.arange(360) / 10_000, (280, 360))
    correct(cameras.micasense(tmp_path / "a.tif", columns), out, lens="tags", resampling="bilinear")
    u, v = (340 - 175) / 400, (250 - 125) / 400
    r2 = u * u + v * v
    seen = u * (1 - 0.1 * r2 + 0.13 * r2**2 + 0.016 * r2**3) + 2 * -0.0003 * u * v + 0.001 * (r2 + 2 * u * u)
    assert (sim.read(out)[0, 250, 340] - 0.01) * 10_000 == pytest.approx(175 + 400 * seen, abs=0.05)


def test_top_of_atmosphere_reflectance_and_no_step_twice(imager, tmp_path, out):
    radiance = imager.full_radiance(560)
    frame = sim.write(tmp_path / "560nm.tif", imager.counts(radiance, 560, 0.01, 3))
    options = {"calibration": imager.calibration, "exposure": 0.01, "gain": 3, "field_of_view": 60, **LANDSAT}
    result = correct(frame, out, units="reflectance", solar_irradiance=1.8, sun=True, **options)
    expected = math.pi * radiance * DISTANCE_AU**2 / (1.8 * COS_ZENITH)
    assert cameras.block_means(sim.read(out)[0]) == pytest.approx(expected, rel=0.003)
    assert described(out) == ("Float32", "reflectance", "dark,bad-pixels,constant,falloff,sun,reflectance")
    assert "already holds the field of view" in result.notes[0]
    again = correct(out, tmp_path / "again.tif", units="reflectance", sun=True, **options)
    np.testing.assert_array_equal(sim.read(again.output), sim.read(out))
    assert "Nothing was left to do" in again.notes[-1]
    correct(frame, out, skip="falloff", **options)
    assert described(out)[2] == "dark,bad-pixels,constant,field-of-view"


def test_field_of_view_and_the_sun_for_each_pixel(tmp_path, out):
    ones = sim.write(
        tmp_path / "a.tif", np.ones((201, 201), "f4"), geotransform=(-97.061, 0.1, 0, 40.346, 0, -0.1), epsg=4326
    )
    correct(ones, out, field_of_view=60)
    assert sim.read(out)[0, [100, 0], [100, 0]] == pytest.approx([1, 1 / math.cos(math.radians(30))], rel=2e-3)
    correct(ones, out, sun=True, time=LANDSAT["time"])
    factors = sim.read(out)[0]
    assert factors[100, 100] == pytest.approx(1 / COS_ZENITH, rel=3e-4)
    correct(ones, out, sun=True, time=LANDSAT["time"], place=(40.296, -97.011))
    assert factors[0, 0] == pytest.approx(sim.read(out)[0, 50, 50], rel=3e-4)
    assert factors[0, 0] > 1.1 * factors[100, 100]


@pytest.mark.parametrize(("method", "sky"), [("c", 0.4), ("cosine", 0)])
def test_terrain_from_a_dem_in_degrees(tmp_path, out, method, sky):
    east, north = np.moveaxis(sim.pixels() * [10, -10], -1, 0)
    heights = 60 * np.sin(east / 200) + 40 * np.cos(north / 150)
    normal = np.dstack([-0.3 * np.cos(east / 200), 40 / 150 * np.sin(north / 150), np.ones(east.shape)])
    light = normal @ [0.5, -0.5, 0.5**0.5] / np.linalg.norm(normal, axis=2)
    placed = {"geotransform": sim.UTM, "epsg": 32633}
    gdal.Warp(
        str(tmp_path / "dem.tif"),
        str(sim.write(tmp_path / "h.tif", heights + 500, **placed)),
        dstSRS="EPSG:4326",
        resampleAlg="cubic",
        dstNodata=-1,
    )
    image = sim.write(tmp_path / "a.tif", (100 * (light + sky)).astype("f4"), **placed)
    correct(image, out, dem=tmp_path / "dem.tif", terrain=method, sun_elevation=45, sun_azimuth=135)
    assert sim.read(out)[0, 8:-8, 8:-8] == pytest.approx(100 * (0.5**0.5 + sky), rel=0.01)
    far = sim.write(tmp_path / "far.tif", heights, geotransform=(9e4, 10, 0, 9e4, 0, -10), epsg=32633)
    with pytest.raises(InputError, match="does not cover"):
        correct(image, out, dem=far, sun_elevation=45, sun_azimuth=135)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelength": 840}, "calibrates 490 nm, 560 nm, 670 nm, 750 nm, and .* is 840 nm"),
        ({"wavelength": None}, "Give --wavelength"),
        ({"exposure": None}, "Give --exposure"),
        ({"gain": None}, "Give --gain"),
        ({"sun": True}, "Give --time"),
        ({"sun": True, "time": "2020-05-06"}, "only a date"),
        ({"sun": True, "time": LANDSAT["time"]}, "Give --place"),
        ({"units": "reflectance", **LANDSAT, "time": "2015-08-04 04:00"}, "below the horizon"),
        ({"skip": "darkness"}, "no step 'darkness'"),
        ({"calibration": None}, "Nothing says how"),
        ({"calibration": None, "units": "radiance"}, "needs a calibration"),
    ],
)
def test_nothing_is_guessed(imager, tmp_path, out, options, message):
    given = {"calibration": imager.calibration, "wavelength": 490, "exposure": 0.01, "gain": 0} | options
    with pytest.raises(InputError, match=message):
        correct(sim.write(tmp_path / "a.tif", np.ones((280, 360), "u2")), out, **given)
    assert not out.exists()


def test_align_calibrates_and_undistorts_in_one_resampling(imager, tmp_path, out):
    scales = [imager.full_radiance(nm) / 400 for nm in BANDS_NM]
    views = [sim.view(band, through_lens(where)) for band, where in zip(sim.fields(), sim.POSES)]
    arrays = [imager.counts(view * scale, nm, 0.01, 3) for view, scale, nm in zip(views, scales, BANDS_NM)]
    files = sim.write_all(tmp_path, arrays, [f"{nm}nm" for nm in BANDS_NM])
    (tmp_path / "m.csv").write_text("file,exposure (ms),gain\n" + "".join(f"{file.name},10,3\n" for file in files))
    evidence = {"report": tmp_path / "r.json", "tiepoints": tmp_path / "t.gpkg"}
    align(
        files,
        out,
        reference=1,
        calibration=imager.calibration,
        lens=imager.lens,
        manifest=tmp_path / "m.csv",
        **evidence,
    )
    for band, truth, scale in zip(sim.read(out), sim.fields(), scales):
        assert sim.shift_px(band, sim.view(truth)) < 0.08
        assert np.nanmedian(band / sim.view(truth)) == pytest.approx(scale, rel=0.003)
    again = refit([], tmp_path / "again.tif", solution=evidence["report"], tiepoints=evidence["tiepoints"])
    assert np.nanmedian(np.abs(sim.read(again.output) / sim.read(out) - 1)) < 1e-3
    align(files, out, reference=1)
    with pytest.raises(InputError, match="was resampled"):
        correct(out, tmp_path / "late.tif", calibration=imager.calibration, exposure=0.01, gain=3)


def test_a_mosaic_of_raw_counts_comes_out_as_radiance(imager, tmp_path, out):
    scale, rows = imager.full_radiance(560) / 400, ["file,exposure_s,gain"]
    for number, exposure_s in enumerate((0.008, 0.012, 0.01, 0.014, 0.009)):
        view = sim.view(sim.fields()[1], through_lens(sim.pose(10 * (number % 2), 70 * (number - 2))))
        sim.write(tmp_path / f"{number}_560nm.tif", imager.counts(view * scale, 560, exposure_s, 0))
        rows.append(f"{number}_560nm.tif,{exposure_s},0")
    (tmp_path / "m.csv").write_text("\n".join(rows))
    result = mosaic(
        tmp_path, out, calibration=imager.calibration, lens=imager.lens, manifest=tmp_path / "m.csv", tone="none"
    )
    image, middle = sim.read(out)[0], result.frames[2].transform
    truth = ndimage.map_coordinates(
        sim.fields()[1], (through_lens(sim.pose())(middle(sim.pixels(image.shape[::-1]))) + [200, 240]).T[::-1]
    ).T
    seen = np.abs(middle(sim.pixels(image.shape[::-1])) - [180, 140]).max(-1) < 130
    assert np.median(np.abs(image / truth / scale - 1)[seen]) < 0.015
    corners = np.array([[0.0, 0], [359, 0], [359, 279], [0, 279]])
    sides = [np.ptp(frame.transform.inverse()(corners), axis=0) for frame in result.frames]
    assert np.array(sides) == pytest.approx(np.tile(np.ptp(through_lens(sim.pose())(corners), axis=0), (5, 1)), abs=0.5)
    assert described(out) == ("Float32", "W/m2/sr/nm", "dark,bad-pixels,constant,falloff,lens,alignment")


@pytest.mark.parametrize("by_polygon", [False, True])
def test_a_panel_that_each_lens_sees_elsewhere_calibrates_the_flight(tmp_path, out, by_polygon):
    scene, lights = sim.fields()[[0, 3]] / 2000, (0.06, 0.04)
    scene[:, 350:410, 350:410] = np.array([0.67, 0.61])[:, None, None]
    files = [
        cameras.micasense(tmp_path / f"{name}.tif", sim.view(band, where) * light, name, nm)
        for band, where, light, name, nm in zip(scene, sim.POSES[::3], lights, ("Blue", "NIR"), (475, 840))
    ]
    place = {"box": (158, 118, 202, 162)}
    if by_polygon:
        layers = ogr.GetDriverByName("GPKG").CreateDataSource(str(tmp_path / "panel.gpkg"))
        feature = ogr.Feature(layers.CreateLayer("panel").GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkt("POLYGON ((158 -118, 202 -118, 180 -162, 158 -118))"))
        layers.GetLayer(0).CreateFeature(feature)
        del layers
        place = {"outline": tmp_path / "panel.gpkg"}
    result = calibrate_panel(files, tmp_path / "c.json", reflectance="nir=0.61,blue=0.67", **place)
    assert not result.needs_a_look
    align(files, out, reference=1, calibration=result.output)
    assert np.nanmedian(sim.read(out) / [sim.view(band) for band in scene], (1, 2)) == pytest.approx([1, 1], abs=0.003)
    assert described(out, 2)[1] == "reflectance"
    assert calibrate_panel(files, tmp_path / "c.json", reflectance=0.6, box=(130, 100, 202, 162)).needs_a_look
    with pytest.raises(InputError, match="from 0 to 1"):
        calibrate_panel(files, tmp_path / "c.json", reflectance="67,61", **place)
