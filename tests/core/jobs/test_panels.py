import cameras
import cv2
import numpy as np
import products
import pytest
import simulator as sim

from bandlock.core import InputError, align, batch, calibrate_panel, correct, mosaic, refit

pytestmark = pytest.mark.slow


def green_ratio(path, along=0):
    return np.nanmedian(sim.read(path)[0] / products.ground_reflectance(0, along))


@pytest.mark.parametrize("is_tagged", [True, False])
def test_the_panel_is_found_in_every_lens(tmp_path, is_tagged):
    files = products.panel_capture(tmp_path, 0, is_tagged=is_tagged)
    result = calibrate_panel(files, tmp_path / "c.json", reflectance=None if is_tagged else "0.5")
    assert [band.line.gain for band in result.bands] == pytest.approx([np.pi / 0.2] * 3, rel=0.002)
    assert [np.mean(band.corners, 0)[0] for band in result.bands] == pytest.approx([210, 219, 228], abs=1.5)


def test_a_turned_panel_and_a_lens_that_cannot_read_the_code(tmp_path):
    turn = cv2.getRotationMatrix2D((180, 140), 33, 1)
    pictures = [cv2.warpAffine(products.panel_picture(has_code=n != 1), turn, (360, 280)) for n in range(3)]
    result = calibrate_panel(products.drone_capture(tmp_path, 0, pictures), tmp_path / "c.json", reflectance="0.5")
    assert [band.line.gain for band in result.bands] == pytest.approx([np.pi / 0.2] * 3, rel=0.002)


def test_neither_ground_nor_a_white_roof_is_a_panel(tmp_path):
    roof = products.drone_capture(tmp_path, 1, [products.panel_picture(has_code=False)] * 3)
    for files in (products.ground_capture(tmp_path, 2), roof):
        with pytest.raises(InputError, match="No panel was found"):
            calibrate_panel(files, tmp_path / "c.json", reflectance="0.5")
        with pytest.raises(InputError, match="none was found"):
            correct(files, tmp_path / "out.tif", calibration="auto")


def test_a_reflectance_that_no_tag_gives_is_asked_for(tmp_path, out):
    files = products.panel_capture(tmp_path, 0, is_tagged=False)
    with pytest.raises(InputError, match="Give --reflectance"):
        calibrate_panel(files, tmp_path / "c.json")
    with pytest.raises(InputError, match="Run calibrate-panel"):
        correct([*files, *products.ground_capture(tmp_path, 1)], out, calibration="auto")


@pytest.fixture(scope="module")
def fading(tmp_path_factory):
    """Three captures between two panels, while the light falls evenly by a third."""
    folder = tmp_path_factory.mktemp("fading")
    products.panel_capture(folder, 0, irradiance=0.3)
    for n in (1, 2, 3):
        products.ground_capture(folder, n, 70 * (n - 1), irradiance=0.3 - 0.025 * n, second=25 * n)
    products.panel_capture(folder, 4, irradiance=0.2, second=100)
    return folder


@pytest.mark.parametrize("job", [align, correct])
def test_a_capture_is_calibrated_between_the_panels(fading, out, job):
    result = job(sorted(fading.glob("IMG_000[014]*")), out, calibration="auto")
    assert green_ratio(out) == pytest.approx(1, abs=0.003)
    assert "IMG_0000 and IMG_0004" in result.notes[0]
    assert not result.needs_a_look


def test_a_saturated_panel_is_passed_over(fading, tmp_path, out):
    blinded = products.panel_capture(tmp_path, 5, irradiance=2, second=26)
    result = correct([*sorted(fading.glob("IMG_000[014]*")), *blinded], out, calibration="auto")
    assert green_ratio(out) == pytest.approx(1, abs=0.003)
    assert any("saturated" in note for note in result.notes)


def test_a_mosaic_leaves_the_panels_out_and_a_refit_finds_them_again(fading, tmp_path, out):
    files = {"report": tmp_path / "m.json", "tiepoints": tmp_path / "m.gpkg"}
    result = mosaic(fading, out, calibration="auto", tone="none", **files)
    assert {entry.file.name[:8] for entry in result.skipped} == {"IMG_0000", "IMG_0004"}
    assert (len(result.frames), result.needs_a_look) == (9, False)
    true_mean = np.clip(sim.fields()[1, 240:660, 200:560], 10, None).mean() / 2000
    assert np.nanmean(sim.read(out)[0]) == pytest.approx(true_mean, rel=0.01)
    again = refit([], tmp_path / "again.tif", solution=result.report, tiepoints=result.tiepoints)
    assert np.nanmean(sim.read(again.output)[0]) == pytest.approx(true_mean, rel=0.01)


def test_a_batch_gives_each_capture_its_panels(fading, tmp_path):
    result = batch(fading, tmp_path / "out", job="correct", calibration="auto", workers=1)
    assert sorted(row.name for row in result.rows) == ["IMG_0001", "IMG_0002", "IMG_0003"]
    assert green_ratio(tmp_path / "out/IMG_0003.tif", 140) == pytest.approx(1, abs=0.003)


@pytest.mark.parametrize("job", [align, correct])
def test_a_covered_light_sensor_needs_a_look(tmp_path, out, job):
    files = products.ground_capture(tmp_path, 1, tags=lambda _: {"Camera:Irradiance": 0.002})
    result = job(files, out, units="reflectance")
    assert result.needs_a_look
    assert "shaded or covered" in result.warnings[0]


def test_a_thermal_band_comes_out_in_kelvin_beside_reflectance(tmp_path, out):
    files = products.ground_capture(tmp_path, 1, irradiance=0.4)
    tags = {"MicaSense:CaptureId": "id1", "Camera:BandName": "LWIR", "Camera:CentralWavelength": 11000}
    thermal = cameras.tagged(tmp_path / "IMG_0001_6.tif", np.full((35, 45), 29815, "u2"), tags)
    result = correct([*files, thermal], out, units="reflectance")
    assert [band.unit for band in result.bands] == ["reflectance"] * 3 + ["K"]
    assert np.nanmedian(sim.read(out)[3]) == pytest.approx(298.15)
    assert green_ratio(out) == pytest.approx(1, abs=0.003)


def test_an_unknown_camera_is_told_how_to_get_a_calibration(capture, out):
    with pytest.raises(InputError, match="Make a calibration with calibrate-sphere"):
        align(capture.files, out, units="radiance")
