"""Raw frames made from the shipped Sentinel-2 scene, with a simulated misalignment that is known exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
from scipy import ndimage

from ...geometry.grid import Grid
from ...geometry.transforms import Projective, Transform
from ...io.outputs.staging import make_folder, staged
from ...io.raster.band_metadata import BandInfo
from ...io.raster.frames import open_frames
from ...io.raster.geotiff import create_geotiff
from ...version import ROOT

SCENE = ROOT / "resources" / "sample" / "coast.tif"
CREDIT = "Contains modified Copernicus Sentinel data 2016."
GRID = Grid(659, 494)  # Diwata-2's frames, which have ten bits
FULL_SCALE, BLACK_LEVEL, BRIGHT_LEVEL = 1023, 20, 850
VIGNETTING = 0.15  # the share of the light that is lost in the corners
READ_NOISE, ELECTRONS_PER_COUNT = 1.5, 20  # the read noise is in counts
CORNER_IN_SCENE = (60, 170)
SHOTS, STEP_PX, GAIN_SPREAD = 16, 48, 0.1
DELAY_S, JITTER_PX, DRIFT_PX = 0.011, 0.03, 0.1
START = datetime(2020, 1, 1, 12, tzinfo=timezone.utc)


@dataclass(frozen=True)
class SimulatedSensor:
    name: str
    wavelength_nm: float
    shift_px: tuple[float, float] = (0, 0)  # of the picture in this sensor, at the middle of the frame
    rotation_deg: float = 0
    scale: float = 1

    @property
    def from_blue(self) -> Projective:
        angle, centre = np.radians(self.rotation_deg), GRID.box.centre
        linear = self.scale * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        return Projective.affine(linear, centre + self.shift_px - linear @ centre)


SENSORS = (
    SimulatedSensor("Blue", 492),
    SimulatedSensor("Green", 560, (15.3, -11.7), 0.2, 1.008),
    SimulatedSensor("Red", 665, (1.6, -29.5), -0.15, 1.012),
    SimulatedSensor("NIR", 833, (-21.4, -44.8), 0.9, 0.994),
)


def make_frames(folder: Path) -> list[Path]:
    """Write one capture, as a file for each sensor, and return the paths."""
    paths = [folder / f"sample_{sensor.name.lower()}.tif" for sensor in SENSORS]
    return _write(
        paths, _views(SENSORS, CORNER_IN_SCENE), [DELAY_S * n for n in range(len(SENSORS))], sample_scene(), 0
    )


def make_archive(folder: Path) -> list[Path]:
    """Write a capture for every second month of a year, over which the NIR band drifts to the right."""
    rng, paths, views, seconds = np.random.default_rng(2), [], [], []
    for month in range(0, 12, 2):
        moves = rng.normal(0, JITTER_PX, (len(SENSORS), 2))
        moves[0], moves[-1, 0] = 0, moves[-1, 0] - DRIFT_PX * month
        sensors = [replace(sensor, shift_px=tuple(move + sensor.shift_px)) for sensor, move in zip(SENSORS, moves)]
        views += _views(sensors, (CORNER_IN_SCENE[0], 70 + 25 * month))
        paths += [folder / f"month{month + 1:02}_{sensor.name.lower()}.tif" for sensor in SENSORS]
        seconds += [month * 30.4375 * 86_400 + DELAY_S * n for n in range(len(SENSORS))]
    return _write(paths, views, seconds, sample_scene(), 0)


def make_unplaced(folder: Path) -> list[Path]:
    """Write a rotated frame without georeferencing. Return it, and the scene to georeference it against."""
    view = SimulatedSensor("", 0, (0, 0), 35, 0.7).from_blue.then(Projective.scaling(1, (40, 200)))
    return [*_write([folder / "unplaced_blue.tif"], [view], [0], sample_scene(), 0), SCENE]


def _views(sensors: Sequence[SimulatedSensor], corner: tuple[float, float]) -> list[Transform]:
    return [sensor.from_blue.inverse().then(Projective.scaling(1, corner)) for sensor in sensors]


def flight(count: int) -> list[Transform]:
    """Return the transform from each frame to the scene, for a satellite that flies down it and yaws a little."""
    rng, views = np.random.default_rng(1), []
    for number in range(count):
        place = np.array([60 + 20 * np.sin(number / 7), 20 + STEP_PX * number]) + rng.uniform(-6, 6, 2)
        swing = SimulatedSensor("", 0, (0, 0), 1.5 * np.sin(number / 9), 1 + 0.01 * np.sin(number / 5))
        views.append(swing.from_blue.then(Projective.scaling(1, place)))
    return views


def make_mission(folder: Path, count: int = SHOTS) -> list[Path]:
    """Write the pass of a tunable filter, in which each frame has the next band.

    The scene is mirrored end to end if the pass is longer than it.
    """
    scene = sample_scene()
    scene = np.pad(
        scene, ((0, 0), (0, max(STEP_PX * count + GRID.height + 50 - scene.shape[1], 0)), (0, 0)), "symmetric"
    )
    paths = [folder / f"pass_{n + 1:03}_{SENSORS[n % len(SENSORS)].name.lower()}.tif" for n in range(count)]
    return _write(paths, flight(count), [0.8 * n for n in range(count)], scene, GAIN_SPREAD)


def sample_scene() -> np.ndarray:
    bands = np.array([band.pixels.read(band.grid.box).values for band in open_frames(SCENE)], np.float32)
    dark, bright = np.percentile(bands[:, ::4, ::4], [0.1, 99.5], (1, 2), keepdims=True).astype(np.float32)
    return (bands - 0.7 * dark) / (bright - 0.7 * dark) * BRIGHT_LEVEL


def _write(
    paths: list[Path], views: Sequence[Transform], seconds: Sequence[float], scene: np.ndarray, gain_spread: float
) -> list[Path]:
    make_folder(paths[0].parent)
    rng = np.random.default_rng(0)
    pixels = np.stack(np.meshgrid(np.arange(GRID.width), np.arange(GRID.height)), -1)
    # SciPy does the resampling, so that the truth does not depend on Bandlock's own kernels.
    splines = [ndimage.spline_filter(band, 5, np.float32) for band in scene]
    with staged(paths, []) as scratch:
        for number, (path, view) in enumerate(zip(paths, views)):
            sensor, (x, y) = SENSORS[number % len(SENSORS)], np.moveaxis(view(pixels), -1, 0)
            light = ndimage.map_coordinates(
                splines[number % len(SENSORS)], [y, x], order=5, mode="mirror", prefilter=False
            )
            counts = _expose(light * (1 + gain_spread * np.sin(number**2)), rng)
            info = BandInfo(sensor.name, sensor.wavelength_nm, START + timedelta(seconds=seconds[number]))
            with create_geotiff(scratch[path], GRID, counts.dtype, 0, [info], info) as file:
                file.write(1, 0, 0, counts)
    return paths


def _expose(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the counts of a 10-bit sensor with vignetting, shot noise and read noise."""
    rows, cols = np.ogrid[: GRID.height, : GRID.width]
    radius2 = ((cols - GRID.box.centre[0]) ** 2 + (rows - GRID.box.centre[1]) ** 2) / (GRID.box.centre**2).sum()
    signal = np.maximum(light, 0) * (1 - VIGNETTING * radius2)
    noise = rng.normal(size=signal.shape) * np.sqrt(READ_NOISE**2 + signal / ELECTRONS_PER_COUNT)
    return np.clip(np.rint(BLACK_LEVEL + signal + noise), 1, FULL_SCALE).astype(np.uint16)
