"""A band whose corrections are applied as it is read, so that the ordinary renderer can write calibrated products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.boxes import Box
from ..io.raster.frames import Frame
from ..io.raster.pixels import Pixels, Window

# The column and row offsets of a pixel's eight neighbours.
NEIGHBOURS = np.array([(dx, dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1) if dx or dy])


@dataclass(frozen=True, eq=False)
class Step:
    """One radiometric correction. Its name is one of `data.calibration.STEPS`."""

    name: str
    apply: Callable[[np.ndarray, Box], object]  # changes the float32 values of a box in place


def scaling_step(name: str, factor: float | Callable[[Box], np.ndarray]) -> Step:
    """Return a step that multiplies by a number, or by a function that gives a factor for each pixel of a box."""
    return Step(name, lambda values, box: np.multiply(values, factor(box) if callable(factor) else factor, out=values))


def bad_pixel_step(bad_pixels: np.ndarray) -> Step:
    """Return a step that gives each listed (column, row) the median of its valid neighbours, or NaN if it has none."""

    def mend(values: np.ndarray, box: Box) -> None:
        cols, rows = (bad_pixels[box.holds(bad_pixels)] - [box.left, box.top]).T
        values[rows, cols] = np.nan
        padded = np.pad(values, 1, constant_values=np.nan)
        neighbours = padded[rows[:, None] + 1 + NEIGHBOURS[:, 1], cols[:, None] + 1 + NEIGHBOURS[:, 0]]
        can_mend = np.isfinite(neighbours).any(1)
        if can_mend.any():
            values[rows[can_mend], cols[can_mend]] = np.nanmedian(neighbours[can_mend], axis=1)

    return Step("bad-pixels", mend)


class CorrectedPixels(Pixels):
    """The pixels of a raw frame after some steps, as float32. Counts at or above `saturation` become gaps."""

    def __init__(self, raw: Frame, steps: Sequence[Step], saturation: float | None) -> None:
        super().__init__(raw.path, raw.band, raw.grid.box, decoded=raw.pixels.decoded)
        self._raw, self._steps, self._saturation = raw, steps, saturation

    def read(self, box: Box, reduction: int = 1) -> Window:
        if reduction > 1:
            return self._averaged(box, reduction)
        return super().read(box) if self.is_small else self._read(box, 1)

    def release(self) -> None:
        super().release()
        self._raw.pixels.release()

    def _read(self, box: Box, _reduction: int) -> Window:
        wide = box.grown(1) & self.box  # a bad pixel at the box's edge needs its neighbours
        info = self._raw.info
        window = self._raw.pixels.read(wide)
        valid = window.valid if self._saturation is None else window.valid & (window.values < self._saturation)
        values = window.values.astype(np.float32)
        if not valid.all():
            values[~valid] = np.nan
        if info.is_scaled:
            values = values * np.float32(info.scale) + np.float32(info.offset)
        for step in self._steps:
            step.apply(values, wide)
        values = values[box.moved(-wide.left, -wide.top).slices]
        return Window(values, np.isfinite(values))
