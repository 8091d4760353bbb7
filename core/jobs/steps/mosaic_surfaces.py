"""The files that hold the surface of a camera mosaic."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ...geometry.boxes import Box
from ...geometry.grid import Grid
from ...geometry.height_map import HeightMap
from ...geometry.perspective import perspective_of
from ...geometry.transforms import Projective
from ...io.products.missions import Mission
from ...io.raster.surface_geotiff import write_saved_surface, write_surface
from ...registration.mosaic.layout import Poses


@dataclass(frozen=True, eq=False)
class PlacedSurface:
    """A surface with its grid. It keeps the CRS of the adjustment, whatever the mosaic's."""

    heights: HeightMap
    grid: Grid
    is_seen: np.ndarray
    sources: list[Path]

    @classmethod
    def under(cls, mission: Mission, poses: Poses, output: Grid, box: Box) -> PlacedSurface | None:
        """Return the surface of some poses, if they have one. `output` is the mosaic's grid, which covers `box`."""
        if not (perspective := perspective_of(next(iter(poses.transforms.values())))):
            return None
        heights = perspective.surface
        to_plane = Projective.scaling(heights.step_px, np.full(2, (heights.step_px - 1) / 2))
        plane = poses.grid or output.resampled(Projective.scaling(1, (-box.left, -box.top)), 1, 1)
        is_seen = np.zeros(heights.values.shape, np.uint8)
        for shot, transform in poses.transforms.items():
            outline = to_plane.then(transform).smooth_inverse()(mission.shots[shot].lead.grid.box.outline(8))
            cv2.fillPoly(is_seen, [np.rint(outline).astype(np.int32)], 1)
        sources = [frame.path for shot in poses.transforms for frame in mission.shots[shot].frames]
        return cls(heights, plane.resampled(to_plane, *is_seen.shape[::-1]), is_seen > 0, sources)

    def write(self, path: Path) -> None:
        write_surface(path, self.heights, self.grid, self.is_seen, self.sources)

    def save(self, path: Path) -> None:
        write_saved_surface(path, self.heights, self.grid, self.sources)
