"""A simulated survey flight: a colour camera over a scene that is draped over known hills."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ...geometry.grid import Grid
from ...io.formats.csv_tables import write_table
from ...io.outputs.staging import make_folder, staged
from ...io.raster.band_metadata import BandInfo
from ...io.raster.geodesy import WGS_84, crs_wkt, reprojected
from ...io.raster.geotiff import create_geotiff

# Lengths are in the scene's pixels, each of which stands for a decimetre of ground.
FRAME = Grid(400, 300)
FOCAL_LENGTH, FLYING_HEIGHT, HILL_HEIGHT = 380.0, 380.0, 18.0
BASE, STRIP_GAP, FIRST_NADIR = 100, 190, (260, 220)
BARREL = 0.05  # k1, from observed positions to ideal ones
PIXEL_M, ZONE, CORNER_M = 0.1, 32631, (500_000.0, 5_000_000.0)
TILT_DEG, GPS_NOISE_M, NOISE = 2.0, 0.3, 2.0  # standard deviations; the last is in counts
COLOURS = (("Red", 2), ("Green", 1), ("Blue", 0))  # with the scene's band for each


@dataclass(frozen=True, eq=False)
class SimulatedCamera:
    nadir: np.ndarray  # a column and a row of the scene
    attitude: Rotation

    def ground_at(self, xy: np.ndarray) -> np.ndarray:
        """Return where in the scene the rays of some pixels, of shape (n, 2), meet the hills."""
        ideal = (xy - FRAME.box.centre) / FOCAL_LENGTH
        ideal = ideal * (1 + BARREL * (ideal**2).sum(1, keepdims=True))
        rays = self.attitude.apply(np.column_stack([ideal, np.ones(len(xy))]))
        heights = np.zeros(len(xy))
        for _ in range(6):
            ground = self.nadir + rays[:, :2] * ((FLYING_HEIGHT - heights) / rays[:, 2])[:, None]
            heights = HILL_HEIGHT * np.sin(ground[:, 0] / 90 + 1) * np.cos(ground[:, 1] / 120)
        return np.asarray(ground)


def survey(strips: int, frames_in_strip: int) -> list[SimulatedCamera]:
    """Return the cameras of strips that are flown to and fro, without a gimbal."""
    rng, cameras = np.random.default_rng(3), []
    for strip in range(strips):
        for along in range(frames_in_strip)[:: -1 if strip % 2 else 1]:
            nadir = np.add(FIRST_NADIR, (strip * STRIP_GAP, along * BASE)) + rng.normal(0, 4, 2)
            angles = rng.normal((0, 0, 180 * (strip % 2)), TILT_DEG)
            cameras.append(SimulatedCamera(nadir, Rotation.from_euler("xyz", angles, degrees=True)))
    return cameras


def make_flight(folder: Path, scene: np.ndarray, cameras: list[SimulatedCamera]) -> tuple[list[Path], Path]:
    """Write the frames, and a manifest with their GPS positions. Return the frames' paths and the manifest's."""
    make_folder(folder)
    paths, manifest = [folder / f"IMG_{n + 1:04}.tif" for n in range(len(cameras))], folder / "manifest.csv"
    rng, infos = np.random.default_rng(4), [BandInfo(name) for name, _ in COLOURS]
    pixels = np.stack(np.meshgrid(np.arange(FRAME.width), np.arange(FRAME.height)), -1).reshape(-1, 2)
    splines = [ndimage.spline_filter(scene[band], 3, np.float32) for _, band in COLOURS]
    fixes_m = np.array([(*camera.nadir * [1, -1], FLYING_HEIGHT) for camera in cameras]) * PIXEL_M
    fixes_m += rng.normal((*CORNER_M, 0), GPS_NOISE_M, fixes_m.shape)
    degrees = reprojected(fixes_m[:, :2], crs_wkt(ZONE), crs_wkt(WGS_84))
    with staged([*paths, manifest], []) as scratch:
        for path, camera in zip(paths, cameras):
            places = camera.ground_at(pixels).T[::-1]
            with create_geotiff(scratch[path], FRAME, np.dtype(np.uint16), 0, infos, BandInfo("")) as file:
                for number, spline in enumerate(splines, 1):
                    light = ndimage.map_coordinates(spline, places, mode="mirror", prefilter=False)
                    counts = np.clip(np.rint(rng.normal(light, NOISE)), 1, None).astype(np.uint16)
                    file.write(number, 0, 0, counts.reshape(FRAME.height, FRAME.width))
        rows = [
            [path.name, f"{latitude:.8f}", f"{longitude:.8f}", round(altitude_m, 2), FOCAL_LENGTH]
            for path, (longitude, latitude), altitude_m in zip(paths, degrees, fixes_m[:, 2].tolist())
        ]
        write_table(scratch[manifest], [["file", "latitude", "longitude", "altitude_m", "focal_length_px"], *rows])
    return paths, manifest
