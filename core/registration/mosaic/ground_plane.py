"""The plane of a camera mosaic: its pixel grid, the surface under it, and the transform from it to each frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ...geometry.boxes import Box
from ...geometry.camera_block import CameraBlock
from ...geometry.cameras import FrameCamera
from ...geometry.grid import Grid, finest_common_size
from ...geometry.height_map import HeightMap
from ...geometry.perspective import Perspective, heights_at
from ...geometry.surface_fitting import SurfacePoints, fit_surface
from ...geometry.transforms import Transform
from ...io.limits import require_canvas
from .direct import DirectCameras
from .orientation import OrientedBlock
from .pair_matching import working_step

SURFACE_CELL = 12  # in working samples, which is under half the distance between tie points
MARGIN = 0.15  # in flying heights, around the footprints on level ground; relief moves them by less
MEASURED_CELLS = 7  # the side of the area around a point that counts as measured
MOST_PARALLAX_WEIGHT = 3.0  # against the median; a long base gives a better height, but no truer a surface
POINT_REACH = 20  # in working samples: a tie point speaks for its own window


@dataclass(frozen=True, eq=False)
class GroundPlane:
    corner: np.ndarray  # where the centre of its first pixel lies in the world
    pixel_size: float
    step: int  # the side of a working sample, in pixels
    surface: HeightMap
    flying_height: float
    tie_points: SurfacePoints | None = None

    def transforms(self, shots: Sequence[int], cameras: CameraBlock) -> dict[int, Transform]:
        """Return the transform from the plane to each shot's lead."""
        to_world = np.diag([self.pixel_size, -self.pixel_size, 1, 1])
        to_world[:2, 3] = self.corner
        parts = (cameras.pinhole_and_lens(camera) for camera in range(len(shots)))
        return {
            shot: Perspective(FrameCamera(pinhole.matrix @ to_world), self.surface, self.pixel_size).then(lens)
            for shot, (pinhole, lens) in zip(shots, parts)
        }

    def expected(self, direct: DirectCameras) -> dict[int, tuple[Transform, str]]:
        transforms = self.transforms(direct.shots, direct.cameras)
        return {shot: (transform, direct.reason) for shot, transform in transforms.items()}

    def to_plane(self, world: np.ndarray) -> np.ndarray:
        return np.asarray((world[..., :2] - self.corner) * [1, -1] / self.pixel_size)

    def to_world(self, xy: np.ndarray) -> np.ndarray:
        return np.asarray(self.corner + xy * [1, -1] * self.pixel_size)

    def grid(self, origin: np.ndarray, crs_wkt: str) -> Grid:
        """Return the plane's place on the map, given that of the world's origin."""
        east, north = (origin + self.to_world(np.full(2, -0.5))).tolist()
        return Grid(1, 1, (east, self.pixel_size, 0.0, north, 0.0, -self.pixel_size), crs_wkt)


def level_plane(cameras: CameraBlock, height: float, pixel_sizes: np.ndarray | None = None) -> GroundPlane:
    """Lay a north-up grid under some cameras, over level ground. Its pixel is that of the finest frames."""
    flying_heights = np.abs(cameras.centres[:, 2] - height)
    sizes = flying_heights / cameras.focal_lengths_px if pixel_sizes is None else pixel_sizes
    pixel_size, flying_height = float(f"{finest_common_size(sizes):.3g}"), float(np.median(flying_heights))
    step = working_step(float(np.median(cameras.sizes.prod(1))))
    level = HeightMap(np.full((1, 1), height, np.float32), np.zeros((1, 1), bool))
    plane = GroundPlane(np.zeros(2), pixel_size, step, level, flying_height)
    frames = zip(plane.transforms(range(len(cameras)), cameras).values(), cameras.sizes.tolist())
    footprints = np.concatenate([each.smooth_inverse()(Box(0, 0, *size).outline(4)) for each, size in frames])
    width_px, height_px = np.ptp(footprints, axis=0).tolist()
    require_canvas(width_px, height_px, "The mosaic")
    box = Box.around(footprints).grown(round(min(MARGIN * flying_height / pixel_size, cameras.sizes.max() / 2)))
    shape = box.height // (cell_px := SURFACE_CELL * step) + 1, box.width // cell_px + 1
    surface = HeightMap(np.full(shape, height, np.float32), np.zeros(shape, bool), cell_px)
    return replace(plane, corner=plane.to_world(np.array([box.left, box.top])), surface=surface)


def ground_plane(block: OrientedBlock, others: CameraBlock | None = None) -> GroundPlane:
    """Lay a grid under a block, and under any `others` beside it, and fit a surface to the block's points."""
    cameras, tracks = block.cameras, block.tied.tracks[block.is_inlier]
    every = CameraBlock.joined([cameras, others]) if others else cameras
    plane = level_plane(every, block.ground_height, block.depths / cameras.focal_lengths_px)
    shape, xy = plane.surface.values.shape, plane.to_plane(block.points)
    cells, counts = (xy + 0.5) / plane.surface.step_px - 0.5, np.maximum(tracks.lengths, 1)
    is_used = (tracks.lengths > 1) & Box(0, 0, *shape[::-1]).holds(cells)
    if not is_used.any():
        return plane
    # A height is as good as the rays that meet in it are spread.
    rays = cameras.centres[tracks.camera] - block.points[tracks.point]
    slopes = rays[:, :2] / np.maximum(rays[:, 2:], 1e-3 * plane.flying_height)
    spread = np.maximum((tracks.sums(slopes**2) - tracks.sums(slopes) ** 2 / counts[:, None]).sum(1), 1e-12)[is_used]
    cells, xy, heights = cells[is_used], xy[is_used], block.points[is_used, 2]
    values = fit_surface(cells, heights, np.minimum(spread, MOST_PARALLAX_WEIGHT * np.median(spread)), shape)
    is_measured = np.zeros(shape, np.uint8)
    is_measured[tuple(np.rint(cells).astype(int).T[::-1])] = 1
    is_measured = cv2.dilate(is_measured, np.ones((MEASURED_CELLS, MEASURED_CELLS), np.uint8))
    surface = replace(plane.surface, values=values, is_measured=is_measured > 0)
    leverage = np.sqrt(2 * spread / (counts[is_used] - 1)) / plane.pixel_size
    misses_px = np.abs(heights - heights_at(surface, *xy.T)) * leverage
    return replace(plane, surface=surface, tie_points=SurfacePoints(xy, misses_px, POINT_REACH * plane.step))
