"""Images of the real scene with a known place on the map. Nothing here uses Bandlock."""

import numpy as np
import simulator as sim
from osgeo import gdal
from scipy import ndimage

SCENE = sim.ROOT / "resources/sample/coast.tif"


def scene_geotransform():
    return gdal.Open(str(SCENE)).GetGeoTransform()


def to_map(geotransform, xy):
    return (xy + 0.5) @ np.reshape(geotransform, (2, 3))[:, 1:].T + np.array(geotransform)[[0, 3]]


def frame(path, where, bands=(2,), size=sim.SIZE, **options):
    """Returns the file, and a function from its pixels to the map."""
    scene, shrink = sim.sentinel(), np.hypot(*(where(np.array([1.0, 0])) - where(np.zeros(2))))
    views = [
        sim.view(ndimage.gaussian_filter(scene[b], 0.4 * shrink * (shrink > 1.2)), where, size, size) for b in bands
    ]
    corner = (np.array(scene.shape[:0:-1]) - size) // 2
    sim.write(path, np.array([sim.expose(view) for view in views]), **options)
    return path, lambda xy: to_map(scene_geotransform(), where(xy) + corner)


def declared(size=sim.SIZE):
    """The geotransform that is true for a frame that has not moved."""
    corner = (np.array(sim.sentinel().shape[:0:-1]) - size) // 2
    x, y = to_map(scene_geotransform(), corner - 0.5)
    return x, 10, 0, y, 0, -10


def off_px(output, band=2):
    """How far a written image lies from the scene, by GDAL's own warp of the scene onto its grid."""
    written = gdal.Open(str(output))
    canvas = gdal.GetDriverByName("MEM").Create("", written.RasterXSize, written.RasterYSize, 4, gdal.GDT_Float32)
    canvas.SetGeoTransform(written.GetGeoTransform())
    canvas.SetProjection(written.GetProjection())
    # Not Lanczos, with which GDAL 3.6 moves a reduced image by half a pixel.
    gdal.Warp(canvas, str(SCENE), resampleAlg="cubic", errorThreshold=0)
    return sim.shift_px(sim.read(output)[0], canvas.ReadAsArray()[band].astype(float))
