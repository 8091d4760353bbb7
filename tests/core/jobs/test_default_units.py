"""With no options, a camera's frames come out in the best unit that their files allow."""

import base64
import json
import struct

import cameras
import daylight
import numpy as np
import products
import pytest
import simulator as sim
from osgeo import gdal

from bandlock.core import InputError, align, apply, batch, calibrate_panel, compare, correct, index, refit

pytestmark = pytest.mark.slow


def unit(path):
    dataset = gdal.Open(str(path))
    return dataset.GetRasterBand(1).GetUnitType()


def green_ratio(path, along=0):
    return np.nanmedian(sim.read(path)[0] / products.ground_reflectance(0, along))


def sensor(irradiance):
    return lambda _lens: {"Camera:Irradiance": irradiance}


def exposed_apart(folder, irradiance=1.0):
    """Red of 0.1 and NIR of 0.4, so that NDVI is 0.6. Automatic exposure gives both the same counts."""
    texture = np.clip(sim.fields()[1, :240, :320], 40, None)
    texture = texture / np.median(texture)
    return [
        daylight.write_band(folder, 1, lens, texture * value / np.pi, {}, None, irradiance)
        for lens, value in ((1, 0.1), (2, 0.4))
    ]


def test_a_capture_is_reflectance_by_default_and_counts_on_request(tmp_path, out):
    files = exposed_apart(tmp_path)
    result = align(files, out, report=tmp_path / "r.json")
    assert result.notes == ("The values are reflectance, by the light sensor.",)
    assert json.loads(result.report.read_text())["bands"][0]["unit"] == "reflectance"
    assert np.nanmedian(sim.read(out), (1, 2)) == pytest.approx([0.1, 0.4], rel=0.01)
    assert unit(apply(files, tmp_path / "applied.tif", solution=result.report).output) == "reflectance"
    for given in (out, files):
        assert np.nanmedian(sim.read(index(given, tmp_path / "ndvi.tif").output)) == pytest.approx(0.6, abs=0.003)
    assert abs(compare(files, tmp_path / "c.html", to=out).bands[0].median) < 0.5

    counts = align(files, out, units="counts")
    assert (unit(out), counts.notes) == ("", ("The values are uncalibrated counts.",))
    np.testing.assert_array_equal(sim.read(out)[0], sim.read(files[0])[0])
    with pytest.raises(InputError, match="counts of unlike exposure"):
        index(out, tmp_path / "ndvi.tif")


@pytest.mark.parametrize(("irradiance", "is_warned"), [(None, False), (0.002, True)])
def test_without_a_sound_light_sensor_it_is_radiance(tmp_path, out, irradiance, is_warned):
    result = align(exposed_apart(tmp_path, irradiance), out)
    assert (unit(out), result.needs_a_look) == ("W/m2/sr/nm", is_warned)
    assert np.nanmedian(sim.read(out)[0]) == pytest.approx(0.1 / np.pi, rel=0.01)


def test_one_band_without_its_tags_keeps_all_as_counts(tmp_path, out):
    lost = {"MicaSense:RadiometricCalibration": None}
    result = align(products.ground_capture(tmp_path, 1, tags=lambda lens: lost if lens else {}), out)
    assert unit(out) == ""
    assert "lacks the tag MicaSense:RadiometricCalibration" in result.warnings[0]


def test_a_solution_of_the_first_version_is_refitted_in_its_counts(tmp_path, out):
    result = align(exposed_apart(tmp_path), out, report=tmp_path / "r.json", tiepoints=tmp_path / "r.gpkg")
    saved = {"solution": result.report, "tiepoints": result.tiepoints}
    assert unit(refit([], tmp_path / "new.tif", **saved).output) == "reflectance"
    result.report.write_text(json.dumps(json.loads(result.report.read_text()) | {"software": "Bandlock 0.1.0"}))
    assert unit(refit([], tmp_path / "old.tif", **saved).output) == ""


def test_panels_among_the_inputs_are_used_unasked(tmp_path, out):
    (folder := tmp_path / "card").mkdir()
    products.panel_capture(folder, 0, irradiance=0.3)
    products.ground_capture(folder, 1, irradiance=0.3, second=20)
    assert "the panel in IMG_0000" in align(folder, out).notes[0]
    assert green_ratio(out) == pytest.approx(1, abs=0.003)
    assert [row.name for row in batch(folder, tmp_path / "stacks", workers=1).rows] == ["IMG_0001"]
    assert green_ratio(tmp_path / "stacks/IMG_0001.tif") == pytest.approx(1, abs=0.003)


def test_a_panel_gives_the_scale_and_the_light_sensor_the_change(tmp_path, out):
    panel = products.drone_capture(tmp_path, 0, [products.panel_picture()] * 3, irradiance=0.3, tags=sensor(0.35))
    saved = calibrate_panel(panel, tmp_path / "c.json", reflectance="0.5").output
    align(products.ground_capture(tmp_path, 1, irradiance=0.18, second=300, tags=sensor(0.21)), out, calibration=saved)
    assert green_ratio(out) == pytest.approx(1, abs=0.003)


def test_every_panel_of_a_flight_is_used_with_a_typed_reflectance(tmp_path, out):
    (folder := tmp_path / "card").mkdir()
    for number, irradiance, second in ((0, 0.29, 0), (1, 0.31, 0), (3, 0.2, 600)):
        products.panel_capture(folder, number, is_tagged=False, irradiance=irradiance, second=second)
    ground = products.ground_capture(folder, 2, irradiance=0.25, second=300)
    saved = calibrate_panel(folder, tmp_path / "c.json", reflectance="0.5").output
    assert "IMG_0000 and IMG_0001 and IMG_0003" in align(ground, out, calibration=saved).notes[0]
    assert green_ratio(out) == pytest.approx(1, abs=0.003)


def test_a_covered_sensor_leaves_the_panel_alone_to_calibrate(tmp_path, out):
    files = products.panel_capture(tmp_path, 0, irradiance=0.3)
    result = align([*files, *products.ground_capture(tmp_path, 1, irradiance=0.3, tags=sensor(0.004))], out)
    assert green_ratio(out) == pytest.approx(1, abs=0.003)
    assert "shaded or covered" in result.warnings[0]


def test_a_picture_beside_the_raw_bands_stays_counts_and_they_do_not(tmp_path, out):
    picture = sim.write(tmp_path / "x.jpg", (np.array(sim.frames()[:3]) // 4).astype("u1"), driver="JPEG")
    result = align([*products.ground_capture(tmp_path, 1, irradiance=0.4), picture], out, reference=1)
    assert green_ratio(out) == pytest.approx(1, abs=0.003)
    assert result.notes[1] == "The values of Red, Green, Blue are uncalibrated counts."


def test_a_capture_of_a_batch_in_another_unit_needs_a_look(tmp_path):
    (folder := tmp_path / "card").mkdir()
    for number, reading in enumerate([0.2, None, 0.2]):
        products.ground_capture(folder, number, second=5 * number, tags=sensor(reading))
    rows = batch(folder, tmp_path / "stacks", workers=1).rows
    assert [row.name for row in rows if row.needs_a_look] == ["IMG_0001"]
    assert "Green is in W/m2/sr/nm, and in other captures in reflectance" in rows[0].reason


def test_the_panel_of_another_camera_needs_a_look(tmp_path, out):
    panel, ground = (
        cameras.micasense(tmp_path / f"{serial}.tif", products.panel_picture() / 8, more_tags={42033: serial})
        for serial in ("RX01", "RX02")
    )
    saved = calibrate_panel(panel, tmp_path / "c.json", reflectance="0.5").output
    assert not correct(panel, out, calibration=saved).needs_a_look
    assert "another camera than RX02.tif" in correct(ground, out, calibration=saved).warnings[0]


def test_a_panel_in_shade_needs_a_look(tmp_path, out):
    files = [
        *products.panel_capture(tmp_path, 0, irradiance=0.08),
        *products.ground_capture(tmp_path, 1, irradiance=0.1),
    ]
    assert "the panel probably lay in shade" in align(files, out).warnings[0]


def early_sequoia(folder, band, counts, exposure_s, light=600, gain_index=1):
    record = struct.pack("<Q4H3f", 1, light, 300, gain_index, 100, 0, 0, 0)
    xmp = {
        "Camera:CaptureUUID": "one",
        "Camera:VignettingPolynomial2D": "0.5",
        "Camera:VignettingPolynomial2DName": "0,0",
        "Camera:IrradianceList": base64.b64encode(2 * record).decode(),
        "Camera:IrradianceCalibrationMeasurement": "0,600,35,17,1,600,875,437",
    }
    tags = {271: "Parrot", 50714: (5000, 5200, 5100, 5100), 33434: exposure_s, 33437: 2.2, 34855: 100}
    return cameras.tagged(folder / f"IMG_161122_163234_0000_{band}.TIF", np.full((40, 50), counts, "u2"), xmp, tags)


def test_an_early_sequoia_gives_relative_radiance(tmp_path, out):
    files = [early_sequoia(tmp_path, "RED", 25100, 0.002), early_sequoia(tmp_path, "NIR", 25100, 0.0005, 24, 0)]
    assert [band.unit for band in correct(files, out).bands] == ["relative radiance"] * 2
    assert sim.read(out).mean((1, 2)) == pytest.approx(2.2**2 * 20000 / 0.5 / 3e7 / np.array([0.002, 0.0005]), rel=1e-4)
    written = gdal.Open(str(out))
    assert len({written.GetRasterBand(n).GetMetadataItem("IRRADIANCE") for n in (1, 2)}) == 1
    with pytest.raises(InputError, match="no absolute scale"):
        correct(files, out, units="reflectance")


def test_a_phantom_gives_relative_reflectance_which_serves_only_ratios(tmp_path, out):
    def band(number, name, nm, exposure_us, irradiance):
        dji = {"SensorGain": 1, "SensorGainAdjustment": 1, "CaptureUUID": "one", "ExposureTime": exposure_us}
        xmp = {f"drone-dji:{key}": value for key, value in (dji | {"Irradiance": irradiance}).items()}
        xmp |= {"Camera:BandName": name, "Camera:CentralWavelength": nm, "Camera:BlackCurrent": 4096}
        xmp |= {"Camera:VignettingPolynomial": "0", "Camera:VignettingCenter": "100,100"}
        return cameras.tagged(tmp_path / f"DJI_001{number}.TIF", 4096 + 20 * sim.expose(sim.view(sim.fields()[1])), xmp)

    align([band(3, "Red", 650, 2000, 3000), band(5, "NIR", 840, 1000, 1500)], out)
    assert unit(out) == "relative reflectance"
    ndvi = index(out, tmp_path / "ndvi.tif")
    assert (np.nanmedian(sim.read(ndvi.output)), ndvi.needs_a_look) == (pytest.approx(0.6, abs=0.003), False)
    assert "SAVI cannot be right" in index(out, tmp_path / "savi.tif", index="savi").warnings[0]


def test_any_camera_that_gives_its_black_level_has_its_exposure_taken_out(tmp_path, out):
    files = [
        cameras.tagged(
            tmp_path / f"{name}.tif",
            np.full((40, 50), 1240, "u2"),
            {"Camera:BandName": name, "Camera:BlackCurrent": 240},
            {33434: exposure_s},
        )
        for name, exposure_s in (("Red", 0.004), ("NIR", 0.001))
    ]
    assert correct(files, out).bands[0].unit == "relative radiance"
    assert sim.read(out).mean((1, 2)) * 2**16 == pytest.approx([250_000, 1_000_000], rel=1e-4)


@pytest.mark.parametrize("as_png", [False, True])
def test_a_radiometric_jpeg_gives_kelvin(tmp_path, out, as_png):
    kelvin = daylight.temperature()[:120, :160]
    file = daylight.radiometric_jpeg(tmp_path / "a.jpg", kelvin, as_png=as_png)
    assert [(band.name, band.unit) for band in correct(file, out).bands] == [("LWIR", "K")]
    np.testing.assert_allclose(sim.read(out)[0], kelvin, atol=0.03)


def test_a_radiometric_jpeg_that_cannot_be_converted_is_refused_as_such(tmp_path, out):
    segment = b"\xff\xe3" + struct.pack(">H", 2 + 2 * 160 * 128) + bytes(2 * 160 * 128)
    file = daylight.display_jpeg(tmp_path / "DJI_0001_T.JPG", daylight.temperature()[:128, :160], [segment])
    for job in (correct, align):
        with pytest.raises(InputError, match=r"radiometric JPEG whose temperatures .* --units counts"):
            job(file, out)
    assert "display picture" in align(file, out, units="counts").notes[0]
