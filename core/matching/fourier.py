"""Discrete Fourier transforms of complex fields, in single precision.

These are OpenCV's, because SciPy's take longer to load than a small capture takes to align.
"""

from __future__ import annotations

import cv2
import numpy as np


def spectrum_of(field: np.ndarray) -> np.ndarray:
    """Return the two-dimensional spectrum of a real or complex image, as complex64."""
    return cv2.dft(_as_two_channels(field)).view(np.complex64)[..., 0]


def surface_of(cross_spectrum: np.ndarray) -> np.ndarray:
    """Return the real part of the inverse transform, which for a cross-power spectrum is the correlation surface."""
    return cv2.extractChannel(cv2.idft(_as_two_channels(cross_spectrum), flags=cv2.DFT_SCALE), 0)


def _as_two_channels(field: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(field, np.complex64)[..., None].view(np.float32)
