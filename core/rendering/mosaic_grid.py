"""A mosaic's grid in a CRS, or with a pixel size, that the user has chosen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import Projective
from ..io.limits import require_canvas
from ..io.products.missions import Mission
from ..io.raster.geodesy import reprojected
from ..io.raster.grid_mapping import pixel_to_pixel, pixels_to_map
from ..registration.mosaic.layout import Poses

LARGEST_CHANGE = 100  # of the pixel size; more is a mistaken unit, such as metres for degrees


def on_chosen_grid(mission: Mission, poses: Poses, crs_wkt: str | None, pixel_size: float | None) -> Poses:
    """Return the poses from a north-up grid with square pixels, whose edges lie at whole multiples of their size."""
    if not (crs_wkt or pixel_size):
        return poses
    if not (poses.grid and (poses.grid.crs_wkt or not crs_wkt)):
        raise InputError(
            "The mosaic has no place on the map, so its CRS and pixel size cannot be chosen. That needs frames with "
            "georeferencing or GPS positions, or control points."
        )
    frames = ((each, mission.shots[shot].lead.grid.box) for shot, each in poses.transforms.items())
    box = Box.around(np.concatenate([each.smooth_inverse()(frame.outline(2)) for each, frame in frames]))
    own, wkt = poses.grid.window(box), crs_wkt or poses.grid.crs_wkt

    def on_map(xy: np.ndarray) -> np.ndarray:
        return reprojected(pixels_to_map(own, xy), own.crs_wkt, wkt) if crs_wkt else pixels_to_map(own, xy)

    outline, steps = on_map(own.box.outline(8)), np.diff(on_map(own.box.centre + [(1, 0), (0, 0), (0, 1)]), axis=0)
    if not np.isfinite(outline).all():
        raise InputError("The mosaic lies where the chosen CRS is not defined. Choose another.")
    native = float(np.sqrt(abs(np.linalg.det(steps))))
    size = pixel_size or float(f"{native:.3g}")
    if not native / LARGEST_CHANGE < size < native * LARGEST_CHANGE:
        raise InputError(
            f"The pixel size {size:g} is far from the frames' own, {native:.3g} in the unit of the mosaic's CRS."
        )
    (west, south), (east, north) = np.floor(outline.min(0) / size), np.ceil(outline.max(0) / size)
    require_canvas(east - west, north - south, "The mosaic")
    grid = Grid(
        int(east - west), int(north - south), (float(west * size), size, 0.0, float(north * size), 0.0, -size), wkt
    )
    to_plane = pixel_to_pixel(grid, own, "the mosaic").then(Projective.scaling(1, (box.left, box.top)))
    return replace(poses, transforms={shot: to_plane.then(each) for shot, each in poses.transforms.items()}, grid=grid)
