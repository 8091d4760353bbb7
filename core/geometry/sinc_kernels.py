"""Windowed sincs of eight taps, by the distance from a sample."""

from __future__ import annotations

import numpy as np

KAISER_REACH_PX, KAISER_ALPHA = 4, 5.0  # the paper gives neither


def kaiser_sinc(distance: np.ndarray) -> np.ndarray:
    inside = 1 - (distance / KAISER_REACH_PX) ** 2
    return np.asarray(np.sinc(distance) * np.i0(KAISER_ALPHA * np.sqrt(np.maximum(inside, 0))) * (inside >= 0))


def lanczos_sinc(distance: np.ndarray) -> np.ndarray:
    return np.asarray(np.sinc(distance) * np.sinc(distance / 4))
