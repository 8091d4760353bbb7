"""Reads one band's pixels window by window, and marks every kind of gap as invalid."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...feedback import Feedback
from ...geometry.block_means import block_means, valid_means
from ...geometry.boxes import Box
from ...kept import Kept, Shelf
from . import gaps
from .decoded_files import DecodedFile
from .gdal_environment import failing_as, gdal

SMALL_FRAME_PX = 6_000_000  # a band up to this size is read once, and kept
OUTLINE_SIDE_PX = 1024  # the outline of a large frame's data is found on an overview of this size
SCAN_PX = 4_000_000  # the size of a strip when a whole frame is read, which bounds the memory
COVERAGE_PX = 1024  # the edges of a file's data are sought in steps of this size
HAS_DATA = gdal.GDAL_DATA_COVERAGE_STATUS_DATA
ROW_GLANCE = 16  # only a row that shows nothing at every so many pixels is tested for being lost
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

    def __init__(
        self, path: Path, band: int, box: Box, marking: GapMarking | None = None, decoded: DecodedFile | None = None
    ) -> None:
        self._path, self._number, self.box, self._marking = path, band, box, marking or GapMarking()
        self.decoded = decoded  # if the file is best read from a copy
        self._zeros_are_fill: bool | None = None
        self._problem = f"{path} is damaged or cut short: copy it again, or leave it out"
        self._lock, self._kept = decoded.lock if decoded else threading.RLock(), Kept()
        self._outline: np.ndarray | None = None
        self._sample: np.ndarray | None = None

    @property
    def is_lossy(self) -> bool:
        """Whether compression has smeared the values, so that no single pixel can be told to be defective."""
        return bool(self.decoded and self.decoded.is_lossy)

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
            if not (whole := self._kept.get("whole")):
                whole = self._read(self.box, 1)
                self._kept.put("whole", whole, whole.values.nbytes + whole.valid.nbytes)
                self._kept.drop("file")
                self.sample()  # taken while the pixels are in memory, so that it needs no second read
            return Window(whole.values[box.slices], whole.valid[box.slices])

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
        was_open, is_held = self._kept.get("file"), self._kept.get("whole")
        try:
            windows = [self.read(box & self.box) if is_held else self._read(box & self.box, 1) for box in boxes]
        finally:
            if not was_open:
                self._kept.drop("file")
        picked = [(window.valid[::step, ::step], window.values[::step, ::step]) for window in windows]
        return np.concatenate([np.where(valid, values.astype(float), np.nan).ravel() for valid, values in picked])

    def data_box(self) -> Box:
        """Return a box around all the data. A sparse GeoTIFF or a VRT tells where it has none, without being read."""
        if self.is_small or self.decoded:
            return self.box
        with self._lock, failing_as(self._problem):
            dataset, box = self._file(), self.box
            band = dataset.GetRasterBand(self._number)

            def has_data(part: Box) -> bool:
                status = band.GetDataCoverageStatus(part.left, part.top, part.width, part.height, HAS_DATA)[0]
                return bool(status != gdal.GDAL_DATA_COVERAGE_STATUS_EMPTY)

            for side in ("left", "top", "right", "bottom"):
                strips = box.tiles(
                    *((COVERAGE_PX, box.height) if side in ("left", "right") else (box.width, COVERAGE_PX))
                )
                first = next(filter(has_data, strips if side in ("left", "top") else strips[::-1]), box)
                box = replace(box, **{side: getattr(first, side)})
        return box

    def require_last_pixel(self) -> None:
        """Raise InputError if the file is truncated. Opening it does not show that."""
        if self.decoded and self.decoded.ends_properly():
            return
        with failing_as(self._problem):
            dataset = gdal.Open(str(self._path))
            dataset.GetRasterBand(self._number).ReadRaster(self.box.width - 1, self.box.height - 1, 1, 1)

    def expect_only(self, box: Box | None) -> None:
        """Say that little beyond a box will be read before the release, so that no more of a picture need be kept."""
        if self.decoded and not (self.decoded.needed or self.is_small):  # a small frame is read whole in any case
            self.decoded.needed = box

    def release(self) -> None:
        """Close the file and free the memory. A later read opens it again."""
        with self._lock:
            self._kept.clear()
            if self.decoded:
                self.decoded.release()

    def scan(self, box: Box, feedback: Feedback) -> Iterator[Window]:
        """Yield the whole of a box, strip by strip."""
        self._expect(box)
        for strip in box.tiles(box.width, max(SCAN_PX // box.width, 1)) if box.area else []:
            feedback.check()
            yield self.read(strip)

    def has_data(self, feedback: Feedback) -> bool:
        return bool(np.isfinite(self.sample()).any()) or any(each.valid.any() for each in self.scan(self.box, feedback))

    def value_range(self, box: Box, feedback: Feedback) -> tuple[float, float] | None:
        """Return the least and the greatest valid value in a box, or None if there is none."""
        ends = []
        for window in self.scan(box, feedback):
            values = window.values if window.valid.all() else window.values[window.valid]
            if values.size:
                ends += [values.min().item(), values.max().item()]
        return (min(ends), max(ends)) if ends else None

    def _has_overviews(self) -> bool:
        # Overviews average a fill value that the file does not declare into its neighbours.
        if (self.decoded and self.decoded.is_stream) or self._marking.fill is not None or self._marking.ranges:
            return False
        with failing_as(self._problem):
            dataset = self._file()
            return bool(dataset.GetRasterBand(self._number).GetOverviewCount())

    def _file(self) -> gdal.Dataset:
        return self._kept.get("file") or self._kept.put("file", gdal.Open(str(self._path)), 1, Shelf.OPEN_FILES)

    def _expect(self, box: Box) -> gdal.Dataset | None:
        """Return the file's decoded copy, if there is one, or if reading this box makes one worth while."""
        if not self.decoded:
            return None
        with self._lock, failing_as(self._problem):
            return self.decoded.copy(is_wanted_whole=2 * box.area > self.box.area)

    def _averaged(self, box: Box, reduction: int) -> Window:
        """Average blocks strip by strip, which is faster than GDAL. A block needs half of its pixels valid."""
        means, seen = [], []
        self._expect(box)
        for strip in box.tiles(box.width, max(SCAN_PX // box.width // reduction, 1) * reduction):
            window = self._read(strip, 1)
            if window.valid.all():
                means.append(block_means(window.values, reduction, may_round=self.is_lossy))
                seen.append(np.ones(means[-1].shape, bool))
            else:
                mean, share = valid_means(window.values, window.valid, reduction)
                means.append(mean)
                seen.append(share >= 0.5)
        return Window(np.concatenate(means), np.concatenate(seen))

    def _read(self, box: Box, reduction: int) -> Window:
        marking = self._marking
        with failing_as(self._problem):
            if self.decoded and self.decoded.is_plain and not marking.mask_band:
                values = self.decoded.values(self._number, box)
                valid, marks_gaps = gaps.is_number(values), False
            else:
                values, valid, marks_gaps = self._with_own_mask(box, reduction)
            for low, high in marking.ranges:
                valid &= (values < low) | (values > high)
            if marking.fill is not None:
                valid &= values != marking.fill
            zeros_are_data = marking.zeros_are_data or (marks_gaps and values.dtype.kind == "f")  # a processed product
            if not (zeros_are_data or (values.min() > 0 if values.dtype.kind == "u" else values.all())):
                self._mark_zeros(box, Window(values, valid), reduction, marks_gaps=marks_gaps)
        return Window(values, valid)

    def _with_own_mask(self, box: Box, reduction: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return the values, which of them are valid, and whether the file marks its gaps."""
        size = box.left, box.top, box.width, box.height, box.width // reduction, box.height // reduction
        dataset = (self._expect(box) if reduction == 1 else None) or self._file()
        band = dataset.GetRasterBand(self._number)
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
        if marking.mask_band:
            valid &= dataset.GetRasterBand(marking.mask_band).ReadAsArray(*size) > 0
        return values, valid, has_own_mask or bool(marking.mask_band)

    def _mark_zeros(self, box: Box, window: Window, reduction: int, *, marks_gaps: bool) -> None:
        """Zeros are gaps in a border around the data, in the wedges between scans, and in rows that were lost."""
        values, valid = window.values, window.valid
        whole = values if box == self.box and reduction == 1 and self.is_small else None
        if not (marks_gaps or (self.is_lossy and not len(self._data_outline(whole)))):
            zeros = (values == 0) & valid
            border = zeros & gaps.outside(self._data_outline(whole), *gaps.sample_positions(box, values.shape))
            valid &= ~(
                zeros if not self.is_lossy and (zeros & ~border).any() and self._has_scan_gaps(whole) else border
            )
        for row in np.flatnonzero(~((values[:, ::ROW_GLANCE] != 0) & valid[:, ::ROW_GLANCE]).any(1)).tolist():
            is_blank = valid[row].any() and not values[row][valid[row]].any()
            if is_blank and (box.width == self.box.width or self._is_lost_row(box.top + row * reduction)):
                valid[row] = False

    def _stored(self, box: Box, size: tuple[int, int] | None = None) -> tuple[np.ndarray, float | None]:
        """Return the values in a box as they are stored, or a lattice of so many of them, and the nodata value."""
        # A lattice may come from the file's overviews, so it would differ in a copy that is only sometimes there.
        is_stream = self.decoded and self.decoded.is_stream
        dataset = (self._expect(Box(0, 0, 0, 0)) if is_stream or not size else None) or self._file()
        band = dataset.GetRasterBand(self._number)
        return band.ReadAsArray(box.left, box.top, box.width, box.height, *(size or ())), band.GetNoDataValue()

    def _is_lost_row(self, row: int) -> bool:
        """Return whether a whole row is zeros and gaps, as it is when a satellite's downlink drops data."""
        line, nodata = self._stored(Box(0, row, self.box.width, row + 1))
        return not line[gaps.is_number(line) & (line != nodata)].any()

    def _has_scan_gaps(self, whole: np.ndarray | None) -> bool:
        if self._zeros_are_fill is None:
            boxes = [self.box] if self.is_small else self.box.spread(OUTLINE_SIDE_PX // 2, 16)
            parts = [whole] if whole is not None else (self._stored(box)[0] for box in boxes)
            self._zeros_are_fill = any(map(gaps.has_scan_gaps, parts))
        return self._zeros_are_fill

    def _data_outline(self, whole: np.ndarray | None) -> np.ndarray:
        if self._outline is None:
            if whole is not None:
                self._outline = gaps.data_outline(whole, 1)
            else:
                reduction = max(self.box.width, self.box.height) / OUTLINE_SIDE_PX
                width, height = (int(np.ceil(side / reduction)) for side in (self.box.width, self.box.height))
                self._outline = gaps.data_outline(self._stored(self.box, (width, height))[0], reduction)
        return self._outline
