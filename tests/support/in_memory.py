"""Frames made from arrays, and textures whose displacement is known exactly, for tests that need no files."""

from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import numpy as np
from scipy import ndimage

from bandlock.core.geometry.transforms import IDENTITY
from bandlock.core.io.products.missions import Band, Mission, Shot
from bandlock.core.io.raster.frames import open_frames
from bandlock.core.io.raster.gdal_environment import failing_as, gdal, gdal_array
from bandlock.core.matching.image_pyramid import ImagePyramid, WarpedImage


def frame(array):
    """Return a 2-D array as a frame in GDAL's memory, where it stays until the process ends. NaN marks a gap."""
    path = f"/vsimem/{uuid4().hex}.tif"
    with failing_as("The array cannot be held in memory"):
        gdal.GetDriverByName("GTiff").CreateCopy(path, gdal_array.OpenArray(np.ascontiguousarray(array)))
    return open_frames(Path(path))[0]


def mission_of(count, size, focal_length_px, positions=None):
    """Return a mission of blank frames, for the solvers, which need only their tags."""
    frames = [frame(np.zeros(size[::-1], np.uint8)) for _ in range(count)]
    tags = ({"focal_length_px": focal_length_px, "position": each} for each in positions or [None] * count)
    shots = [Shot((each := replace(own, info=replace(own.info, **tagged)),), each) for own, tagged in zip(frames, tags)]
    band = Band("Grey", None)
    return Mission(tuple(shots), (band,), {shot.lead: band for shot in shots})


def warped_image(array, prior=IDENTITY):
    """Return a 2-D array as the matchers take it."""
    return WarpedImage(ImagePyramid(frame(array)), prior)


def texture(height=200, width=200, seed=0):
    """Return a random float32 scene with detail at several scales, a mean of 0.5 and a standard deviation of 0.1."""
    random = np.random.default_rng(seed)
    scene = sum(sigma * ndimage.gaussian_filter(random.normal(size=(height, width)), sigma) for sigma in (1, 2, 4, 8))
    return (0.5 + 0.1 * (scene - scene.mean()) / scene.std()).astype(np.float32)


def shifted(image, dx, dy):
    """Return an image whose content has moved `dx` pixels to the right and `dy` down."""
    return ndimage.shift(image, (dy, dx), order=5, mode="reflect")
