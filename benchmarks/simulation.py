"""Frames cut from real scenes with an exactly known geometry. Nothing here uses Bandlock.

A position is (column, row), with pixel centres on integers. A pose is a function from a frame's positions to the
scene's. Light is in the counts of a ten-bit detector, above its black level.
"""

from __future__ import annotations

import argparse
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import write_image
from osgeo import gdal
from scipy import ndimage

gdal.UseExceptions()

Pose = Callable[[np.ndarray], np.ndarray]
Size = tuple[int, int]  # width, height

SAMPLE_SCENE = Path(__file__).resolve().parent.parent / "resources" / "sample" / "coast.tif"
BANDS = ("blue", "green", "red", "nir")
GREEN, RED, NIR = 1, 2, 3
FRAME_SIZE = (659, 494)  # that of Diwata-2's cameras
BLACK_LEVEL, FULL_SCALE = 16, 1023
BRIGHT_GROUND = 800  # the counts of a scene's 99.5th percentile, so that little of it saturates


@dataclass(frozen=True, eq=False)
class Scene:
    name: str
    bands: np.ndarray  # blue, green, red and NIR, as (band, row, column)

    @property
    def size(self) -> Size:
        return self.bands.shape[2], self.bands.shape[1]

    def random_centre(self, rng: np.random.Generator, size: Size, margin_px: float) -> np.ndarray:
        """A place for a frame's centre that keeps it this far from the scene's edges, if the scene is large enough."""
        room = np.maximum(np.subtract(self.size, size) / 2 - margin_px, 0)
        return centre_of(self.size) + rng.uniform(-room, room)


def argument_parser(description: str | None, *, takes_scenes: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1, help="of everything that is random; default: %(default)s")
    if takes_scenes:
        meaning = "rasters with blue, green, red and NIR, of 720 px or more each way; default: the sample scene"
        parser.add_argument("--scenes", type=Path, nargs="+", default=[SAMPLE_SCENE], metavar="FILE", help=meaning)
    return parser


def load_scene(path: Path) -> Scene:
    bands = gdal.Open(str(path)).ReadAsArray().astype(float)
    if bands.ndim != 3 or len(bands) < len(BANDS):
        raise SystemExit(f"{path} must have four bands: blue, green, red and NIR.")
    bands = bands[: len(BANDS)]
    return Scene(path.stem, BRIGHT_GROUND * bands / np.percentile(bands, 99.5, axis=(1, 2), keepdims=True))


def generator(seed: int, *labels: object) -> np.random.Generator:
    """Random numbers for one trial, which do not depend on which other trials are run."""
    return np.random.default_rng([seed, zlib.crc32(repr(labels).encode())])


def centre_of(size: Size) -> np.ndarray:
    return (np.array(size) - 1) / 2


def positions(size: Size, step: int = 1) -> np.ndarray:
    """The positions of every `step`-th pixel, as (row, column, 2)."""
    return np.dstack(np.meshgrid(*(np.arange(step // 2, side, step, dtype=float) for side in size)))


def is_inside(xy: np.ndarray, size: Size, margin_px: float = 0) -> np.ndarray:
    return np.asarray(((xy >= margin_px) & (xy <= np.array(size) - 1 - margin_px)).all(-1))


def similarity(centre: np.ndarray, size: Size, degrees: float = 0, scale: float = 1) -> Pose:
    """The pose of a frame whose middle shows this position of the scene."""
    cosine, sine = scale * np.cos(np.radians(degrees)), scale * np.sin(np.radians(degrees))
    return lambda xy: (xy - centre_of(size)) @ np.array([[cosine, sine], [-sine, cosine]]) + centre


def displaced(pose: Pose, displacement_px: Callable[[np.ndarray], np.ndarray]) -> Pose:
    """The same pose, with a displacement that depends on the position in the frame."""
    return lambda xy: pose(xy + displacement_px(xy))


def band_poses(rng: np.random.Generator, centre: np.ndarray, degrees: float = 0.5) -> list[Pose]:
    """The four bands of a capture: up to 30 px from `centre`, rotated by up to `degrees`, and scaled by up to 1%."""
    return [
        similarity(centre + rng.uniform(-30, 30, 2), FRAME_SIZE, rng.uniform(-1, 1) * degrees, rng.uniform(0.99, 1.01))
        for _ in BANDS
    ]


def sample(image: np.ndarray, xy: np.ndarray, order: int = 5) -> np.ndarray:
    """Interpolate with a spline. Beyond its edges the image is mirrored."""
    left, top = np.maximum(np.floor(xy.reshape(-1, 2).min(0)).astype(int) - 16, 0)
    right, bottom = np.ceil(xy.reshape(-1, 2).max(0)).astype(int) + 16
    part = image[top:bottom, left:right]  # a spline's prefilter is slow on a whole scene
    return np.asarray(ndimage.map_coordinates(part, [xy[..., 1] - top, xy[..., 0] - left], order=order, mode="mirror"))


def smooth_noise(rng: np.random.Generator, shape: Sequence[int], sigma_px: float) -> np.ndarray:
    """A random field with a mean of 0 and a standard deviation of 1, whose features are about `sigma_px` wide."""
    spectrum = ndimage.fourier_gaussian(np.fft.fft2(rng.normal(size=tuple(shape))), sigma_px)
    field = np.fft.ifft2(spectrum).real
    return np.asarray((field - field.mean()) / field.std())


def cloud_density(rng: np.random.Generator, shape: Sequence[int]) -> np.ndarray:
    """A random field with ragged detail at every scale, and a standard deviation of 1."""
    density = np.sum([sigma_px * smooth_noise(rng, shape, sigma_px) for sigma_px in (1.5, 4, 10, 25)], axis=0)
    return np.asarray(density / density.std())


def under_cumulus(rng: np.random.Generator, bands: np.ndarray, cover: float, parallax_px: float) -> np.ndarray:
    """Ground under opaque cloud, which lies `parallax_px` further along in each band than in the one before."""
    density = cloud_density(rng, bands.shape[1:])
    opacity = np.clip((density - np.quantile(density, 1 - cover)) / 0.25, 0, 1)
    cloud = 640 + 80 * density + 12 * smooth_noise(rng, density.shape, 1.5)
    angle, seen = rng.uniform(0, 2 * np.pi), []
    for number, band in enumerate(bands):
        shift = number * parallax_px * np.array([np.sin(angle), np.cos(angle)])
        hidden, light = (ndimage.shift(layer, shift, mode="mirror") for layer in (opacity, cloud))
        seen.append(0.4 * band * (1 - hidden) + light * hidden)  # the exposure is set for the cloud
    return np.array(seen)


def expose(rng: np.random.Generator, light: np.ndarray) -> np.ndarray:
    """Counts, with a read noise of 1.5 counts and the shot noise of 20 electrons a count."""
    signal = np.maximum(light, 0)
    counts = BLACK_LEVEL + signal + rng.normal(size=signal.shape) * np.sqrt(1.5**2 + signal / 20)
    return np.asarray(np.clip(np.rint(counts), 1, FULL_SCALE), np.uint16)


def damaged(rng: np.random.Generator, counts: np.ndarray, hot_pixels: np.ndarray) -> np.ndarray:
    """A frame with its detector's hot pixels, and three runs of rows that were lost on the way down."""
    counts = np.where(hot_pixels, FULL_SCALE, counts).astype(np.uint16)
    for top in rng.integers(0, len(counts), 3):
        counts[top : top + rng.integers(1, 6)] = 0
    return counts


def write_capture(folder: Path, frames: Sequence[np.ndarray]) -> list[Path]:
    return [write_image(folder / f"{name}.tif", frame) for name, frame in zip(BANDS, frames)]
