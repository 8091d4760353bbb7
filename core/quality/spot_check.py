"""A quick check of whether two bands lie on each other, for a job that does not register them.

It correlates the strength of their edges in a few windows, which survives the reversal of contrast between red and NIR.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..io.raster.pixels import Window
from ..lazy_scipy import ndimage
from ..matching.phase_correlation import LEAST_PEAK, LEAST_VALID, phase_shifts

WINDOW_PX, WINDOWS = 256, 9
LEAST_SIDE_PX = 32


def typical_offset_px(pairs: Iterable[tuple[Window, Window]]) -> float | None:
    """Return the median offset within some pairs of windows, or None if none of them shows the same edges."""
    offsets_px = []
    for first, second in pairs:
        valid = first.valid & second.valid
        if min(valid.shape) < LEAST_SIDE_PX or valid.mean() < LEAST_VALID:
            continue
        shifts, peaks = phase_shifts(*(_edges(window, valid)[None] for window in (first, second)))
        if peaks[0] > LEAST_PEAK:
            offsets_px.append(float(np.hypot(*shifts[0])))
    return float(np.median(offsets_px)) if offsets_px else None


def _edges(window: Window, valid: np.ndarray) -> np.ndarray:
    """The rims of gaps are no edges, since both bands have them in the same place."""
    strength = ndimage.gaussian_gradient_magnitude(np.where(valid, window.values, 0).astype(np.float32), 0.8)
    is_clear = ndimage.minimum_filter(valid, 9)
    return np.where(is_clear, strength, strength[is_clear].mean() if is_clear.any() else 0).astype(np.float32)
