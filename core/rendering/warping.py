"""One tile of one frame, resampled from the window of the file that it needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.boxes import Box
from ..geometry.transforms import Chain, Inverse, Pair, Transform
from ..io.frames import Frame
from ..io.pixels import Window
from .kernels import PHASES, REACH_PX, antialias_reach, antialiased, interpolate

ANTIALIAS_FROM = 1.4  # source pixels for each output pixel
ANTIALIAS_SIGMA = 0.35  # in output pixels: close to averaging over each
FAR_PX = 1e9
LATTICE_PX = 8  # a lens departs from a straight line by about 0.001 px over this


@dataclass(frozen=True, eq=False)
class Sampling:
    """Where a tile's pixels lie in a box of a frame."""

    box: Box
    col: np.ndarray
    row: np.ndarray
    kernel: str
    sigma_px: float

    def read(self, frame: Frame) -> Window:
        window = frame.pixels.read(self.box)
        return Window(window.values.astype(np.promote_types(frame.dtype, np.float32)), window.valid)

    def resample(self, window: Window) -> Window:
        values = antialiased(window.values, window.valid, self.sigma_px) if self.sigma_px else window.values
        return Window(*interpolate(values, np.ascontiguousarray(window.valid), self.col, self.row, self.kernel))


def sampling(frame: Box, transform: Transform, tile: Box, kernel: str, scale: float) -> Sampling | None:
    """None if the frame misses the tile. `scale` is source pixels for each output pixel."""
    x, y = (np.rint(np.clip(axis, -FAR_PX, FAR_PX) * PHASES) for axis in _positions(transform, tile))
    sigma_px = ANTIALIAS_SIGMA * np.sqrt(scale**2 - 1) if scale > ANTIALIAS_FROM and kernel != "nearest" else 0.0
    reached = Box.around(np.array([[x.min(), y.min()], [x.max(), y.max()]]) / PHASES)
    if not (reached & frame).area:
        return None
    box = reached.grown(REACH_PX[kernel] + 1 + antialias_reach(sigma_px)) & frame
    if not (sigma_px or (x[0] % PHASES).any() or (x % PHASES).any() or (y % PHASES).any()):
        kernel = "nearest"  # whole pixels are copied, bit for bit
    col, row = (
        np.broadcast_to((axis - start * PHASES) / PHASES, (tile.height, tile.width)).astype(np.float32, order="C")
        for axis, start in ((x, box.left), (y, box.top))
    )
    return Sampling(box, col, row, kernel, sigma_px)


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

    x, y = np.broadcast_arrays(*transform.at(cols[None], rows[:, None]))
    return filled(x), filled(y)


def warp_tile(frame: Frame, transform: Transform, tile: Box, kernel: str, scale: float) -> Window | None:
    """Float values, or None if the frame misses the tile."""
    found = sampling(frame.grid.box, transform, tile, kernel, scale)
    return found.resample(found.read(frame)) if found else None
