"""The plane of a camera mosaic: its pixel grid, the surface under it, and the transform from it to each frame."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from ...geometry.boxes import Box
from ...geometry.camera_block import CameraBlock
from ...geometry.cameras import FrameCamera
from ...geometry.grid import Grid
from ...geometry.height_map import HeightMap
from ...geometry.perspective import Perspective
from ...geometry.surface_fitting import fit_surface
from ...geometry.transforms import Transform
from ...io.limits import require_canvas
from .orientation import OrientedBlock

WORKING_PX = 500_000  # a frame is matched at the level of its pyramid that has from this to four times as many pixels
SURFACE_CELL = 12  # in working samples, which is under half the distance between tie points
MARGIN = 0.15  # in flying heights, around the footprints on level ground; relief moves them by less
MEASURED_CELLS = 7  # the side of the area around a point that counts as measured
MOST_PARALLAX_WEIGHT = 3.0  # against the median; a long base gives a better height, but no truer a surface


@dataclass(frozen=True, eq=False)
class GroundPlane:
    shots: list[int]
    cameras: CameraBlock
    corner: np.ndarray  # where the centre of its first pixel lies in the world
    pixel_size: float
    surface: HeightMap

    @property
    def step(self) -> int:
        """The side of a working sample, in pixels."""
        return working_step(self.cameras)

    @cached_property
    def transforms(self) -> dict[int, Transform]:
        """From the plane to each shot's lead."""
        to_world = np.diag([self.pixel_size, -self.pixel_size, 1, 1])
        to_world[:2, 3] = self.corner
        parts = (self.cameras.pinhole_and_lens(camera) for camera in range(len(self.shots)))
        return {
            shot: Perspective(FrameCamera(pinhole.matrix @ to_world), self.surface, self.pixel_size).then(lens)
            for shot, (pinhole, lens) in zip(self.shots, parts)
        }

    def to_plane(self, world: np.ndarray) -> np.ndarray:
        return np.asarray((world[..., :2] - self.corner) * [1, -1] / self.pixel_size)

    def to_world(self, xy: np.ndarray) -> np.ndarray:
        return np.asarray(self.corner + xy * [1, -1] * self.pixel_size)

    def grid(self, origin: np.ndarray, crs_wkt: str) -> Grid:
        """Return the plane's place on the map, given that of the world's origin."""
        east, north = (origin + self.to_world(np.full(2, -0.5))).tolist()
        return Grid(1, 1, (east, self.pixel_size, 0.0, north, 0.0, -self.pixel_size), crs_wkt)


def working_step(cameras: CameraBlock) -> int:
    return int(2 ** max(int(np.log2(np.median(cameras.sizes.prod(1)) / WORKING_PX) / 2), 0))


def ground_plane(block: OrientedBlock) -> GroundPlane:
    """Lay a north-up grid with the frames' usual ground pixel under a block, and fit a surface to its points."""
    cameras, tracks = block.cameras, block.tied.tracks[block.is_inlier]
    depths = cameras.centres[tracks.camera, 2] - block.points[tracks.point, 2]
    pixel_size = float(f"{np.median(depths / cameras.focal_lengths_px[tracks.camera]):.3g}")
    level = HeightMap(np.full((1, 1), block.ground_height, np.float32), np.zeros((1, 1), bool))
    plane = GroundPlane(block.shots, cameras, np.zeros(2), pixel_size, level)
    frames = zip(plane.transforms.values(), cameras.sizes.tolist())
    footprints = np.concatenate([each.smooth_inverse()(Box(0, 0, *size).outline(2)) for each, size in frames])
    width, height = np.ptp(footprints, axis=0).tolist()
    require_canvas(width, height, "The mosaic")
    box = Box.around(footprints).grown(round(min(MARGIN * np.median(depths) / pixel_size, cameras.sizes.max() / 2)))
    plane = replace(plane, corner=plane.to_world(np.array([box.left, box.top])))

    cell_px = SURFACE_CELL * plane.step
    shape = box.height // cell_px + 1, box.width // cell_px + 1
    cells = (plane.to_plane(block.points) + 0.5) / cell_px - 0.5
    # A height is as good as the rays that meet in it are spread.
    spread = (
        tracks.sums(cameras.centres[tracks.camera] ** 2)
        - tracks.sums(cameras.centres[tracks.camera]) ** 2 / (np.maximum(tracks.lengths, 1)[:, None])
    )
    is_used = (tracks.lengths > 1) & Box(0, 0, *shape[::-1]).holds(cells)
    weights = spread.sum(1)[is_used] + 1e-9 * pixel_size**2
    weights = np.minimum(weights, MOST_PARALLAX_WEIGHT * np.median(weights))
    heights = fit_surface(cells[is_used], block.points[is_used, 2], weights, shape)
    is_measured = np.zeros(shape, np.uint8)
    is_measured[tuple(np.rint(cells[is_used]).astype(int).T[::-1])] = 1
    is_measured = cv2.dilate(is_measured, np.ones((MEASURED_CELLS, MEASURED_CELLS), np.uint8))
    return replace(plane, surface=HeightMap(heights, is_measured > 0, cell_px))
