"""Write the layers of several bands as one blended GeoTIFF."""

from __future__ import annotations

import operator
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import lru_cache, partial, reduce
from pathlib import Path

import numpy as np

from ..budget import budget
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..io.limits import require_canvas
from ..io.raster.band_metadata import BandInfo
from ..io.raster.geotiff import add_overviews, create_geotiff
from ..io.raster.masks import Mask
from ..io.raster.pixels import Window
from ..tasks import Cluster
from .blending import Blender
from .data_types import Encoding, Range
from .layers import BlendedFrame
from .mosaic_blocks import write_blocks
from .seam_blending import Tile
from .tiles import Part, Rendered, RenderParameters
from .warping import kernel_for


def canvas(outlines: Sequence[np.ndarray]) -> Box:
    """Return the box of the pixels that the outlines cover."""
    xy = np.concatenate(outlines)
    low, high = xy.min(0), xy.max(0)
    require_canvas(high[0] - low[0], high[1] - low[1], "The mosaic")
    return Box.around(np.array([low + 0.499, high - 0.499]))


def common_canvas(bands: Sequence[Sequence[BlendedFrame]]) -> Box:
    """Return the box that the canvases of all bands share."""
    box = reduce(
        operator.and_, (canvas([x.outline for x in layers]) if layers else Box(0, 0, 0, 0) for layers in bands)
    )
    if not box.area:
        raise InputError("The bands have no ground in common. Use the extent union, or choose fewer bands.")
    return box


def render_mosaic(
    path: Path,
    bands: Sequence[tuple[BandInfo, Sequence[BlendedFrame]]],
    grid: Grid,
    box: Box,
    *,
    blend: str,
    only_common: bool = False,
    boundary: Mask | None = None,
    parameters: RenderParameters,
    feedback: Feedback,
    cluster: Cluster | None = None,
) -> list[list[BlendedFrame]]:
    """Write the mosaic, and return the layers that each band took pixels from.

    `box` is the part of the layers' plane to write, and `grid` is the file's grid. `only_common` leaves out
    the pixels that any band lacks, and `boundary` marks the only ones to keep.
    """
    every = [layer for _, layers in bands for layer in layers]
    frames = [layer.frame for layer in every]
    kernel = kernel_for(parameters.resampling, is_lossy=all(frame.pixels.is_lossy for frame in frames))
    dtypes = [frame.dtype for frame in frames] or [np.dtype(np.uint8)]
    limits = [_limits(layers, np.result_type(*dtypes)) for _, layers in bands]
    encoding = Encoding.choose(dtypes, [frame.nodata for frame in frames], [each for each in limits if each])
    blenders, threads = [Blender(layers, blend, kernel) for _, layers in bands], budget().threads

    @lru_cache(maxsize=threads)  # a thread renders the bands of one tile one after another
    def shared(box: Box) -> Tile:
        return Tile(box, ~boundary(box, 1) if boundary else None)

    @lru_cache(maxsize=threads)
    def in_common(box: Box) -> dict[Blender, Window]:
        windows = [blender.tile(shared(box)) for blender in blenders]
        valid = np.logical_and.reduce([window.valid for window in windows])
        return {blender: Window(window.values, valid) for blender, window in zip(blenders, windows)}

    def render(blender: Blender, bounds: Range, box: Box) -> np.ndarray | None:
        if not blender.over(box):
            return None
        window = in_common(box)[blender] if only_common else blender.tile(shared(box))
        return encoding.encode(window, bounds) if window.valid.any() else None

    work = {
        n: partial(render, blender, bounds) for n, (blender, bounds) in enumerate(zip(blenders, limits), 1) if bounds
    }
    infos = [info for info, _ in bands]
    # A picture that uses every value of its type keeps that type, and marks its gaps with a mask that all bands share.
    is_picture = len(bands) == 1 or (not any(f.alone for f in frames) and len({len(x) for _, x in bands}) == 1)
    masked_as = encoding.narrower(dtypes) if is_picture else None
    are_averaged = kernel != "nearest" and not any(info.role.is_coded for info in infos)
    camera = BandInfo("", time=infos[0].time, has_hour=infos[0].has_hour)
    with create_geotiff(path, grid, encoding.dtype, encoding.nodata, infos, camera, masked_as=masked_as) as file:
        executor = partial(_on_cluster, cluster, blenders, feedback) if cluster else None
        write_blocks(file, box, work, every, feedback.between(0, 0.95), executor, with_overviews=are_averaged)
        file.name_sources(frame.path for frame in frames)
    add_overviews(path, "AVERAGE" if are_averaged else "NEAREST", feedback.between(0.95, 1), file.overviews)
    return [[layer for layer in blender.layers if layer in blender.used] for blender in blenders]


def _on_cluster(
    cluster: Cluster,
    blenders: Sequence[Blender],
    feedback: Feedback,
    render: Callable[[list[Part]], Rendered],
    tasks: list[list[Part]],
) -> Generator[Rendered, None, None]:
    """Render on the workers' copies of the blenders, and tell the blenders here which layers those have used."""

    def with_used_layers(parts: list[Part]) -> tuple[Rendered, list[list[int]]]:
        return render(parts), [[n for n, layer in enumerate(each.layers) if layer in each.used] for each in blenders]

    with closing(cluster.answers(with_used_layers, tasks, feedback, are_large=True)) as answers:
        for pixels, used in answers:
            for blender, own in zip(blenders, used):
                blender.used.update(blender.layers[index] for index in own)
            yield pixels


def _limits(layers: Sequence[BlendedFrame], dtype: np.dtype) -> Range | None:
    """Return the range of a band's values after balancing, or None if it has no layers.

    The range leaves out the ends of an integer type unless the frames use them, so that one stays free for nodata.
    """
    if not layers:
        return None
    balanced, raw = np.array([x.tone.limits(x.survey) for x in layers]), np.array([x.survey.limits for x in layers])
    if dtype.kind == "f":
        return float(balanced.min()), float(balanced.max())
    least, greatest = min(np.iinfo(dtype).min + 1, raw.min()), max(np.iinfo(dtype).max - 1, raw.max())
    return float(max(np.floor(balanced.min()), least)), float(min(np.ceil(balanced.max()), greatest))
