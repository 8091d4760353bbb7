"""A user's mask of areas not to match on: polygons, or the non-zero pixels of a raster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.boxes import Box
from ...geometry.grid import UNPLACED, Grid
from ...geometry.transforms import IDENTITY, Projective
from ...sensors.table import CLOUD_MASKS
from .frames import Frame, open_frames
from .gaps import sample_positions
from .gdal_environment import failing_as, gdal, ogr
from .grid_mapping import pixel_to_pixel, place_dataset
from .vrt_validation import require_harmless

Mask = Callable[[Box, int], np.ndarray]  # for a box of the grid and a reduction: True where matching is forbidden


def open_mask(path: Path, grid: Grid, role: str = "mask", *, by_centres: bool = False) -> Mask:
    """Return a function that lays the mask in `path` on any box of the grid. `role` names it in errors.

    A polygon takes every pixel that it touches, or `by_centres` only those unreduced ones whose centres it holds.
    """
    if not path.exists():
        raise InputError(f"The {role} {path} does not exist. Check the path.")
    require_harmless(path)
    with failing_as(f"The {role} {path} is neither a raster nor a vector layer that can be read"):
        dataset = gdal.OpenEx(str(path), gdal.OF_RASTER | gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR)
        is_raster = dataset.RasterCount > 0
        layers = [] if is_raster else [dataset.GetLayer(index) for index in range(dataset.GetLayerCount())]
        shapes = [
            feature.GetGeometryRef().GetDimension() for layer in layers for feature in layer if feature.geometry()
        ]
    if is_raster:
        return _raster_mask(open_frames(path)[0], grid, lambda values: values != 0)
    if shapes and min(shapes) < 2:
        raise InputError(f"The {role} {path} has points or lines. Give a layer of polygons.")
    return _polygon_mask(path, grid, role, by_centres)


def cloud_mask(frames: Sequence[Frame], grid: Grid) -> Mask | None:
    """Return the cloud and its shadow on a grid, if any of the frames is a product's cloud mask."""
    masks = [
        _raster_mask(f, grid, CLOUD_MASKS[f.info.name])
        for f in frames
        if f.info.role.is_coded and f.info.name in CLOUD_MASKS
    ]
    return (lambda box, reduction: np.logical_or.reduce([mask(box, reduction) for mask in masks])) if masks else None


def _raster_mask(frame: Frame, grid: Grid, marks: Callable[[np.ndarray], np.ndarray]) -> Mask:
    if grid.is_georeferenced and frame.grid.is_georeferenced:
        to_mask = pixel_to_pixel(grid, frame.grid, frame.label)
    elif frame.grid.box == grid.box:
        to_mask = IDENTITY
    else:
        raise InputError(
            f"The mask {frame.path} is {frame.grid.width} x {frame.grid.height} pixels and the reference is "
            f"{grid.width} x {grid.height}. Without georeferencing on both, they must be the same size."
        )

    is_upright = isinstance(to_mask, Projective) and not to_mask.matrix[[0, 1, 2, 2], [1, 0, 0, 1]].any()

    def mask(box: Box, reduction: int) -> np.ndarray:
        if reduction == 1 and frame.grid == grid and box & grid.box == box:
            window = frame.pixels.read(box)
            return np.asarray(window.valid & marks(np.nan_to_num(window.values)))
        cols, rows = sample_positions(box, (box.height // reduction, box.width // reduction))
        if is_upright:  # as the bands of one product are, so columns and rows are looked up apart
            x, y = (
                np.floor(to_mask(np.column_stack([at, at]))[:, n] + 0.5).astype(int)
                for n, at in enumerate((cols, rows))
            )
            needed = Box(int(x.min()), int(y.min()), int(x.max()) + 1, int(y.max()) + 1)
            if needed & frame.grid.box == needed:
                window = frame.pixels.read(needed)
                return np.asarray(
                    (window.valid & marks(np.nan_to_num(window.values)))[y - needed.top][:, x - needed.left]
                )
        xy = np.stack(np.broadcast_arrays(*to_mask.at(cols[None], rows[:, None])), -1)
        forbidden = frame.grid.box.holds(xy)
        if forbidden.any():
            needed = Box.around(xy[forbidden])
            window = frame.pixels.read(needed)
            col, row = (np.floor(xy[forbidden] + 0.5).astype(int) - [needed.left, needed.top]).T
            forbidden[forbidden.copy()] = window.valid[row, col] & marks(np.nan_to_num(window.values[row, col]))
        return forbidden

    return mask


def _polygon_mask(path: Path, grid: Grid, role: str, by_centres: bool) -> Mask:
    def mask(box: Box, reduction: int) -> np.ndarray:
        with failing_as(f"The {role} {path} cannot be laid on the image: check its CRS"):
            # Rasterising needs a geotransform, so GDAL first approximates any control points by one.
            canvas = gdal.GetDriverByName("MEM").Create("", box.width // reduction, box.height // reduction)
            place_dataset(canvas, grid)
            points = canvas.GetGCPs()
            geotransform = gdal.GCPsToGeoTransform(points) if points else grid.geotransform or UNPLACED
            corner = replace(grid, geotransform=geotransform, control_points=()).window(box).geotransform or UNPLACED
            x, xx, xy, y, yx, yy = corner
            scaled = (x, xx * reduction, xy * reduction, y, yx * reduction, yy * reduction)
            canvas = gdal.GetDriverByName("MEM").Create("", canvas.RasterXSize, canvas.RasterYSize)
            place_dataset(canvas, replace(grid, geotransform=scaled))
            polygons = ogr.Open(str(path))
            options = [] if by_centres and reduction == 1 else ["ALL_TOUCHED=TRUE"]
            for layer in polygons:
                gdal.RasterizeLayer(canvas, [1], layer, burn_values=[1], options=options)
            return np.asarray(canvas.ReadAsArray() > 0)

    return mask
