import json

import cameras
import numpy as np
import pytest
import simulator as sim
from cameras import Imager

from bandlock.core import InputError, calibrate_lens, calibrate_sphere, correct

pytestmark = pytest.mark.slow


def worst_block(imager, calibration, folder, nm=490, gain=4.5):
    """Of a frame at an exposure, a gain and a radiance that the fit never saw."""
    radiance = 0.9 * imager.full_radiance(nm)
    frame = sim.write(folder / "new.tif", imager.counts(radiance, nm, 0.012, gain))
    correct(frame, folder / "out.tif", calibration=calibration, wavelength=nm, exposure=0.012, gain=gain)
    image = sim.read(folder / "out.tif")[0] / radiance
    assert [image[cameras.HOT[::-1]], image[cameras.DEAD[::-1]]] == pytest.approx([1, 1], abs=0.04)
    return np.abs(cameras.block_means(image) - 1).max()


def test_the_published_tables_come_back(tmp_path):
    imager, curve = Imager(size=(659, 494)), tmp_path / "filter.csv"
    rows = [f"{nm};{nm + step};{100 / tau}" for nm, (tau, _, _) in cameras.PUBLISHED.items() for step in (-5, 0, 5)]
    curve.write_text("\n".join(["Band (nm);Wavelength (nm);Transmittance (%)", *rows]).replace(".", ","))
    files = {"transmittance": curve, "report": tmp_path / "r.json", "html": tmp_path / "r.html"}
    result = calibrate_sphere(imager.sphere(tmp_path, cameras.PUBLISHED, (0, 6)), tmp_path / "c.json", **files)
    assert [entry.reason for entry in result.skipped] == ["it is saturated"] * 10
    for band, (nm, (tau, k1, k2)) in zip(json.loads(result.report.read_text())["bands"], cameras.PUBLISHED.items()):
        assert band["k1"] / band["k2"] == pytest.approx(k1 / k2, rel=0.01)
        assert band["filter_factor"] == pytest.approx(tau)
        assert band["constant"]["a"] == pytest.approx(1e-4 * k2, rel=0.003)  # the filter is not in it twice
        assert (band["falloff"]["model"], band["bad_pixels"]) == ("linear", 2)
        assert band["rmse_after"] < band["rmse_scaled"] / 10 < band["rmse_before"] / 100
        assert worst_block(imager, result.output, tmp_path, nm) < 0.003
    assert "radial profile and linearity" in result.html.read_text()


@pytest.mark.parametrize(("law", "shape"), [("decibel", "linear"), ("inverse", "radial"), ("linear", "flat")])
def test_the_data_choose_the_gain_law_and_the_falloff(tmp_path, law, shape):
    imager = Imager(law=law, shape=shape)
    result = calibrate_sphere(imager.sphere(tmp_path), tmp_path / "c.json")
    band = result.calibration.spheres[0]
    assert (band.law.form, band.falloff.model, band.nonlinearity) == (law, shape, 0)
    assert worst_block(imager, result.output, tmp_path) < 0.003


@pytest.mark.parametrize(("imager", "darks"), [(Imager(bend=4e-5), True), (Imager(law="decibel"), False)])
def test_a_bent_response_and_missing_dark_frames(tmp_path, imager, darks):
    result = calibrate_sphere(imager.sphere(tmp_path, gains=(0, 6), darks=darks), tmp_path / "c.json")
    radiance = imager.full_radiance(490)
    for exposure_s in (0.004, 0.016):
        frame = sim.write(tmp_path / "new.tif", imager.counts(radiance, 490, exposure_s, 6))
        correct(frame, tmp_path / "out.tif", calibration=result.output, wavelength=490, exposure=exposure_s, gain=6)
        assert np.nanmean(sim.read(tmp_path / "out.tif")) == pytest.approx(radiance, rel=0.003)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["s0.tif,490,0.005,0,3"], "dark offset at 490 nm cannot be found"),
        (["s0.tif,490,,0,3"], "line 2: the exposure_s is missing"),
        (["s0.tif,0.49,0.005,0,3"], "not in nanometres"),
        (["gone.tif,490,0.005,0,3"], "gone.tif does not exist"),
        (["s0.tif,490,0.005,0,0", "s4.tif,490,0.005,0,3"], "no brighter than the dark"),
        (["s6.tif,490,0.045,0,3"], "it is saturated"),
    ],
)
def test_a_bad_manifest_is_explained(tmp_path, rows, message):
    manifest = Imager().sphere(tmp_path, gains=(0,))
    manifest.write_text("\n".join(["file,wavelength_nm,exposure_s,gain,radiance", *rows]))
    with pytest.raises(InputError, match=message):
        calibrate_sphere(manifest, tmp_path / "c.json")


def test_a_lens_comes_back_and_useless_pictures_are_named(tmp_path):
    cameras.chessboards(tmp_path)
    sim.write(tmp_path / "field.png", (sim.fields()[0, :480, :640] / 3).astype("u1"), driver="PNG")
    sim.write(tmp_path / "small.png", np.ones((50, 60), "u1"), driver="PNG")
    result = calibrate_lens(tmp_path, tmp_path / "lens.json", pattern="9x6", report=tmp_path / "r.json")
    saved = json.loads(result.report.read_text())
    assert [saved["lens"][key] for key in ("fx", "fy", "cx", "cy")] == pytest.approx([540, 540, 326, 235], abs=2)
    assert saved["lens"]["k1"] == pytest.approx(-0.2, abs=0.015)
    assert max(saved["lens"]["rms_px"], *(picture["rms_px"] for picture in saved["pictures"])) < 0.15
    assert {entry.file.name for entry in result.skipped if entry.needs_a_look} == {"field.png", "small.png"}
    assert not result.doubt
    with pytest.raises(InputError, match="counts inner corners"):
        calibrate_lens(tmp_path, tmp_path / "lens.json", pattern="10x7")


def test_boards_that_all_face_the_camera_leave_the_focal_length_in_doubt(tmp_path):
    assert (
        "focal length"
        in calibrate_lens(cameras.chessboards(tmp_path, count=4, tilt=0.01), tmp_path / "l.json", pattern="9x6").doubt
    )
