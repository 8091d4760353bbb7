import json
import shutil

import maps
import numpy as np
import pytest
import simulator as sim
from maps import SCENE
from osgeo import gdal, ogr, osr
from scipy import ndimage

from bandlock.core import InputError, align, georeference, mosaic, refit
from bandlock.core.io.raster.pixels import Pixels

pytestmark = pytest.mark.slow

PROBES = sim.pixels()[10::40, 10::40].reshape(-1, 2)
TURNED, MOVED = sim.pose(20, -60, 130, 1.2), sim.pose(7.3, -4.6)
PLACED = {"geotransform": maps.declared(), "epsg": 32618}


def error_m(result, truth, xy=PROBES):
    """By the saved transform and the output's own geotransform."""
    to_image = result.anchorage.from_output.then(result.bands[0].transform)
    found = maps.to_map(gdal.Open(str(result.output)).GetGeoTransform(), to_image.inverse()(xy))
    return np.sqrt(((found - truth(xy)) ** 2).sum(1).mean())


@pytest.mark.parametrize("grid", ["own", "reference"])
def test_a_rough_georeference_is_corrected(tmp_path, out, grid):
    image, _ = maps.frame(tmp_path / "red.tif", MOVED, **PLACED)
    result = georeference(image, out, to=SCENE, grid=grid, report=tmp_path / "r.json")
    band = json.loads(result.report.read_text())["bands"][0]
    assert (band["status"], band["model"], result.anchorage.reference.file_band) == ("aligned", "shift", 3)
    assert (band["rmse_m"], band["ce90_m"]) == pytest.approx((10 * band["rmse_px"], 10 * band["ce90_px"]), rel=1e-3)
    assert band["shift_px"] == pytest.approx([-7.3, 4.6], abs=0.03)
    assert maps.off_px(out) < 0.03
    assert gdal.Open(str(out)).GetGeoTransform()[1::4] == (10, -10)
    assert sim.read(out).shape[1:] == (sim.sentinel().shape[1:] if grid == "reference" else (280, 360))


@pytest.mark.parametrize(
    ("where", "band", "options"),
    [
        (TURNED, 2, {}),
        (sim.pose(-90, 200, 291, 0.3), 1, {}),
        (sim.pose(0, 40, 75, 1.5, mirrored=True), 2, {}),
        (sim.pose(30, 100, 200), 3, {}),
        (sim.pose(50, -250, 20), 2, {"geotransform": (9e5, 3, 0, 2e6, 0, -3), "epsg": 32633}),
    ],
    ids=["turned", "finer", "mirrored", "nir on red", "wrongly placed"],
)
def test_an_image_is_found_without_a_hint(tmp_path, out, where, band, options):
    image, truth = maps.frame(tmp_path / "a.tif", where, (band,), **options)
    gdal.Translate(str(tmp_path / "red.tif"), str(SCENE), bandList=[3])
    result = georeference(image, out, to=tmp_path / "red.tif")
    assert result.status == "aligned"
    assert error_m(result, truth) < 3


@pytest.mark.parametrize("hint", ["near", "degrees", "within"])
def test_a_hint_allows_ten_times_finer_pixels(tmp_path, out, hint):
    size = (800, 800)
    image, truth = maps.frame(tmp_path / "red.tif", sim.pose(60, -100, 40, 0.11, size=size), size=size)
    x, y = truth(np.array([300.0, 300.0]))
    lat, lon, _ = osr.CoordinateTransformation(
        *(osr.SpatialReference(sim.wkt(n)) for n in (32618, 4326))
    ).TransformPoint(x, y)
    options = {
        "near": {"near": (x, y), "gsd": 1.2},
        "degrees": {"near": f"{lon},{lat} [EPSG:4326]", "gsd": 1},
        "within": {"within": (x - 900, x + 900, y - 900, y + 900)},
    }[hint]
    result = georeference(image, out, to=SCENE, **options)
    assert error_m(result, truth) < 1.5
    assert gdal.Open(str(out)).GetGeoTransform()[1] == pytest.approx(1.1, rel=0.01)


@pytest.mark.parametrize("kind", ["degrees", "finer", "control points"])
def test_any_reference(tmp_path, out, kind):
    reference = str(tmp_path / "reference.tif")
    if kind == "control points":
        corners = np.array([(0.0, 0), (700, 0), (0, 900), (700, 900)])
        places = maps.to_map(maps.scene_geotransform(), corners - 0.5)
        gdal.Translate(
            reference,
            str(SCENE),
            GCPs=[gdal.GCP(*at, 0, *xy) for xy, at in zip(corners, places)],
            outputSRS="EPSG:32618",
        )
    else:
        sizes = {"dstSRS": "EPSG:4326", "xRes": 1e-4, "yRes": 1e-4} if kind == "degrees" else {"xRes": 4, "yRes": 4}
        gdal.Warp(reference, str(SCENE), resampleAlg="cubic", errorThreshold=0, dstNodata=0, **sizes)
    assert georeference(maps.frame(tmp_path / "red.tif", sim.pose(0, 0, 50))[0], out, to=reference).status == "aligned"
    assert maps.off_px(out) < 0.08


def test_a_huge_reference_is_read_only_where_needed(tmp_path, out, monkeypatch):
    x, _, _, y, _, _ = maps.scene_geotransform()
    gdal.BuildVRT(
        str(tmp_path / "huge.vrt"), [str(SCENE)], outputBounds=(x - 4e5, y - 4e5, x + 4e5, y + 4e5), VRTNodata=0
    )
    areas, read = [], Pixels._read
    monkeypatch.setattr(
        Pixels, "_read", lambda self, box, reduction: areas.append(box.area) or read(self, box, reduction)
    )
    georeference(maps.frame(tmp_path / "red.tif", MOVED, **PLACED)[0], out, to=tmp_path / "huge.vrt")
    assert maps.off_px(out) < 0.03
    assert sum(areas) < 10e6


def test_cloud_and_change_are_ignored_and_relief_is_followed(tmp_path, out):
    image, truth = maps.frame(tmp_path / "red.tif", sim.bent(MOVED, 1.2))
    pixels = sim.read(image)[0]
    pixels[20:110, 200:330] = 700 + 60 * sim.noise(np.random.default_rng(0), (90, 130), 4)
    pixels[170:240, 40:130] = pixels[170:240, 40:130][::-1]
    result = georeference(sim.write(image, pixels.astype("u2"), **PLACED), out, to=SCENE)
    assert (result.status, result.bands[0].model) == ("aligned", "local")
    assert error_m(result, truth) < 3
    rigid = georeference(image, out, to=SCENE, model="shift")
    assert (rigid.status, "local model" in rigid.bands[0].reason) == ("doubtful", True)


@pytest.mark.parametrize("options", [{}, PLACED])
def test_other_ground_fails(capture, tmp_path, out, options):
    reference = maps.frame(tmp_path / "reference.tif", sim.pose(), **PLACED)[0]
    result = georeference(
        sim.write(tmp_path / "red.tif", capture.arrays[2], **options), out, to=reference, points=tmp_path / "a.points"
    )
    assert (result.status, result.needs_a_look) == ("failed", True)
    assert np.isnan(sim.read(out)).all()


@pytest.mark.parametrize(("name", "write"), [("out.tif", "geotransform"), ("sub/out.vrt", "auto"), ("out.tif", "gcps")])
def test_outputs_that_leave_the_pixels_untouched(tmp_path, name, write):
    image, truth = maps.frame(tmp_path / "a&b.tif", sim.pose(7.3, -4.6, 2), (2, 1), **PLACED)
    (tmp_path / "sub").mkdir()
    georeference(image, tmp_path / name, to=SCENE, write=write)
    moved = tmp_path.rename(tmp_path.with_name(f"{tmp_path.name}-moved"))
    np.testing.assert_array_equal(sim.read(moved / name), sim.read(moved / image.name))
    written = gdal.Open(str(moved / name))
    found = gdal.Transformer(written, None, []).TransformPoints(0, (PROBES + 0.5).tolist())[0]
    assert np.abs(np.array(found)[:, :2] - truth(PROBES)).max() < 1
    assert "32618" in (written.GetProjection() if write == "geotransform" else written.GetGCPProjection())


@pytest.mark.parametrize(
    ("where", "options", "method"),
    [(TURNED, {}, "PolynomialOrder1"), (MOVED, PLACED, "Helmert"), (sim.bent(MOVED), PLACED, "ThinPlateSpline")],
)
def test_our_points_put_it_in_the_same_place_in_qgis_and_here(tmp_path, out, where, options, method):
    from qgis.analysis import QgsGcpTransformerInterface  # the other tests run without QGIS too
    from qgis.core import QgsPointXY

    image, _ = maps.frame(tmp_path / "red.tif", where, **options)
    result = georeference(image, out, to=SCENE, points=tmp_path / "red.tif.points")
    lines = result.anchorage.points.read_text().splitlines()
    assert (lines[0][:12], lines[1]) == ("#CRS: PROJCS", "mapX,mapY,sourceX,sourceY,enable,dX,dY,residual")
    rows, canvas = (
        np.array([line.split(",") for line in lines[2:]], float),
        options.get("geotransform", (0, 1, 0, 0, 0, -1)),
    )
    theirs = QgsGcpTransformerInterface.create(getattr(QgsGcpTransformerInterface.TransformMethod, method))
    sources, targets = ([QgsPointXY(*xy) for xy in rows[:, part].tolist()] for part in (slice(2, 4), slice(0, 2)))
    assert theirs.updateParametersFromGcps(sources, targets, False)

    def by_qgis(xy):
        return np.array([theirs.transform(x, y, False)[1:] for x, y in maps.to_map(canvas, xy).tolist()])

    assert error_m(result, by_qgis) < 0.5
    again = georeference(image, tmp_path / "again.tif", seeds=result.anchorage.points, seeds_only=True)
    assert again.status == "aligned"
    assert error_m(again, by_qgis) < 0.5


def test_an_old_points_file_as_seeds_and_as_the_whole_solution(tmp_path, out):
    image, truth = maps.frame(tmp_path / "red.tif", TURNED)
    xy, seeds = np.array([(30.0, 30), (330, 40), (180, 250), (9, 9)]), tmp_path / "old.points"
    rows = np.column_stack([truth(xy + [(1, -1), (-1, 1), (1, 1), (90, 90)]), (xy + 0.5) * [1, -1], [1, 1, 1, 0]])
    seeds.write_text(
        "\n".join(["mapX,mapY,pixelX,pixelY,enable", *(f"{a},{b},{c},{d},{e:g}" for a, b, c, d, e in rows)])
    )
    assert error_m(georeference(image, out, to=SCENE, seeds=seeds), truth) < 0.5
    result = georeference(image, out, to=SCENE, seeds=seeds, seeds_only=True)
    assert (result.status, result.bands[0].model) == ("doubtful", "affine")
    assert error_m(result, lambda _: rows[:3, :2], xy[:3]) < 1e-3
    with pytest.raises(InputError, match="needs 6 points"):
        georeference(image, out, seeds=seeds, seeds_only=True, model="polynomial2")


def test_a_stack_is_rendered_from_its_raw_frames(tmp_path, out):
    poses = [lambda xy, pose=pose: TURNED(pose(xy)) for pose in sim.POSES[:2]]
    files = [
        maps.frame(tmp_path / f"{name}.tif", where, (band,))[0]
        for name, where, band in zip(("blue", "red"), poses, (0, 2))
    ]
    stack = align(
        files, tmp_path / "stack.tif", reference=1, extent="union", resampling="bilinear", report=tmp_path / "s.json"
    )
    georeference([], out, to=SCENE, solution=stack.report, resampling="nearest")
    assert set(np.unique(np.nan_to_num(sim.read(out)[1]))) <= {0, *np.unique(sim.read(files[1]))}
    georeference(stack.output, out, to=SCENE, solution=stack.report)
    assert maps.off_px(out, 0) < 0.08  # the scene's own blue lies off its red
    georeference(stack.output, tmp_path / "twice.tif", to=SCENE)
    once, twice = (np.nanmean(np.abs(np.diff(sim.read(path)[1]))) for path in (out, tmp_path / "twice.tif"))
    assert once > 1.1 * twice


def test_a_mosaic_is_rendered_from_its_raw_frames(tmp_path, out):
    files = [maps.frame(tmp_path / f"{n}_red.tif", sim.pose(15 * n, 120 * n - 180, 30))[0] for n in range(4)]
    made = mosaic(files, tmp_path / "mosaic.tif", report=tmp_path / "m.json")
    assert georeference(made.output, out, to=SCENE, solution=made.report).status == "aligned"
    assert maps.off_px(out) < 0.05
    assert np.isfinite(sim.read(out)).sum() == pytest.approx(np.isfinite(sim.read(made.output)).sum(), rel=0.01)
    with pytest.raises(InputError, match="not what mosaic wrote"):
        georeference(files[0], out, to=SCENE, solution=made.report)


def test_the_report_of_another_run_of_the_same_size_is_refused(tmp_path, out):
    files = [maps.frame(tmp_path / f"{n}.tif", sim.pose(9 * n, -6 * n), (n + 1,))[0] for n in range(2)]
    stale = align(files, tmp_path / "stack.tif", reference=1, report=tmp_path / "s.json")
    align(files, stale.output, reference=2)
    with pytest.raises(InputError, match="not what align wrote"):
        georeference(stale.output, out, to=SCENE, solution=stale.report)
    made = mosaic(files, tmp_path / "mosaic.tif", report=tmp_path / "m.json")
    flipped = sim.write(tmp_path / "flipped.tif", np.nan_to_num(sim.read(made.output))[:, ::-1].copy())
    with pytest.raises(InputError, match="not what mosaic wrote"):
        georeference(flipped, out, to=SCENE, solution=made.report)


def test_a_band_is_no_better_than_it_was_in_the_stack(tmp_path, out):
    files = [maps.frame(tmp_path / "red.tif", MOVED)[0], sim.write(tmp_path / "nir.tif", sim.frames()[3])]
    stack = align(files, tmp_path / "stack.tif", reference=1, report=tmp_path / "s.json")
    kept = {"report": tmp_path / "g.json", "tiepoints": tmp_path / "g.gpkg"}
    placed = georeference([], out, to=SCENE, solution=stack.report, **kept)
    again = refit([], tmp_path / "again.tif", solution=placed.report, tiepoints=placed.tiepoints)
    for result in (placed, again):
        assert ([band.status for band in result.bands], result.needs_a_look) == (["aligned", "failed"], True)
        assert "was failed in the job that made this image" in result.bands[1].reason
    georeference(files[0], tmp_path / "alone.tif", to=SCENE)
    assert maps.off_px(out) == pytest.approx(maps.off_px(tmp_path / "alone.tif"), abs=0.01)


@pytest.mark.parametrize("raw", [False, True])
def test_a_mosaic_on_the_dummy_grid_finds_its_place(tmp_path, out, raw):
    files = [maps.frame(tmp_path / f"{n}_red.tif", sim.pose(15 * n, 120 * n - 180, 30))[0] for n in range(3)]
    made = mosaic(files, tmp_path / "mosaic.tif", grid="dummy-utm", report=tmp_path / "m.json")
    assert georeference(made.output, out, to=SCENE, solution=made.report if raw else None).status == "aligned"
    assert maps.off_px(out) < 0.05


@pytest.mark.parametrize("epsg", [32601, 32610, 32625, 32640, 32648, 32651, 32718, 3857, 3031])
def test_a_georeference_anywhere_on_earth_is_only_a_wrong_one(tmp_path, out, epsg):
    image, truth = maps.frame(tmp_path / "a.tif", MOVED, geotransform=(1e3, 1, 0, 1e3, 0, -1), epsg=epsg)
    result = georeference(image, out, to=SCENE)
    assert (result.status, error_m(result, truth) < 1) == ("aligned", True)
    assert 1e6 < result.anchorage.moved_m < 2.01e7


@pytest.mark.parametrize("pixel_m", [1, 10, 100])
def test_how_far_off_it_was_is_measured_on_the_ground(tmp_path, out, pixel_m):
    x, _, _, y, _, _ = maps.declared()
    geotransform = (x + 1800 - 180 * pixel_m + 300, pixel_m, 0, y - 1400 + 140 * pixel_m + 400, 0, -pixel_m)
    image, _ = maps.frame(tmp_path / "a.tif", sim.pose(), geotransform=geotransform, epsg=32618)
    assert georeference(image, out, to=SCENE).anchorage.moved_m == pytest.approx(500, abs=1)


@pytest.mark.parametrize("change", [{"outputBounds": (0, 9, 9, 0)}, {"bandList": [4, 4, 4, 4]}])
def test_a_refit_notices_a_changed_reference(tmp_path, out, change):
    reference, image = shutil.copy(SCENE, tmp_path), maps.frame(tmp_path / "red.tif", MOVED, **PLACED)[0]
    first = georeference(image, out, to=reference, report=tmp_path / "r.json", tiepoints=tmp_path / "t.gpkg")
    gdal.Translate(str(reference), str(SCENE), **change)
    with pytest.raises(InputError, match="has changed since it was matched"):
        refit([], out, solution=first.report, tiepoints=first.tiepoints)


def test_edited_points_are_refitted_and_a_failure_is_rescued_by_hand(tmp_path, out):
    size = (900, 900)
    image, truth = maps.frame(tmp_path / "a.tif", sim.pose(0, 0, 25, 0.15, size=size), (2, 1), size=size)
    files = {"tiepoints": tmp_path / "t.gpkg", "report": tmp_path / "r.json"}
    near = tuple(truth(np.array([450.0, 450])))
    assert (
        georeference(
            image, out, to=SCENE, within=(near[0] - 3000, near[0] - 2990, near[1] + 5000, near[1] + 5010), **files
        ).status
        == "failed"
    )
    layers = ogr.Open(str(files["tiepoints"]), 1)
    layer = layers.GetLayerByName("tiepoints")
    for col, row in ((100, 100), (800, 150), (400, 800)):
        feature = ogr.Feature(layer.GetLayerDefn())
        for name, value in {"band": 1, "state": "manual", "source_col": col, "source_row": row}.items():
            feature.SetField(name, value)
        feature.SetGeometry(ogr.CreateGeometryFromWkt("POINT ({} {})".format(*truth(np.array([col + 2.0, row])))))
        layer.CreateFeature(feature)
    del layer, layers
    result = refit([], tmp_path / "again.tif", solution=files["report"], tiepoints=files["tiepoints"])
    assert [str(band.status) for band in result.bands] == ["aligned"] * 2
    assert error_m(result, truth) < 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("o.tif", {"to": None}, "Give a reference"),
        ("o.tif", {"near": "37.7,-75.7"}, "longitude comes first"),
        ("o.tif", {"near": "1,2,3"}, "must be X,Y"),
        ("o.tif", {"near": "1,2 [/etc/passwd]"}, "neither WKT nor a known code"),
        ("o.tif", {"write": "geotransform", "model": "homography"}, "cannot hold"),
        ("o.vrt", {"write": "warped"}, "ends in .tif"),
        ("o.vrt", {"grid": "reference"}, "stay untouched"),
    ],
)
def test_bad_options(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        georeference(maps.frame(tmp_path / "red.tif", MOVED, **PLACED)[0], tmp_path / name, **{"to": SCENE, **options})
    assert not (tmp_path / name).exists()


def test_a_mask_keeps_the_points_off_changed_ground_which_is_still_written(tmp_path, out):
    image, truth = maps.frame(tmp_path / "red.tif", MOVED, **PLACED)
    scene, middle_m = gdal.Open(str(SCENE)), truth(np.array([180.0, 140.0]))[0]
    eastings = scene.GetGeoTransform()[0] + 10 * (np.arange(scene.RasterXSize) + 0.5)
    is_masked = np.tile(eastings < middle_m - 600, (scene.RasterYSize, 1)).astype("u1")
    mask = sim.write(tmp_path / "mask.tif", is_masked, geotransform=scene.GetGeoTransform(), epsg=32618)
    result = georeference(image, out, to=SCENE, mask=mask)
    assert result.status == "aligned"
    assert truth(result.bands[0].tie_points.source_xy)[:, 0].min() > middle_m - 700
    assert np.isfinite(sim.read(out)).mean() > 0.98


def test_the_image_lies_on_the_band_that_it_names_though_the_references_bands_lie_apart(tmp_path, out):
    blue, green, red, _ = sim.sentinel().astype("f4")
    placed = {"geotransform": gdal.Open(str(SCENE)).GetGeoTransform(), "epsg": 32618}
    reference = sim.write(tmp_path / "r.tif", np.array([red, *ndimage.shift([green, blue], (0, 0, 0.5))]), **placed)
    dataset = gdal.Open(str(reference), gdal.GA_Update)
    dataset.GetRasterBand(1).SetDescription("Red")
    del dataset
    image, truth = maps.frame(tmp_path / "a.tif", MOVED, (1,), **PLACED)
    result = georeference(image, out, to=reference)
    assert result.anchorage.reference.file_band == 1
    assert error_m(result, truth) < 1.5  # on the band that looks most like it, it would lie 5 m off
