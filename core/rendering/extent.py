"""Find which part of the reference band's grid an output covers."""

from __future__ import annotations

import numpy as np

from ..data.solution import Solution
from ..errors import InputError
from ..geometry.boxes import Box
from ..geometry.transforms import Transform

SIDE_SAMPLES = 64  # points along each side of a box at which the bands are tested for data
LARGEST_UNION = 100  # times the largest band's area; more means an implausible transform or wrong georeferencing


def output_box(solution: Solution, extent: str, lens: Transform) -> Box:
    """Return the `reference` band's box, the `union` of the placed bands, or a box that is `common` to them."""
    placed = [(band.grid.box, lens.then(band.transform)) for band in solution.bands if band.transform]
    if extent == "reference" or not placed:
        return solution.grid.box
    footprints = [transform.smooth_inverse()(box.lattice(9)) for box, transform in placed]
    if extent == "union":
        union = Box.around(np.concatenate(footprints))
        if union.area > LARGEST_UNION * max(box.area for box, _ in placed):
            raise InputError(f"The union would be {union.width} x {union.height} pixels. Use another extent.")
        return union
    return _common_box(placed, footprints)


def _common_box(placed: list[tuple[Box, Transform]], footprints: list[np.ndarray]) -> Box:
    """Start from the intersection of the bounding boxes, and move the worst side inward until all bands cover it."""
    common = Box.around(footprints[0])
    for footprint in footprints:
        common &= Box.around(footprint)
    step = max(common.width, common.height) // 2000 + 1
    while common.area:
        lattice = common.lattice(SIDE_SAMPLES).reshape(SIDE_SAMPLES, SIDE_SAMPLES, 2)
        sides = np.array([lattice[:, 0], lattice[0], lattice[:, -1], lattice[-1]])
        missed = np.any([~box.holds(transform(sides)) for box, transform in placed], 0).sum(1)
        if not missed.any():
            return common
        left, top, right, bottom = (step * (missed == missed.max())).tolist()
        common = Box(common.left + left, common.top + top, common.right - right, common.bottom - bottom)
    raise InputError("The bands have no area in common. Use another extent.")
