import numpy as np
import simulator as sim

from bandlock.core.reporting.composite import colour_composite


def test_cloud_does_not_take_up_the_stretch(out):
    pixels = np.tile(np.arange(100, 200, dtype="u2"), (100, 1))
    pixels[:20] = 5000
    is_cloud = np.arange(10)[:, None] < np.full(10, 2)
    sim.write(out, pixels)
    assert colour_composite(out)[0].high == 5000
    assert 195 < colour_composite(out, is_cloud)[0].high < 200
