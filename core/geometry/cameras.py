"""Cameras: where an image shows a point of the world, and which point it shows at a pixel and a height.

A frame camera is a central projection, with a 3 x 4 matrix P (Abdel-Aziz and Karara 1971):

    (column, row, 1) is proportional to P (x, y, z, 1)

A satellite's product describes its scanner by rational polynomial coefficients, or RPCs (Grodecki and Dial 2003). Each
of the column and the row is the ratio of two cubics in the longitude, the latitude and the height above the ellipsoid,
all of them first scaled to lie between -1 and 1.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .transforms import Pair

# The powers of the longitude, the latitude and the height in each term of an RPC, in the order of the format RPC00B.
RPC_POWERS = (
    *((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1), (2, 0, 0), (0, 2, 0), (0, 0, 2)),
    *((1, 1, 1), (3, 0, 0), (1, 2, 0), (1, 0, 2), (2, 1, 0), (0, 3, 0), (0, 1, 2), (2, 0, 1), (0, 2, 1), (0, 0, 3)),
)
NEWTON_STEPS = 8  # an RPC is nearly linear, so each step gains several digits
DIFFERENCE_STEP = 1e-4  # of the scaled coordinates, for derivatives


class Camera(ABC):
    @abstractmethod
    def world_to_pixel(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Pair:
        """Return the columns and the rows of points whose coordinates broadcast together."""

    @abstractmethod
    def pixel_to_world(self, xy: np.ndarray, z: float) -> np.ndarray:
        """Return where the rays of some pixels, of shape (n, 2), pass through a height."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class FrameCamera(Camera):
    matrix: np.ndarray

    def world_to_pixel(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Pair:
        col, row, depth = (a * x + b * y + (c * z + d) for a, b, c, d in self.matrix.tolist())
        return col / depth, row / depth

    def pixel_to_world(self, xy: np.ndarray, z: float) -> np.ndarray:
        on_plane = np.column_stack([self.matrix[:, :2], self.matrix[:, 2:] @ [z, 1]])
        points = np.linalg.solve(on_plane, np.column_stack([xy, np.ones(len(xy))]).T).T
        return np.asarray(points[:, :2] / points[:, 2:])

    def to_json(self) -> dict[str, Any]:
        return {"type": "frame", "matrix": self.matrix.tolist()}


@dataclass(frozen=True, eq=False)
class RationalCamera(Camera):
    """Its world has x as the longitude and y as the latitude, in degrees, and z in metres."""

    offsets: np.ndarray  # of the longitude, the latitude, the height, the column and the row
    scales: np.ndarray
    coefficients: np.ndarray  # of shape (4, 20): the column's numerator and denominator, and then the row's

    def world_to_pixel(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Pair:
        east = (x - self.offsets[0] + 180) % 360 - 180  # a scene may lie across the antimeridian
        scaled = east / self.scales[0], (y - self.offsets[1]) / self.scales[1], (z - self.offsets[2]) / self.scales[2]
        powers = [(1.0, each, each**2, each**3) for each in scaled]
        sums = np.zeros((4, *np.broadcast(*scaled).shape))
        for factors, (i, j, k) in zip(self.coefficients.T, RPC_POWERS):
            sums += np.multiply.outer(
                factors, np.broadcast_to(powers[0][i] * powers[1][j] * powers[2][k], sums[0].shape)
            )
        col, row = (
            sums[2 * axis] / sums[2 * axis + 1] * self.scales[3 + axis] + self.offsets[3 + axis] for axis in (0, 1)
        )
        return col, row

    def pixel_to_world(self, xy: np.ndarray, z: float) -> np.ndarray:
        def pixels(world: np.ndarray) -> np.ndarray:
            return np.column_stack(self.world_to_pixel(world[:, 0], world[:, 1], np.array(z)))

        world, steps = np.tile(self.offsets[:2], (len(xy), 1)), np.diag(self.scales[:2] * DIFFERENCE_STEP)
        for _ in range(NEWTON_STEPS):
            found = pixels(world)
            slopes = np.stack([pixels(world + step) - found for step in steps], -1)
            world = world + np.linalg.solve(slopes, (xy - found)[..., None])[..., 0] @ steps
        return world

    def to_json(self) -> dict[str, Any]:
        return {"type": "rpc", **{name: values.tolist() for name, values in vars(self).items()}}
