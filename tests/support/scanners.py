"""Push-broom scenes with known lines. Nothing here uses Bandlock."""

import numpy as np
import simulator as sim

SIZE, JOINTS = (720, 600), (230, 490)
# For each CCD, m and b of the ground's offset from a pixel, to the right and downward.
LINES = np.array([[(1e-3, 2.3), (-5e-4, -4.1)], [(-8e-4, 3.9), (1e-3, -3.2)], [(4e-4, 1.4), (6e-4, -1.3)]])


def ccds(lines=LINES, joints=JOINTS, jitter_px=0.0):
    """A function from the band's pixels to the reference's."""

    def where(xy):
        line = lines[np.searchsorted(joints, xy[..., 0] + 0.5, "right")]
        return xy + line[..., 0] * xy[..., :1] + line[..., 1] + jitter_px * np.sin(xy[..., 1:] / [35, 50] + [0, 1])

    return where


def scene(folder, poses, bands=(2, 2), size=SIZE, ground=sim.sentinel):
    """The first band is the reference."""
    arrays = sim.frames(ground()[list(bands)], [sim.pose(), *poses], size)
    return sim.write_all(folder, arrays, [f"band{number + 1}" for number in range(len(bands))])


def error_px(band, where, joints=JOINTS, size=SIZE):
    """RMS over all but the columns at the joints, where one CCD or both may have seen the ground."""
    xy = sim.pixels(size)[20:-20:7, 20:-20:3].reshape(-1, 2)
    source = band.transform(xy)
    clear = (np.abs(source[:, :1] - np.array(joints)) > 8).all(1)
    return float(np.sqrt(((where(source) - xy)[clear] ** 2).sum(1).mean()))
