"""Transforms that follow from georeferencing alone: between pixels and the map, and between two grids."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...geometry.grid import CENTRE_TO_CORNER, Grid
from ...geometry.least_squares import estimate_affine, estimate_polynomial
from ...geometry.transforms import Projective, Transform
from .gdal_environment import failing_as, gdal, osr

AFFINE_ENOUGH_PX = 0.01  # an affine transform that errs by less is well below the accuracy of matching
SAMPLES_ACROSS = 12  # the side of the lattice to which a transform is fitted; a cubic has only 10 terms for each axis


def place_dataset(dataset: gdal.Dataset, grid: Grid) -> None:
    """Give a dataset the grid's georeferencing."""
    if grid.geotransform is not None:
        dataset.SetGeoTransform(grid.geotransform)
        if grid.epoch and (crs := spatial_reference(grid)):
            crs.SetCoordinateEpoch(grid.epoch)
            dataset.SetSpatialRef(crs)
        elif grid.crs_wkt:
            dataset.SetProjection(grid.crs_wkt)
    elif grid.control_points:
        dataset.SetGCPs([gdal.GCP(x, y, z, col, row) for col, row, x, y, z in grid.control_points], grid.crs_wkt)


def spatial_reference(grid: Grid) -> osr.SpatialReference | None:
    """Return the grid's CRS with easting or longitude as its first axis, or None if it has none."""
    if not grid.crs_wkt:
        return None
    with failing_as("A CRS cannot be understood"):
        crs = osr.SpatialReference(grid.crs_wkt)
        crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return crs


def pixels_to_map(grid: Grid, xy: np.ndarray) -> np.ndarray:
    """Return the map positions at which QGIS draws these pixel positions, with or without georeferencing."""
    if not grid.control_points or not len(xy):
        return grid.pixel_to_map(xy)
    with failing_as("The control points do not place the image"):
        return _transformed(gdal.Transformer(_empty_dataset(grid), None, []), CENTRE_TO_CORNER(xy))


def map_to_pixels(grid: Grid, xy: np.ndarray) -> np.ndarray:
    """Return the pixel positions of map positions. This is the inverse of `pixels_to_map`."""
    if not grid.control_points:
        return grid.pixel_to_map.inverse()(xy)
    lattice = grid.box.lattice(SAMPLES_ACROSS)
    return _smooth_transform(lattice, pixels_to_map(grid, lattice)).inverse()(xy)


def pixel_to_pixel(output: Grid, source: Grid, label: str) -> Transform:
    """Return the transform from the pixels of `output` to those of `source`, which `label` names in errors.

    A grid without a CRS is taken to share the other's.
    """
    with failing_as(f"The georeferencing of {label} cannot be related to the reference's"):
        one, other = spatial_reference(output), spatial_reference(source)
        same_crs = one is None or other is None or one.IsSame(other)
        if same_crs and not (output.control_points or source.control_points):
            crs = one or other
            apart = (source.pixel_to_map(source.box.centre) - output.pixel_to_map(output.box.centre))[0]
            turns = round(apart / 360) if crs and crs.IsGeographic() else 0  # longitudes wrap at 180 degrees
            direct = output.pixel_to_map.then(Projective.scaling(1, (360 * turns, 0))).then(
                source.pixel_to_map.inverse()
            )
            return Projective(np.round(direct.matrix, 9)) if isinstance(direct, Projective) else direct
        # Sample the smaller footprint, which is where the two can overlap.
        pairs = [_samples(source, output)[::-1], _samples(output, source)]
    pairs = [pair for pair in pairs if len(pair[0]) > SAMPLES_ACROSS**2 / 2]
    if not pairs:
        raise InputError(f"{label} lies where the reference's CRS is not defined. Check the CRS of both.")
    return _smooth_transform(*min(pairs, key=lambda pair: np.ptp(pair[0], axis=0).prod()))


def _empty_dataset(grid: Grid) -> gdal.Dataset:
    dataset = gdal.GetDriverByName("VRT").Create("", grid.width, grid.height, 0)
    place_dataset(dataset, grid)
    return dataset


def _transformed(transformer: gdal.Transformer, xy: np.ndarray) -> np.ndarray:
    points, succeeded = transformer.TransformPoints(0, xy.tolist())
    return np.where(np.array(succeeded, bool)[:, None], np.array(points)[:, :2], np.nan)


def _samples(start: Grid, end: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return a lattice of positions in `start` and the same places in `end`, less those that cannot be transformed."""
    xy = start.box.lattice(SAMPLES_ACROSS)
    try:
        with failing_as("outside the CRS"):
            transformer = gdal.Transformer(_empty_dataset(start), _empty_dataset(end), [])
            found = CENTRE_TO_CORNER.inverse()(_transformed(transformer, CENTRE_TO_CORNER(xy)))
    except InputError:
        return xy[:0], xy[:0]
    known = np.isfinite(found).all(1)
    return xy[known], found[known]


def _smooth_transform(xy: np.ndarray, target: np.ndarray) -> Transform:
    """Fit an affine transform, or a cubic if that is not exact enough. A cubic follows a projection across a scene."""
    affine = estimate_affine(xy, target)
    return affine if np.abs(affine(xy) - target).max() < AFFINE_ENOUGH_PX else estimate_polynomial(xy, target, 3)
