"""A camera that flies over hills, with known truth, made without Bandlock. A pixel of the scene is a decimetre."""

from dataclasses import dataclass

import numpy as np
import simulator as sim
from osgeo import gdal, osr
from scipy import ndimage
from scipy.spatial.transform import Rotation

SIZE, FOCAL, HEIGHT = (320, 240), 300.0, 300.0
EPSG, CORNER, PIXEL_M, GROUND_M = 32633, np.array([5e5, 4e6]), 0.1, 120.0
PIXELS = sim.pixels(SIZE)


def hills(xy):
    return 16 * np.sin(xy[..., 0] / 70) * np.cos(xy[..., 1] / 90 + 1) + 0.03 * (xy[..., 0] - 380)


def on_map(xy):
    return CORNER + (np.asarray(xy) + 0.5) * [PIXEL_M, -PIXEL_M]


def in_degrees(east, north):
    """The latitude and the longitude."""
    systems = [osr.SpatialReference(sim.wkt(code)) for code in (EPSG, 4326)]
    return osr.CoordinateTransformation(*systems).TransformPoint(east, north)[:2]


@dataclass
class Camera:
    nadir: np.ndarray
    attitude: Rotation
    height: float = HEIGHT

    def ground(self, xy):
        flat = (xy - np.subtract(SIZE, 1) / 2) / FOCAL
        flat = flat * (1 + 0.06 * (flat**2).sum(-1, keepdims=True))
        rays = np.concatenate([flat, np.ones_like(flat[..., :1])], -1) @ self.attitude.as_matrix().T
        found = self.nadir + 0 * flat
        for _ in range(10):
            found = self.nadir + rays[..., :2] * ((self.height - hills(found)) / rays[..., 2])[..., None]
        return found

    def pixel(self, ground):
        local = self.attitude.inv().apply([*(ground - self.nadir), self.height - hills(ground)])
        ideal = flat = local[:2] / local[2]
        for _ in range(20):
            flat = ideal / (1 + 0.06 * flat @ flat)
        return flat * FOCAL + np.subtract(SIZE, 1) / 2


def cameras(strips=2, count=4, base=80):
    rng = np.random.default_rng(5)
    return [
        Camera(
            np.array([290 + 150 * strip, 220 + base * along]) + rng.normal(0, 3, 2),
            Rotation.from_euler("xyz", rng.normal([0, 0, 180 * (strip % 2)], 2), degrees=True),
        )
        for strip in range(strips)
        for along in range(count)[:: -1 if strip % 2 else 1]
    ]


@dataclass
class Survey:
    folder: object
    files: list
    cameras: list
    manifest: object

    def error_px(self, result, absolute=False):
        """The RMS error of the mosaic at its tie points: on the map, or after the best similarity."""
        seen = [(pair.second, pair.points.source_xy[pair.points.fitted]) for pair in result.links]
        seen = [(n, xy) for n, xy in seen if result.leads[n].status.vouched and len(xy)]
        found = result.grid.pixel_to_map(np.concatenate([result.leads[n].transform.inverse()(xy) for n, xy in seen]))
        found, true = found @ [1, 1j], on_map(np.concatenate([self.cameras[n].ground(xy) for n, xy in seen])) @ [1, 1j]
        if not absolute:
            found, true = found - found.mean(), true - true.mean()
            found = found * np.vdot(found, true) / np.vdot(found, found)
        return float(np.sqrt(np.mean(np.abs(found - true) ** 2))) / PIXEL_M

    def with_columns(self, **columns):
        """Add columns to the manifest, each with a value for every frame."""
        rows = zip(self.manifest.read_text().split(), *([name, *values] for name, values in columns.items()))
        self.manifest.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))

    def gcp_list(self, path, places, *, crs=f"EPSG:{EPSG}", names=None, wrong_m=None, up_m=None):
        lines = [crs]
        for number, place in enumerate(map(np.array, places)):
            east, north = on_map(place) + (wrong_m or {}).get(number, 0)
            height = GROUND_M + hills(place) * PIXEL_M + (up_m or {}).get(number, 0)
            for file, camera in zip(self.files, self.cameras):
                col, row = camera.pixel(place)
                if 5 < col < SIZE[0] - 5 and 5 < row < SIZE[1] - 5:
                    name = names[number] if names else ""
                    lines.append(f"{east:.3f} {north:.3f} {height:.3f} {col:.2f} {row:.2f} {file.name} {name}")
        path.write_text("\n".join(lines) + "\n")
        return path


def fly(folder, flown=None, *, bands=(1,), gps_bias_m=(0, 0, 0), wild=None, spoil=lambda n, frame: frame):
    """Write a frame for each camera, through each of `bands` in turn, and a manifest with the positions."""
    folder.mkdir(exist_ok=True)
    flown, rng, files = flown or cameras(), np.random.default_rng(6), []
    rows = ["file,wavelength_nm,latitude,longitude,altitude_m,focal_length_px"]
    for n, camera in enumerate(flown):
        ground, band = camera.ground(PIXELS), bands[n % len(bands)]
        light = ndimage.map_coordinates(sim.fields()[band], [ground[..., 1], ground[..., 0]], order=3, mode="mirror")
        light *= 1 + (ground - camera.nadir) @ [0.1, 0.2] / HEIGHT  # brighter away from the sun
        files.append(sim.write(folder / f"frame_{n:03}.tif", spoil(n, sim.expose(light, n))))
        east, north, up = rng.normal([*on_map(camera.nadir), GROUND_M + camera.height * PIXEL_M], 0.2) + gps_bias_m
        latitude, longitude = in_degrees(east + (400 if n == wild else 0), north)
        rows.append(f"{files[-1].name},{(490, 550, 670, 780)[band]},{latitude:.8f},{longitude:.8f},{up:.2f},{FOCAL}")
    (manifest := folder / "manifest.csv").write_text("\n".join(rows) + "\n")
    return Survey(folder, files, flown, manifest)


def on_scene(path, band=1):
    """A band on the scene's own pixels, where its georeferencing puts it."""
    (west, north), (east, south) = on_map([(-0.5, -0.5), (759.5, 759.5)])
    how = {"dstSRS": f"EPSG:{EPSG}", "outputType": gdal.GDT_Float32, "dstNodata": np.nan, "resampleAlg": "cubic"}
    warped = gdal.Warp(
        "", str(path), format="MEM", outputBounds=(west, south, east, north), width=760, height=760, **how
    )
    return warped.GetRasterBand(band).ReadAsArray()
