"""A user's elevation model as the surface of a camera mosaic."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.boxes import Box
from ...geometry.grid import Grid
from ...geometry.height_map import HeightMap
from ...geometry.perspective import heights_at
from ...io.raster.grid_mapping import pixel_to_pixel
from ...io.raster.terrain import open_elevation_model, read_surface
from .ground_plane import GroundPlane

LEAST_COVERED = 0.5  # of the ground that the tie points show
LARGEST_MISFIT = 0.3  # of the flying height; a model that misses a tenth of the ground by more is not of this ground
SPLINE_MARGIN = 4  # in the model's pixels


def over_elevation_model(plane: GroundPlane, grid: Grid | None, path: Path) -> tuple[GroundPlane, str]:
    """Return the plane over the model, and a note on how the two agree. `grid` is the plane's place on the map.

    GPS and a model seldom share a vertical datum, so the model is raised to the tie points. Where it has no height,
    theirs are kept.
    """
    if grid is None:
        raise InputError(
            f"The DEM {path} cannot be used, since neither GPS nor control points put the frames on the map."
        )
    model, own = open_elevation_model(path), plane.surface
    extent = Box(0, 0, *(own.step_px * side for side in own.values.shape[::-1]))
    to_model = pixel_to_pixel(grid.window(extent), model.grid, f"the DEM {path}")
    xy = to_model(np.stack(np.meshgrid(own.cols, own.rows), -1))
    window = Box.around(xy).grown(SPLINE_MARGIN) & model.grid.box
    surface = read_surface(model, window) if window.area else None
    is_judged = own.is_measured if own.is_measured.any() else ~own.is_measured
    is_covered = surface.covers(xy.reshape(-1, 2)).reshape(xy.shape[:2]) if surface else ~is_judged
    if not surface or (share := float(is_covered[is_judged].mean())) < LEAST_COVERED:
        covered = f"only {share:.0%}" if surface else "none"
        raise InputError(f"The DEM {path} covers {covered} of the flight. Check its CRS, or leave it out.")
    heights = surface.height(xy[..., 0], xy[..., 1])
    rises = (own.values - heights)[is_covered & is_judged]
    rise_m = float(np.median(rises))
    if (misfit_m := float(np.percentile(np.abs(rises - rise_m), 90))) > LARGEST_MISFIT * plane.flying_height:
        raise InputError(
            f"The DEM {path} departs by {misfit_m:.0f} m from the ground that the frames show, and they were taken "
            f"from {plane.flying_height:.0f} m. Check the unit of its heights, or leave it out."
        )
    note = (
        f"The DEM was moved by {rise_m:+.1f} m to the frames' vertical datum. The tie points then lie a median of "
        f"{np.median(np.abs(rises - rise_m)):.2f} m from it."
    )
    values = np.where(is_covered, heights + rise_m, own.values).astype(np.float32)
    return replace(plane, surface=HeightMap(values, is_covered | own.is_measured, own.step_px)), note


def under_cameras(plane: GroundPlane, grid: Grid, path: Path, centres: np.ndarray) -> GroundPlane:
    """Return a level plane over the model, which is raised to it under the middle of some cameras."""
    nadirs, is_middle = plane.to_plane(centres), np.zeros_like(plane.surface.is_measured)
    is_middle[tuple((np.median(nadirs, axis=0) // plane.surface.step_px).astype(int)[::-1])] = True
    plane = over_elevation_model(replace(plane, surface=replace(plane.surface, is_measured=is_middle)), grid, path)[0]
    if (heights_at(plane.surface, *nadirs.T) >= centres[:, 2]).any():
        raise InputError(f"The DEM {path} rises above the cameras. Check the unit of its heights, or leave it out.")
    return plane
