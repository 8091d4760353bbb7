"""Choose the grid of a georeferenced output, and relate it to the working grid on which the image was matched."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.solution import BandResult
from ..errors import InputError
from ..geometry.boxes import Box
from ..geometry.control_points import estimate_transform, faithful_lattice
from ..geometry.grid import CENTRE_TO_CORNER, UNPLACED, Geotransform, Grid
from ..geometry.surfaces import is_over_surface
from ..geometry.transforms import IDENTITY, Transform
from ..io.formats.points_file import ControlPoints
from ..io.raster.grid_mapping import map_to_pixels, pixel_to_pixel, pixels_to_map
from .extent import LARGEST_UNION

RELIEF_OUTLINE_POINTS = 200  # along each side
SAME_SIZE = 0.03  # a measured pixel size within this share of the file's own is taken to be the file's own


def control_points(working: Grid, band: BandResult, transform: Transform) -> ControlPoints:
    """Return ground control points that lie on the fitted transform, so that any tool's fit to them agrees with it."""
    source_xy = faithful_lattice(transform.smooth_inverse(), band.grid.box)
    return ControlPoints(pixels_to_map(working, transform.smooth_inverse()(source_xy)), source_xy, working.crs_wkt)


def untouched_grid(points: ControlPoints, own: Grid, *, by_points: bool) -> Grid:
    """Return the image's own pixel grid, georeferenced by an affine geotransform or by the control points."""
    if by_points:
        rows = np.column_stack([CENTRE_TO_CORNER(points.source_xy), points.on_map, np.zeros(len(points.on_map))])
        return Grid(own.width, own.height, None, points.crs_wkt, tuple(map(tuple, rows.tolist())))
    to_map = estimate_transform(points.source_xy, points.on_map, "affine")
    corner, right, down = to_map(np.array([(-0.5, -0.5), (0.5, -0.5), (-0.5, 0.5)]))
    steps = np.column_stack([right - corner, down - corner])
    if own.geotransform and np.allclose(
        steps, declared := own.pixel_to_map.matrix[:2, :2], 0, 1e-7 * np.abs(steps).max()
    ):
        steps = declared  # so that a pure shift does not gain a rotation by rounding
    return Grid(own.width, own.height, tuple(np.column_stack([corner, steps]).ravel().tolist()), points.crs_wkt)


def own_grid(working: Grid, band: BandResult, transform: Transform) -> tuple[Grid, Transform]:
    """Return a north-up grid in the reference's CRS with the image's pixel size, and its transform to `working`.

    An image that was north up with that pixel size already keeps its pixel boundaries.
    """
    box, scale = band.grid.box, transform.scale(transform.smooth_inverse()(band.grid.box.centre))
    on_map = pixels_to_map(working, _outline(transform, box))
    steps = np.diff(pixels_to_map(working, working.box.centre + [(1, 0), (0, 0), (0, 1)]), axis=0)
    is_upright = abs(steps[0, 1]) + abs(steps[1, 0]) < 1e-6 * np.abs(steps).max()
    width, height = (np.abs(np.diag(steps)) if is_upright else np.full(2, np.sqrt(abs(np.linalg.det(steps))))) / scale
    geotransform: Geotransform = (
        float(on_map[:, 0].min()),
        float(width),
        0.0,
        float(on_map[:, 1].max()),
        0.0,
        -float(height),
    )
    declared = band.grid.geotransform
    if declared and np.allclose(np.take(declared, [1, 2, 4, 5]), np.take(geotransform, [1, 2, 4, 5]), SAME_SIZE, 0):
        geotransform = declared
    lattice = Grid(1, 1, geotransform, working.crs_wkt)
    xy = map_to_pixels(lattice, on_map)
    extent = Box.around(np.array([xy.min(0) + 0.499, xy.max(0) - 0.499]))
    if extent.area > LARGEST_UNION * box.area:
        raise InputError(f"The output would be {extent.width} x {extent.height} pixels. Choose a simpler model.")
    grid = lattice.window(extent)
    return grid, between(grid, working)


def _outline(transform: Transform, box: Box) -> np.ndarray:
    """Return positions around the ground that an image shows. Relief makes that outline wander."""
    if not is_over_surface(transform):
        return transform.smooth_inverse()(box.outline(16))
    xy = box.outline(RELIEF_OUTLINE_POINTS)
    exact = transform.inverse()(xy)
    return np.where(np.isfinite(exact), exact, transform.smooth_inverse()(xy))


def between(output: Grid, working: Grid) -> Transform:
    """Return the transform from `output` to `working`. Either both are georeferenced, or neither is."""
    placed = [each if each.is_georeferenced else replace(each, geotransform=UNPLACED) for each in (output, working)]
    return IDENTITY if output == working else pixel_to_pixel(placed[0], placed[1], "the output")
