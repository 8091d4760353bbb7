"""The data type and nodata value of an output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..io.pixels import Window

Range = tuple[float, float]

WIDER = {"uint8": "uint16", "int8": "int16", "uint16": "uint32", "int16": "int32"}


@dataclass(frozen=True)
class Encoding:
    dtype: np.dtype
    nodata: float

    @classmethod
    def choose(cls, dtypes: Sequence[np.dtype], tags: Sequence[float | None], ranges: Sequence[Range]) -> Encoding:
        """The inputs' type, with their nodata value or one that no pixel has. Failing that, the next wider type."""
        dtype = np.result_type(*dtypes)
        if dtype == np.int8 or (dtype.kind != "f" and dtype.itemsize > 4):  # GDAL before 3.7 cannot write these
            dtype = np.dtype(WIDER.get(dtype.name, "float64"))
        if len(set(tags)) == 1 and tags[0] is not None and _holds(dtype, tags[0]):
            return cls(dtype, tags[0])
        if dtype.kind == "f":
            return cls(dtype, np.nan)
        for value in (np.iinfo(dtype).min, np.iinfo(dtype).max):
            if not any(low <= value <= high for low, high in ranges):
                return cls(dtype, value)
        return cls.choose([np.dtype(WIDER.get(dtype.name, "float64"))], [None], ranges)

    def encode(self, window: Window, limits: Range) -> np.ndarray:
        """Overshoot is clipped to the band's own range, so that saturated pixels still read as saturated."""
        values = np.clip(window.values, *limits)
        pixels = (values if self.dtype.kind == "f" else np.rint(np.nan_to_num(values, copy=False))).astype(self.dtype)
        if limits[0] <= self.nodata <= limits[1]:
            nodata = self.dtype.type(self.nodata)
            pixels[pixels == nodata] = (
                np.nextafter(nodata, self.dtype.type(np.inf)) if self.dtype.kind == "f" else nodata + 1
            )
        pixels[~window.valid] = self.nodata
        return pixels


def _holds(dtype: np.dtype, value: float) -> bool:
    if dtype.kind == "f":
        return bool(abs(value) <= np.finfo(dtype).max)
    return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
