"""A band read through its corrections, so that the one renderer writes calibrated products too."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.boxes import Box
from ..io.raster.frames import Frame
from ..io.raster.pixels import Pixels, Window

NEIGHBOURS = np.array([(dx, dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1) if dx or dy])


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    apply: Callable[[np.ndarray, Box], object]  # changes the float32 values of a box in place


def scaling_step(name: str, factor: float | Callable[[Box], np.ndarray]) -> Step:
    return Step(name, lambda values, box: np.multiply(values, factor(box) if callable(factor) else factor, out=values))


def bad_pixel_step(bad_pixels: np.ndarray) -> Step:
    """Each gets the median of its sound neighbours."""

    def mend(values: np.ndarray, box: Box) -> None:
        col, row = (bad_pixels[box.holds(bad_pixels)] - [box.left, box.top]).T
        values[row, col] = np.nan
        around = np.pad(values, 1, constant_values=np.nan)[
            row[:, None] + 1 + NEIGHBOURS[:, 1], col[:, None] + 1 + NEIGHBOURS[:, 0]
        ]
        some = np.isfinite(around).any(1)
        values[row[some], col[some]] = np.nanmedian(around[some], axis=1) if some.any() else 0

    return Step("bad-pixels", mend)


class CorrectedPixels(Pixels):
    """Counts at or above `saturation` become gaps."""

    def __init__(self, raw: Frame, steps: Sequence[Step], saturation: float | None) -> None:
        super().__init__(raw.path, raw.band, raw.grid.box)
        self._raw, self._steps, self._saturation = raw, steps, saturation

    def read(self, box: Box, reduction: int = 1) -> Window:
        if reduction > 1:
            return self._averaged(box, reduction)
        return super().read(box) if self.is_small else self._read(box, 1)

    def release(self) -> None:
        super().release()
        self._raw.pixels.release()

    def _read(self, box: Box, _reduction: int) -> Window:
        wide, info = box.grown(1) & self.box, self._raw.info
        window = self._raw.pixels.read(wide)
        valid = window.valid if self._saturation is None else window.valid & (window.values < self._saturation)
        values = window.values.astype(np.float32)
        if not valid.all():
            values[~valid] = np.nan
        if (info.scale, info.offset) != (1, 0):
            values = values * np.float32(info.scale) + np.float32(info.offset)
        for step in self._steps:
            step.apply(values, wide)
        values = values[box.moved(-wide.left, -wide.top).slices]
        return Window(values, np.isfinite(values))
