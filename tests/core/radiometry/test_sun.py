from datetime import datetime, timezone

import numpy as np
import pytest

from bandlock.core.radiometry import sun


def test_a_landsat_header():
    time = datetime(2015, 8, 4, 16, 19, 21, 800_000, timezone.utc)
    angles = sun.elevation_and_azimuth(sun.towards_sun(time, np.array([-87.011, 30.296])))
    assert angles == pytest.approx((64.744, 115.87), abs=0.05)
    assert sun.sun_distance_au(time) == pytest.approx(1.01455, abs=5e-5)


def test_against_pvlib_over_the_globe_and_fifty_years():
    spa, rng, count = pytest.importorskip("pvlib.spa"), np.random.default_rng(0), 5000
    seconds, lon = rng.uniform(946_684_800, 2_556_144_000, count), rng.uniform(-180, 180, count)
    lat = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    _, _, _, elevation, azimuth, _ = np.radians(spa.solar_position(seconds, lat, lon, 0, 1013, 12, 69, 0.5667))
    theirs = np.column_stack(
        [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
    )
    ours = [sun.towards_sun(datetime.fromtimestamp(s, timezone.utc), np.array(at)) for s, *at in zip(seconds, lon, lat)]
    worst_deg = np.degrees(np.linalg.norm(ours - theirs, axis=1).max())
    assert worst_deg < 0.02


@pytest.mark.parametrize(("nm", "width_nm", "published"), [(560, 36, 1.823), (665, 31, 1.512), (833, 106, 1.042)])
def test_solar_irradiance_is_near_that_of_sentinel_2s_bands(nm, width_nm, published):
    assert sun.solar_irradiance(nm, width_nm) == pytest.approx(published, rel=0.03)
