"""Georeferencing from a user's ground control points (GCPs): as a first guess, or as the whole solution."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.tie_points import TiePoints
from ..errors import InputError
from ..geometry.control_points import estimate_transform, leave_one_out_residuals, simplest_model
from ..geometry.error_statistics import ce90, rms_length
from ..geometry.grid import Grid
from ..geometry.models import MODELS
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import IDENTITY, Transform
from ..io.formats.points_file import ControlPoints
from ..io.raster.frames import Frame
from ..io.raster.geodesy import WGS_84, crs_wkt, is_on_earth, parsed_crs, reprojected
from ..io.raster.grid_mapping import map_to_pixels, pixel_to_pixel
from ..quality.accuracy import frame_coverage
from ..quality.assessment import assess
from ..quality.checks import LEAST_CHECK_POINTS
from ..quality.evidence import Basis, Evidence, FitEvidence
from ..quality.scene import TWO_DATES
from .band_results import unplaced
from .edited_points import seed_transform
from .reference_image import ReferencePlacement

NEAR_SIDES = 3  # of the reference: points without a CRS that lie further from it are taken to be in another


def on_map_of(points: ControlPoints, reference: Grid | None, path: Path) -> ControlPoints:
    """Return the points of the file `path` in the reference's CRS.

    Points that name no CRS are in the reference's, or else in degrees, whichever puts them near the reference.
    """
    if reference is None or not reference.crs_wkt:
        return points
    if points.crs_wkt:
        on_map = reprojected(points.on_map, points.crs_wkt, reference.crs_wkt)
        return replace(points, on_map=on_map, crs_wkt=reference.crs_wkt)
    readings = [points.on_map]
    if is_on_earth(reference) and (np.abs(points.on_map) <= [180, 90]).all():
        with suppress(InputError):  # the place lies outside the reference's projection
            readings.append(reprojected(points.on_map, crs_wkt(WGS_84), reference.crs_wkt))
    near = reference.box.grown(NEAR_SIDES * max(reference.width, reference.height))
    fitting = [each for each in readings if near.holds(map_to_pixels(reference, each)).mean() > 0.5]
    if not fitting:
        raise InputError(
            f"{path} names no CRS, and its points lie far from the reference both in that image's CRS "
            f"({parsed_crs(reference.crs_wkt, 'Its CRS').GetName()}) and in degrees. "
            "Add a first line such as: #CRS: EPSG:32633"
        )
    return replace(points, on_map=fitting[0], crs_wkt=reference.crs_wkt)


def seed_from(points: ControlPoints, reference: Grid) -> Transform:
    """Return a first guess at the transform from the reference's pixels to the image's."""
    return seed_transform(map_to_pixels(reference, points.on_map), points.source_xy)


def fit_control_points(
    frame: Frame,
    points: ControlPoints,
    reference: Grid | None,
    model: str,
    tolerance_px: float,
    models: tuple[str, ...] | None,
) -> ReferencePlacement:
    """Place a frame by its control points alone. The error is that of leave-one-out cross-validation.

    If only some `models` can be written, `auto` chooses among those.
    """
    grid = _grid_around(frame, points)
    own = frame.grid.is_georeferenced and pixel_to_pixel(grid, frame.grid, frame.label)
    prior, xy = own or IDENTITY, map_to_pixels(grid, points.on_map)
    target = prior.inverse()(points.source_xy)
    if model == "auto":  # without georeferencing of its own, an image needs more than a shift
        model = simplest_model(xy, target, tuple(name for name in models or MODELS if own or name != "shift"))
    try:
        correction = estimate_transform(xy, target, model)
    except FitError as error:
        raise InputError(f"The points cannot place {frame.label}: {error}.") from error
    back, misses = np.linalg.inv(correction.jacobian(grid.box.centre)).T, leave_one_out_residuals(xy, target, model)
    fit = FitEvidence(len(xy), coverage=frame_coverage(points.source_xy, frame.grid.box), basis=Basis.CONTROL_POINTS)
    if misses is not None and len(xy) >= LEAST_CHECK_POINTS:
        rmse_px = rms_length(misses @ back)
        fit = replace(fit, rmse_px=rmse_px, ce90_px=ce90(misses @ back), measured_error_px=rmse_px)
    verdict = assess(Evidence(fit), TWO_DATES, tolerance_px)
    manual = replace(TiePoints.manual(xy, points.source_xy), residual=(target - correction(xy)) @ back)
    band = replace(unplaced(frame, verdict), model=model, correction=correction, prior=prior, tie_points=manual)
    if reference and reference.is_georeferenced:
        return ReferencePlacement(grid, pixel_to_pixel(grid, reference, frame.label), band)
    return ReferencePlacement(grid, IDENTITY, band)


def _grid_around(frame: Frame, points: ControlPoints) -> Grid:
    """Return a north-up grid that holds the image, with pixels of about the same size on the ground."""
    corners = frame.grid.box.lattice(2)
    if (
        len(points.on_map) > 1
        and np.ptp(points.source_xy, axis=0).max() > 1
        and np.ptp(points.on_map, axis=0).max() > 0
    ):
        size = float(np.sqrt(points.on_map.var(0).sum() / points.source_xy.var(0).sum()))
    elif frame.grid.geotransform:
        size = frame.grid.pixel_to_map.scale(corners[0])
    else:
        raise InputError(f"One point cannot place {frame.label}, which has no georeferencing. Give two or more.")
    reach = int(np.hypot(*(corners - points.source_xy.mean(0)).T).max()) + 1
    x, y = points.on_map.mean(0).tolist()
    return Grid(
        2 * reach,
        2 * reach,
        (x - reach * size, size, 0.0, y + reach * size, 0.0, -size),
        points.crs_wkt or frame.grid.crs_wkt,
    )
