"""The error maps of a result's bands or frames, combined on one coarse grid over the output."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Grid


@dataclass(frozen=True, eq=False)
class ErrorRaster:
    grid: Grid
    error_px: np.ndarray  # the worst misalignment that was measured in each pixel, or NaN
    states: np.ndarray  # a `Cell` for each pixel, as uint8
