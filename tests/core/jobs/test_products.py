"""Satellite products, and which files are the bands of which capture."""

import shutil

import cameras
import numpy as np
import products
import pytest
import simulator as sim
from osgeo import gdal
from PIL import Image

from bandlock.core import InputError, align, batch, correct, report
from bandlock.core.io.products.band_pairing import counterpart
from bandlock.core.io.products.captures import group_captures
from bandlock.core.io.products.gathering import gather_frames
from bandlock.core.io.raster.band_metadata import BandInfo

pytestmark = pytest.mark.slow

GREY = sim.expose(sim.fields()[1, :60, :80])


def physical(path):
    dataset = gdal.Open(str(path))
    bands = [dataset.GetRasterBand(n + 1) for n in range(dataset.RasterCount)]
    return {b.GetDescription(): v * (b.GetScale() or 1) + (b.GetOffset() or 0) for b, v in zip(bands, sim.read(path))}


@pytest.mark.parametrize("offset", [0, -1000])
def test_a_safe_folder_has_its_finest_bands_and_its_own_offset(tmp_path, out, offset):
    result = align(products.sentinel_safe(tmp_path, offset), out)
    assert [band.name for band in result.bands] == [*products.SENTINEL_BANDS, "SCL"]
    assert (result.bands[1].status, result.bands[-1].status, result.needs_a_look) == ("reference", "predicted", False)
    np.testing.assert_allclose(physical(out)["B03"], products.reflectance()[1], atol=1e-4)
    assert np.unique(physical(out)["SCL"]).tolist() == [4, 9]


def test_a_batch_takes_a_safe_folder_as_one_capture(tmp_path):
    (archive := tmp_path / "archive").mkdir()
    products.sentinel_safe(archive)
    rows = batch(archive, tmp_path / "out", job="index", workers=1).rows
    assert [(row.status, row.inputs) for row in rows] == [("done", 7)]


@pytest.mark.parametrize("job", [align, correct])
def test_a_landsat_folder_gives_reflectance_kelvin_and_untouched_flags(tmp_path, out, job):
    assert not job(products.landsat_folder(tmp_path), out).needs_a_look
    bands = physical(out)
    assert list(bands) == ["B2", "B3", "B4", "B5", "B10", "QA_PIXEL"]
    np.testing.assert_allclose(bands["B3"], products.reflectance()[1], atol=1e-4)
    assert bands["B10"].mean() == pytest.approx(300, abs=0.01)
    np.testing.assert_array_equal(bands["QA_PIXEL"], sim.read(next(tmp_path.rglob("*QA_PIXEL*")))[0])


def test_landsat_level_1_is_scaled_by_its_metadata(tmp_path, out):
    scene = "LE07_L1TP_020039_20010804_20200908_02_T1"
    band = products.on_map(tmp_path / f"{scene}_B4.TIF", np.full((30, 30), 100, "u1"))
    (tmp_path / f"{scene}_MTL.txt").write_text(
        "GROUP = IMAGE_ATTRIBUTES\n SUN_ELEVATION = 30.0\nGROUP = LEVEL1_RADIOMETRIC_RESCALING\n"
        " REFLECTANCE_MULT_BAND_4 = 2.0E-03\n REFLECTANCE_ADD_BAND_4 = -0.02\n"
    )
    assert correct(band, out, units="reflectance").bands[0].wavelength_nm == 835
    assert sim.read(out).mean() == pytest.approx(0.36)


def test_a_planetscope_scene_has_wavelengths_and_a_scale(tmp_path):
    scene = products.on_map(tmp_path / "20230405_101112_42_2479_3B_AnalyticMS_SR_8b.tif", np.stack([GREY] * 8))
    infos = [frame.info for frame in gather_frames([scene])[0]]
    assert [info.wavelength_nm for info in infos] == [441.5, 490, 531, 565, 610, 665, 705, 865]
    assert (infos[0].scale, infos[0].unit) == (1e-4, "reflectance")


def test_bands_are_paired_by_wavelength_before_their_numbers():
    assert counterpart(BandInfo("B4", 835), [BandInfo("B04", 665), BandInfo("B08", 833)]) == 1
    assert counterpart(BandInfo("B4"), [BandInfo("B03"), BandInfo("B04")]) == 1


@pytest.mark.parametrize(
    ("stems", "captures"),
    [
        (["tile_A1", "tile_A2", "tile_B1", "tile_B2"], [["tile_A1"], ["tile_A2"], ["tile_B1"], ["tile_B2"]]),
        ([f"DJI_000{n}" for n in range(1, 10)], [[f"DJI_000{n}"] for n in range(1, 10)]),
        (["field_blue_reg", "field_red_reg"], [["Blue", "Red"]]),
        (["plot_B1_red", "plot_B1_nir", "plot_B2_red", "plot_B2_nir"], [["Red", "NIR"]] * 2),
        (["site_N", "site_S"], [["site_N"], ["site_S"]]),
        (["x_B4", "x_B5"], [["B4", "B5"]]),
    ],
)
def test_names_are_read_as_a_set(tmp_path, stems, captures):
    frames, _ = gather_frames(sim.write_all(tmp_path, [GREY + n for n in range(len(stems))], stems))
    assert [[frame.info.name for frame in capture] for capture in group_captures(frames)] == captures
    assert not any(frame.info.wavelength_nm for frame in frames)


def test_two_captures_given_to_align_are_named(tmp_path, out):
    files = [*products.ground_capture(tmp_path, 1), *products.ground_capture(tmp_path, 2)]
    with pytest.raises(InputError, match="2 captures, such as IMG_0001 and IMG_0002"):
        align(files, out)


def test_an_identical_copy_is_skipped_and_grey_pictures_are_one_band(tmp_path):
    for n in (1, 2, 3):
        Image.fromarray((GREY // 4 + n).astype("u1")).convert("RGB").save(tmp_path / f"IMG_0001_{n}.tif")
    shutil.copy(tmp_path / "IMG_0001_3.tif", tmp_path / "IMG_0001_3 (1).tif")
    frames, skipped = gather_frames([tmp_path])
    assert [frame.info.name for frame in frames] == ["Blue", "Green", "Red"]
    assert [entry.file.name for entry in skipped] == ["IMG_0001_3 (1).tif"]


def test_an_alpha_that_holds_a_picture_is_a_band_and_a_mask_is_not(tmp_path, out):
    bytes_ = (np.array(sim.frames()) // 4).astype("u1")

    def as_alpha(dataset):
        dataset.GetRasterBand(4).SetColorInterpretation(gdal.GCI_AlphaBand)

    result = align(sim.write(tmp_path / "four.tif", bytes_, edit=as_alpha), out, reference=1)
    assert sim.error_px(result.bands[3], sim.POSES[3]) < 0.2
    bytes_[3] = 255
    assert len(gather_frames([sim.write(tmp_path / "masked.tif", bytes_, edit=as_alpha)])[0]) == 3
    mask = np.ones_like(GREY)
    mask[:9] = 0
    (frame,), _ = gather_frames([sim.write(tmp_path / "x_B04.tif", np.stack([GREY, mask]))])
    assert (frame.info.name, frame.pixels.read(frame.grid.box).valid.sum()) == ("B04", 51 * 80)


def test_an_envi_cubes_bad_bands_are_listed_and_never_the_reference(tmp_path, out):
    cube = sim.write(tmp_path / "cube.img", np.array([0 * sim.frames()[0], *sim.frames()[:2]]), driver="ENVI")
    with (tmp_path / "cube.hdr").open("a") as header:
        header.write("bbl = {0, 1, 1}\nwavelength units = Index\nwavelength = {1, 2, 3}\n")
    assert not report(cube, tmp_path / "r.html").needs_a_look
    result = align(cube, out)
    assert [(band.status.needs_a_look, band.wavelength_nm) for band in result.bands] == [(False, None)] * 3
    assert gdal.Open(str(out)).GetMetadataItem("bbl", "ENVI") == "{0, 1, 1}"


@pytest.mark.parametrize("job", ["align", "correct"])
def test_a_batch_keeps_the_place_of_a_missing_band(tmp_path, job):
    (archive := tmp_path / "archive").mkdir()
    products.ground_capture(archive, 1)
    products.ground_capture(archive, 2, second=5)[1].unlink()
    worst = batch(archive, tmp_path / "out", job=job, workers=1).rows[0]
    assert (worst.name, worst.needs_a_look, worst.inputs) == ("IMG_0002", True, 2)
    assert "nodata: Red." in worst.reason
    bands = physical(tmp_path / "out/IMG_0002.tif")
    assert {name: np.isnan(band).all() for name, band in bands.items()} == {"Green": False, "Red": True, "NIR": False}
    assert list(bands) == list(physical(tmp_path / "out/IMG_0001.tif"))


def test_a_dual_cameras_folders_give_one_stack(tmp_path):
    (archive := tmp_path / "archive").mkdir()
    for file, folder in zip(products.ground_capture(archive, 1), ("Red", "Red", "Blue")):
        (archive / folder).mkdir(exist_ok=True)
        file.rename(archive / folder / file.name)
    assert [row.status for row in batch(archive, tmp_path / "out", workers=1).rows] == ["aligned"]
    assert list(physical(tmp_path / "out/IMG_0001.tif")) == ["Green", "Red", "NIR"]


def test_a_rig_of_two_colour_cameras_gives_one_stack_without_the_unused_channel(tmp_path):
    cameras_ = {
        "RGB": ((2, 1, 0), "Red,Green,Blue", "650,548,446"),
        "NIR": ((2, 0, 3), "Red Edge,Garbage,NIR", "720,0,840"),
    }
    for n, (folder, (bands, names, wavelengths)) in enumerate(cameras_.items()):
        (tmp_path / "archive" / folder).mkdir(parents=True)
        picture = np.dstack([sim.expose(sim.view(sim.fields()[band], sim.POSES[n])) // 4 for band in bands])
        tags, time = {"Camera:BandName": names, "Camera:CentralWavelength": wavelengths}, "2020:06:01 12:00:00"
        cameras.tagged(
            tmp_path / f"archive/{folder}/IMG_00001.tif", picture.astype("u1"), tags, {36867: time, 37520: f"{3 * n}"}
        )
    assert len(batch(tmp_path / "archive", tmp_path / "out", workers=1).rows) == 1
    assert set(physical(tmp_path / "out/IMG_00001.tif")) == {"Blue", "Green", "Red", "Red Edge", "NIR"}
