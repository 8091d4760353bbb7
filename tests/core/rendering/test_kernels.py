"""The interpolation kernels and the output's encoding, on arrays."""

import numpy as np
import pytest

from bandlock.core.geometry.transforms import Projective
from bandlock.core.io.raster.pixels import Window
from bandlock.core.rendering.data_types import Encoding
from bandlock.core.rendering.kernels import antialiased, by_columns, interpolate
from bandlock.core.rendering.warping import whole_shift


def sample(image, col, row, kernel):
    values, has_data = interpolate(image, np.isfinite(image), np.float32([[col]]), np.float32([[row]]), kernel)
    return values[0, 0], has_data[0, 0]


@pytest.mark.parametrize(
    ("kernel", "weight"),
    [
        ("nearest", 0),
        ("bilinear", 0.5),
        ("cubic", 0.59375),  # (a + 2) d^3 - (a + 3) d^2 + 1, at d = 0.5 with a = -0.75
        ("lanczos", 0.6189),  # sinc(0.5) sinc(0.125) = 0.6204, over the eight weights' sum of 1.0024
    ],
)
def test_the_weight_half_a_pixel_from_an_impulse(kernel, weight):
    impulse = np.zeros((21, 21), np.float32)
    impulse[10, 10] = 1
    assert sample(impulse, 10, 10, kernel)[0] == pytest.approx(1, abs=1e-6)
    assert sample(impulse, 10.5, 10, kernel)[0] == pytest.approx(weight, abs=1e-4)


def wave(col, row):
    return np.sin(col / 2) + np.cos(row / 3)


def test_the_kaiser_kernel_reproduces_a_wave_by_both_of_its_paths():
    image = wave(np.arange(40)[None], np.arange(40)[:, None]).astype(np.float32)
    assert sample(image, 20.25, 17.75, "kaiser")[0] == pytest.approx(wave(20.25, 17.75), abs=0.005)
    col, first_row = np.arange(10, 20) + 0.25, np.linspace(8.5, 10.75, 10)
    expected = wave(col[None], first_row + np.arange(5)[:, None])
    assert by_columns(image, col, first_row, 5, "kaiser") == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("kernel", ["bilinear", "cubic", "lanczos", "kaiser"])
def test_a_gap_has_no_data_and_does_not_darken_its_neighbours(kernel):
    image = np.full((21, 21), 100, np.float32)
    image[10, 10] = np.nan
    assert not sample(image, 10.25, 10, kernel)[1]
    assert sample(image, 10.75, 10, kernel) == (pytest.approx(100), True)


def test_antialiasing_removes_the_finest_stripes():
    stripes = np.tile(np.float32([0, 2]), (20, 10))
    assert antialiased(stripes, np.ones((20, 20), bool), 1.5) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(
    ("scale", "shift", "expected"), [(1, (3, -2), (3, -2)), (1, (3.01, -2), None), (1.0001, (3, -2), None)]
)
def test_only_a_shift_by_whole_pixels_is_copied(scale, shift, expected):
    assert whole_shift(Projective.scaling(scale, shift)) == expected


@pytest.mark.parametrize(
    ("tag", "used", "expected"),
    [
        (7, (0, 255), ("uint8", 7)),
        (None, (1, 255), ("uint8", 0)),
        (None, (0, 254), ("uint8", 255)),
        (None, (0, 255), ("uint16", 65535)),
    ],
)
def test_nodata_is_a_value_that_no_pixel_has(tag, used, expected):
    encoding = Encoding.choose([np.dtype("uint8")], [tag], [used])
    assert (encoding.dtype.name, encoding.nodata) == expected


def test_encoding_rounds_clips_and_avoids_nodata():
    window = Window(np.array([[-5, 6.8, 20.4, 300, 50]]), np.array([[True, True, True, True, False]]))
    assert Encoding(np.dtype("uint8"), 7).encode(window, (2, 200)).tolist() == [[2, 8, 20, 200, 7]]
