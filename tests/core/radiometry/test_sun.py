from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pytest

from bandlock.core.radiometry import sun


def test_a_landsat_header():
    time = datetime(2015, 8, 4, 16, 19, 21, 800_000, timezone.utc)
    angles = sun.elevation_and_azimuth(sun.towards_sun(time, np.array([-87.011, 30.296])))
    assert angles == pytest.approx((64.744, 115.87), abs=0.05)
    assert sun.sun_distance_au(time) == pytest.approx(1.01455, abs=5e-5)


@pytest.mark.slow
def test_against_pvlib_over_the_globe_and_fifty_years():
    table = np.loadtxt(Path(__file__).parents[2] / "fixtures/sun_positions.csv", delimiter=",")
    seconds, lon, lat = table[:, :3].T
    elevation, azimuth = np.radians(table[:, 3:]).T
    theirs = np.column_stack(
        [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
    )
    ours = [sun.towards_sun(datetime.fromtimestamp(s, timezone.utc), np.array(at)) for s, *at in zip(seconds, lon, lat)]
    worst_deg = np.degrees(np.linalg.norm(ours - theirs, axis=1).max())
    assert worst_deg < 0.02


@pytest.mark.parametrize(("nm", "width_nm", "published"), [(560, 36, 1.823), (665, 31, 1.512), (833, 106, 1.042)])
def test_solar_irradiance_is_near_that_of_sentinel_2s_bands(nm, width_nm, published):
    assert sun.solar_irradiance(nm, width_nm) == pytest.approx(published, rel=0.03)
