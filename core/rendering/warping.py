"""One tile of one frame, resampled from the window of the file that it needs."""

from __future__ import annotations

import numpy as np

from ..geometry.boxes import Box
from ..geometry.transforms import Transform
from ..io.frames import Frame
from ..io.pixels import Window
from .kernels import PHASES, REACH_PX, antialias_reach, antialiased, interpolate

ANTIALIAS_FROM = 1.4  # source pixels for each output pixel
ANTIALIAS_SIGMA = 0.35  # in output pixels: close to averaging over each
FAR_PX = 1e9


def warp_tile(frame: Frame, transform: Transform, tile: Box, kernel: str, scale: float) -> Window | None:
    """Float values, or None if the frame misses the tile. `scale` is source pixels for each output pixel."""
    x, y = transform.at(np.arange(tile.left, tile.right, 1.0)[None], np.arange(tile.top, tile.bottom, 1.0)[:, None])
    x, y = (np.rint(np.clip(axis, -FAR_PX, FAR_PX) * PHASES) for axis in (x, y))
    sigma_px = ANTIALIAS_SIGMA * np.sqrt(scale**2 - 1) if scale > ANTIALIAS_FROM and kernel != "nearest" else 0.0
    reached = Box.around(np.array([[x.min(), y.min()], [x.max(), y.max()]]) / PHASES)
    if not (reached & frame.grid.box).area:
        return None
    box = reached.grown(REACH_PX[kernel] + 1 + antialias_reach(sigma_px)) & frame.grid.box
    window = frame.pixels.read(box)
    values = window.values.astype(np.promote_types(frame.dtype, np.float32))
    if sigma_px:
        values = antialiased(values, window.valid, sigma_px)
    elif not ((x[0] % PHASES).any() or (x % PHASES).any() or (y % PHASES).any()):
        kernel = "nearest"  # whole pixels are copied, bit for bit
    col, row = (
        np.broadcast_to((axis - start * PHASES) / PHASES, (tile.height, tile.width)).astype(np.float32, order="C")
        for axis, start in ((x, box.left), (y, box.top))
    )
    return Window(*interpolate(values, np.ascontiguousarray(window.valid), col, row, kernel))
