"""Write frames as the bands of one GeoTIFF."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import Transform
from ..io.exif import copy_camera_tags
from ..io.frames import Frame
from ..io.geotiff import LENS_TAGS, create_geotiff, mentions
from ..options import Settings
from ..threads import in_parallel
from .encoding import Encoding
from .tiles import TILE_PX, write_tiles
from .warping import warp_tile


def render_stack(
    path: Path,
    bands: Sequence[tuple[Frame, Transform | None]],
    grid: Grid,
    box: Box,
    *,
    camera: Frame,
    settings: Settings,
    feedback: Feedback,
) -> None:
    """The transforms start from `grid`, of which `box` is written. A band without one is left as nodata.

    The file takes its time, position and camera tags from `camera`.
    """
    kernel = settings["resampling"]
    placed = [(number, frame, transform) for number, (frame, transform) in enumerate(bands, 1) if transform]

    def value_range(band: tuple[int, Frame, Transform]) -> tuple[float, float] | None:
        _, frame, transform = band
        return frame.pixels.value_range(Box.around(transform(box.lattice(16))).grown(16) & frame.grid.box, feedback)

    ranges = in_parallel(value_range, placed, feedback.between(0, 0.1), "Reading")
    typed = [frame for _, frame, _ in placed] or [frame for frame, _ in bands]
    encoding = Encoding.choose([f.dtype for f in typed], [f.nodata for f in typed], [r for r in ranges if r])

    def render(frame: Frame, transform: Transform, limits: tuple[float, float], tile: Box) -> np.ndarray | None:
        window = warp_tile(frame, transform, tile, kernel, transform.scale(grid.box.centre))
        return encoding.encode(window, limits) if window else None

    work = [
        (number, tile, partial(render, frame, transform, limits, tile))
        for tile in box.tiles(TILE_PX, TILE_PX)
        for (number, frame, transform), limits in zip(placed, ranges)
        if limits
    ]
    infos = [frame.info for frame, _ in bands]
    tags = camera.info.xmp
    if grid.window(box) != camera.grid or "lens" in camera.info.steps:
        tags = {name: values for name, values in tags.items() if not mentions(name, LENS_TAGS)}
    with create_geotiff(
        path, grid.window(box), encoding.dtype, encoding.nodata, infos, replace(camera.info, xmp=tags)
    ) as file:
        write_tiles(file, box, work, feedback.between(0.1, 1))
    if camera.info.exif:
        copy_camera_tags(camera.path, path)
