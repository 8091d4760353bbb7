"""One tile of one band, resampled from the window that it needs. No pixel depends on how the tiles are cut."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from ..geometry.boxes import Box
from ..geometry.pushbroom_model import ccds, is_scanner
from ..geometry.transforms import Chain, Inverse, Pair, Projective, Transform
from ..io.raster.pixels import Window
from .kernels import PHASES, REACH_PX, SINCS, antialias_reach, antialiased, by_columns, interpolate

ANTIALIAS_FROM = 1.4  # source pixels for each output pixel
ANTIALIAS_SIGMA = 0.35  # in output pixels: close to averaging over each
FAR_PX = 1e9
LATTICE_PX = 8  # a lens departs from a straight line by about 0.001 px over this
LARGEST_WINDOW_PX, LONGEST_SIDE_PX = 1_000_000, 16_000  # a tile that needs more is halved
JOINT_GAP_PX = 2  # ground that falls between two CCDs takes the nearer one's edge, up to this far from it
EXACT = 1e-11


class Readable(Protocol):
    @property
    def box(self) -> Box: ...

    def read(self, box: Box) -> Window: ...


@dataclass(frozen=True, eq=False)
class Sampling:
    """Where a tile's pixels lie in a box of a frame."""

    box: Box
    col: np.ndarray
    row: np.ndarray
    kernel: str
    sigma_px: float

    def resample(self, window: Window) -> Window:
        values = antialiased(window.values, window.valid, self.sigma_px) if self.sigma_px else window.values
        return Window(*interpolate(values, np.ascontiguousarray(window.valid), self.col, self.row, self.kernel))


def kernel_for(name: str, transforms: Iterable[Transform] = ()) -> str:
    """auto is the published kernel for a scanner, and the faster one for the rest."""
    return name if name != "auto" else "kaiser" if any(map(is_scanner, transforms)) else "lanczos"


def read_floats(pixels: Readable, box: Box) -> Window:
    window = pixels.read(box)
    return Window(window.values.astype(np.promote_types(window.values.dtype, np.float32)), window.valid)


def whole_shift(transform: Transform) -> tuple[int, int] | None:
    """If it only moves by whole pixels, which are then copied bit for bit."""
    if not isinstance(transform, Projective):
        return None
    offset = np.rint(transform.matrix[:2, 2])
    misses = np.abs(transform.matrix - Projective.scaling(1, offset).matrix)
    return (int(offset[0]), int(offset[1])) if misses[:, :2].max() < EXACT and misses.max() < 0.5 / PHASES else None


def warp_tile(pixels: Readable, transform: Transform, tile: Box, kernel: str, scale: float) -> Window | None:
    """None if the frame misses the tile. `scale` is source pixels for each output pixel."""
    if shift := whole_shift(transform):
        inside = tile.moved(*shift) & pixels.box
        return _pasted(tile, [(inside.moved(-shift[0], -shift[1]), pixels.read(inside))]) if inside.area else None
    if len(parts := ccds(transform)) > 1:
        return _across_joints(pixels, parts, tile, kernel, scale)
    return _warped(pixels, pixels.box, parts[0][0], tile, kernel, scale)


def _warped(
    pixels: Readable, frame: Box, transform: Transform, tile: Box, kernel: str, scale: float, slack: int = 0
) -> Window | None:
    """From the part `frame` alone, whose edge columns reach `slack` further."""
    if kernel in SINCS and _keeps_rows(transform):
        return _by_columns(pixels, frame, transform, tile, kernel, slack)
    found = sampling(frame, transform, tile, kernel, scale, slack)
    if found is None:
        return None
    if (
        found.box.area > LARGEST_WINDOW_PX or max(found.box.width, found.box.height, tile.width) > LONGEST_SIDE_PX
    ) and tile.area > 1:
        halves = tile.tiles(
            *((-(-tile.width // 2), tile.height) if tile.width > tile.height else (tile.width, -(-tile.height // 2)))
        )
        del found
        return _pasted(tile, [(half, _warped(pixels, frame, transform, half, kernel, scale, slack)) for half in halves])
    return found.resample(read_floats(pixels, found.box))


def sampling(frame: Box, transform: Transform, tile: Box, kernel: str, scale: float, slack: int = 0) -> Sampling | None:
    """None if the frame misses the tile."""
    x, y = (_rounded(axis) for axis in _positions(transform, tile))
    x = _held(x, frame, slack)
    sigma_px = ANTIALIAS_SIGMA * np.sqrt(scale**2 - 1) if scale > ANTIALIAS_FROM and kernel != "nearest" else 0.0
    reached = Box.around(np.array([[x.min(), y.min()], [x.max(), y.max()]]))
    if not (reached & frame).area:
        return None
    box = reached.grown(REACH_PX[kernel] + 1 + antialias_reach(sigma_px)) & frame
    col, row = (_filled(axis - start, tile) for axis, start in ((x, box.left), (y, box.top)))
    return Sampling(box, col, row, "nearest" if whole_shift(transform) else kernel, sigma_px)


def _rounded(axis: np.ndarray) -> np.ndarray:
    axis = np.clip(axis, -FAR_PX, FAR_PX)
    axis *= PHASES
    return np.multiply(np.rint(axis, out=axis), 1 / PHASES, out=axis)


def _held(x: np.ndarray, frame: Box, slack: int) -> np.ndarray:
    if not slack:
        return x
    inside = np.clip(x, frame.left - 0.5, frame.right - 0.5 - 1 / PHASES)
    return np.where(np.abs(x - inside) <= slack, inside, x)


def _filled(axis: np.ndarray, tile: Box) -> np.ndarray:
    return np.broadcast_to(axis, (tile.height, tile.width)).astype(np.float32, order="C")


def _positions(transform: Transform, tile: Box) -> Pair:
    """A chain is slow to follow pixel by pixel, so it is interpolated, from a lattice that all tiles share."""
    if not isinstance(transform, (Chain, Inverse)):
        return transform.at(np.arange(tile.left, tile.right, 1.0)[None], np.arange(tile.top, tile.bottom, 1.0)[:, None])
    cols, rows = (np.arange(s.start // LATTICE_PX, s.stop // LATTICE_PX + 2.0) * LATTICE_PX for s in tile.slices[::-1])
    shares = np.arange(LATTICE_PX) / LATTICE_PX
    down, across = tile.moved(-int(cols[0]), -int(rows[0])).slices

    def filled(nodes: np.ndarray) -> np.ndarray:
        lines = (nodes[:, :-1, None] + np.diff(nodes)[..., None] * shares).reshape(len(nodes), -1)[:, across]
        return (lines[:-1, None] + np.diff(lines, axis=0)[:, None] * shares[:, None]).reshape(-1, tile.width)[down]

    x, y, _, _ = np.broadcast_arrays(*transform.at(cols[None], rows[:, None]), cols[None], rows[:, None])
    return filled(x), filled(y)


def _keeps_rows(transform: Transform) -> bool:
    """Whether every pixel of a column is shifted alike, and its neighbours nearly so."""
    if not isinstance(transform, Projective):
        return False
    departures = np.abs(transform.matrix - np.eye(3))
    return bool(max(*departures[:, 1], *departures[2]) < EXACT and departures[:2, 0].max() < 0.02)


def _by_columns(
    pixels: Readable, frame: Box, transform: Transform, tile: Box, kernel: str, slack: int
) -> Window | None:
    x, dy = np.broadcast_arrays(*map(_rounded, transform.at(np.arange(tile.left, tile.right, 1.0), np.zeros(1))))
    x = _held(x, frame, slack)
    reached = Box.around(np.array([[x.min(), dy.min() + tile.top], [x.max(), dy.max() + tile.bottom - 1]]))
    if not (reached & frame).area:
        return None
    wanted = reached.grown(REACH_PX[kernel] + 1)
    box = wanted & frame
    window = read_floats(pixels, box)
    col, first_row = x - box.left, dy + (tile.top - box.top)
    smooth = partial(by_columns, col=col, first_row=first_row, height=tile.height, kernel=kernel)
    if box == wanted and window.valid.all():
        return Window(smooth(window.values), np.ones((tile.height, tile.width), bool))
    cols, rows = _filled(col, tile), _filled(first_row + np.arange(tile.height)[:, None], tile)
    return Window(*interpolate(window.values, np.ascontiguousarray(window.valid), cols, rows, kernel, smooth))


def _across_joints(
    pixels: Readable, parts: list[tuple[Transform, float, float]], tile: Box, kernel: str, scale: float
) -> Window | None:
    """Each column comes from one CCD, the one in which it lies deepest, so no kernel reaches over a joint."""
    cols, frame = np.arange(tile.left, tile.right, 1.0), pixels.box
    landed = [np.broadcast_to(part.at(cols, np.zeros(1))[0], cols.shape) for part, _, _ in parts]
    owners = np.argmax([np.minimum(x - first, end - 1 - x) for x, (_, first, end) in zip(landed, parts)], 0)
    found = []
    for owner in np.unique(owners).tolist():
        (part, first, end), own = parts[owner], np.flatnonzero(owners == owner) + tile.left
        ccd = Box(round(max(first, frame.left)), frame.top, round(min(end, frame.right)), frame.bottom)
        piece = Box(int(own[0]), tile.top, int(own[-1]) + 1, tile.bottom)
        window = _warped(pixels, ccd, part, piece, kernel, scale, JOINT_GAP_PX) if ccd.area else None
        if window and (ccd.left == frame.left or ccd.right == frame.right):  # the frame's own edges reach no further
            x = landed[owner][own[0] - tile.left : own[-1] + 1 - tile.left] + 0.5
            window = Window(window.values, window.valid & (x >= frame.left) & (x < frame.right))
        found.append((piece, window))
    return _pasted(tile, found)


def _pasted(tile: Box, pieces: list[tuple[Box, Window | None]]) -> Window | None:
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
