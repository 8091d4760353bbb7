"""The image pyramid of a band, and the warped image that samples it through a transform.

Each level of the pyramid halves the one before by averaging 2 x 2 pixels (Tanimoto and Pavlidis 1975). A level is read
only where, and when, it is needed. The warped image of a band I is

    W(xy) = I(prior(fit(xy) + cloud(xy) x cloud parallax))
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..geometry.rendered_positions import as_rendered
from ..geometry.robust_fitting import Fit
from ..geometry.transforms import IDENTITY, Transform
from ..io.raster.frames import Frame
from ..io.raster.masks import Mask
from ..io.raster.palette_pixels import matched_pixels
from ..kept import Kept, Shelf
from .detector_pattern import DetectorPattern
from .preprocessing import GAP, MASKED, SATURATED, USABLE, Detail, clean, filtered, square
from .sampling_grid import WHOLE_GRID_PX, SamplingGrid

PATCH_MARGIN_PX = 16  # lets the transform move between rounds without another read
ALIASING_ALLOWED = 1.25  # a patch is used until its pixels are this much coarser than the sampling grid's
# A Kaiser-windowed sinc of eight taps, which interpolates halfway between two pixels.
_HALFWAY = np.sinc(np.arange(-3.5, 4)) * np.kaiser(10, 4)[1:-1]
HALFWAY_TAPS = (_HALFWAY / _HALFWAY.sum()).astype(np.float32)
NEAR_WORKING = 0.55  # a frame that is a little coarser than the others of its mission still uses its working level
COARSE = 4  # levels from this one on are small, and every band of a cube is compared with the others on them
PART_PX = 512
LARGEST_HALF = 60_000.0  # that a float of half precision holds
UNMOVED = Fit("shift", IDENTITY, np.zeros(2), 0.0)  # the fit of an image that has not been matched yet


@dataclass(frozen=True, eq=False)
class SampledImage:
    """A band's values and pixel states at the positions of a sampling grid."""

    image: np.ndarray  # float32
    state: np.ndarray  # GAP, MASKED, SATURATED or USABLE

    @cached_property
    def valid(self) -> np.ndarray:
        return (self.state == USABLE).view(np.uint8)


def doubled(image: np.ndarray) -> np.ndarray:
    """Return a float32 image at twice the resolution, by sinc interpolation.

    Sampling this bilinearly is more accurate than OpenCV's cubic kernel, which is up to 0.05 px off, and faster.
    """
    one = np.ones(1, np.float32)
    height, width, *channels = image.shape
    finer = np.empty((2 * height, 2 * width, *channels), np.float32)
    finer[::2, ::2] = image
    finer[::2, 1::2] = cv2.sepFilter2D(image, -1, HALFWAY_TAPS, one, anchor=(3, 0))
    cv2.sepFilter2D(finer[::2], -1, one, HALFWAY_TAPS, dst=finer[1::2], anchor=(0, 3))
    return finer


@dataclass(frozen=True, eq=False)
class _Patch:
    """A rectangle of one level of the pyramid."""

    box: Box
    reduction: int  # the side of one of its pixels, in the frame's pixels; a power of two
    image: np.ndarray
    state: np.ndarray

    def halved(self) -> _Patch:
        height, width = (max(side // 2, 1) for side in self.image.shape)
        image = cv2.resize(self.image[: 2 * height, : 2 * width], (width, height), interpolation=cv2.INTER_AREA)
        # Only the first halving keeps every gap, or scattered holes would swallow the coarse levels.
        state = cv2.erode(self.state, square(2), anchor=(0, 0)) if self.reduction == 1 else self.state
        return _Patch(self.box, 2 * self.reduction, image, state[: 2 * height : 2, : 2 * width : 2].copy())

    @property
    def size_bytes(self) -> int:
        return self.image.nbytes + self.state.nbytes

    def around(self, box: Box) -> _Patch:
        """Return the part of a whole level that sampling within a box of the frame's pixels needs."""
        side, height, width = self.reduction, *self.image.shape
        cells = Box(box.left // side, box.top // side, box.right // side, box.bottom // side)
        cells = cells.grown(len(HALFWAY_TAPS)) & Box(0, 0, width, height)
        window = Box(side * cells.left, side * cells.top, side * cells.right, side * cells.bottom)
        return _Patch(window, side, self.image[cells.slices], self.state[cells.slices])

    def sample(self, x: np.ndarray, y: np.ndarray, finer: Callable[[], np.ndarray] | None) -> SampledImage:
        """`finer` returns the doubled image, if that is to be sampled."""
        col, row = (
            (axis - (start - 0.5 + self.reduction / 2)) / self.reduction if start or self.reduction > 1 else axis
            for axis, start in ((x, self.box.left), (y, self.box.top))
        )
        if window := self._own_pixels(col, row):
            return SampledImage(self.image[window].copy(), self.state[window].copy())
        col, row = (np.ascontiguousarray(axis) for axis in np.broadcast_arrays(col, row))
        state = cv2.remap(self.state, col, row, cv2.INTER_NEAREST)
        image, col, row = (finer(), 2 * col, 2 * row) if finer else (self.image, col, row)
        return SampledImage(cv2.remap(image, col, row, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE), state)

    def _own_pixels(self, col: np.ndarray, row: np.ndarray) -> tuple[slice, slice] | None:
        """Return the window of the patch whose pixels lie exactly at the positions, as a reference's do, or None."""
        if col.shape[0] != 1 or row.shape[1] != 1:
            return None
        down, across = (slice(int(axis.flat[0]), int(axis.flat[0]) + axis.size) for axis in (row, col))
        height, width = self.image.shape
        is_own = np.array_equal(row[:, 0], np.arange(height)[down]) and np.array_equal(col[0], np.arange(width)[across])
        return (down, across) if is_own else None


class ImagePyramid:
    """One band at every resolution, cached in patches.

    Values are scaled so that most lie between 0 and 1, which makes matching independent of the data type.
    """

    def __init__(self, frame: Frame, mask: Mask | None = None, *, working: int = 0) -> None:
        """A frame of a mission has a `working` level, on which most of its matching is done.

        That level is kept through all passes, in half precision. No window of a finer one is kept, so that nothing
        depends on the order in which threads come to the frame.
        """
        self.frame, self._mask = frame, mask
        self.pattern: DetectorPattern | None = None
        self._strength = 1.0
        self._lock, self._kept, area = threading.RLock(), Kept(), frame.grid.box.area
        # A large frame is read whole at this level, and a small one at the finest.
        self._overview = 1 if frame.pixels.is_small else 2 ** max(math.ceil(math.log2(area / WHOLE_GRID_PX / 2) / 2), 1)
        self._working = working and max(working, self._overview)
        self._shelf = Shelf.PASSING if working else Shelf.MEMORY
        self._has_overview = frame.pixels.is_small or bool(self._working)
        self._patches: list[_Patch] = []  # the windows of a large frame
        self.levels: tuple[float, float] | None = None  # the dark level and the span, once something is sampled

    def __getstate__(self) -> dict[str, object]:
        """A copy for another process has no patches yet."""
        return {**vars(self), "_patches": []}

    @property
    def is_constant(self) -> bool:
        """Whether all the pixels that have been read so far have one value."""
        return self.levels is None

    def release(self) -> None:
        """Free the cached patches. They are read again if they are needed."""
        with self._lock:
            self._patches = []
            self._kept.clear()

    def counts(self) -> np.ndarray:
        """Return all of a small frame in its file's own values, with hot pixels and gaps repaired."""
        image = self._level(1).image
        low, span = self.levels or (0.0, 1.0)
        return np.asarray(image * np.float32(span) + np.float32(low))

    def leave_out(self, pattern: DetectorPattern, strength: float = 1.0) -> None:
        """Take a detector's pattern out of everything that is sampled from now on, if the frame is of its size."""
        if pattern.pixels.shape == (self.frame.grid.height, self.frame.grid.width):
            self.release()
            self.pattern, self._strength, self._working = pattern, strength, min(self._working, 1)

    def with_own_cache(self) -> ImagePyramid:
        """Return a pyramid whose patches are freed with it, if the frame is large, and otherwise this one.

        Without it, a search through all of a large frame would cache the whole frame.
        """
        if self.frame.pixels.is_small or self._working:
            return self
        twin = ImagePyramid(self.frame, self._mask)
        twin.levels, twin._kept, twin._has_overview = self.levels, self._kept, self._has_overview
        return twin

    def sample(
        self, grid: SamplingGrid, x: np.ndarray, y: np.ndarray, spacing_px: float, *, exact: bool
    ) -> SampledImage:
        """Sample the band at the columns `x` and rows `y`, one position for each sample of `grid`.

        The positions lie about `spacing_px` apart in the band, which selects the level. `exact` interpolates with a
        sinc, as sub-pixel matching needs, instead of bilinearly.
        """
        reduction = 2 ** max(int(np.log2(spacing_px * ALIASING_ALLOWED)), 0)
        if spacing_px > NEAR_WORKING * self._working:
            reduction = max(reduction, self._working)
        x, y = (np.asarray(axis, np.float32) for axis in (x, y))
        if np.isnan(x.min()):  # an inverse transform has failed there
            x, y = (np.nan_to_num(axis, nan=-PATCH_MARGIN_PX * reduction) for axis in (x, y))
        level = self._level(reduction) if self._has_overview and reduction >= self._overview else None
        if level and not (exact and level.image.size > WHOLE_GRID_PX):
            sample = level.sample(x, y, partial(self._doubled, reduction) if exact else None)
        else:  # a large level is doubled in parts, since that takes four times its memory
            sample = SampledImage(np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.uint8))
            x, y = (np.broadcast_to(axis, grid.shape) for axis in (x, y))
            for block in [part for each in grid.blocks for part in (each.tiles(PART_PX, PART_PX) if level else [each])]:
                cols, rows = x[block.slices], y[block.slices]
                box = Box.around(np.array([[cols.min(), rows.min()], [cols.max(), rows.max()]])) & self.frame.grid.box
                if min(box.width, box.height) >= reduction:
                    patch = level.around(box) if level else self._patch(box, reduction)
                    part = patch.sample(cols, rows, partial(doubled, patch.image) if exact else None)
                    sample.image[block.slices], sample.state[block.slices] = part.image, part.state
        grid.hide_seams(sample.state)
        return sample

    def _level(self, reduction: int) -> _Patch:
        """Return a whole level."""
        with self._lock:
            if not (patch := self._kept.get(reduction)):
                if reduction == self._working:
                    patch = self._working_level()
                elif reduction == self._overview:
                    patch = self._read(self.frame.grid.box, reduction)
                else:
                    patch = self._level(reduction // 2).halved()
                is_coarse = not self._working and reduction >= COARSE * self._overview
                self._kept.put(reduction, patch, patch.size_bytes, self._shelf, is_lasting=is_coarse)
            return patch

    def _working_level(self) -> _Patch:
        if not (packed := self._kept.get("packed")):
            patch = self._read(self.frame.grid.box, self._working)
            image = np.clip(patch.image, -LARGEST_HALF, LARGEST_HALF).astype(np.float16)
            packed = replace(patch, image=image)
            self._kept.put("packed", packed, packed.size_bytes, is_lasting=True)
        return replace(packed, image=packed.image.astype(np.float32))

    def _doubled(self, reduction: int) -> np.ndarray:
        with self._lock:
            if (finer := self._kept.get(("doubled", reduction))) is None:
                finer = doubled(self._level(reduction).image)
                self._kept.put(("doubled", reduction), finer, finer.nbytes, self._shelf)
            return finer

    def _patch(self, box: Box, reduction: int) -> _Patch:
        """Return a patch of a large frame that covers a box, from the cache if possible."""
        if self._working:
            return self._read(box, reduction)
        with self._lock:
            if reduction >= self._overview and (self._has_overview or box.area > self.frame.grid.box.area / 4):
                self._has_overview = True  # one read serves all the coarse levels
                return self._level(reduction)
            covering = [patch for patch in self._patches if patch.reduction <= reduction and patch.box & box == box]
            if not covering:
                self._patches.append(self._read(box, reduction))
            patch = max(covering or self._patches[-1:], key=lambda patch: patch.reduction)
            while patch.reduction < reduction:
                patch = patch.halved()
                self._patches.append(patch)
            return patch

    def _read(self, box: Box, reduction: int) -> _Patch:
        if self._working and not self.levels and reduction != self._working:
            self._level(self._working)  # the levels are always those of this one
        box = box.grown(PATCH_MARGIN_PX * reduction) & self.frame.grid.box
        whole = replace(box, right=box.right - box.width % reduction, bottom=box.bottom - box.height % reduction)
        window = matched_pixels(self.frame).read(whole, reduction)
        levels = self.levels or value_range_of(
            window.values.ravel() if window.valid.all() else window.values[window.valid]
        )
        self.levels = levels
        low, span = levels or (0.0, 1.0)
        values = window.values if window.valid.all() else np.where(window.valid, window.values, low)
        # Wide types lose the dark level before they are narrowed to float32, which keeps their precision.
        image = (values - low if values.itemsize > 2 else values.astype(np.float32) - np.float32(low)) / span
        image, state = clean(image.astype(np.float32, copy=False), window.valid)
        if self.pattern:  # only a small frame has one, and that is read whole
            image = (image + np.float32(low / span)) / self.pattern.gain(self._strength) - np.float32(low / span)
            state[self.pattern.is_dust & (state == USABLE)] = SATURATED
        if self._mask:
            state[self._mask(whole, reduction) & (state != GAP)] = MASKED
        return _Patch(box, reduction, image, state)


def value_range_of(values: np.ndarray) -> tuple[float, float] | None:
    """Return the 1st percentile of some pixels and the span up to their 99th, or None if they are all equal."""
    if not values.size or values.min() == values.max():
        return None
    low, high = np.percentile(values[:: values.size // 20_000 + 1].astype(float), [1, 99]).tolist()
    return low, (high - low) or float(values.max()) - float(values.min())


@dataclass(frozen=True, eq=False)
class WarpedImage:
    """A band, with the best estimate so far of where it lies.

    A position on the reference goes through `fit`, which matching improves, and then through `prior`, the first guess.
    """

    source: ImagePyramid
    prior: Transform = IDENTITY
    fit: Fit = UNMOVED
    detail: Detail = Detail.ALL
    max_shift_px: float | None = None  # how far from the prior the searches may look

    @property
    def transform(self) -> Transform:
        return self.fit.transform.then(self.prior)

    def sample(self, grid: SamplingGrid, cloud: np.ndarray | None = None, *, exact: bool = False) -> SampledImage:
        """Resample the band onto a grid. `cloud` is 1 where the cloud's parallax is added, and 0 on the ground."""
        cols, rows = grid.cols.astype(np.float32)[None], grid.rows.astype(np.float32)[:, None]
        x, y = self.fit.transform.at(cols, rows)
        if cloud is not None and self.fit.cloud_parallax.any():
            x, y = x + cloud * float(self.fit.cloud_parallax[0]), y + cloud * float(self.fit.cloud_parallax[1])
        if not self.prior.is_identity:
            x, y = self.prior.at(x, y)
        sample = self.source.sample(grid, x, y, grid.step * self.transform.scale(grid.region.centre), exact=exact)
        if (hidden := self.transform.hidden(cols, rows)) is not None:
            sample.state[hidden & (sample.state != GAP)] = MASKED
        return sample if self.detail == Detail.ALL else SampledImage(*filtered(sample.image, sample.state, self.detail))

    def as_rendered(self) -> WarpedImage:
        """Return the image as the renderer draws it. That is also much faster to sample through an inverse."""
        return WarpedImage(self.source, as_rendered(self.transform), detail=self.detail)

    def with_own_cache(self) -> WarpedImage:
        return replace(self, source=self.source.with_own_cache())

    def footprint(self) -> Box:
        """Return the box around the band, in the reference's pixels."""
        return Box.around(self.transform.smooth_inverse()(self.source.frame.grid.box.lattice(3)))

    def evaluation_points(self, region: Box) -> np.ndarray:
        """Return positions spread over the part of a region that the band covers."""
        xy = region.lattice(14)
        covered = self.source.frame.grid.box.holds(self.transform(xy))
        return xy[covered] if covered.sum() >= 4 else xy
