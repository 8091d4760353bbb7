"""Awkward images: formats, data types, holes, georeferencing and folders."""

import shutil
import zipfile

import numpy as np
import pytest
import simulator as sim
from osgeo import gdal, ogr, osr

from bandlock.core import InputError, align

pytestmark = pytest.mark.slow


def check(result, poses=sim.POSES, limit_px=0.1):
    assert result.status == "aligned", [band.reason for band in result.bands]
    assert max(sim.error_px(band, where) for band, where in zip(result.bands, poses)) < limit_px


@pytest.mark.parametrize(
    ("driver", "suffix", "convert"),
    [
        ("GTiff", ".tif", lambda a: (a // 4).astype("u1")),
        ("GTiff", ".tif", lambda a: a.astype("i2") - 500),
        ("GTiff", ".tif", lambda a: (a / 1023).astype("f4")),
        ("GTiff", ".tif", lambda a: a * 1e-12),
        ("GTiff", ".tif", lambda a: a.astype("u4") + 4_000_000_000),
        ("PNG", ".png", lambda a: a * 64),
        ("JPEG", ".jpg", lambda a: (a // 4).astype("u1")),
        ("JP2OpenJPEG", ".jp2", lambda a: a),
        ("ENVI", ".img", lambda a: a),
    ],
)
def test_formats_and_types_give_the_same_transform(capture, tmp_path, out, driver, suffix, convert):
    arrays = [convert(array) for array in capture.arrays]
    check(align(sim.write_all(tmp_path, arrays, suffix=suffix, driver=driver), out, reference=1))
    assert gdal.Open(str(out)).ReadAsArray().dtype == arrays[0].dtype


def test_one_multi_band_file_a_vrt_and_a_zip_equal_separate_files(capture, tmp_path, out):
    expected = sim.read(align(capture.files, out, reference=1).output)
    gdal.BuildVRT(
        str(tmp_path / "all.vrt"),
        [str(sim.write(tmp_path / "all.tif", np.array(capture.arrays), geotransform=sim.UTM))],
    )
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(tmp_path / "all.tif", "all.tif")
    for source in (tmp_path / "all.tif", tmp_path / "all.vrt", f"/vsizip/{tmp_path}/all.zip/all.tif"):
        np.testing.assert_array_equal(sim.read(align(source, out, reference=1).output), expected)
    with pytest.raises(InputError, match="one of the inputs"):
        align(tmp_path / "all.vrt", tmp_path / "all.tif")


@pytest.mark.parametrize("hole", [np.nan, -9999, 3.4e38, 0])
def test_holes_at_the_same_place_in_every_band_are_not_matched_on(capture, tmp_path, out, hole):
    rows, cols = np.indices(capture.arrays[0].shape)
    gaps = (cols + rows < 150) | (cols - rows > 250) | ((cols % 60 < 9) & (rows % 50 < 9) & (hole != 0))
    check(
        align(
            sim.write_all(tmp_path, [np.where(gaps, np.float32(hole), a.astype("f4")) for a in capture.arrays]),
            out,
            reference=1,
        )
    )
    assert np.nanmin(sim.read(out)) > 100


def test_an_alpha_band_is_a_mask_and_not_a_band(capture, tmp_path, out):
    alpha = np.full(capture.arrays[0].shape, 255, "u1")
    alpha[100:140, 100:160] = 0
    rgba = np.array([*((array // 4).astype("u1") for array in capture.arrays[:3]), alpha])
    result = align(sim.write(tmp_path / "in.png", rgba, driver="PNG"), out, reference=1)
    check(result)
    assert [band.name for band in result.bands] == ["Red", "Green", "Blue"]
    np.testing.assert_array_equal(np.isnan(sim.read(out)[0]), alpha == 0)


def binned(array, factor):
    return array.reshape(len(array) // factor, factor, -1, factor).mean((1, 3)).astype("u2")


@pytest.mark.parametrize("georeferenced", [True, False])
def test_20_m_beside_10_m(capture, tmp_path, out, georeferenced):
    fine, coarse = (sim.UTM, (500_000, 20, 0, 4_000_000, 0, -20)) if georeferenced else (None, None)
    files = [
        sim.write(tmp_path / "a.tif", binned(capture.arrays[3], 2), geotransform=coarse),
        sim.write(tmp_path / "b.tif", capture.arrays[0], geotransform=fine),
    ]
    result = align(files, out)
    assert [band.status for band in result.bands] == ["aligned", "reference"]
    assert sim.error_px(result.bands[0], lambda xy: sim.POSES[3](2 * xy + 0.5)) < 0.2
    assert sim.read(out).shape == (2, 280, 360)


def test_a_small_thermal_band_starts_from_the_ratio_of_sizes(capture, tmp_path, out):
    thermal = sim.write(tmp_path / "lwir.tif", binned(capture.arrays[3], 4))
    band = align([capture.files[0], thermal], out, tolerance=2).bands[1]
    assert (band.name, band.status) == ("Thermal", "aligned")
    assert sim.error_px(band, lambda xy: sim.POSES[3](4 * xy + 1.5)) < 0.6


def test_a_cropped_band_is_not_taken_for_a_coarser_one(capture, tmp_path, out):
    check(align([capture.files[0], sim.write(tmp_path / "crop.tif", capture.arrays[1][:220, :290])], out, reference=1))


def placed(tmp_path, name, band, **options):
    return sim.write(
        tmp_path / name, sim.expose(sim.view(sim.fields()[band], options.pop("where", sim.pose()))), **options
    )


def control_points(dataset):
    points = [gdal.GCP(500_000 + 10 * x, 4_000_000 - 10 * y, 0, x, y) for x in (0, 360) for y in (0, 280)]
    dataset.SetGCPs(points, sim.wkt(32633))


COS, SIN = 10 * np.cos(0.6), 10 * np.sin(0.6)
ROTATED = np.array([[COS, -SIN], [SIN, COS]]) / 10


@pytest.mark.parametrize(
    "options",
    [
        {"geotransform": (500_100, 10, 0, 3_999_900, 0, -10), "where": sim.pose(10, 10), "epsg": 32633},
        {"geotransform": (500_100, 10, 0, 3_999_900, 0, -10), "where": sim.pose(10, 10)},
        {
            "geotransform": (500_000, 10, 0, 3_997_200, 0, 10),
            "where": lambda xy: xy * [1, -1] + [0, 279],
            "epsg": 32633,
        },
        {
            "geotransform": (501_000, COS, -SIN, 4_000_500, -SIN, -COS),
            "where": lambda xy: (xy + 0.5) @ ROTATED.T + [99.5, -50.5],
        },
        {"edit": control_points},
    ],
    ids=["origins apart", "no CRS", "south up", "rotated", "control points"],
)
def test_true_georeferencing_gives_a_misalignment_of_zero(tmp_path, out, options):
    files = [placed(tmp_path, "a.tif", 1, geotransform=sim.UTM, epsg=32633), placed(tmp_path, "b.tif", 2, **options)]
    band = align(files, out, reference=1).bands[1]
    assert band.status == "aligned"
    assert band.shift_px == pytest.approx((0, 0), abs=0.04)
    assert sim.shift_px(sim.read(out)[1], sim.view(sim.fields()[2])) < 0.04
    assert gdal.Open(str(out)).GetGeoTransform() == sim.UTM


@pytest.mark.parametrize("epsg", [4326, 32632])
@pytest.mark.parametrize("reference", [1, 2])
def test_another_crs(tmp_path, out, epsg, reference):
    first = placed(tmp_path, "a.tif", 1, geotransform=sim.UTM, epsg=32633)
    same = placed(tmp_path, "b.tif", 2, geotransform=sim.UTM, epsg=32633)
    gdal.Warp(str(tmp_path / "c.tif"), str(same), dstSRS=f"EPSG:{epsg}", resampleAlg="cubic", errorThreshold=0)
    band = align([first, tmp_path / "c.tif"], out, reference=reference).bands[2 - reference]
    assert band.status == "aligned"
    assert band.shift_px == pytest.approx((0, 0), abs=0.05)


def test_control_points_of_the_reference_are_kept(capture, tmp_path, out):
    align([placed(tmp_path, "a.tif", 0, edit=control_points), capture.files[1]], out, reference=1)
    assert [(p.GCPPixel, p.GCPX) for p in gdal.Open(str(out)).GetGCPs()][-1] == (360, 503_600)


def test_no_overlap_on_the_map(tmp_path, out):
    files = [
        placed(tmp_path, "a.tif", 1, geotransform=sim.UTM),
        placed(tmp_path, "b.tif", 2, geotransform=(0, 10, 0, 0, 0, -10)),
    ]
    band = align(files, out, reference=1).bands[1]
    assert band.status == "failed"
    assert "does not overlap" in band.reason


def test_a_huge_reference_is_read_only_around_a_small_target(tmp_path, out, monkeypatch):
    from bandlock.core.io.raster.pixels import Pixels

    huge = gdal.GetDriverByName("GTiff").Create(
        str(tmp_path / "huge.tif"), 6080, 6080, 1, gdal.GDT_UInt16, ["TILED=YES"]
    )
    huge.SetGeoTransform((500_000 - 40_000, 10, 0, 4_000_000 + 32_800, 0, -10))
    huge.GetRasterBand(1).WriteArray(np.tile(sim.expose(sim.fields()[1]), (8, 8)))
    del huge
    target = placed(tmp_path, "target.tif", 2, geotransform=sim.UTM, where=sim.pose(6.5, -3.25))
    read_px, read = [], Pixels._read
    monkeypatch.setattr(
        Pixels, "_read", lambda self, box, reduction: (read_px.append(box.area), read(self, box, reduction))[1]
    )
    band = align([tmp_path / "huge.tif", target], out, reference=1, extent="common").bands[1]
    assert band.status == "aligned"
    assert band.shift_px == pytest.approx((-6.5, 3.25), abs=0.05)
    assert sum(read_px) < 6080 * 6080 / 10


def test_an_untidy_folder(capture, tmp_path):
    folder = tmp_path / "Año 2020"
    folder.mkdir()
    for file, name in zip(capture.files, ("影像 blue.TIF", "=b <b>green.tif", "a 'red'.tif", "cut nir.tif")):
        shutil.copy(file, folder / name)
    (folder / "cut nir.tif").write_bytes(capture.files[3].read_bytes()[:50_000])
    for name in ("Thumbs.db", "影像 blue.TIF.aux.xml", "._a 'red'.tif"):
        (folder / name).write_text("<PAMDataset/>")
    sim.write(folder / "DJI_0010.JPG", np.zeros((3, 50, 50), "u1"), driver="JPEG")
    sim.write(folder / "x_preview.png", np.zeros((50, 50), "u1"), driver="PNG")
    for _ in range(2):  # the second run must not take the first one's output for a band
        result = align(folder, folder / "out.tif", reference="blue")
        check(result)
    assert [band.name for band in result.bands] == ["Blue", "Green", "Red"]
    skipped = {entry.file.name: entry for entry in result.skipped}
    assert set(skipped) >= {"Thumbs.db", "DJI_0010.JPG", "x_preview.png", "cut nir.tif", "out.tif"}
    assert "cut short" in skipped["cut nir.tif"].reason
    assert result.needs_a_look


def test_a_folder_without_wavelengths_is_in_natural_order(capture, tmp_path, out):
    (tmp_path / "in").mkdir()
    sim.write_all(tmp_path / "in", capture.arrays[:2], ["IMG_10", "IMG_2"])
    assert [band.name for band in align(tmp_path / "in", out).bands] == ["IMG_2", "IMG_10"]


def test_a_folder_of_several_captures_is_refused(capture, tmp_path, out):
    sim.write_all(tmp_path, capture.arrays, ["IMG_0001_1", "IMG_0001_2", "IMG_0002_1", "IMG_0002_2"])
    with pytest.raises(InputError, match="several captures"):
        align(tmp_path, out)


def polygon_file(path, corners, epsg=None):
    crs = osr.SpatialReference(sim.wkt(epsg)) if epsg else None
    if crs:
        crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = dataset.CreateLayer("mask", crs, ogr.wkbPolygon)
    feature = ogr.Feature(layer.GetLayerDefn())
    ring = ", ".join(f"{x} {y}" for x, y in [*corners, corners[0]])
    feature.SetGeometry(ogr.CreateGeometryFromWkt(f"POLYGON (({ring}))"))
    layer.CreateFeature(feature)
    return path


@pytest.mark.parametrize("kind", ["raster", "polygons on the canvas", "polygons in degrees"])
def test_no_tie_point_lies_under_the_mask(capture, tmp_path, out, kind):
    files, corners = capture.files, [(0, 0), (144, 0), (144, 280), (0, 280)]
    if kind == "raster":
        mask = sim.write(tmp_path / "mask.tif", (sim.pixels()[..., 0] < 144).astype("u1"))
    elif kind == "polygons on the canvas":
        mask = polygon_file(tmp_path / "mask.gpkg", [(x, -y) for x, y in corners])
    else:
        files = sim.write_all(tmp_path, capture.arrays, geotransform=sim.UTM, epsg=32633)
        to_degrees = osr.CoordinateTransformation(*(osr.SpatialReference(sim.wkt(code)) for code in (32633, 4326)))
        degrees = [to_degrees.TransformPoint(500_000 + 10 * x, 4_000_000 - 10 * y)[1::-1] for x, y in corners]
        mask = polygon_file(tmp_path / "mask.gpkg", degrees, 4326)
    result = align(files, out, reference=1, mask=mask)
    check(result, limit_px=0.15)
    assert all(138 < band.tie_points.xy[:, 0].min() < 170 for band in result.bands[1:])
    assert np.isfinite(sim.read(out)[0]).all()
