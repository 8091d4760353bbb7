"""Reads one band's pixels window by window, and marks every kind of gap as invalid."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ...errors import InputError
from ...feedback import Feedback
from ...geometry.boxes import Box
from . import gaps
from .gdal_environment import failing_as, gdal

SMALL_FRAME_PX = 6_000_000  # a band up to this size is read once, and kept
OUTLINE_SIDE_PX = 1024  # the outline of a large frame's data is found on an overview of this size
SCAN_PX = 4_000_000  # the size of a strip when a whole frame is read, which bounds the memory
# A fingerprint samples 4 x 4 pixels at each of these places, which are in quarters of the frame's width and height.
SAMPLE_PLACES, SAMPLE_STEP_PX = ((2, 2), (1, 1), (3, 1), (1, 3), (3, 3)), 12
# If too few of those pixels are valid, it samples a lattice over the whole frame instead.
LEAST_SAMPLES, SPARE_ROWS, SPARE_COLUMNS = 16, 12, 24


@dataclass(frozen=True, eq=False)
class Window:
    """The values in a box, indexed [row, column], and a mask that is False at gaps."""

    values: np.ndarray
    valid: np.ndarray


@dataclass(frozen=True)
class GapMarking:
    """What is known about a band's gaps, beyond what GDAL knows."""

    fill: int | None = None  # a value that means no data
    mask_band: int | None = None  # another band of the file, which is 0 at gaps
    has_false_alpha: bool = False  # the band that GDAL takes for an alpha band is a picture
    zeros_are_data: bool = False
    ranges: tuple[tuple[float, float], ...] = ()  # of values that a user has declared to mean no data


class Pixels:
    """The pixels of one band of one file. It is safe to share between threads."""

    def __init__(self, path: Path, band: int, box: Box, marking: GapMarking | None = None) -> None:
        self._path, self._number, self.box, self._marking = path, band, box, marking or GapMarking()
        self._zeros_are_fill: bool | None = None
        self._problem = f"{path} is damaged or cut short: copy it again, or leave it out"
        self._lock = threading.RLock()
        self._dataset: gdal.Dataset | None = None
        self._whole: Window | None = None
        self._outline: np.ndarray | None = None
        self._sample: np.ndarray | None = None

    def __getstate__(self) -> dict[str, object]:
        """A copy for another process opens and reads the file itself."""
        return {**vars(self), "_dataset": None, "_whole": None}

    @property
    def is_small(self) -> bool:
        return self.box.area <= SMALL_FRAME_PX

    def read(self, box: Box, reduction: int = 1) -> Window:
        """Return a box that lies inside the frame. The arrays may be shared, so the caller must not change them.

        A `reduction` above 1 averages square blocks of that side, and must divide the box's width and height.
        """
        with self._lock:
            if reduction > 1 and not self._has_overviews():
                return self._averaged(box, reduction)
            if not self.is_small or reduction > 1:
                return self._read(box, reduction)
            if self._whole is None:
                self._whole = self._read(self.box, 1)
                self._dataset = None
                self.sample()  # taken while the pixels are in memory, so that it needs no second read
            return Window(self._whole.values[box.slices], self._whole.valid[box.slices])

    def sample(self) -> np.ndarray:
        """Return a few values, with NaN for gaps. Saved fingerprints use them, so their places must never change."""
        with self._lock:
            if self._sample is None:
                block, size = Box(0, 0, 4 * SAMPLE_STEP_PX, 4 * SAMPLE_STEP_PX), (self.box.width, self.box.height)
                blocks = [block.moved(size[0] * across // 4, size[1] * down // 4) for across, down in SAMPLE_PLACES]
                self._sample = self._values_in(blocks, SAMPLE_STEP_PX)
                if np.isfinite(self._sample).sum() < LEAST_SAMPLES:  # the data lie along an edge
                    tops = [size[1] * (2 * n + 1) // (2 * SPARE_ROWS) for n in range(SPARE_ROWS)]
                    rows = [Box(0, top, size[0], top + 1) for top in tops]
                    self._sample = self._values_in(rows, -(-size[0] // SPARE_COLUMNS))
            return self._sample

    def _values_in(self, boxes: list[Box], step: int) -> np.ndarray:
        """Return every `step`th value of these boxes, with NaN for gaps. If the file was closed, it is closed again."""
        dataset = self._dataset
        try:
            windows = [self.read(box & self.box) if self._whole else self._read(box & self.box, 1) for box in boxes]
        finally:
            self._dataset = dataset
        picked = [(window.valid[::step, ::step], window.values[::step, ::step]) for window in windows]
        return np.concatenate([np.where(valid, values.astype(float), np.nan).ravel() for valid, values in picked])

    def require_last_pixel(self) -> None:
        """Raise InputError if the file is truncated. Opening it does not show that."""
        with failing_as(self._problem):
            dataset = gdal.Open(str(self._path))
            dataset.GetRasterBand(self._number).ReadRaster(self.box.width - 1, self.box.height - 1, 1, 1)

    def release(self) -> None:
        """Close the file and free the memory. A later read opens it again."""
        with self._lock:
            self._dataset = self._whole = None

    def scan(self, box: Box, feedback: Feedback) -> Iterator[Window]:
        """Yield the whole of a box, strip by strip."""
        for strip in box.tiles(box.width, max(SCAN_PX // box.width, 1)) if box.area else []:
            feedback.check()
            yield self.read(strip)

    def value_range(self, box: Box, feedback: Feedback) -> tuple[float, float] | None:
        """Return the least and the greatest valid value in a box, or None if there is none."""
        ends = []
        for window in self.scan(box, feedback):
            values = window.values if window.valid.all() else window.values[window.valid]
            if values.size:
                ends += [values.min().item(), values.max().item()]
        return (min(ends), max(ends)) if ends else None

    def _has_overviews(self) -> bool:
        with failing_as(self._problem):
            # Overviews average a fill value that the file does not declare into its neighbours.
            return bool(self._band().GetOverviewCount()) and self._marking.fill is None and not self._marking.ranges

    def _band(self) -> gdal.Band:
        self._dataset = self._dataset or gdal.Open(str(self._path))
        return self._dataset.GetRasterBand(self._number)

    def _averaged(self, box: Box, reduction: int) -> Window:
        """Average blocks strip by strip, which is faster than GDAL. A block needs half of its pixels valid."""
        means, seen = [], []
        for strip in box.tiles(box.width, max(SCAN_PX // box.width // reduction, 1) * reduction):
            window, size = self._read(strip, 1), (strip.width // reduction, strip.height // reduction)
            is_whole, kind = bool(window.valid.all()), np.promote_types(window.values.dtype, np.float32)
            values = (window.values if is_whole else np.where(window.valid, window.values, 0)).astype(kind)
            mean = cv2.resize(values, size, interpolation=cv2.INTER_AREA)
            share = (
                np.ones_like(mean)
                if is_whole
                else cv2.resize(window.valid.astype(np.float32), size, interpolation=cv2.INTER_AREA)
            )
            means.append(mean / np.maximum(share, 1e-6))
            seen.append(share >= 0.5)
        return Window(np.concatenate(means), np.concatenate(seen))

    def _read(self, box: Box, reduction: int) -> Window:
        size = box.left, box.top, box.width, box.height, box.width // reduction, box.height // reduction
        with failing_as(self._problem):
            band = self._band()
            values = band.ReadAsArray(*size, resample_alg=gdal.GRIORA_Average)
            if values is None:
                raise InputError(f"{self._problem}.")
            if values.dtype == np.uint8 and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
                values = values.view(np.int8)
            if values.dtype == np.float16:
                values = values.astype(np.float32)
            valid, marking, flags = gaps.is_number(values), self._marking, band.GetMaskFlags()
            has_own_mask = flags != gdal.GMF_ALL_VALID and not (flags & gdal.GMF_ALPHA and marking.has_false_alpha)
            if flags == gdal.GMF_NODATA and values.dtype.kind == "u" and reduction == 1:
                valid = values != band.GetNoDataValue()  # GDAL's mask would read the band a second time
            elif has_own_mask:
                valid &= band.GetMaskBand().ReadAsArray(*size) > 0
            if marking.mask_band and self._dataset:
                valid &= self._dataset.GetRasterBand(marking.mask_band).ReadAsArray(*size) > 0
            for low, high in marking.ranges:
                valid &= (values < low) | (values > high)
            if marking.fill is not None:
                valid &= values != marking.fill
            # Zeros are gaps in a border around the data, in the wedges between scans, and in rows that were lost.
            zeros, marks_gaps = (values == 0) & valid, has_own_mask or bool(marking.mask_band)
            zeros_are_data = marking.zeros_are_data or (marks_gaps and values.dtype.kind == "f")  # a processed product
            if zeros.any() and not zeros_are_data:
                if not marks_gaps:
                    whole = values if box == self.box and reduction == 1 else None
                    border = gaps.outside(self._data_outline(band, whole), *gaps.sample_positions(box, values.shape))
                    valid &= ~(
                        zeros if (zeros & ~border).any() and self._has_scan_gaps(band, whole) else zeros & border
                    )
                for row in np.flatnonzero((zeros | ~valid).all(1) & zeros.any(1)):
                    if box.width == self.box.width or self._is_lost_row(band, box.top + int(row) * reduction):
                        valid[row] = False
        return Window(values, valid)

    def _is_lost_row(self, band: gdal.Band, row: int) -> bool:
        """Return whether a whole row is zeros and gaps, as it is when a satellite's downlink drops data."""
        line = band.ReadAsArray(0, row, self.box.width, 1)
        return not line[gaps.is_number(line) & (line != band.GetNoDataValue())].any()

    def _has_scan_gaps(self, band: gdal.Band, whole: np.ndarray | None) -> bool:
        if self._zeros_are_fill is None:
            boxes = [self.box] if self.is_small else self.box.spread(OUTLINE_SIDE_PX // 2, 16)
            parts = (
                [whole]
                if whole is not None and self.is_small
                else (band.ReadAsArray(b.left, b.top, b.width, b.height) for b in boxes)
            )
            self._zeros_are_fill = any(map(gaps.has_scan_gaps, parts))
        return self._zeros_are_fill

    def _data_outline(self, band: gdal.Band, whole: np.ndarray | None) -> np.ndarray:
        if self._outline is None:
            if whole is not None and self.is_small:
                self._outline = gaps.data_outline(whole, 1)
            else:
                reduction = max(self.box.width, self.box.height) / OUTLINE_SIDE_PX
                width, height = (int(np.ceil(side / reduction)) for side in (self.box.width, self.box.height))
                self._outline = gaps.data_outline(band.ReadAsArray(buf_xsize=width, buf_ysize=height), reduction)
        return self._outline
