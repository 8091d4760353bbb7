"""Transforms that are not smooth: a smooth transform, plus a displacement that changes from pixel to pixel.

    jitter      T(p) = S(p) + a(row of p) + b(row of S(p))
    parallax    T(p) = S(p) + h(p) v(p)

S is the smooth transform. A platform that shakes gives each row of the reference a shift a, and each row of the band a
shift b. Relief displaces a point along its epipolar line, in proportion to its height h above the surface that S
aligns ("plane plus parallax": Kumar, Anandan and Hanna 1994). All bands share h, and each has its own vector v.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .transforms import Jitter, Pair, Polynomial, Transform

if TYPE_CHECKING:  # it needs OpenCV, without which the plugin must still load
    from .height_map import HeightMap


@dataclass(frozen=True, eq=False)
class DenseTransform(Transform):
    """A `base` transform plus a displacement that holds for one capture only."""

    base: Transform

    @abstractmethod
    def displacement(self, x: np.ndarray, y: np.ndarray, base_row: np.ndarray) -> Pair:
        """Return what is added to the base's result, whose row is `base_row`."""

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        col, row = self.base.at(x, y)
        across, down = self.displacement(x, y, row)
        return col + across, row + down

    @property
    def smooth(self) -> Transform:
        return self.base.smooth

    @property
    def sampling_step_px(self) -> int:
        return 1

    @property
    def parts(self) -> tuple[Transform, ...]:
        return (self.base,)

    def hidden(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        return self.base.hidden(x, y)

    def jacobian(self, xy: np.ndarray) -> np.ndarray:
        """Return the derivatives of the smooth part, so that a step in height does not count."""
        return self.smooth.jacobian(xy)


@dataclass(frozen=True, eq=False)
class Jittered(DenseTransform):
    by_reference_row: Jitter
    by_band_row: Jitter

    def displacement(self, x: np.ndarray, y: np.ndarray, base_row: np.ndarray) -> Pair:  # noqa: ARG002
        ours, theirs = self.by_reference_row.shift_of(y), self.by_band_row.shift_of(base_row)
        return ours[0] + theirs[0], ours[1] + theirs[1]

    def to_json(self) -> dict[str, Any]:
        return {
            "type": "jittered",
            "base": self.base.to_json(),
            "by_reference_row": self.by_reference_row.to_json(),
            "by_band_row": self.by_band_row.to_json(),
        }


@dataclass(frozen=True, eq=False)
class Parallax(DenseTransform):
    heights: HeightMap
    # The displacement for one unit of height, at each position. It varies only where a wide lens bends the epipolar
    # lines.
    vector: Polynomial
    can_hide = True

    def displacement(self, x: np.ndarray, y: np.ndarray, base_row: np.ndarray) -> Pair:  # noqa: ARG002
        height, (across, down) = self.heights.at(x, y), self.vector.at(x, y)
        return height * across, height * down

    def hidden(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        return self.heights.nearest(self._is_occluded, x, y) > 0 if self.heights.is_measured.any() else None

    @cached_property
    def _is_occluded(self) -> np.ndarray:
        return self.heights.occluded(self.vector).view(np.uint8)

    def to_json(self) -> dict[str, Any]:
        """The heights are too many for JSON, so only their mark is given. They are saved as a raster."""
        return {
            "type": "parallax",
            "base": self.base.to_json(),
            "vector": self.vector.to_json(),
            "heights": self.heights.mark,
        }


def base_of(transform: Transform) -> Transform:
    """Return the model that was fitted to tie points, without the dense displacements that are added to it."""
    return base_of(transform.base) if isinstance(transform, DenseTransform) else transform


def with_base(transform: Transform, base: Transform) -> Transform:
    """Return the transform with another fitted model under the same dense displacements."""
    if isinstance(transform, DenseTransform):
        return replace(transform, base=with_base(transform.base, base))
    return base


def dense_displacement(transform: Transform, xy: np.ndarray) -> np.ndarray:
    """Return what jitter and parallax add to the fitted model, at positions of shape (n, 2)."""
    return transform(xy) - base_of(transform)(xy) if isinstance(transform, DenseTransform) else np.zeros(xy.shape)


def is_dense(transform: Transform | None) -> bool:
    """Return whether a transform is, or contains, a dense one."""
    return transform is not None and any(isinstance(part, DenseTransform) for part in transform.walk())


def heights_of(transform: Transform | None) -> HeightMap | None:
    """Return the height map that a transform follows, if it follows one."""
    parts = transform.walk() if transform else ()
    return next((part.heights for part in parts if isinstance(part, Parallax)), None)
