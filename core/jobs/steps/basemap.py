"""A reference for `georeference`, from something that can only be drawn."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...catalogue.georeference_options import GEOREFERENCE
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.boxes import Box
from ...geometry.grid import Grid
from ...geometry.transforms import Projective
from ...io.products.location_hints import hint_for
from ...io.raster.band_metadata import BandInfo
from ...io.raster.frames import open_frames
from ...io.raster.geotiff import create_geotiff
from ...io.safe_outputs import staged
from ..georeference import image_path

MAP_TILE_PX, TILE_PX, MOST_PX = 256, 1024, 25_000_000
BANDS = {"Red": 2, "Green": 1, "Blue": 0}  # and their places in a picture


def write_basemap(
    path: Path,
    name: str,
    world: Grid,
    picture: Callable[[Grid], np.ndarray],
    inputs: Sequence[str],
    given: Mapping[str, object],
    feedback: Feedback,
) -> None:
    """Over the area of the hint, with the image's pixel size as far as that is known and affordable."""
    options = GEOREFERENCE.checked(given)
    image = open_frames(image_path([Path(each) for each in inputs], options.solution))[0]
    hint, box = hint_for(image, world, near=options.near, within=options.within, gsd_m=options.gsd), image.grid.box
    if hint.area is None or not (hint.scale or options.within):
        raise InputError(f"The basemap {name} needs a hint: an extent, or a point and the ground pixel size.")
    scale = hint.scale or np.sqrt(hint.area.area / box.area) / 2
    reach = scale * np.hypot(box.width, box.height) * (0.25 if options.within else 1 if hint.is_given else 0.5)
    area = hint.area.grown(round(reach)) & world.box
    # On the lattice of a tiled map's own pixels, so that they are not resampled.
    step = 2 ** max(round(np.log2(scale)), int(np.ceil(np.log2(max(area.area, 1) / MOST_PX) / 2)), 0)
    side = MAP_TILE_PX * step
    area = (
        Box(
            area.left // side * side,
            area.top // side * side,
            -(-area.right // side) * side,
            -(-area.bottom // side) * side,
        )
        & world.box
    )
    if min(area.width, area.height) < step:
        raise InputError(f"The basemap {name} does not reach where {image.label} is said to lie.")
    to_world = Projective.scaling(step, np.array([area.left, area.top]) + (step - 1) / 2)
    grid, seen = world.resampled(to_world, int(area.width / step), int(area.height / step)), False
    tiles, infos = grid.box.tiles(TILE_PX, TILE_PX), [BandInfo(band) for band in BANDS]
    with (
        staged([path], image.parts) as scratch,
        create_geotiff(scratch[path], grid, np.dtype(np.uint8), 0, infos, infos[0]) as file,
    ):
        for number, tile in enumerate(tiles):
            feedback.report(number / len(tiles), "Drawing the basemap")
            drawn = picture(grid.window(tile))
            seen = seen or bool(drawn[..., 3].any())
            for band, place in enumerate(BANDS.values(), 1):
                file.write(band, tile.left, tile.top, np.maximum(drawn[..., place], 1) * (drawn[..., 3] == 255))
        feedback.check()
        if not seen:
            raise InputError(f"The basemap {name} gave nothing there. Check the connection, and the hint.")
