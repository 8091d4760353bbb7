"""The data type and nodata value of an output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ..geometry.block_means import valid_means
from ..io.raster.pixels import Window

Range = tuple[float, float]

WIDER = {"uint8": "uint16", "int8": "int16", "uint16": "uint32", "int16": "int32"}


@dataclass(frozen=True)
class Encoding:
    dtype: np.dtype
    nodata: float

    @staticmethod
    def needs_ranges(dtypes: Sequence[np.dtype], tags: Sequence[float | None]) -> bool:
        """Return whether `choose` needs the bands' ranges, to find an integer that no pixel has."""
        dtype = np.result_type(*dtypes)
        has_one_nodata = len(set(tags)) == 1 and tags[0] is not None and _holds(dtype, tags[0])
        return dtype.kind != "f" and not has_one_nodata

    @classmethod
    def choose(cls, dtypes: Sequence[np.dtype], tags: Sequence[float | None], ranges: Sequence[Range]) -> Encoding:
        """Keep the inputs' data type, with their nodata value (`tags`) or else with a value that no pixel has.

        If the pixels use both ends of the type's range, the next wider type is taken.
        """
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

    def narrower(self, dtypes: Sequence[np.dtype]) -> np.dtype | None:
        """Return the inputs' own type if it was widened only for nodata, which a mask makes needless."""
        own = np.result_type(*dtypes)
        return own if own.name in ("uint8", "uint16", "int16") and own != self.dtype else None

    def copy(self, window: Window) -> np.ndarray:
        """Return pixels that were not resampled in the output's type, with nodata in their gaps."""
        return np.where(window.valid, window.values, self.dtype.type(self.nodata)).astype(self.dtype, copy=False)

    def encode(self, window: Window, limits: Range) -> np.ndarray:
        """Return resampled pixels in the output's type. A value that would equal nodata is moved just above it.

        The kernel's overshoot is clipped to `limits`, the band's own range, so that saturated pixels still read as
        saturated.
        """
        values = np.clip(window.values, *limits)
        gaps = None if window.valid.all() else ~window.valid
        if gaps is not None:
            values[gaps] = 0
        pixels = (values if self.dtype.kind == "f" else np.rint(values, out=values)).astype(self.dtype, copy=False)
        if limits[0] <= self.nodata <= limits[1]:
            nodata = self.dtype.type(self.nodata)
            pixels[pixels == nodata] = (
                np.nextafter(nodata, self.dtype.type(np.inf)) if self.dtype.kind == "f" else nodata + 1
            )
        if gaps is not None:
            pixels[gaps] = self.nodata
        return pixels

    def overviews(self, pixels: np.ndarray, count: int) -> list[np.ndarray]:
        """Return encoded pixels halved again and again. Each is the mean of those under it that have data."""
        if not count:
            return []
        valid = ~np.isnan(pixels) if np.isnan(self.nodata) else pixels != self.nodata
        is_top = self.dtype.kind != "f" and self.nodata == np.iinfo(self.dtype).max
        if valid.all() and self.dtype.name in ("uint8", "uint16") and (is_top or not self.nodata):
            half = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)  # no mean can be nodata
        else:
            means, share = valid_means(pixels, valid, 2)
            half = self.encode(Window(means, share > 0), (-np.inf, self.nodata - 1 if is_top else np.inf))
        return [half, *self.overviews(half, count - 1)]


def _holds(dtype: np.dtype, value: float) -> bool:
    """Return whether the data type can represent the value."""
    if dtype.kind == "f":
        return bool(abs(value) <= np.finfo(dtype).max)
    return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
