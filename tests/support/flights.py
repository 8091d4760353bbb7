"""Missions with known geometry, made without Bandlock."""

from dataclasses import dataclass

import cv2
import numpy as np
import simulator as sim
from scipy import ndimage

SIZE = (240, 180)
FILTERS = (("V490", 0), ("V550", 1), ("V670", 2), ("N778", 3))
RADIUS2 = ((sim.pixels(SIZE) - np.subtract(SIZE, 1) / 2) ** 2).sum(-1) / (119.5**2 + 89.5**2)


def at(x, y, degrees=0.0, tilt=0.0, barrel_px=0.0):
    """A function from a frame's pixels to the scene's, for a frame centred on (x, y)."""
    centre = np.subtract(SIZE, 1) / 2
    turned = sim.pose(x - centre[0], y - centre[1], degrees, size=SIZE)

    def where(xy):
        out = xy - centre
        out = out * (1 + barrel_px / 150 * (out**2).sum(-1, keepdims=True) / 150**2)
        return turned(out / (1 + tilt * out[..., 1:]) + centre)

    return where


def strip(count=16, step=22.3, **options):
    return [at(300 + 9 * np.sin(n), 110 + step * n, 0.15 * n, 2e-6 * n, **options) for n in range(count)]


def light(band, where):
    xy = where(sim.pixels(SIZE))
    return ndimage.map_coordinates(band, [xy[..., 1], xy[..., 0]], order=3, mode="mirror")


@dataclass
class Flight:
    folder: object
    files: list
    views: list


def fly(folder, views, *, filters=FILTERS, scene=None, gains=0.0, vignetting=0.0, spoil=lambda n, frame: frame):
    folder.mkdir(exist_ok=True)
    scene, files = sim.fields() if scene is None else scene, []
    for n, where in enumerate(views):
        label, band = filters[n % len(filters)]
        seen = light(scene[band], where) * (1 - vignetting * RADIUS2)
        frame = spoil(n, sim.expose(seen, n, 1 + gains * np.sin(n * n)))
        files.append(sim.write(folder / f"D2_SMI_2020-05-06T05{n // 60:02}{n % 60:02}000_{label}.tif", frame))
    return Flight(folder, files, views)


def to_scene(frames, views):
    """The best homography from the mosaic to the scene, and the RMS distance that it leaves."""
    xy = sim.pixels(SIZE)[::29, ::39].reshape(-1, 2)
    pairs = [(frame.transform.inverse()(xy), where(xy)) for frame, where in zip(frames, views) if frame.status.vouched]
    found, true = (np.concatenate(part) for part in zip(*pairs))
    matrix = cv2.findHomography(found, true, 0)[0]
    return matrix, float(np.sqrt(((cv2.perspectiveTransform(found[None], matrix)[0] - true) ** 2).sum(1).mean()))


def error_px(result, views):
    return to_scene(result.frames, views)[1]


def truth_on(result, views, band):
    """A band of the scene as the mosaic should show it, less the black level."""
    grid = sim.pixels((result.grid.width, result.grid.height))
    xy = cv2.perspectiveTransform(grid, to_scene(result.frames, views)[0])
    return ndimage.map_coordinates(band, [xy[..., 1], xy[..., 0]], order=3, mode="mirror")


def gain_spread(image, truth):
    """The scatter of the gains of 20 px blocks, and their mean."""
    height, width = (side // 20 * 20 for side in image.shape)
    ours, true = (x[:height, :width].reshape(height // 20, 20, -1, 20).mean((1, 3)) for x in (image - 16, truth))
    return np.nanstd(ours / true) / np.nanmean(ours / true), np.nanmean(ours / true)
