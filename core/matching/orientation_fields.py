"""The orientation field: the direction in which edges run, whichever side of them is brighter.

With the complex gradient g = dI/dx + i dI/dy, the field is

    f = g^2 / (local mean of |g|^2 + floor), minus its own mean over TREND_PX

Squaring doubles the gradient's angle, so a reversal of contrast changes nothing, pixel by pixel. That lets a
near-infrared (NIR) band match a visible one. This is a form of squared orientation correlation (Fitch et al. 2002).
"""

from __future__ import annotations

import cv2
import numpy as np

from .image_pyramid import SampledImage
from .preprocessing import square

ENERGY_FLOOR = 0.3  # as a share of the median energy; keeps noise in flat areas from being raised to full strength
TREND_PX = 15  # an orientation shared over this distance, as along crop rows, tells nothing about position


def orientation_field(sample: SampledImage) -> np.ndarray:
    """Return the field as complex64. Its magnitude is near 1 on edges, and 0 where the sample is not valid."""
    valid = cv2.erode(sample.valid, square(3), borderValue=0)
    gx, gy = cv2.Scharr(sample.image, -1, 1, 0), cv2.Scharr(sample.image, -1, 0, 1)
    imaginary, real = gx * gy, np.square(gx, out=gx)  # a frame's arrays are large, so they are used again
    energy = cv2.blur(real + np.square(gy, out=gy), (3, 3))
    real -= gy
    sampled_energy = energy[::5, ::5][valid[::5, ::5] > 0]
    floor = (
        ENERGY_FLOOR * float(np.median(sampled_energy)) + 1e-3 * float(sampled_energy.mean())
        if sampled_energy.size
        else 0.0
    )
    energy += floor + 1e-12
    weight = np.divide(valid, energy, out=energy)
    imaginary *= 2
    for part in (real, imaginary):
        part *= weight
        part -= cv2.blur(part, (TREND_PX, TREND_PX), dst=gy)
        part *= valid
    return cv2.merge([real, imaginary]).view(np.complex64)[..., 0]


def correlation(one: np.ndarray, other: np.ndarray) -> float:
    """Return the normalised cross-correlation of two fields at zero offset, where both have data: from -1 to 1."""
    both = (one != 0) & (other != 0)
    a, b = (field[both].view(np.float32) for field in (one, other))
    return float(np.einsum("i,i", a, b) / np.sqrt(np.einsum("i,i", a, a) * np.einsum("i,i", b, b) + 1e-12))
