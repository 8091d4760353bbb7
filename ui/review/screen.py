"""Conversions between the map canvas's pixels and a result's pixels, for any CRS and rotation of the canvas."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsCsException, QgsPointXY, QgsProject
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtGui import QImage

from ...core.geometry.boxes import Box
from ...core.geometry.grid import Grid
from ...core.geometry.least_squares import estimate_homography, estimate_polynomial
from ...core.geometry.transforms import Projective, Transform
from ...core.io.raster.grid_mapping import map_to_pixels

ZOOM = 6
FAR_OUTSIDE = Projective.scaling(1, (1e8, 1e8))  # maps every position to one that lies outside any image


def to_canvas_crs(canvas: QgsMapCanvas, grid: Grid) -> QgsCoordinateTransform:
    own = QgsCoordinateReferenceSystem.fromWkt(grid.crs_wkt)
    return QgsCoordinateTransform(own, canvas.mapSettings().destinationCrs(), QgsProject.instance())


def screen_to_output(canvas: QgsMapCanvas, grid: Grid) -> Transform:
    """Return the transform from the canvas's pixels to those of the grid.

    It is fitted to a lattice of points that QGIS converts: a homography, or a quadratic if the canvas reprojects. If
    the view cannot be converted to the grid's CRS, every position is mapped far outside the grid.
    """
    size, crs = canvas.mapSettings().outputSize(), to_canvas_crs(canvas, grid)
    xy = Box(0, 0, max(size.width(), 2), max(size.height(), 2)).lattice(5)
    points = [canvas.getCoordinateTransform().toMapCoordinatesF(x + 0.5, y + 0.5) for x, y in xy.tolist()]
    is_projected = crs.isValid() and not crs.isShortCircuited()
    try:
        back = QgsCoordinateTransform(crs.destinationCrs(), crs.sourceCrs(), QgsProject.instance())
        points = [back.transform(point) for point in points] if is_projected else points
    except QgsCsException:
        return FAR_OUTSIDE
    on_output = map_to_pixels(grid, np.array([(point.x(), point.y()) for point in points]))
    if not np.ptp(on_output) > 0:
        return FAR_OUTSIDE
    return estimate_polynomial(xy, on_output, 2) if is_projected else estimate_homography(xy, on_output)


def map_to_screen(canvas: QgsMapCanvas, grid: Grid, on_map: np.ndarray) -> np.ndarray:
    """Return the canvas's pixel positions for coordinates in the grid's CRS."""
    return screen_to_output(canvas, grid).inverse()(map_to_pixels(grid, on_map))


def centre_on(canvas: QgsMapCanvas, grid: Grid, on_map: np.ndarray) -> None:
    """Pan the canvas to a point in the grid's CRS, unless it is already in view."""
    crs, point = to_canvas_crs(canvas, grid), QgsPointXY(*on_map.tolist())
    point = crs.transform(point) if crs.isValid() else point
    if not canvas.extent().contains(point):
        canvas.setCenter(point)
        canvas.refresh()


def zoom_to(canvas: QgsMapCanvas, grid: Grid, on_map: np.ndarray) -> None:
    """Centre the canvas on a point in the grid's CRS, with each of the grid's pixels some screen pixels wide."""
    crs, point = to_canvas_crs(canvas, grid), QgsPointXY(*on_map.tolist())
    canvas.setCenter(crs.transform(point) if crs.isValid() else point)
    canvas.zoomByFactor(1 / ZOOM / screen_to_output(canvas, grid).scale(np.zeros(2)))


def as_image(rgba: np.ndarray) -> QImage:
    height, width = rgba.shape[:2]
    return QImage(rgba.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888).copy()
