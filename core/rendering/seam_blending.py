"""One tile of a camera mosaic, from the frames that its seamlines give it to.

Each frame has a share, which is 1 between its seamlines and falls to 0 just across them. A frame is resampled only
where that is above 0. The bands of one file share their positions, and those of one shot their weights, so these are
found once for each tile. Tone is corrected after resampling, which touches half as many pixels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..geometry.boxes import Box
from ..geometry.lattices import cell_centres, from_cells
from ..geometry.transforms import Pair, Transform
from ..io.raster.pixels import Window
from .layers import BlendedFrame, SeamShare
from .warping import Sampling, as_floats, sampling

MOST_TRIED_PX = 20_000  # so many gaps within a frame's outline are more than the outline's own error
TONE_CELLS = 100  # across a frame: the correction is computed for each, and interpolated
TONE_CELL_PX = (4, 32)  # the least and the greatest side of one


@dataclass(frozen=True, eq=False)
class _Placed:
    """Where one frame's part of a tile lies in the frame."""

    where: Sampling
    cells: Pair  # the columns and the rows of the cells of tone
    cell_px: int


@dataclass(frozen=True, eq=False)
class Tile:
    """A box of the mosaic, with what its bands have in common."""

    box: Box
    is_outside: np.ndarray | None = None  # of the boundary
    shares: dict[SeamShare, tuple[Box, np.ndarray]] = field(default_factory=dict)
    placed: dict[tuple[SeamShare, Transform, Box, str], _Placed | None] = field(default_factory=dict)
    fillers: dict[tuple[bytes, Transform, Box], bool] = field(default_factory=dict)

    def able_to_fill(self, layers: Sequence[BlendedFrame], is_filled: np.ndarray) -> list[BlendedFrame]:
        """Return the layers that see any of the other pixels. Mostly those lie beyond the rim, and none does."""
        if is_filled.all():
            return []
        gaps = np.packbits(is_filled).tobytes()
        for layer in layers:
            if (key := (gaps, layer.transform, layer.frame.grid.box)) not in self.fillers:
                rows, cols = np.divmod(np.flatnonzero(layer.reached(~is_filled, self.box)), self.box.width)
                xy = np.column_stack([cols + self.box.left, rows + self.box.top])
                self.fillers[key] = len(xy) > MOST_TRIED_PX or bool(len(xy) and key[2].holds(layer.transform(xy)).any())
        return [layer for layer in layers if self.fillers[gaps, layer.transform, layer.frame.grid.box]]


def along_seams(
    layers: Sequence[BlendedFrame], tile: Tile, kernel: str, *, is_feathered: bool
) -> tuple[Window, list[BlendedFrame]]:
    """Return what one band's frames supply within their shares, and the frames that supply anything.

    Unless it `is_feathered`, a pixel is that of the largest share. A defect is not filled from another frame here,
    which may show something else where things are tall.
    """
    found = [(layer, *own) for layer in layers if layer.share and (own := _supplied(layer, layer.share, tile, kernel))]
    used = [layer for layer, *_ in found]
    if len(found) == 1 and found[0][1] == tile.box:
        return found[0][3], used
    dtype = np.result_type(np.float32, *{layer.frame.dtype for layer in layers})
    total, weights = np.zeros((2, tile.box.height, tile.box.width), dtype)
    for _, box, share, warped in found:
        part, weight = box.moved(-tile.box.left, -tile.box.top).slices, share * warped.valid
        if is_feathered:
            total[part] += weight * warped.values
            weights[part] += weight
        else:
            np.copyto(total[part], warped.values, where=weight > weights[part])
            np.maximum(weights[part], weight, out=weights[part])
    is_filled = weights > 0
    return Window(np.divide(total, weights, out=total, where=is_filled) if is_feathered else total, is_filled), used


def _supplied(layer: BlendedFrame, seams: SeamShare, tile: Tile, kernel: str) -> tuple[Box, np.ndarray, Window] | None:
    """Return a frame's part of a tile, with its weights and its balanced values there, or None if it has none."""
    if not (seams.box & tile.box).area:
        return None
    if seams not in tile.shares:
        tile.shares[seams] = seams.within(tile.box)
    (box, share), frame = tile.shares[seams], layer.frame
    if (key := (seams, layer.transform, frame.grid.box, kernel)) not in tile.placed:
        tile.placed[key] = _placed(layer, box, share, tile, kernel)
    if not (placed := tile.placed[key]):
        return None
    frame.pixels.expect_only(layer.needed)
    raw = frame.pixels.read(placed.where.box)
    if not frame.pixels.is_lossy:  # a JPEG's bytes are far coarser than what rounding them once more adds
        raw = as_floats(raw)
        if not frame.info.role.is_coded:
            layer.survey.mend(raw.values, placed.where.box)
    warped = placed.where.resample(raw)
    if not warped.valid.any():
        return None
    values = layer.tone.at_places(
        as_floats(warped).values, *placed.cells, frame.grid.box, lambda cells: from_cells(cells, box, placed.cell_px)
    )
    return box, share, Window(values, warped.valid)


def _placed(layer: BlendedFrame, box: Box, share: np.ndarray, tile: Tile, kernel: str) -> _Placed | None:
    is_wanted = share > 0
    if tile.is_outside is not None:
        is_wanted &= ~tile.is_outside[box.moved(-tile.box.left, -tile.box.top).slices]
    frame = layer.frame.grid.box
    if not (is_wanted.any() and (where := sampling(frame, layer.transform, box, kernel, layer.scale, 0, is_wanted))):
        return None
    cell_px = int(np.clip(np.sqrt(frame.area) / layer.scale / TONE_CELLS, *TONE_CELL_PX))
    cols, rows = cell_centres(box, cell_px)
    x, y = np.broadcast_arrays(*layer.transform.at(cols[None], rows[:, None]))
    near = frame.grown(frame.width // 20)  # further out, the model of vignetting runs wild
    x, y = np.clip(np.nan_to_num(x), near.left, near.right), np.clip(np.nan_to_num(y), near.top, near.bottom)
    return _Placed(where, (x.astype(np.float32), y.astype(np.float32)), cell_px)
