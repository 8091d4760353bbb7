import math

import numpy as np
import pytest

from bandlock.core.radiometry.light_sensor import on_level_ground, transmittance
from bandlock.core.radiometry.sun import from_angles
from bandlock.core.sensors.interface import LightReading

SOUTH_AT_30 = from_angles(30, 180)


def test_the_diffuser_reflects_by_fresnels_equations():
    assert transmittance(1) == pytest.approx((1 - (0.6 / 2.6) ** 2) * (1 - (0.22 / 2.98) ** 2), abs=1e-4)
    brewster = math.atan(1.6)  # here the light along the plane of incidence all enters the first layer
    assert transmittance(math.cos(brewster)) == pytest.approx((1 - (1.56 / 3.56) ** 2 / 2) * 0.992, abs=0.002)


@pytest.mark.parametrize(("yaw", "pitch", "incidence"), [(0, 0, 60), (0, 20, 40), (180, 20, 80)])
def test_a_tilted_sensor_gives_the_light_on_level_ground(yaw, pitch, incidence):
    """Nose up while flying north turns the sensor towards a sun in the south."""
    cosine = math.cos(math.radians(incidence))
    reading = LightReading(on_sensor=transmittance(cosine) * (1.2 * cosine + 0.2), attitude=np.radians([yaw, pitch, 0]))
    assert on_level_ground(reading, SOUTH_AT_30) == pytest.approx(1.2 * 0.5 + 0.2)


def test_direct_and_scattered_light_are_added_on_level_ground():
    assert on_level_ground(LightReading(direct_and_scattered=(1.0, 0.1)), SOUTH_AT_30) == pytest.approx(0.6)
