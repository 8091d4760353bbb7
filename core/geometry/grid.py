"""A raster's size and its place on the map, with the conversion between our pixel positions and GDAL's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .boxes import Box
from .transforms import Projective

Geotransform = tuple[float, ...]
ControlPoint = tuple[float, ...]  # GDAL's pixel, line, x, y and z

UNPLACED: Geotransform = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)  # where QGIS draws a raster without georeferencing
CENTRE_TO_CORNER = Projective.scaling(1, (0.5, 0.5))  # our positions to GDAL's
SAME_SCALE = 1.5  # frames whose pixel sizes lie within this factor were flown at one height
LEAST_FINE_FRAMES = 3  # among twenty or more
MOST_REFINEMENT = 5.0  # against the median frame, which bounds the size of the map


@dataclass(frozen=True)
class Grid:
    width: int
    height: int
    geotransform: Geotransform | None = None
    crs_wkt: str = ""
    control_points: tuple[ControlPoint, ...] = ()  # only where there is no geotransform
    epoch: float | None = None  # the year at which the coordinates hold, in a CRS that moves against the ground

    @property
    def box(self) -> Box:
        return Box(0, 0, self.width, self.height)

    @property
    def is_georeferenced(self) -> bool:
        return self.geotransform is not None or bool(self.control_points)

    @property
    def pixel_to_map(self) -> Projective:
        """The transform that the geotransform gives, or else that onto the QGIS canvas.

        It ignores control points, for which see `io.raster.grid_mapping`.
        """
        x, xx, xy, y, yx, yy = self.geotransform or UNPLACED
        return Projective(np.array([[xx, xy, x], [yx, yy, y], [0, 0, 1]]) @ CENTRE_TO_CORNER.matrix)

    def window(self, box: Box) -> Grid:
        """Return the grid of a box of these pixels. The box may reach outside this grid."""
        geotransform = self.geotransform
        if geotransform is not None:
            x, y = self.pixel_to_map(np.array([box.left - 0.5, box.top - 0.5])).tolist()
            geotransform = (x, *geotransform[1:3], y, *geotransform[4:])
        points = tuple((col - box.left, row - box.top, *place) for col, row, *place in self.control_points)
        return replace(self, width=box.width, height=box.height, geotransform=geotransform, control_points=points)

    def resampled(self, to_own: Projective, width: int, height: int) -> Grid:
        """Return a new grid on the same map. `to_own` is the affine transform from its pixels to this grid's."""
        corners = CENTRE_TO_CORNER.inverse().matrix
        if self.control_points:
            to_new = Projective(CENTRE_TO_CORNER.matrix @ to_own.inverse().matrix @ corners)
            points = tuple((*to_new(np.array(point[:2])).tolist(), *point[2:]) for point in self.control_points)
            return replace(self, width=width, height=height, control_points=points)
        matrix = self.pixel_to_map.matrix @ to_own.matrix @ corners
        return Grid(width, height, tuple(matrix[:2, [2, 0, 1]].ravel().tolist()), self.crs_wkt, epoch=self.epoch)


def finest_common_size(sizes: np.ndarray) -> float:
    """Return the pixel size for a mosaic of frames with these: the median of the finest that there are enough of.

    A few frames of a climb, or a usual scatter of heights, do not make the whole map finer.
    """
    ordered, usual = np.sort(sizes), float(np.median(sizes))
    finest = max(ordered[min(LEAST_FINE_FRAMES - 1, len(ordered) // 10)], usual / MOST_REFINEMENT)
    return (
        usual
        if usual < SAME_SCALE * finest
        else float(max(np.median(ordered[ordered < SAME_SCALE * finest]), usual / MOST_REFINEMENT))
    )
