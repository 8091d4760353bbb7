"""Raw frames with known geometry. Nothing here uses Bandlock, so the truth is independent of it."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array, osr
from scipy import ndimage
from scipy.spatial import cKDTree

gdal.UseExceptions()

ROOT = Path(__file__).resolve().parents[2]
NAMES = ("blue", "green", "red", "nir")
SIZE = (360, 280)
UTM = (500_000.0, 10.0, 0.0, 4_000_000.0, 0.0, -10.0)


def noise(rng, shape, sigma):
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), sigma)
    return smooth / smooth.std()


@cache
def fields(seed=0, side=760):
    """Blue, green, red and NIR of farmland, where more vegetation is darker in red and brighter in NIR."""
    rng, shape = np.random.default_rng(seed), (side, side)
    sites = rng.uniform(0, side, (side * side // 900, 2))
    owner = cKDTree(sites).query(np.indices(shape).reshape(2, -1).T)[1].reshape(shape)

    def cover():
        parcels = ndimage.gaussian_filter(rng.uniform(0, 1, len(sites))[owner], 0.8)
        return parcels + 0.06 * noise(rng, shape, 1) + 0.05 * noise(rng, shape, 4)

    plants, soil = cover(), cover()
    mixes = [(300, -90, 110), (330, -50, 140), (380, -220, 200), (250, 450, 60)]
    return np.array([base + a * plants + b * soil + 2 * noise(rng, shape, 1) for base, a, b in mixes])


@cache
def sentinel():
    """The real scene that ships with the plugin, scaled to ten bits."""
    scene = gdal.Open(str(ROOT / "resources/sample/coast.tif")).ReadAsArray().astype(float)
    return scene / np.percentile(scene, 99.5, axis=(1, 2), keepdims=True) * 800


def pose(dx=0.0, dy=0.0, degrees=0.0, scale=1.0, mirrored=False, size=SIZE):
    """A function from a band's pixels to the reference's."""
    centre, angle = (np.array(size) - 1) / 2, np.radians(degrees)
    linear = scale * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    linear = linear @ np.diag([-1 if mirrored else 1, 1])
    return lambda xy: (xy - centre) @ linear.T + centre + [dx, dy]


def bent(base, amplitude=0.8):
    return lambda xy: base(xy) + amplitude * np.sin(xy[..., ::-1] / 45 + [1, 2])


POSES = (pose(), pose(14.3, -9.6, 0.3, 1.01), pose(-5.2, 24.4, -0.6, 0.99), pose(21.7, 31.2, 1.5, 1.005))


def pixels(size=SIZE):
    return np.dstack(np.meshgrid(np.arange(size[0]), np.arange(size[1]))).astype(float)


def view(band, where=POSES[0], size=SIZE, reference_size=SIZE):
    """What a sensor sees, when the reference looks at the middle of the scene."""
    xy = where(pixels(size)) + (np.array(band.shape[::-1]) - reference_size) // 2
    return ndimage.map_coordinates(band, [xy[..., 1], xy[..., 0]], order=5, mode="mirror")


def expose(light, seed=0, gain=1.0):
    signal = np.maximum(light * gain, 0)
    counts = 16 + signal + np.random.default_rng(seed).normal(size=light.shape) * np.sqrt(2 + signal / 25)
    return np.clip(np.rint(counts), 1, 1023).astype(np.uint16)


def frames(scene=None, poses=POSES, size=SIZE):
    scene = fields() if scene is None else scene
    return [expose(view(band, where, size, size), seed) for seed, (band, where) in enumerate(zip(scene, poses))]


def write(path, array, *, driver="GTiff", nodata=None, geotransform=None, epsg=None, edit=None, options=()):
    array = array[None] if array.ndim == 2 else array
    code = gdal_array.NumericTypeCodeToGDALTypeCode(array.dtype.type)
    dataset = gdal.GetDriverByName("MEM").Create("", array.shape[2], array.shape[1], len(array), code)
    for number, band in enumerate(array, 1):
        dataset.GetRasterBand(number).WriteArray(band)
        if nodata is not None:
            dataset.GetRasterBand(number).SetNoDataValue(nodata)
    if geotransform:
        dataset.SetGeoTransform(geotransform)
    if epsg:
        dataset.SetProjection(wkt(epsg))
    if edit:
        edit(dataset)
    gdal.GetDriverByName(driver).CreateCopy(str(path), dataset, options=list(options))
    return path


def wkt(epsg):
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(epsg)
    return crs.ExportToWkt()


def write_all(folder, arrays, names=NAMES, suffix=".tif", **options):
    return [write(folder / f"{name}{suffix}", array, **options) for name, array in zip(names, arrays)]


def read(path):
    """All bands as floats, NaN where there is no data."""
    dataset = gdal.Open(str(path))
    bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
    return np.array([np.where(band.GetMaskBand().ReadAsArray(), band.ReadAsArray(), np.nan) for band in bands], float)


def error_px(band, where, size=SIZE):
    """The RMS distance between each reference position and the ground that the band's transform fetches for it."""
    xy = pixels(size)[10::20, 10::20].reshape(-1, 2)
    source = band.transform(xy)
    inside = ((source >= 0) & (source < [band.grid.width, band.grid.height])).all(1)
    assert inside.any()
    return float(np.sqrt(((where(source) - xy)[inside] ** 2).sum(1).mean()))


def shift_px(image, truth):
    """By how much an image with gaps lies off a picture of the same band: one step of least squares."""
    down, across = np.gradient(truth)
    known = ndimage.binary_erosion(np.isfinite(image), iterations=6)
    design = np.column_stack([truth[known], across[known], down[known], np.ones(known.sum())])
    gain, dx, dy, _ = np.linalg.lstsq(design, image[known], rcond=None)[0]
    assert np.corrcoef(image[known], truth[known])[0, 1] > 0.98
    return float(np.hypot(dx, dy) / gain)


@dataclass
class Capture:
    files: list
    arrays: list
    poses: tuple = POSES


def capture(folder):
    arrays = frames()
    return Capture(write_all(folder, arrays), arrays)


def clean_environment():
    """Without what pytest-qgis has set for this process."""
    return {
        key: value for key, value in os.environ.items() if key not in ("QGIS_CUSTOM_CONFIG_PATH", "QT_QPA_PLATFORM")
    }


def away_environment():
    """Without any way to the checkout."""
    environment = clean_environment()
    plugins = environment.pop("QGIS_PLUGINPATH", None)
    paths = [entry for entry in environment.get("PYTHONPATH", "").split(os.pathsep) if entry and entry != plugins]
    return {**environment, "PYTHONPATH": os.pathsep.join(paths)}
