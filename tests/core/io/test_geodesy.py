"""Lengths on the WGS 84 ellipsoid, against its published dimensions."""

import numpy as np
import pytest
import simulator as sim

from bandlock.core.geometry.grid import Grid
from bandlock.core.io.raster.geodesy import metres_apart, metres_per_pixel

CENTRE = np.zeros(2)


def pixel_at(longitude, latitude, side_deg=1e-4):
    corner = longitude - side_deg / 2, latitude + side_deg / 2
    return Grid(1, 1, (corner[0], side_deg, 0, corner[1], 0, -side_deg), sim.wkt(4326))


@pytest.mark.parametrize(
    ("longitude", "latitude", "east_m", "north_m"),
    [(0, 0, 111_319.5, 110_574.3), (10, 60, 55_800.0, 111_412.3), (179.99996, 0, 111_319.5, 110_574.3)],
)
def test_the_length_of_a_degree(longitude, latitude, east_m, north_m):
    per_degree = metres_per_pixel(pixel_at(longitude, latitude)) * 1e4
    np.testing.assert_allclose(per_degree, [[east_m, 0], [0, -north_m]], atol=0.2)


def test_a_utm_pixel_on_the_central_meridian_is_longer_by_the_scale_factor():
    steps = metres_per_pixel(Grid(1, 1, (499_995, 10, 0, 4_000_000, 0, -10), sim.wkt(32633)))
    np.testing.assert_allclose(steps, np.diag([10, -10]) / 0.9996, atol=1e-5)


def test_from_the_equator_to_the_pole():
    assert metres_apart(pixel_at(0, 0), CENTRE, pixel_at(0, 90, 0.5), CENTRE) == pytest.approx(10_001_965.7, abs=0.1)


def test_a_grid_without_a_crs_has_no_lengths():
    assert metres_per_pixel(Grid(9, 9)) is None
    assert metres_apart(Grid(9, 9), CENTRE, pixel_at(0, 0), CENTRE) is None
