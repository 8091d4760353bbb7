"""A user's polygons that limit a mosaic."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from ..errors import InputError
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..io.raster.masks import Mask, open_mask

SEARCH_SIDE_PX = 2048  # the polygons' extent is found on a copy of the canvas that is reduced to this


def boundary_on(path: Path, grid: Grid, canvas: Box, outlines: Sequence[np.ndarray]) -> tuple[Mask, Box]:
    """Return what the polygons enclose on a plane, and the part of the canvas that holds it.

    `grid` is that of the canvas. The part is empty if the polygons meet none of the frames' `outlines`.
    """
    inside = open_mask(path.resolve(), grid, "boundary", by_centres=True)
    reduction = -(-max(canvas.width, canvas.height) // SEARCH_SIDE_PX)
    whole = Box(0, 0, *(-(-side // reduction) * reduction for side in (canvas.width, canvas.height)))
    is_seen = np.zeros((whole.height // reduction, whole.width // reduction), np.uint8)
    for outline in outlines:
        cv2.fillPoly(is_seen, [((outline - [canvas.left, canvas.top]) // reduction).astype(np.int32)], 1)
    is_inside = inside(whole, reduction)
    cells = np.argwhere(is_inside & is_seen[is_inside].any())[:, ::-1]
    found = Box.around(cells) if len(cells) else Box(0, 0, 0, 0)
    box = Box(*(reduction * edge for edge in (found.left, found.top, found.right, found.bottom)))
    return partial(_from_plane, inside, canvas), box.moved(canvas.left, canvas.top) & canvas


def outside_error(path: Path) -> InputError:
    return InputError(f"The boundary {path} encloses none of the frames. Check its CRS, and that the frames have one.")


def _from_plane(inside: Mask, canvas: Box, box: Box, reduction: int) -> np.ndarray:
    return inside(box.moved(-canvas.left, -canvas.top), reduction)
