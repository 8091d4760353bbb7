"""Raw frames made from the shipped Sentinel-2 scene, with a simulated misalignment that is known exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..geometry.grid import Grid
from ..geometry.transforms import Projective
from ..io.frames import open_frames
from ..io.geotiff import create_geotiff
from ..io.metadata import BandInfo
from ..version import ROOT

SCENE = ROOT / "resources" / "sample" / "coast.tif"
CREDIT = "Contains modified Copernicus Sentinel data 2016."
GRID = Grid(659, 494)  # Diwata-2's frames, which have ten bits
FULL_SCALE, BLACK_LEVEL, BRIGHT_LEVEL = 1023, 20, 850
VIGNETTING, READ_NOISE, ELECTRONS_PER_COUNT = 0.15, 1.5, 20
CORNER_IN_SCENE = (60, 170)
START = datetime(2020, 1, 1, 12, tzinfo=timezone.utc)


@dataclass(frozen=True)
class Sensor:
    name: str
    wavelength_nm: float
    shift_px: tuple[float, float] = (0, 0)  # of the picture in this sensor, at the middle of the frame
    turn_deg: float = 0
    scale: float = 1

    @property
    def from_blue(self) -> Projective:
        angle, centre = np.radians(self.turn_deg), GRID.box.centre
        linear = self.scale * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        return Projective.affine(linear, centre + self.shift_px - linear @ centre)


SENSORS = (
    Sensor("Blue", 492),
    Sensor("Green", 560, (15.3, -11.7), 0.2, 1.008),
    Sensor("Red", 665, (1.6, -29.5), -0.15, 1.012),
    Sensor("NIR", 833, (-21.4, -44.8), 0.9, 0.994),
)


def write_capture(paths: Sequence[Path]) -> None:
    """One file for each of the sensors."""
    rng = np.random.default_rng(0)
    pixels = np.stack(np.meshgrid(np.arange(GRID.width), np.arange(GRID.height)), -1)
    for number, (sensor, band, path) in enumerate(zip(SENSORS, open_frames(SCENE), paths)):
        in_scene = sensor.from_blue.inverse()(pixels) + CORNER_IN_SCENE
        counts = expose(band.pixels.read(band.grid.box).values, in_scene, rng)
        info = BandInfo(sensor.name, sensor.wavelength_nm, START + timedelta(milliseconds=11 * number))
        with create_geotiff(path, GRID, counts.dtype, 0, [info], info) as file:
            file.write(1, 0, 0, counts)


def expose(scene: np.ndarray, xy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The counts of a sensor whose pixels look at these positions. SciPy resamples, so the truth is not our own."""
    dark, bright = np.percentile(scene[::4, ::4], [0.1, 99.5])
    light = ndimage.map_coordinates(scene, [xy[..., 1], xy[..., 0]], float, order=5, mode="mirror")
    rows, cols = np.ogrid[: GRID.height, : GRID.width]
    radius2 = ((cols - GRID.box.centre[0]) ** 2 + (rows - GRID.box.centre[1]) ** 2) / (GRID.box.centre**2).sum()
    signal = np.maximum(light - 0.7 * dark, 0) / (bright - 0.7 * dark) * BRIGHT_LEVEL * (1 - VIGNETTING * radius2)
    noise = rng.normal(size=signal.shape) * np.sqrt(READ_NOISE**2 + signal / ELECTRONS_PER_COUNT)
    return np.clip(np.rint(BLACK_LEVEL + signal + noise), 1, FULL_SCALE).astype(np.uint16)
