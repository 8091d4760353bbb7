"""A capture of a hill and a tower by three lenses side by side, on a shaking platform. Nothing here uses Bandlock.

A place of the reference lies in a band at

    place + OFFSETS[band] + height(place) * VECTORS[band] + jitter(band, row of the place)
"""

import numpy as np
import simulator as sim
from scipy import ndimage

SIZE = (256, 192)
NAMES = ("green", "red", "blue")
OFFSETS = np.array([(0, 0), (5.3, -3.6), (-4.2, 2.4)])
VECTORS = np.array([(0, 0), (1, 0), (0, 0.7)])
JITTER_PX = (0, 0, 0.8)
TOWER, TOWER_HEIGHT = np.array([(179.5, 119.5), (219.5, 159.5)]), 6.0  # its top left and bottom right corners
HILL_TOP, HILL_HEIGHT = (80, 70), 4.0


def is_on_tower(xy):
    return ((xy > TOWER[0]) & (xy < TOWER[1])).all(-1)


def hill(xy):
    return HILL_HEIGHT * np.clip(1 - ((xy - HILL_TOP) ** 2).sum(-1) / 60**2, 0, 1) ** 2


def height(xy):
    return np.where(is_on_tower(xy), TOWER_HEIGHT, hill(xy))


def jitter(band, rows):
    return JITTER_PX[band] * np.sin(2 * np.pi * rows[..., None] / 48) * [1, 0]


def in_band(band, xy, surface=height):
    return xy + OFFSETS[band] + surface(xy)[..., None] * VECTORS[band] + jitter(band, xy[..., 1])


def light(band, xy):
    """What a band shows at these places of the reference."""
    return ndimage.map_coordinates(sim.fields()[(1, 2, 0)[band]], (xy + 200).T[::-1], order=3).T


def frame(band):
    def seen_on(surface):
        xy = pixels = sim.pixels(SIZE)
        for _ in range(12):
            xy = xy + pixels - in_band(band, xy, surface)
        return xy

    roof = seen_on(lambda xy: np.full(xy.shape[:-1], TOWER_HEIGHT))
    return sim.expose(light(band, np.where(is_on_tower(roof)[..., None], roof, seen_on(hill))), band)


def capture(folder, **placed):
    return sim.write_all(folder, [frame(band) for band in range(len(NAMES))], NAMES, **placed)


def error_px(number, band):
    """The RMS error of a band's transform."""
    xy = sim.pixels(SIZE)[8:-8:3, 8:-8:3]
    return float(np.sqrt(((band.transform(xy) - in_band(number, xy)) ** 2).sum(-1).mean()))
