"""Draw a basemap, such as an XYZ or WMS layer, into a GeoTIFF that `georeference` can take as its reference."""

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
from ...io.outputs.staging import staged
from ...io.products.location_hints import hint_for
from ...io.raster.band_metadata import BandInfo
from ...io.raster.frames import open_frames
from ...io.raster.geotiff import create_geotiff
from ..georeference import image_path

MAP_TILE_PX = 256  # the side of a web map's tiles
TILE_PX = 1024  # the side of the parts that are drawn at once
MOST_PX = 25_000_000  # a larger area is drawn with coarser pixels, to bound the download
BANDS = {"Red": 2, "Green": 1, "Blue": 0}  # each band's channel in a drawn picture, whose last channel is the opacity


def write_basemap(
    path: Path,
    name: str,
    world: Grid,
    picture: Callable[[Grid], np.ndarray],
    inputs: Sequence[str],
    given: Mapping[str, object],
    feedback: Feedback,
) -> None:
    """Draw the area that the hints give, at about the image's pixel size.

    `world` is a very fine grid over the whole basemap, `picture` draws any grid, and `given` has the unchecked
    options of `georeference`.
    """
    options = GEOREFERENCE.checked(given)
    image = open_frames(image_path([Path(each) for each in inputs], options.solution))[0]
    hint, box = hint_for(image, world, near=options.near, within=options.within, gsd_m=options.gsd), image.grid.box
    if hint.area is None or not (hint.scale or options.within):
        raise InputError(f"The basemap {name} needs a hint: an extent, or a point and the ground pixel size.")
    scale = hint.scale or np.sqrt(hint.area.area / box.area) / 2
    # The margin around the hint is a share of the image's diagonal: the less the hint says, the wider it is.
    if options.within:
        margin_share = 0.25
    elif hint.is_given:
        margin_share = 1.0
    else:
        margin_share = 0.5
    area = hint.area.grown(round(scale * np.hypot(box.width, box.height) * margin_share)) & world.box
    # A step that is a power of two, and an area of whole tiles, keep a tiled map's own pixels without resampling.
    affordable_level = int(np.ceil(np.log2(max(area.area, 1) / MOST_PX) / 2))
    step = 2 ** max(round(np.log2(scale)), affordable_level, 0)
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
