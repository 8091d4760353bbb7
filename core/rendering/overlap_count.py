"""The number of frames that see each place of a mosaic, on the mosaic's own grid."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..io.raster.band_metadata import BandInfo
from ..io.raster.geotiff import add_overviews, create_geotiff
from ..io.raster.masks import Mask
from .tiles import RenderParameters, write_tiles

SUBPIXEL_BITS = 4  # OpenCV takes a polygon's corners as whole numbers, in units of two to the minus this


def write_overlap(
    path: Path,
    outlines: Sequence[np.ndarray],
    grid: Grid,
    box: Box,
    boundary: Mask | None,
    sources: Sequence[Path],
    feedback: Feedback,
) -> None:
    """Count the outlines over each pixel of `box`, which is the mosaic's part of their plane. No frame is nodata."""
    footprints = [Box.around(outline) for outline in outlines]

    def counted(tile: Box) -> np.ndarray:
        counts = np.zeros((tile.height, tile.width), np.uint16)
        for outline in (outline for outline, footprint in zip(outlines, footprints) if (footprint & tile).area):
            corners = np.rint((outline - [tile.left, tile.top]) * 2**SUBPIXEL_BITS).astype(np.int32)
            counts += cv2.fillPoly(np.zeros(counts.shape, np.uint8), [corners], 1, shift=SUBPIXEL_BITS)
        return counts * boundary(tile, 1) if boundary else counts

    with create_geotiff(path, grid, np.dtype(np.uint16), 0, [BandInfo("Frames")], BandInfo("")) as file:
        write_tiles(file, box, {1: counted}, RenderParameters(), feedback.between(0, 0.9))
        file.name_sources(sources)
    add_overviews(path, "NEAREST", feedback.between(0.9, 1))
