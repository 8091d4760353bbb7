"""The correction that radiometric balancing gives one frame:

corrected = (value - black level) x shading / (gain x vignetting) + black level - offset - tilt
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from ..geometry.boxes import Box
from .frame_statistics import Survey

SHADING_NODES = 33  # each way across a frame


@dataclass(frozen=True, eq=False)
class RadiometricBalance:
    gain: float = 1.0
    black: float = 0.0
    vignetting: tuple[float, float] = (0.0, 0.0)  # v2 and v4
    curve: tuple[np.ndarray, np.ndarray] | None = None  # from histogram matching: values before and after
    offset: float = 0.0
    # These two vary over the frame, and are given on a lattice from corner to corner.
    shading: np.ndarray | None = None
    tilt: np.ndarray | None = None

    @property
    def is_neutral(self) -> bool:
        is_even = not any(self.vignetting) and self.shading is None and self.tilt is None
        return self.gain == 1 and self.offset == 0 and is_even and self.curve is None

    @property
    def corner_brightness(self) -> float:
        """The brightness at a frame's corner, relative to its centre."""
        return float(np.exp(sum(self.vignetting)))

    def apply(self, values: np.ndarray, window: Box, frame: Box) -> np.ndarray:
        """Return the corrected values of one window of a frame. `values` must be floats."""
        cols, rows = (np.arange(part.start, part.stop, dtype=np.float32) for part in window.slices[::-1])
        return self.at(values, cols, rows, frame)

    def on_thumbnail(self, survey: Survey) -> np.ndarray:
        """Return a corrected copy of the frame's thumbnail."""
        rows, cols = ((np.arange(n, dtype=np.float32) + 0.5) * survey.reduction - 0.5 for n in survey.thumbnail.shape)
        return self.at(survey.thumbnail, cols, rows, survey.box)

    def at(self, values: np.ndarray, cols: np.ndarray, rows: np.ndarray, frame: Box) -> np.ndarray:
        """Correct the values at the crossings of some columns and rows of the frame, which must be float32."""
        return self.at_places(values, cols[None], rows[:, None], frame)

    def at_places(
        self,
        values: np.ndarray,
        x: np.ndarray,
        y: np.ndarray,
        frame: Box,
        spread: Callable[[np.ndarray], np.ndarray] = lambda each: each,
    ) -> np.ndarray:
        """Correct values from some places of the frame. If the places are fewer, `spread` interpolates between them."""
        if self.is_neutral or self.curve:
            return np.interp(values, *self.curve).astype(values.dtype) if self.curve else values.copy()
        factor = self._factor(squared_radius(x, y, frame), frame)
        if self.shading is not None:
            factor *= _interpolated(self.shading, x, y, frame)
        corrected = values - self.black
        corrected *= spread(factor)
        corrected += self.black - self.offset
        return corrected if self.tilt is None else corrected - spread(_interpolated(self.tilt, x, y, frame))

    def limits(self, survey: Survey) -> tuple[float, float]:
        """Return the least and the greatest value that the frame can have after `apply`."""
        if self.curve:
            values = np.interp(survey.limits, *self.curve)
        else:
            factors = self._factor(np.linspace(0, 1, 20), survey.box)
            factors = factors if self.shading is None else np.outer(factors, [self.shading.min(), self.shading.max()])
            values = np.outer(np.subtract(survey.limits, self.black), factors) + self.black - self.offset
        least_tilt, most_tilt = (0, 0) if self.tilt is None else (self.tilt.min(), self.tilt.max())
        return float(values.min() - most_tilt), float(values.max() - least_tilt)

    def _factor(self, r2: np.ndarray, frame: Box) -> np.ndarray:
        """Return the correction at these squared radii. It keeps the vignetting's mean brightness."""
        v2, v4 = self.vignetting
        return np.exp(r2 * (-v2 - v4 * r2)) * (_mean_brightness(v2, v4, frame) / self.gain)


@lru_cache(maxsize=64)
def _mean_brightness(v2: float, v4: float, frame: Box) -> float:
    cols, rows = frame.lattice(SHADING_NODES).T
    r2 = squared_radius(cols, rows, frame)
    return float(np.exp(r2 * (v2 + v4 * r2)).mean())


def squared_radius(x: np.ndarray, y: np.ndarray, frame: Box) -> np.ndarray:
    """Return r², which is 0 at the frame's centre and 1 at its corners."""
    (cx, cy), corner = frame.centre.tolist(), max(float((frame.centre**2).sum()), 1)
    return (x - cx) ** 2 / corner + (y - cy) ** 2 / corner


def _interpolated(lattice: np.ndarray, x: np.ndarray, y: np.ndarray, frame: Box) -> np.ndarray:
    last = len(lattice) - 1
    at = map(
        np.ascontiguousarray,
        np.broadcast_arrays(x * (last / max(frame.width - 1, 1)), y * (last / max(frame.height - 1, 1))),
    )
    return np.asarray(cv2.remap(lattice, *at, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))
