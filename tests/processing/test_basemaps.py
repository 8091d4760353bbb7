import maps
import numpy as np
import pytest
import simulator as sim
from osgeo import gdal
from qgis import processing
from qgis.core import QgsCoordinateReferenceSystem, QgsPointXY, QgsProcessingException, QgsProject, QgsRasterLayer
from qgis.core import QgsReferencedPointXY as Place

pytestmark = pytest.mark.slow

ZOOM, WORLD_M = 14, 2 * np.pi * 6_378_137


@pytest.fixture
def basemap(tmp_path):
    """The real scene as XYZ tiles on disk."""
    tile_m, whole = WORLD_M / 2**ZOOM, gdal.Warp("", str(maps.SCENE), format="VRT", dstSRS="EPSG:3857")
    ends = maps.to_map(whole.GetGeoTransform(), np.array([(0, 0), (whole.RasterXSize, whole.RasterYSize)]))
    (left, top), (right, bottom) = ((ends * [1, -1] + WORLD_M / 2) // tile_m).astype(int)
    colours = np.clip(sim.sentinel()[2::-1] / 3.2, 1, 255).astype("u1")
    picture = sim.write(tmp_path / "rgb.tif", colours, geotransform=maps.scene_geotransform(), epsg=32618)
    for x, y in np.ndindex(right - left + 1, bottom - top + 1):
        west, north = (left + x) * tile_m - WORLD_M / 2, WORLD_M / 2 - (top + y) * tile_m
        bounds = west, north - tile_m, west + tile_m, north
        tile = gdal.Warp(
            "",
            str(picture),
            format="MEM",
            dstSRS="EPSG:3857",
            outputBounds=bounds,
            width=256,
            height=256,
            resampleAlg="lanczos",
            dstAlpha=True,
        )
        gdal.GetDriverByName("PNG").CreateCopy(str(tmp_path / f"{ZOOM}-{left + x}-{top + y}.png"), tile)
    layer = QgsRasterLayer(
        f"type=xyz&url=file://{tmp_path}/{{z}}-{{x}}-{{y}}.png&zmin={ZOOM}&zmax={ZOOM}", "Tiles", "wms"
    )
    return QgsProject.instance().addMapLayer(layer)


def test_local_tiles_as_the_reference(basemap, tmp_path, out):
    image, truth = maps.frame(tmp_path / "red.tif", sim.pose(10, 30, 70))
    given = {"INPUT": [str(image)], "TO": basemap.id(), "OUTPUT": str(out)}
    with pytest.raises(QgsProcessingException, match="needs a hint"):
        processing.run("bandlock:georeference", given)
    with pytest.raises(QgsProcessingException, match="gave nothing there"):
        processing.run("bandlock:georeference", {**given, "NEAR": "10,50 [EPSG:4326]", "GSD": 10})
    assert not list(tmp_path.glob("out*"))
    near = Place(QgsPointXY(*truth(np.array([100.0, 100]))), QgsCoordinateReferenceSystem("EPSG:32618"))
    assert processing.run("bandlock:georeference", {**given, "NEAR": near, "GSD": 10})["STATUS"] == "aligned"
    assert maps.off_px(out) < 0.1
