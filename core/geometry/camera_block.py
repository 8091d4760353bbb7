"""A block of frame cameras: their poses and lenses, and the collinearity equations with their derivatives.

The world has x to the east, y to the north and z up. A camera has x along its rows, y down its columns and z along its
optical axis. With the rotation R and the projection centre C, a point X is seen at

    (a, b, c) = R (X - C)        (u, v) = (a / c, b / c)        pixel = principal point + focal length x D(u, v)

D is the distortion of Brown (1971), which `transforms.Lens` spells out.

A rolling shutter reads the rows one after another, while the camera moves and turns. To first order that displaces each
row in proportion to its distance from the middle one, so a frame has two more unknowns, its skew s:

    observed = pixel + s x (row of the pixel - row of the principal point)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np

from ..lazy_scipy import rotations
from .cameras import FrameCamera
from .transforms import Lens, Projective, Transform

NADIR = np.diag([1.0, -1.0, -1.0])  # the rotation of a camera that looks straight down, with north at the top
LEAST_DEPTH = 0.2  # as a share of a point's distance; one further off the axis, or behind the camera, is held there


class Term(IntEnum):
    """The unknowns of a lens. Lengths are in units of the frame's longer side, so that reduced copies share them."""

    FOCAL = 0
    CENTRE_X = 1  # the principal point, from the middle of the frame
    CENTRE_Y = 2
    K1 = 3
    K2 = 4
    K3 = 5
    P1 = 6
    P2 = 7
    ASPECT = 8  # by how much the focal length is longer down the columns than along the rows, as a share


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Of each pixel position, with the shape (n, 2, unknowns)."""

    by_pose: np.ndarray  # by a small rotation about the camera's axes, then by its centre, and then by its skew
    by_lens: np.ndarray
    by_point: np.ndarray


@dataclass(frozen=True, eq=False)
class CameraBlock:
    """The arrays have a row for each camera, except `lenses`, which cameras share."""

    rotations: np.ndarray
    centres: np.ndarray
    sizes: np.ndarray  # the width and the height of the frame
    lens_of: np.ndarray  # an index into `lenses`
    lenses: np.ndarray  # a column for each `Term`
    skews: np.ndarray  # along the rows and down the columns; zero for a global shutter

    @classmethod
    def joined(cls, blocks: Sequence[CameraBlock]) -> CameraBlock:
        """Return the cameras of several blocks in turn, with the first one's lenses."""
        names = (each.name for each in fields(cls) if each.name != "lenses")
        return replace(blocks[0], **{name: np.concatenate([getattr(b, name) for b in blocks]) for name in names})

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, chosen: np.ndarray) -> CameraBlock:
        own = self.rotations[chosen], self.centres[chosen], self.sizes[chosen], self.lens_of[chosen]
        return CameraBlock(*own, self.lenses, self.skews[chosen])

    @property
    def focal_lengths_px(self) -> np.ndarray:
        return np.asarray(self.lenses[self.lens_of, Term.FOCAL] * self.sizes.max(1))

    @property
    def tilts(self) -> np.ndarray:
        """The angle of each optical axis from the nadir, in radians."""
        return np.asarray(np.arccos(np.clip(-self.rotations[:, 2, 2], -1, 1)))

    @property
    def headings(self) -> np.ndarray:
        """Where the top of each frame points on the ground, as a complex number that is 1 for north and 1j for west."""
        return np.asarray(np.exp(1j * np.arctan2(self.rotations[:, 0, 1], self.rotations[:, 0, 0])))

    def turned(self, headings: np.ndarray) -> CameraBlock:
        """Return the block with each camera turned about the vertical by the argument of a complex number."""
        turns = rotations.Rotation.from_rotvec(np.outer(-np.angle(headings), [0, 0, 1])).as_matrix()
        return replace(self, rotations=self.rotations @ turns)

    def moved(self, rotation: np.ndarray, scale: float, offset: np.ndarray) -> CameraBlock:
        """Return the block in a world where each point X has become scale x rotation X + offset."""
        return replace(self, rotations=self.rotations @ rotation.T, centres=scale * self.centres @ rotation.T + offset)

    def project(self, cameras: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return where each of some cameras, given by its index, sees the point in the same row."""
        local = self._local(cameras, points)
        focal, centre = self._intrinsics(cameras)
        offsets = focal * _distorted(local[:, :2] / local[:, 2:], self.lenses[self.lens_of[cameras]])
        return np.asarray(centre + offsets + self.skews[cameras] * offsets[:, 1:])

    def rays(self, cameras: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """Return the direction in the world, of unit length, in which each camera sees a pixel position."""
        focal, centre = self._intrinsics(cameras)
        offsets, skews, lenses = xy - centre, self.skews[cameras], self.lenses[self.lens_of[cameras]]
        observed = (offsets - skews * offsets[:, 1:] / (1 + skews[:, 1:])) / focal
        ideal = observed
        for _ in range(8):  # the distortion is a small correction, so this converges quickly
            ideal = ideal + np.clip(observed - _distorted(ideal, lenses), -0.2, 0.2)
        rays = np.einsum("nji,nj->ni", self.rotations[cameras], np.column_stack([ideal, np.ones(len(xy))]))
        return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))

    def derivatives(self, cameras: np.ndarray, points: np.ndarray) -> Derivatives:
        """A skew is a percent at most, so what it does to the other derivatives is left out."""
        local, lenses = self._local(cameras, points), self.lenses[self.lens_of[cameras]]
        focal, side = self._intrinsics(cameras)[0], self.sizes.max(1)[cameras]
        ideal = local[:, :2] / local[:, 2:]
        (u, v), (k1, k2, k3, p1, p2) = ideal.T, lenses[:, Term.K1 : Term.ASPECT].T
        r2 = u * u + v * v
        radial, slope = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)), 2 * (k1 + r2 * (2 * k2 + 3 * r2 * k3))
        mixed = slope * u * v + 2 * (p1 * u + p2 * v)
        by_ideal = np.empty((len(u), 2, 2))
        by_ideal[:, 0, 0], by_ideal[:, 0, 1] = radial + slope * u * u + 2 * p1 * v + 6 * p2 * u, mixed
        by_ideal[:, 1, 0], by_ideal[:, 1, 1] = mixed, radial + slope * v * v + 2 * p2 * u + 6 * p1 * v
        by_ideal *= focal[:, :, None] / local[:, 2, None, None]
        by_local = np.concatenate([by_ideal, -by_ideal @ ideal[:, :, None]], 2)
        by_point = by_local @ self.rotations[cameras]

        by_lens, distorted = np.zeros((len(u), 2, len(Term))), _distorted(ideal, lenses)
        by_lens[:, :, Term.FOCAL] = distorted * focal / lenses[:, Term.FOCAL, None]
        by_lens[:, 0, Term.CENTRE_X] = by_lens[:, 1, Term.CENTRE_Y] = side
        for power, term in enumerate((Term.K1, Term.K2, Term.K3), 1):
            by_lens[:, :, term] = focal * ideal * r2[:, None] ** power
        by_lens[:, :, Term.P1] = focal * np.column_stack([2 * u * v, r2 + 2 * v * v])
        by_lens[:, :, Term.P2] = focal * np.column_stack([r2 + 2 * u * u, 2 * u * v])
        by_lens[:, 1, Term.ASPECT] = distorted[:, 1] * focal[:, 0]
        by_skew = (focal * distorted)[:, 1, None, None] * np.eye(2)
        by_pose = np.concatenate([np.cross(local[:, None], by_local), -by_point, by_skew], 2)
        return Derivatives(by_pose, by_lens, by_point)

    def pinhole_and_lens(self, camera: int) -> tuple[FrameCamera, Transform]:
        """Return one camera as its projection to ideal pixels, and the distortion and the skew that follow it."""
        (focal,), (centre,) = self._intrinsics(np.array([camera]))
        calibration = np.array([[focal[0], 0, centre[0]], [0, focal[1], centre[1]], [0, 0, 1]])
        matrix = calibration @ self.rotations[camera] @ np.column_stack([np.eye(3), -self.centres[camera]])
        factors = self.lenses[self.lens_of[camera], [Term.K1, Term.K2, Term.P1, Term.P2, Term.K3]]
        skew = self.skews[camera]
        shutter = Projective.affine(np.eye(2) + np.outer(skew, [0, 1]), -skew * centre[1])
        return FrameCamera(matrix), Lens.for_frame(centre, focal, factors, self.sizes[camera]).then(shutter)

    def _local(self, cameras: np.ndarray, points: np.ndarray) -> np.ndarray:
        local = np.einsum("nij,nj->ni", self.rotations[cameras], points - self.centres[cameras])
        local[:, 2] = np.maximum(local[:, 2], LEAST_DEPTH * np.linalg.norm(local, axis=1) + 1e-12)
        return np.asarray(local)

    def _intrinsics(self, cameras: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the focal lengths and the principal points in pixels, each with the shape (n, 2)."""
        lenses, side = self.lenses[self.lens_of], self.sizes.max(1)[:, None]
        focal = side * lenses[:, Term.FOCAL, None] * (1 + np.outer(lenses[:, Term.ASPECT], [0, 1]))
        centre = (self.sizes - 1) / 2 + side * lenses[:, Term.CENTRE_X : Term.K1]
        return focal[cameras], centre[cameras]


def _distorted(ideal: np.ndarray, lenses: np.ndarray) -> np.ndarray:
    (u, v), (k1, k2, k3, p1, p2) = ideal.T, lenses[:, Term.K1 : Term.ASPECT].T
    r2 = u * u + v * v
    radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)) + 2 * (p1 * v + p2 * u)
    return np.column_stack([u * radial + p2 * r2, v * radial + p1 * r2])
