"""`georeference --dem`, on views of the real scene draped over known hills."""

import json
import shutil

import maps
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal, osr
from scipy import ndimage

from bandlock.core import InputError, georeference, refit
from bandlock.core.geometry.cameras import FrameCamera
from bandlock.core.geometry.resection import resect
from bandlock.core.io.raster.frames import open_frames
from bandlock.core.io.raster.terrain import read_rpcs

SIZE, CENTRE = (360, 300), np.array([290.0, 500])  # the view's size, and where on the scene it looks
LEAN = np.array([0.03, -0.02])  # of the satellite's rays: pixels for each metre of height
GEOID_M, BIAS_PX = 30, np.array([3.4, -2.2])


def height_m(xy):
    return 400 + 110 * np.sin(xy[..., 0] / 33) * np.cos(xy[..., 1] / 41)


def write_dem(path, metres_per_unit=1.0, columns=None):
    """Its cells are three of the scene's pixels wide."""
    x, _, _, y, _, _ = maps.scene_geotransform()
    heights = height_m(sim.pixels((220, 300)) * 3 + 1)[:, :columns] / metres_per_unit
    return sim.write(path, heights.astype("f4"), geotransform=(x, 30, 0, y, 0, -30), epsg=32618)


def seen_through(to_ground):
    """`to_ground` gives the place on the scene where each pixel's ray passes through a height."""
    pixels = sim.pixels(SIZE)
    xy = to_ground(pixels, np.full(SIZE[::-1], 400.0))
    for _ in range(12):
        xy = to_ground(pixels, height_m(xy))
    return sim.expose(ndimage.map_coordinates(sim.sentinel()[2], xy.T[::-1], order=3).T)


def from_orbit(pixels, z):
    return pixels - np.divide(SIZE, 2) + CENTRE - (z[..., None] - 400) * LEAN


def from_an_aircraft(pixels, z):
    return CENTRE + ((pixels - np.divide(SIZE, 2)) + [60, 0]) * (4400 - z[..., None]) / 4000


def biased_rpcs():
    """A cubic fit to `from_orbit`, with heights above the ellipsoid."""
    rng, utm, degrees = np.random.default_rng(0), osr.SpatialReference(), osr.SpatialReference()
    utm.ImportFromEPSG(32618)
    degrees.ImportFromEPSG(4326)
    pixels, z = rng.uniform(-100, 500, (300, 2)), rng.uniform(0, 900, 300)
    on_map = maps.to_map(maps.scene_geotransform(), from_orbit(pixels, z))
    lat, lon, _ = np.transpose(osr.CoordinateTransformation(utm, degrees).TransformPoints(on_map.tolist()))
    columns = dict(zip(("LONG", "LAT", "HEIGHT", "SAMP", "LINE"), (lon, lat, z + GEOID_M, *(pixels + BIAS_PX).T)))
    items = {f"{name}_OFF": each.mean() for name, each in columns.items()}
    items |= {f"{name}_SCALE": np.ptp(each) / 2 for name, each in columns.items()}
    x, y, h, col, row = ((each - each.mean()) / (np.ptp(each) / 2) for each in columns.values())
    design = np.column_stack([x**0, x, y, h, x * y, x * h, y * h, x * x, y * y, h * h])
    for name, values in (("SAMP", col), ("LINE", row)):
        items[f"{name}_NUM_COEFF"] = " ".join(map(str, [*np.linalg.lstsq(design, values, rcond=None)[0], *[0] * 10]))
        items[f"{name}_DEN_COEFF"] = "1" + " 0" * 19
    return {key: str(value) for key, value in items.items()}


@pytest.fixture
def satellite(tmp_path):
    path = sim.write(tmp_path / "red.tif", seen_through(from_orbit))
    gdal.Open(str(path), gdal.GA_Update).SetMetadata(biased_rpcs(), "RPC")
    return path


@pytest.fixture
def dem(tmp_path):
    return write_dem(tmp_path / "dem.tif")


def test_rpcs_project_as_gdal_does_and_back(satellite):
    rng, items = np.random.default_rng(1), biased_rpcs()
    for key in (key for key in items if key.endswith("COEFF")):
        items[key] = " ".join(map(str, np.array(items[key].split(), float) + rng.normal(0, 0.003, 20)))
    gdal.Open(str(satellite), gdal.GA_Update).SetMetadata(items, "RPC")
    camera, pixels = read_rpcs(open_frames(satellite)[0]), rng.uniform(0, 300, (20, 2))
    world = np.column_stack([camera.pixel_to_world(pixels, 700), np.full(20, 700)])
    by_gdal = gdal.Transformer(gdal.Open(str(satellite)), None, ["METHOD=RPC"]).TransformPoints(1, world.tolist())[0]
    assert np.array(by_gdal)[:, :2] - 0.5 == pytest.approx(pixels, abs=1e-4)


@pytest.mark.parametrize("relief_m", [0, 300])
def test_resection_stands_outliers_and_flat_ground(relief_m):
    rng = np.random.default_rng(2)
    truth = FrameCamera(np.array([[1.1, 0.1, -0.08, 20], [-0.1, 1.1, -0.03, 5], [1e-5, 2e-5, -3e-4, 1]]))
    world = rng.uniform(0, (500, 400, relief_m), (150, 3))
    pixels = np.column_stack(truth.world_to_pixel(*world.T))
    measured = pixels + rng.normal(0, 0.1, pixels.shape) + (np.arange(150) % 8 == 0)[:, None] * [6, -9]
    camera = resect(world, measured)
    assert np.column_stack(camera.world_to_pixel(*world.T)) == pytest.approx(pixels, abs=0.12)
    assert camera.pixel_to_world(pixels[:1], world[0, 2]) == pytest.approx(world[:1, :2], abs=0.12)


@pytest.mark.slow
def test_biased_rpcs_over_a_dem_with_another_datum_and_a_refit_of_that(tmp_path, out, satellite, dem):
    evidence = {"report": tmp_path / "r.json", "tiepoints": tmp_path / "t.gpkg"}
    result = georeference(satellite, out, to=maps.SCENE, dem=dem, **evidence)
    assert (result.status, result.rmse_px < 0.1, maps.off_px(out) < 0.05) == ("aligned", True, True)
    assert json.loads(result.report.read_text())["format_version"] == 2

    saved = {"solution": result.report, "tiepoints": result.tiepoints}
    again = refit([], tmp_path / "again.tif", **saved)
    assert (again.status, again.rmse_px < 0.1, maps.off_px(again.output) < 0.05) == ("aligned", True, True)
    write_dem(dem, 0.99)
    with pytest.raises(InputError, match="has changed"):
        refit([], tmp_path / "third.tif", **saved)
    shutil.move(dem, tmp_path / "elsewhere.tif")
    with pytest.raises(InputError, match=r"dem\.tif, which is missing"):
        refit([], tmp_path / "third.tif", **saved)


@pytest.mark.slow
def test_a_dem_in_feet_with_undeclared_voids(tmp_path, out, satellite):
    dem = gdal.Open(str(write_dem(tmp_path / "feet.tif", 0.3048)), gdal.GA_Update)
    dem.GetRasterBand(1).SetUnitType("ft")
    dem.GetRasterBand(1).WriteArray(np.full((3, 3), -32768), 90, 160)
    del dem
    result = georeference(satellite, out, to=maps.SCENE, dem=tmp_path / "feet.tif")
    assert (result.status, result.rmse_px < 0.1) == ("aligned", True)


@pytest.mark.slow
def test_a_frame_without_a_camera_gets_one_by_resection(tmp_path, out, dem):
    x, y = maps.to_map(maps.scene_geotransform(), from_an_aircraft(np.zeros(2), np.array(400.0)) + [4, -6])
    image = sim.write(
        tmp_path / "red.tif", seen_through(from_an_aircraft), geotransform=(x, 10, 0, y, 0, -10), epsg=32618
    )
    assert georeference(image, out, to=maps.SCENE).status == "doubtful"
    result = georeference(image, out, to=maps.SCENE, dem=dem)
    assert (result.status, result.rmse_px < 0.1, maps.off_px(out) < 0.05) == ("aligned", True, True)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (100, {}, r"heights for only 5\d%"),
        (None, {"write": "gcps"}, "cannot be orthorectified"),
        (None, {"dem": maps.SCENE}, "has 4 bands"),
    ],
)
def test_what_cannot_be_orthorectified_is_refused(tmp_path, out, satellite, columns, options, message):
    with pytest.raises(InputError, match=message):
        georeference(satellite, out, to=maps.SCENE, **{"dem": write_dem(tmp_path / "dem.tif", 1, columns), **options})
    assert not out.exists()
