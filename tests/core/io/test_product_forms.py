"""Small files in the forms in which archives deliver their products. Red is 0.05 and NIR 0.4 in each."""

import json
import tarfile
from datetime import datetime, timezone

import numpy as np
import products
import pytest
import simulator as sim

from bandlock.core import correct, index, mosaic
from bandlock.core.io.products.gathering import gather_frames

RED, NIR, NDVI = 0.05, 0.4, 0.35 / 0.45
LEVEL_1 = "LE07_L1TP_107068_20220310_20220405_02_T1"
MTL = {
    "IMAGE_ATTRIBUTES": {"DATE_ACQUIRED": "2022-03-10", "SCENE_CENTER_TIME": "08:09:40.5Z", "SUN_ELEVATION": "30.0"},
    "LEVEL1_RADIOMETRIC_RESCALING": {
        f"REFLECTANCE_{part}_BAND_{n}": value for n in (3, 4) for part, value in (("MULT", "1e-3"), ("ADD", "-0.01"))
    },
}


def write(folder, values, dtype="u2"):
    for name, value in values.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        products.on_map(folder / name, np.full((30, 30), round(value), dtype) if np.isscalar(value) else value)
    return folder


def assert_reflectance(given, tmp_path, expected=NDVI):
    result = index(given, tmp_path / "index.tif", index="ndvi, red=red")
    assert np.nanmedian(sim.read(result.output), (1, 2)) == pytest.approx([expected, RED], abs=0.001)
    assert not result.needs_a_look
    return sim.read(result.output)[0]


def mtl_as(suffix):
    if suffix == "json":
        return json.dumps({"LANDSAT_METADATA_FILE": MTL})
    group, entry = (
        ("GROUP = {0}\n{1}END_GROUP = {0}\n", ' {0} = "{1}"\n') if suffix == "txt" else ("<{0}>{1}</{0}>",) * 2
    )
    groups = (group.format(name, "".join(entry.format(*item) for item in own.items())) for name, own in MTL.items())
    return group.format("LANDSAT_METADATA_FILE", "".join(groups))


@pytest.mark.parametrize("suffix", ["txt", "xml", "json"])
@pytest.mark.parametrize("is_packed", [False, True])
def test_landsat_level_1_with_its_gap_masks_and_any_form_of_mtl(tmp_path, suffix, is_packed):
    layers = {"B3": 35, "B4": 210, "GM_B3": 1, "GM_B4": 1, "SZA": 60}
    given = write(tmp_path / "in", {f"{LEVEL_1}_{name}.TIF": value for name, value in layers.items()}, "u1")
    (given / f"{LEVEL_1}_MTL.{suffix}").write_text(mtl_as(suffix))
    if is_packed:
        with tarfile.open(tmp_path / "scene.tar.gz", "w:gz") as archive:
            for file in given.iterdir():
                archive.add(file, file.name)
        given = tmp_path / "scene.tar.gz"
    assert_reflectance(given, tmp_path)
    frames = gather_frames([given])[0]
    assert [frame.info.name for frame in frames] == ["B3", "B4"]
    assert frames[0].info.time == datetime(2022, 3, 10, 8, 9, 40, 500_000, timezone.utc)


@pytest.mark.parametrize(
    ("names", "scale", "offset"),
    [
        ("LC08_CU_017007_20241007_20241019_02_SR_B{}.TIF", 2.75e-5, -0.2),
        ("LC08_CU_016008_20180827_20190614_C01_V01_SRB{}.tif", 1e-4, 0),
        ("LC08_L1TP_020039_20150804_20170406_01_T1_sr_band{}.tif", 1e-4, 0),
        ("HLS.L30.T19LDD.2022165T144027.v2.0.B0{}.tif", 1e-4, 0),
    ],
)
def test_landsat_surface_reflectance_in_each_of_its_forms(tmp_path, names, scale, offset):
    values = {names.format(n): (value - offset) / scale for n, value in ((4, RED), (5, NIR), (6, 0.2))}
    assert_reflectance(write(tmp_path / "in", values, "u2" if offset else "i2"), tmp_path)


def test_hls_from_sentinel_has_its_own_bands_time_and_cloud(tmp_path):
    name, flags = "HLS.S30.T19LDD.2022166T144741.v2.0.{}.tif", np.full((30, 30), 64, "u1")
    flags[:4] = 66
    layers = {"B04": 500, "B05": 1500, "B08": 4000, "B8A": 4100, "SZA": 3000, "Fmask": flags}
    given = write(tmp_path / "in", {name.format(layer): value for layer, value in layers.items()}, "i2")
    assert np.isnan(assert_reflectance(given, tmp_path)).sum() == 4 * 30
    assert gather_frames([given])[0][0].info.time == datetime(2022, 6, 15, 14, 47, 41, tzinfo=timezone.utc)


@pytest.mark.parametrize(
    "stem", ["landsat_2020_B4", "landsat_30m_B4", "field_L5_B4", "plot_S2_B04", "HLS.X30.T19LDD.B05", "T19LDD_B05"]
)
def test_a_part_of_a_name_makes_no_product(tmp_path, stem):
    (frame,), _ = gather_frames([write(tmp_path, {f"{stem}.tif": 500})])
    assert (frame.info.product, frame.info.wavelength_nm) == ("", None)


def product_metadata(stamp="20230405T101021"):
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{n}">-1000</BOA_ADD_OFFSET>' for n in range(13))
    files = f"<IMAGE_FILE>GRANULE/L2A_T33UUP_A1_{stamp}/IMG_DATA/R10m/T33UUP_{stamp}_B04_10m</IMAGE_FILE>"
    return f"<a>{files}<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>{offsets}</a>"


def test_sentinel_metadata_apply_only_to_their_own_scene(tmp_path, out):
    scenes = {"20190601T101031": 0, "20230405T101021": 1000}
    names = {stamp: [tmp_path / f"T33UUP_{stamp}_{band}_10m.tif" for band in ("B04", "B08")] for stamp in scenes}
    for stamp, offset in scenes.items():
        write(tmp_path, dict(zip(names[stamp], (500 + offset, 4000 + offset))))
    (tmp_path / "MTD_MSIL2A.xml").write_text(product_metadata())
    assert_reflectance(names["20230405T101021"], tmp_path)
    earlier = index(names["20190601T101031"], out)
    assert sim.read(out).mean() == pytest.approx(NDVI)
    assert "own metadata file" in earlier.warnings[0]


def stac_item(**properties):
    assets = {
        band: {"href": f"./{band}.tif", "raster:bands": [{"scale": 1e-4, "offset": -0.1}]} for band in ("B04", "B08")
    }
    properties = {"datetime": "2023-04-05T10:17:00Z", "s2:processing_baseline": "05.09", **properties}
    return json.dumps({"id": "S2A_33UUP_20230405_0_L2A", "properties": properties, "assets": assets})


TILE = "<a><TILE_ID>S2A_OPER_MSI_L2A_TL_2APS_20230405T161205_A1_T33UUP_N{}</TILE_ID></a>"


@pytest.mark.parametrize(
    ("names", "offset", "metadata"),
    [
        ("{}.tif", 1000, {"product_metadata.xml": product_metadata()}),
        ("R10m/{}.jp2", 1000, {"product_metadata.xml": product_metadata()}),
        ("R10m/{}.jp2", 1000, {"metadata.xml": TILE.format("05.09"), "tileInfo.json": "{}"}),
        ("{}.tif", 0, {"granule_metadata.xml": TILE.format("02.12")}),
        ("{}.tif", 1000, {"item.json": stac_item()}),
        (
            "{}.tif",
            0,
            {"item.json": stac_item(**{"earthsearch:boa_offset_applied": True}), "MTD_MSIL2A.xml": product_metadata()},
        ),
    ],
)
def test_sentinel_as_archives_lay_it_out(tmp_path, names, offset, metadata):
    given = write(tmp_path / "in", {names.format("B04"): 500 + offset, names.format("B08"): 4000 + offset})
    for name, text in metadata.items():
        (given / name).write_text(text)
    assert_reflectance(given, tmp_path)


def test_an_offset_that_is_taken_twice_needs_a_look(tmp_path, out):
    given = write(tmp_path / "in", {"B04.tif": 500, "B08.tif": 4000})
    (given / "item.json").write_text(stac_item(**{"earthsearch:boa_offset_applied": False}))
    assert "taken from it twice" in index(given, out).warnings[0]


@pytest.mark.parametrize(
    ("image", "mask"),
    [
        ("20230405_101112_42_2479_3B_AnalyticMS_SR_8b_clip", "20230405_101112_42_2479_3B_udm2_clip"),
        ("composite", "composite_udm2"),
    ],
)
def test_planet_has_its_green_and_its_cloud_under_any_name(tmp_path, image, mask):
    bands = np.array([300, 400, 500, 1000, 700, 500, 1500, 4000], "u2")[:, None, None] * np.ones((30, 30), "u2")
    masks = np.zeros((8, 30, 30), "u1")
    masks[5, :4] = 1
    first_kind = "20230405_101112_42_2479_3B_AnalyticMS_8b_DN_udm_clip.tif"
    given = write(tmp_path / "in", {f"{image}.tif": bands, f"{mask}.tif": masks, first_kind: 0})
    (given / "manifest.json").write_text('{"files": [{"annotations": {"planet/bundle_type": "analytic_8b_sr_udm2"}}]}')
    assert np.isnan(assert_reflectance(given, tmp_path)).sum() == 4 * 30
    assert np.nanmean(sim.read(index(given, tmp_path / "g.tif", index="gndvi").output)) == pytest.approx(0.6)
    assert len(gather_frames([given])[0]) == 16


def test_a_planet_scene_in_radiance_has_the_sun_of_its_own_time(tmp_path, out):
    given = write(tmp_path / "in", {"20230621_110148_42_2479_3B_AnalyticMS.tif": np.full((4, 30, 30), 4000, "u2")})
    figures = correct(given, out, units="reflectance").bands[0].figures
    assert figures["sun_elevation_deg"] == pytest.approx(90 - 36.14 + 23.44, abs=0.05)  # noon at the solstice


@pytest.mark.slow
def test_a_products_mask_chooses_the_pixels_of_a_mosaic_and_goes_on_describing_them(tmp_path, out):
    truth = np.clip(sim.fields()[2, :240, :400], 10, None) / 4000
    for day, left, clouds in (("05", 0, [np.s_[40:120, 170:230], np.s_[150:200, 20:60]]), ("10", 160, [])):
        red, classes = truth[:, left : left + 240].copy(), np.full((240, 240), 4, "u1")
        for cloud in clouds:
            red[cloud], classes[cloud] = red[cloud] + 0.5, 9
        (folder := tmp_path / day).mkdir()
        (folder / "MTD_MSIL2A.xml").write_text(product_metadata(f"202304{day}T101021"))
        for name, array, step in (("B04_10m", np.rint(red * 1e4 + 1000).astype("u2"), 1), ("SCL_20m", classes, 2)):
            place = (5e5 + 10 * left, 10 * step, 0, 4e6, 0, -10 * step)
            path = folder / f"T33UUP_202304{day}T101021_{name}.tif"
            sim.write(path, array[::step, ::step], geotransform=place, epsg=32633)
    mosaic([tmp_path / "05", tmp_path / "10"], out)
    stored, classes = sim.read(out)
    is_cloud = np.zeros(truth.shape, bool)
    is_cloud[150:200, 20:60] = True
    np.testing.assert_array_equal(classes == 9, is_cloud)
    np.testing.assert_allclose(stored * 1e-4 - 0.1, truth + 0.5 * is_cloud, atol=0.01)
