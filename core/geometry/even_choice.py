"""Choosing a share of some things evenly, and without chance."""

from __future__ import annotations

import numpy as np

GOLDEN_RATIO = (1 + 5**0.5) / 2


def is_chosen(numbers: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """Mark a share of the whole numbers. The golden ratio's multiples spread evenly over any run, without a period."""
    return np.asarray(numbers * GOLDEN_RATIO % 1 < share)
