"""Windowed sinc kernels of eight taps, as functions of the distance x from a sample. Callers normalise them.

Kaiser (1974)             sinc(x) I0(a sqrt(1 - (x / k)^2))
Lanczos (Duchon 1979)     sinc(x) sinc(x / 4)
"""

from __future__ import annotations

import numpy as np

# Bretschneider, whose method uses this kernel, gives neither value.
KAISER_REACH_PX = 4  # k: the same eight taps as the Lanczos kernel
KAISER_ALPHA = 5.0  # a: larger values ring less and blur more


def kaiser_sinc(distance: np.ndarray) -> np.ndarray:
    inside = 1 - (distance / KAISER_REACH_PX) ** 2
    return np.asarray(np.sinc(distance) * np.i0(KAISER_ALPHA * np.sqrt(np.maximum(inside, 0))) * (inside >= 0))


def lanczos_sinc(distance: np.ndarray) -> np.ndarray:
    return np.asarray(np.sinc(distance) * np.sinc(distance / 4))
