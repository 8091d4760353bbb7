"""One grid for the bands of a capture, in a job that does not register them."""

from __future__ import annotations

from collections.abc import Sequence

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.transforms import IDENTITY, Transform
from ...io.limits import require_canvas
from ...io.products.missions import by_likeness_to_green
from ...io.raster.frames import Frame
from ...registration.pair import priors


def common_grid(frames: Sequence[Frame]) -> tuple[Grid, list[Transform]]:
    """Return the grid of the finest colour band, and the transform from it to each frame.

    A band on another grid is placed by its georeferencing. Without that, only the band of another lens of a drone
    camera is accepted, such as its small thermal band, and is stretched to the same size.
    """
    lead = by_likeness_to_green(frames)[0]
    require_canvas(lead.grid.width, lead.grid.height, "The output")
    for frame in frames:
        is_on_map = frame.grid.is_georeferenced and lead.grid.is_georeferenced
        is_other_lens = frame.info.capture_id and frame.info.capture_id == lead.info.capture_id
        if frame.grid != lead.grid and not (is_on_map or is_other_lens):
            raise InputError(f"{frame.label} is not on the grid of {lead.label}. Give the bands to align.")
    return lead.grid, [IDENTITY if frame.grid == lead.grid else priors(lead.grid, frame)[0] for frame in frames]


def are_raw_lenses(frames: Sequence[Frame]) -> bool:
    """Return whether these are separate lenses' pictures of one capture, which nothing has aligned."""
    pictures = {frame.path for frame in frames if frame.info.capture_id and not frame.grid.is_georeferenced}
    return len(pictures) > 1
