"""Captures of the real sample scene in which something other than flat ground draws a matcher's eye.

Nothing here uses Bandlock. A hazard is a function of the band's number and of `xy`, the place on the reference that
each of its pixels looks at. It returns the light, where that light's ground lies, and which pixels show ground.
"""

from dataclasses import dataclass

import cv2
import numpy as np
import simulator as sim
from scipy import ndimage

SIZE = (480, 360)
PIXELS = sim.pixels(SIZE)
POSES = [
    sim.pose(size=SIZE),
    *(sim.pose(*each, size=SIZE) for each in ((11.3, -7.6, 0.2), (-6.2, 17.4, -0.3), (19.7, 22.2, 0.4))),
]
SEA = (210, 160, 100, 30)
CORNER = np.array([90, 330])  # of the reference, in the scene: mostly land
MARGIN = 60


def ground(band, xy):
    return ndimage.map_coordinates(sim.sentinel()[band], (xy + CORNER).T[::-1], order=3, mode="mirror").T


def random_field(seed, *sigmas):
    """Return a function of `xy` whose values have a standard deviation of 1."""
    rng, shape = np.random.default_rng(seed), (SIZE[1] + 2 * MARGIN, SIZE[0] + 2 * MARGIN)
    values = sum(sim.noise(rng, shape, sigma) * sigma**0.7 for sigma in sigmas)
    return lambda xy: ndimage.map_coordinates(values / values.std(), (xy + MARGIN).T[::-1], order=3, mode="mirror").T


def patches(seed, share, *sigmas):
    """Return a function that is 1 on this share of the frame, and 0 elsewhere."""
    heights = random_field(seed, *sigmas)
    level = np.quantile(heights(PIXELS[::4, ::4]), 1 - share)
    return lambda xy: np.clip((heights(xy) - level) * 10 + 0.5, 0, 1)


def dust(count=10):
    rng, gain = np.random.default_rng(7), np.ones(SIZE[::-1])
    for centre, radius in zip(rng.uniform(0, SIZE, (count, 2)), rng.uniform(3, 9, count)):
        gain *= 1 - 0.15 * np.clip((radius - np.linalg.norm(PIXELS - centre, axis=-1)) / 3, 0, 1)
    return gain


def detector_gain():
    rng = np.random.default_rng(8)
    return (1 + 0.02 * rng.normal(size=SIZE[::-1]) + 0.008 * rng.normal(size=SIZE[0])) * dust()


def as_jpeg(counts, quality):
    encoded = cv2.imencode(".jpg", (counts // 4).astype("u1"), [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return cv2.imdecode(encoded, cv2.IMREAD_GRAYSCALE)


@dataclass
class Capture:
    files: list
    truths: list  # for each band: where its pixels' ground lies on the reference, and which pixels show ground

    def error_px(self, number, band):
        """The RMS error of a band's transform, over the ground."""
        on_reference, is_ground = (each[::5, ::5] for each in self.truths[number])
        is_scored = is_ground & ((on_reference > 8) & (on_reference < np.subtract(SIZE, 9))).all(-1)
        misses = band.transform(on_reference[is_scored]) - PIXELS[::5, ::5][is_scored]
        return float(np.sqrt((misses**2).sum(1).mean()))


def capture(folder, hazard, poses=POSES, spoil=lambda counts: counts):
    views = [hazard(band, where(PIXELS)) for band, where in enumerate(poses)]
    arrays = [spoil(sim.expose(light, band)) for band, (light, _, _) in enumerate(views)]
    truths = [(xy, np.broadcast_to(is_ground, SIZE[::-1])) for _, xy, is_ground in views]
    return Capture(sim.write_all(folder, arrays), truths)
