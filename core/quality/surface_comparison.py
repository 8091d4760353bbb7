"""Comparing two frames of a camera mosaic, in the pixels of one of them.

The other frame is carried there by way of the surface: along the first one's rays onto it, and from there into its own
picture. That is the same comparison as on the mosaic, with half the resampling, and without the empty corners around
frames that lie at an angle to the map. Cloud and water lie off the surface as trees do, so they are not sought.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from ..data.error_map import Cell, ErrorMap
from ..geometry.boxes import Box
from ..geometry.lattices import Tabulated
from ..geometry.transforms import Transform
from ..matching.cell_correlation import CELL
from ..matching.coarse_to_fine_correlation import finest_step
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.sampling_grid import SamplingGrid
from ..matching.surface_classes import SurfaceMask
from .checks import COARSER
from .frame_comparison import FrameComparison, comparison_reduction, frame_lattice, relative_sharpness
from .verification import judged_cells, tolerance_unit_px, verify

NODE_SAMPLES = 8  # the rays are followed this far apart, which is closer than the surface's own cells
ON_SURFACE_PX = 0.25  # a ray that ends further than this from its pixel has not met the surface, as at a cliff


@dataclass(frozen=True, eq=False)
class FrameOverSurface:
    """A frame, with what all its comparisons need."""

    source: ImagePyramid
    transform: Transform  # from the mosaic's plane
    tolerance_px: float

    @property
    def box(self) -> Box:
        return self.source.frame.grid.box

    @cached_property
    def reduction(self) -> int:
        return comparison_reduction(self.box, self.tolerance_px)

    @cached_property
    def to_plane(self) -> Tabulated:
        return Tabulated.of(self.transform.smooth_inverse(), self.box, NODE_SAMPLES * self.reduction)

    @cached_property
    def lost_rays(self) -> dict[Cell, SurfaceMask]:
        """The part of the frame that the mosaic does not take pixels from, if there is one."""
        nodes, step = self.to_plane.nodes, self.to_plane.step_px
        misses = self.transform(nodes) - np.moveaxis(np.indices(nodes.shape[:2])[::-1], 0, -1) * step
        is_lost = ~(np.hypot(misses[..., 0], misses[..., 1]) < ON_SURFACE_PX * self.reduction)
        cells = Box(0, 0, nodes.shape[1] * step, nodes.shape[0] * step).moved(-step // 2, -step // 2)
        return {Cell.HIDDEN: SurfaceMask(SamplingGrid(cells, step, is_whole=True), is_lost)} if is_lost.any() else {}

    @cached_property
    def outline(self) -> np.ndarray:
        return np.asarray(cv2.convexHull(self.to_plane(self.box.outline(4)).astype(np.float32)))

    @cached_property
    def linear(self) -> np.ndarray:
        """The matrix that takes a step in the frame's pixels to the plane's, on average over the frame."""
        xy = self.box.lattice(5)
        return np.asarray(np.linalg.lstsq(xy - xy.mean(0), self.to_plane(xy), rcond=None)[0].T)

    @property
    def pixel_size(self) -> float:
        return float(np.sqrt(abs(np.linalg.det(self.linear))))


def compare_over_surface(one: FrameOverSurface, other: FrameOverSurface) -> FrameComparison:
    """Compare two frames in the pixels of the finer one. Their maps give the displacements on the mosaic's plane."""
    if one.pixel_size > other.pixel_size:
        found = compare_over_surface(other, one)
        return FrameComparison(found.maps[::-1], found.sharpness and 1 / found.sharpness)
    region, step = _overlap(one, other), one.reduction
    fixed, moving = WarpedImage(one.source), WarpedImage(other.source, one.to_plane.then(other.transform))
    measured = verify([fixed], moving, region, one.tolerance_px, one.lost_rays, reduction=step, is_local=True)
    unit_px = other.pixel_size if other.pixel_size >= COARSER else 1.0
    to_plane = one.linear * tolerance_unit_px(moving, region) / unit_px

    def on_frame(frame: FrameOverSurface, sign: int) -> ErrorMap:
        lattice = frame_lattice(frame.box)
        shift_px, states = measured.shifts_at(
            lattice.centres if frame is one else one.transform(frame.to_plane(lattice.centres))
        )
        shift_px = (sign * shift_px @ to_plane.T).astype(np.float32)
        return judged_cells(replace(lattice, shift_px=shift_px, states=states), one.tolerance_px)

    sharpness = relative_sharpness(fixed, moving, region, step * finest_step(moving, region))
    return FrameComparison((on_frame(one, -1), on_frame(other, 1)), sharpness)


def _overlap(one: FrameOverSurface, other: FrameOverSurface) -> Box:
    """Return the box of the first frame's reduced pixels around the ground that both show."""
    area, shared = cv2.intersectConvexConvex(one.outline, other.outline)
    step = one.reduction
    reduced = Box(0, 0, one.box.width // step, one.box.height // step)
    if area > CELL**2:
        found = Box.around(np.clip(one.transform(shared.reshape(-1, 2)), -1e6, 1e6) / step).grown(CELL // 2) & reduced
        reduced = found if min(found.width, found.height) >= CELL else reduced
    return Box(step * reduced.left, step * reduced.top, step * reduced.right, step * reduced.bottom)
