"""Write frames as the bands of one GeoTIFF."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from ..budget import budget
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import Transform
from ..io.limits import require_canvas
from ..io.raster.exif import copy_camera_tags
from ..io.raster.frames import Frame
from ..io.raster.geotiff import LENS_TAGS, create_geotiff, mentions
from ..sensors.tag_text import first_number
from ..threads import in_parallel
from .data_types import Encoding, Range
from .tiles import Render, RenderParameters, write_tiles
from .warping import FAR_PX, kernel_for, warp_tile, whole_shift

FRINGE_PX = 2  # the colours of a picture lie no further apart


def render_stack(
    path: Path,
    bands: Sequence[tuple[Frame, Transform | None]],
    grid: Grid,
    box: Box,
    *,
    camera: Frame,
    parameters: RenderParameters,
    feedback: Feedback,
) -> None:
    """Write the part `box` of `grid`. Each transform leads from `grid` to its frame, and None gives a nodata band.

    The file takes its time, position and camera tags from `camera`.
    """
    require_canvas(box.width, box.height, "The output")
    placed = {number: (frame, transform) for number, (frame, transform) in enumerate(bands, 1) if transform}
    kernel = kernel_for(parameters.resampling, [transform for _, transform in placed.values()])
    typed = [frame for frame, _ in placed.values()] or [frame for frame, _ in bands]
    types = [frame.dtype for frame in typed], [frame.nodata for frame in typed]

    def value_range(number: int) -> Range | None:
        frame, transform = placed[number]
        needed = Box.around(np.clip(transform(box.lattice(16)), -FAR_PX, FAR_PX)).grown(16) & frame.grid.box
        return frame.pixels.value_range(needed if needed.area < frame.grid.box.area / 2 else frame.grid.box, feedback)

    measured = [
        n for n, (_, transform) in placed.items() if Encoding.needs_ranges(*types) or not whole_shift(transform)
    ]
    ranges = dict(zip(measured, in_parallel(value_range, measured, feedback.between(0, 0.1), "Reading")))
    encoding = Encoding.choose(*types, list(filter(None, ranges.values())))

    def renderer(frame: Frame, transform: Transform, limits: Range | None) -> Render:
        scale = transform.scale(box.centre)

        def render(tile: Box) -> np.ndarray | None:
            window = warp_tile(frame.pixels, transform, tile, "nearest" if frame.info.role.is_coded else kernel, scale)
            if window is None:
                return None
            return encoding.encode(window, limits) if limits else encoding.copy(window)

        return render

    # A band whose range was measured as None has no data in the box, and is left as nodata.
    work = {
        number: renderer(frame, transform, None if whole_shift(transform) else ranges[number])
        for number, (frame, transform) in placed.items()
        if ranges.get(number, True)
    }
    masked_as = encoding.narrower(types[0]) if len(work) == len(bands) and _share_gaps(placed.values(), box) else None
    if masked_as is not None:
        work = _with_shared_gaps(work, encoding.nodata)
    infos = [frame.info for frame, _ in bands]
    tags = camera.info.xmp
    # The lens tags describe the camera's own pixel grid, and would be wrong on any other.
    if grid.window(box) != camera.grid or "lens" in camera.info.steps:
        tags = {name: values for name, values in tags.items() if not mentions(name, LENS_TAGS)}
    is_own_geometry = grid == camera.grid and "lens" not in camera.info.steps
    described = replace(camera.info, xmp=tags, rpcs=_rpcs_of_window(camera.info.rpcs, box) if is_own_geometry else {})
    with create_geotiff(
        path, grid.window(box), encoding.dtype, encoding.nodata, infos, described, masked_as=masked_as
    ) as file:
        file.name_sources(frame.path for frame, _ in bands)
        write_tiles(
            file,
            box,
            work,
            parameters,
            feedback.between(0.1, 1),
            by_band=masked_as is None and not typed[0].pixels.is_small,
        )
    if camera.info.exif:
        copy_camera_tags(camera.path, path)


def _share_gaps(bands: Iterable[tuple[Frame, Transform]], box: Box) -> bool:
    """Return whether one mask can stand for the gaps of all bands, without the loss of more than a picture's fringe."""
    frames, transforms = zip(*bands)
    is_picture = len({frame.path for frame in frames}) == 1
    if is_picture and all(each is transforms[0] for each in transforms):
        return True
    rim = box.grown(-FRINGE_PX * is_picture).outline(8)
    return all(frame.grid.box.holds(each(rim)).all() for frame, each in zip(frames, transforms))


def _with_shared_gaps(work: Mapping[int, Render], nodata: float) -> dict[int, Render]:
    """Return renderers that leave out each pixel that any band lacks."""

    @lru_cache(maxsize=2 * budget().threads)
    def together(tile: Box) -> dict[int, np.ndarray]:
        found = {number: pixels for number, render in work.items() if (pixels := render(tile)) is not None}
        if len(found) < len(work):
            return {}
        is_gap = np.logical_or.reduce([pixels == nodata for pixels in found.values()])
        return {number: np.where(is_gap, pixels.dtype.type(nodata), pixels) for number, pixels in found.items()}

    return {number: partial(lambda own, tile: together(tile).get(own), number) for number in work}


def _rpcs_of_window(rpcs: dict[str, str], box: Box) -> dict[str, str]:
    """Return an image's RPCs for a box of its pixels."""
    starts = {"SAMP_OFF": box.left, "LINE_OFF": box.top}
    return {key: repr((first_number(text) or 0) - starts[key]) if key in starts else text for key, text in rpcs.items()}
