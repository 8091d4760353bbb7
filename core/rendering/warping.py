"""Resample one tile of one band by inverse mapping (Wolberg, 1990).

Each output pixel p takes the value of the source at T(p), where the transform T leads from the output to the source.
Only the source window that a tile needs is read, and no pixel depends on how the output is cut into tiles.

If one output pixel covers s source pixels, and s is well above 1, the source is first blurred against aliasing, by a
Gaussian with sigma = ANTIALIAS_SIGMA * sqrt(s^2 - 1) source pixels.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..geometry.lattices import between_nodes, lattice_over
from ..geometry.pushbroom_model import ccds, is_scanner
from ..geometry.rendered_positions import LATTICE_PX, NODE_PHASES, is_drawn_from_lattice, rounded_nodes
from ..geometry.transforms import Pair, Projective, Transform
from ..io.raster.pixels import Window
from .kernels import (
    OPENCV,
    PHASES,
    REACH_PX,
    SINCS,
    antialias_reach,
    antialiased,
    by_columns,
    interpolate,
    opencv_maps,
    without_gaps,
)

ANTIALIAS_FROM = 1.4  # source pixels for each output pixel; below this the blur would be under 0.35 px
ANTIALIAS_SIGMA = 0.35  # in output pixels, which is close to averaging over each of them
FAR_PX = 1e9  # positions are clipped to this, because a homography is unbounded near its horizon
OUTSIDE_PX = -100.0  # further outside a source window than any kernel reaches
# A tile that needs a larger source window is halved, to bound memory and to stay within OpenCV's limit on a side.
LARGEST_WINDOW_PX, LONGEST_SIDE_PX = 1_000_000, 16_000
CCD_GAP_PX = 2  # ground that falls between two CCDs takes the edge column of the nearer one, up to this far from it
EXACT = 1e-11  # matrix entries that differ by less than this differ only by rounding
MOST_COLUMN_SLOPE = 0.02  # a faster change of shift between columns cuts the separable path into short runs


class Readable(Protocol):
    @property
    def box(self) -> Box: ...

    def read(self, box: Box) -> Window: ...


@dataclass(frozen=True, eq=False)
class Sampling:
    """The position of each pixel of a tile within `box`, the window of the source frame that the tile needs."""

    box: Box
    col: np.ndarray
    row: np.ndarray
    kernel: str
    sigma_px: float  # of the blur against aliasing, or 0 for none
    is_covered: np.ndarray  # whether each position lies within the window

    def resample(self, window: Window) -> Window:
        """Bytes stay bytes where there is nothing more to do than to interpolate them."""
        if self.kernel in OPENCV and not self.sigma_px and window.valid.all():
            return Window(without_gaps(window.values, self._maps, self.kernel), self.is_covered)
        values = (window if window.values.dtype.kind == "f" else as_floats(window)).values
        values = antialiased(values, window.valid, self.sigma_px) if self.sigma_px else values
        return Window(*interpolate(values, np.ascontiguousarray(window.valid), self.col, self.row, self.kernel))

    @cached_property
    def _maps(self) -> Pair:
        return opencv_maps(self.col, self.row, self.kernel)


def kernel_for(name: str, transforms: Iterable[Transform] = (), *, is_lossy: bool = False) -> str:
    """Return the kernel's name. `auto` is the published kaiser for a scanner, and otherwise the faster lanczos.

    A camera's JPEG has little of the finest detail, which alone the cubic kernel weakens, and that is faster again.
    """
    if name != "auto":
        return name
    return "kaiser" if any(map(is_scanner, transforms)) else "cubic" if is_lossy else "lanczos"


def as_floats(window: Window) -> Window:
    """Return a copy of the values as floats, with 0 at the gaps."""
    values = window.values.astype(np.promote_types(window.values.dtype, np.float32))
    if not window.valid.all():
        values[~window.valid] = 0
    return Window(values, window.valid)


def whole_shift(transform: Transform) -> tuple[int, int] | None:
    """Return the shift (columns, rows) if the transform only moves by whole pixels, and otherwise None.

    Such a band is copied bit for bit.
    """
    if not isinstance(transform, Projective):
        return None
    offset = np.rint(transform.matrix[:2, 2])
    misses = np.abs(transform.matrix - Projective.scaling(1, offset).matrix)
    return (int(offset[0]), int(offset[1])) if misses[:, :2].max() < EXACT and misses.max() < 0.5 / PHASES else None


def warp_tile(pixels: Readable, transform: Transform, tile: Box, kernel: str, scale: float) -> Window | None:
    """Return the resampled tile, or None if the frame misses it. `scale` is source pixels for each output pixel."""
    if shift := whole_shift(transform):
        inside = tile.moved(*shift) & pixels.box
        return _pasted(tile, [(inside.moved(-shift[0], -shift[1]), pixels.read(inside))]) if inside.area else None
    if len(parts := ccds(transform)) > 1:
        return _across_ccds(pixels, parts, tile, kernel, scale)
    return _warped(pixels, pixels.box, parts[0][0], tile, kernel, scale)


def _warped(
    pixels: Readable, frame: Box, transform: Transform, tile: Box, kernel: str, scale: float, slack_px: int = 0
) -> Window | None:
    """Resample from the part `frame` of the source alone. Its edge columns also serve up to `slack_px` beyond it."""
    if kernel in SINCS and _keeps_rows(transform):
        return _by_columns(pixels, frame, transform, tile, kernel, slack_px)
    found = sampling(frame, transform, tile, kernel, scale, slack_px)
    if found is None:
        return None
    longest_side_px = max(found.box.width, found.box.height, tile.width)
    if (found.box.area > LARGEST_WINDOW_PX or longest_side_px > LONGEST_SIDE_PX) and tile.area > 1:
        if tile.width > tile.height:
            halves = tile.tiles((tile.width + 1) // 2, tile.height)
        else:
            halves = tile.tiles(tile.width, (tile.height + 1) // 2)
        del found
        return _pasted(
            tile, [(half, _warped(pixels, frame, transform, half, kernel, scale, slack_px)) for half in halves]
        )
    return found.resample(as_floats(pixels.read(found.box)))


def sampling(
    frame: Box,
    transform: Transform,
    tile: Box,
    kernel: str,
    scale: float,
    slack_px: int = 0,
    is_wanted: np.ndarray | None = None,
) -> Sampling | None:
    """Return where the tile's pixels lie in the frame, or None if the frame misses the tile.

    A pixel that the frame cannot see, or that is not wanted, is put outside it, and so becomes nodata.
    """
    x, y, (left, top) = _positions(transform, tile)
    x, y = _pulled_into_frame(_rounded(x), frame.moved(-left, -top), slack_px), _rounded(y)
    is_unseen = _unseen(transform, tile, x)
    if is_wanted is not None and not is_wanted.all():
        is_unseen = ~is_wanted if is_unseen is None else is_unseen | ~is_wanted
    if is_unseen is None:
        ends = [(axis.min(), axis.max()) for axis in (x, y)]
    elif is_unseen.all():
        return None
    else:
        is_seen = (~is_unseen).view(np.uint8)
        x, y = (np.ascontiguousarray(np.broadcast_to(axis, is_seen.shape)) for axis in (x, y))
        ends = [cv2.minMaxLoc(axis, is_seen)[:2] for axis in (x, y)]
    sigma_px = ANTIALIAS_SIGMA * np.sqrt(scale**2 - 1) if scale > ANTIALIAS_FROM and kernel != "nearest" else 0.0
    reached = Box.around(np.array(ends, float).T).moved(left, top)
    if not (reached & frame).area:
        return None
    box = reached.grown(REACH_PX[kernel] + 1 + antialias_reach(sigma_px)) & frame
    col, row = (_tile_array(axis - start, tile) for axis, start in ((x, box.left - left), (y, box.top - top)))
    for axis in () if is_unseen is None else (col, row):
        np.copyto(axis, OUTSIDE_PX, where=is_unseen)
    if reached.grown(1) & frame != reached.grown(1):
        is_covered = (col >= -0.5) & (col < box.width - 0.5) & (row >= -0.5) & (row < box.height - 0.5)
    else:
        is_covered = np.ones(col.shape, bool) if is_unseen is None else ~is_unseen
    return Sampling(box, col, row, "nearest" if whole_shift(transform) else kernel, sigma_px, is_covered)


def _unseen(transform: Transform, tile: Box, x: np.ndarray) -> np.ndarray | None:
    """Mark the pixels that are hidden from the frame, or have no position `x` in it. None means that there are none."""
    hidden = transform.hidden(*_pixel_axes(tile))
    if np.isnan(x.min()):
        hidden = np.isnan(x) if hidden is None else hidden | np.isnan(x)
    return None if hidden is None else np.broadcast_to(hidden, (tile.height, tile.width))


def _pixel_axes(tile: Box) -> Pair:
    return np.arange(tile.left, tile.right, 1.0)[None], np.arange(tile.top, tile.bottom, 1.0)[:, None]


def _rounded(axis: np.ndarray) -> np.ndarray:
    """Round positions to the kernels' sub-pixel phases, so that every tiling gives the same values."""
    axis = axis * PHASES
    return np.multiply(np.rint(axis, out=axis), 1 / PHASES, out=axis)


def _pulled_into_frame(x: np.ndarray, frame: Box, slack_px: int) -> np.ndarray:
    """Move the columns that lie at most `slack_px` outside the frame onto its edge."""
    if not slack_px:
        return x
    inside = np.clip(x, frame.left - 0.5, frame.right - 0.5 - 1 / PHASES)
    return np.where(np.abs(x - inside) <= slack_px, inside, x)


def _tile_array(axis: np.ndarray, tile: Box) -> np.ndarray:
    shape = tile.height, tile.width
    return np.ascontiguousarray(axis if axis.shape == shape else np.broadcast_to(axis, shape).copy(), np.float32)


def _positions(transform: Transform, tile: Box) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    """Return the source position (x, y) of each pixel of the tile, from a pixel that is returned too.

    Chained and inverted transforms are slow to evaluate, so if they are smooth they are interpolated bilinearly from a
    lattice that all tiles share.
    """
    if not is_drawn_from_lattice(transform):
        x, y = (np.clip(axis, -FAR_PX, FAR_PX) for axis in transform.at(*_pixel_axes(tile)))
        return x, y, (0, 0)
    cols, rows = lattice_over(tile, LATTICE_PX)
    nodes = np.array(np.broadcast_arrays(*transform.at(cols[None], rows[:, None]), cols[None], rows[:, None])[:2])
    nodes = rounded_nodes(np.clip(nodes, -FAR_PX, FAR_PX))
    origin = np.rint(np.nan_to_num(nodes[:, len(rows) // 2, len(cols) // 2]))
    nodes -= origin[:, None, None]
    is_near = np.abs(nodes).max() * NODE_PHASES * LATTICE_PX**2 < 2**23
    x, y = (between_nodes(each, tile, LATTICE_PX) for each in nodes.astype(np.float32 if is_near else float))
    return x, y, (int(origin[0]), int(origin[1]))


def _keeps_rows(transform: Transform) -> bool:
    """Return whether all pixels of a column are shifted alike, and neighbouring columns nearly alike."""
    if not isinstance(transform, Projective):
        return False
    departures = np.abs(transform.matrix - np.eye(3))
    return bool(max(*departures[:, 1], *departures[2]) < EXACT and departures[:2, 0].max() < MOST_COLUMN_SLOPE)


def _by_columns(
    pixels: Readable, frame: Box, transform: Transform, tile: Box, kernel: str, slack_px: int
) -> Window | None:
    """Resample by the fast separable path, for a transform that passes `_keeps_rows`."""
    x, dy = np.broadcast_arrays(*map(_rounded, transform.at(np.arange(tile.left, tile.right, 1.0), np.zeros(1))))
    x = _pulled_into_frame(x, frame, slack_px)
    reached = Box.around(np.array([[x.min(), dy.min() + tile.top], [x.max(), dy.max() + tile.bottom - 1]]))
    if not (reached & frame).area:
        return None
    wanted = reached.grown(REACH_PX[kernel] + 1)
    box = wanted & frame
    window = as_floats(pixels.read(box))
    col, first_row = x - box.left, dy + (tile.top - box.top)
    smooth = partial(by_columns, col=col, first_row=first_row, height=tile.height, kernel=kernel)
    if box == wanted and window.valid.all():
        return Window(smooth(window.values), np.ones((tile.height, tile.width), bool))
    cols, rows = _tile_array(col, tile), _tile_array(first_row + np.arange(tile.height)[:, None], tile)
    return Window(*interpolate(window.values, np.ascontiguousarray(window.valid), cols, rows, kernel, smooth))


def _across_ccds(
    pixels: Readable, parts: list[tuple[Transform, float, float]], tile: Box, kernel: str, scale: float
) -> Window | None:
    """Resample a tile of a scanner with several CCDs, each given as (transform, first column, end column).

    Each output column comes from the one CCD in which it lies furthest from an edge, so that no kernel reaches
    across a CCD boundary.
    """
    cols, frame = np.arange(tile.left, tile.right, 1.0), pixels.box
    landed = [np.broadcast_to(part.at(cols, np.zeros(1))[0], cols.shape) for part, _, _ in parts]
    owners = np.argmax([np.minimum(x - first, end - 1 - x) for x, (_, first, end) in zip(landed, parts)], 0)
    found = []
    for owner in np.unique(owners).tolist():
        (part, first, end), own = parts[owner], np.flatnonzero(owners == owner) + tile.left
        ccd = Box(round(max(first, frame.left)), frame.top, round(min(end, frame.right)), frame.bottom)
        piece = Box(int(own[0]), tile.top, int(own[-1]) + 1, tile.bottom)
        window = _warped(pixels, ccd, part, piece, kernel, scale, CCD_GAP_PX) if ccd.area else None
        if window and (ccd.left == frame.left or ccd.right == frame.right):  # no slack at the frame's outer edges
            x = landed[owner][own[0] - tile.left : own[-1] + 1 - tile.left] + 0.5
            window = Window(window.values, window.valid & (x >= frame.left) & (x < frame.right))
        found.append((piece, window))
    return _pasted(tile, found)


def _pasted(tile: Box, pieces: list[tuple[Box, Window | None]]) -> Window | None:
    """Join parts into one tile. Return None if none of them has data."""
    found = [(box, window) for box, window in pieces if window]
    if not found or found[0][0] == tile:
        return found[0][1] if found else None
    whole = Window(
        np.zeros((tile.height, tile.width), found[0][1].values.dtype), np.zeros((tile.height, tile.width), bool)
    )
    for box, window in found:
        part = box.moved(-tile.left, -tile.top).slices
        whole.values[part], whole.valid[part] = window.values, window.valid
    return whole
