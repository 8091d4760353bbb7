"""Transforms: maps from output pixels to source pixels, which can be composed, inverted and saved as JSON."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

Pair = tuple[np.ndarray, np.ndarray]

LEAST_LENS_SLOPE = 0.3  # of distorted radius against ideal radius; at 0 the image folds, and near it inversion fails
HALF_STEPS = np.array([(0.5, 0), (0, 0.5), (-0.5, 0), (0, -0.5)])  # for central differences over one pixel
NEWTON_STEPS = 20  # a limit that matters only where the inverse does not converge
NEWTON_TOLERANCE_PX = 1e-7  # far below any error that can be measured
INVERSE_FAILURE_PX = 0.05  # an inverse that still misses by this much has not found a position
SMOOTH_STEP_PX = 8  # a lens departs from a line by about 0.001 px over this distance


class Transform(ABC):
    """A map from the pixels of an output to those of a source.

    One that is not smooth also overrides `smooth`, `sampling_step_px` and `hidden`, so that it is drawn exactly as it
    was measured.
    """

    can_hide = False  # whether it has an occlusion mask of its own

    @abstractmethod
    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        """Map columns and rows that broadcast together. For a grid, pass one row of x and one column of y."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...

    def __call__(self, xy: np.ndarray) -> np.ndarray:
        """Map positions of shape (..., 2)."""
        xy = np.asarray(xy, float)
        mapped = np.empty(xy.shape)
        mapped[..., 0], mapped[..., 1] = self.at(xy[..., 0], xy[..., 1])
        return mapped

    def inverse(self) -> Transform:
        """Return the map back. It gives NaN for a position that nothing is mapped to."""
        return Inverse(self)

    def smooth_inverse(self) -> Transform:
        """Return the inverse of the smooth part, which gives its best estimate everywhere. It serves for footprints."""
        return replace(found, is_strict=False) if isinstance(found := self.smooth.inverse(), Inverse) else found

    @property
    def smooth(self) -> Transform:
        """The transform without its jitter and its parallax. This part also holds for the sensor's other captures."""
        return self

    @property
    def sampling_step_px(self) -> int:
        """How far apart the transform may be evaluated, if the positions between are interpolated linearly."""
        return min((part.sampling_step_px for part in self.parts), default=SMOOTH_STEP_PX)

    def hidden(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:  # noqa: ARG002
        """Mark the positions that something nearer hides from the source. None means that nothing is hidden."""
        return None

    @property
    def parts(self) -> tuple[Transform, ...]:
        """The transforms that this one is made of."""
        return ()

    def walk(self) -> Iterator[Transform]:
        """Yield this transform, and all that it is made of."""
        yield self
        for part in self.parts:
            yield from part.walk()

    def then(self, later: Transform) -> Transform:
        """This transform followed by another."""
        if later.is_identity:
            return self
        return later if self.is_identity else Chain(self, later)

    @property
    def is_identity(self) -> bool:
        return False

    def jacobian(self, xy: np.ndarray) -> np.ndarray:
        """Return derivatives of shape (..., 2, 2), where [i, j] is that of source axis i by output axis j."""
        around = self(np.asarray(xy)[..., None, :] + HALF_STEPS)
        return np.swapaxes(around[..., :2, :] - around[..., 2:, :], -1, -2)

    def scale(self, xy: np.ndarray) -> float:
        """Return the side of an output pixel in source pixels, at one position."""
        return float(np.sqrt(abs(np.linalg.det(self.jacobian(xy)))))


@dataclass(frozen=True, eq=False)
class Projective(Transform):
    """A 3 x 3 matrix on (column, row, 1): a shift, similarity, affine map or homography."""

    matrix: np.ndarray

    @classmethod
    def affine(cls, linear: np.ndarray, offset: np.ndarray) -> Projective:
        matrix = np.eye(3)
        matrix[:2, :2], matrix[:2, 2] = linear, offset
        return cls(matrix)

    @classmethod
    def scaling(cls, scale: float, offset: np.ndarray | tuple[float, float] = (0, 0)) -> Projective:
        return cls.affine(np.eye(2) * scale, np.asarray(offset, float))

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        (a, b, c), (d, e, f), (g, h, i) = self.matrix.tolist()
        if g or h:
            weight = 1 / (g * x + (h * y + i))
            return (a * x + (b * y + c)) * weight, (d * x + (e * y + f)) * weight
        if b or d:
            return a / i * x + (b * y + c) / i, d / i * x + (e * y + f) / i
        return a / i * x + c / i, e / i * y + f / i

    def inverse(self) -> Projective:
        return Projective(np.linalg.inv(self.matrix))

    def then(self, later: Transform) -> Transform:
        return Projective(later.matrix @ self.matrix) if isinstance(later, Projective) else super().then(later)

    @property
    def is_identity(self) -> bool:
        return bool(np.abs(self.matrix - IDENTITY.matrix).max() <= 1e-12)

    def to_json(self) -> dict[str, Any]:
        return {"type": "projective", "matrix": self.matrix.tolist()}


IDENTITY = Projective(np.eye(3))


@dataclass(frozen=True, eq=False)
class Polynomial(Transform):
    """`coefficients[j, i]` is the (column, row) factor of u^i v^j, where (u, v) = (position - centre) / unit."""

    centre: np.ndarray
    unit: float
    coefficients: np.ndarray

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        u, v = (x - float(self.centre[0])) / self.unit, (y - float(self.centre[1])) / self.unit

        def horner(factors: list[Any], variable: np.ndarray) -> np.ndarray:
            total = factors[-1] * variable + factors[-2]
            for factor in factors[-3::-1]:
                total *= variable
                total += factor
            return total

        col, row = (horner([horner(line, u) for line in self.coefficients[..., k].tolist()], v) for k in (0, 1))
        return col, row

    def to_json(self) -> dict[str, Any]:
        return {
            "type": "polynomial",
            "centre": self.centre.tolist(),
            "unit": self.unit,
            "coefficients": self.coefficients.tolist(),
        }


def spline_weights(position: np.ndarray, count: int) -> np.ndarray:
    """Return the cubic B-spline weights of `count` knots, at positions that are measured in knots.

    Beyond the second knot from each end, the spline keeps its value there.
    """
    distance = np.abs(np.clip(position, 1, count - 2)[..., None] - np.arange(count, dtype=position.dtype))
    outer, inner = np.maximum(2 - distance, 0), np.maximum(1 - distance, 0)
    return (outer * outer * outer - 4 * inner * inner * inner) / 6


@dataclass(frozen=True, eq=False)
class LocalField(Transform):
    """A base transform plus a smooth displacement: a cubic B-spline with `knots[row, column]` in source pixels."""

    base: Transform
    origin: np.ndarray
    spacing: float
    knots: np.ndarray

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        across = spline_weights((x - float(self.origin[0])) / self.spacing, self.knots.shape[1])
        down = spline_weights((y - float(self.origin[1])) / self.spacing, self.knots.shape[0])
        knots = np.ascontiguousarray(np.moveaxis(self.knots, -1, 0), across.dtype)
        if np.ndim(x) == np.ndim(y) == 2 and x.shape[0] == y.shape[1] == 1:
            dx, dy = (down[:, 0] @ (plane @ across[0].T) for plane in knots)
        else:
            dx, dy = (((down @ plane) * across).sum(-1) for plane in knots)
        col, row = self.base.at(x, y)
        return col + dx, row + dy

    def to_json(self) -> dict[str, Any]:
        return {
            "type": "local",
            "base": self.base.to_json(),
            "origin": self.origin.tolist(),
            "spacing": self.spacing,
            "knots": self.knots.tolist(),
        }


@dataclass(frozen=True, eq=False)
class Lens(Transform):
    """Lens distortion, from an ideal position to the observed one (Brown 1971), with OpenCV's coefficients.

    With (u, v) = (position - centre) / focal, and r^2 = u^2 + v^2:

        u' = u (1 + k1 r^2 + k2 r^4 + k3 r^6) + 2 p1 u v + p2 (r^2 + 2 u^2)
        v' = v (1 + k1 r^2 + k2 r^4 + k3 r^6) + 2 p2 u v + p1 (r^2 + 2 v^2)
    """

    centre: np.ndarray
    focal: np.ndarray  # fx and fy, in pixels
    factors: np.ndarray  # k1, k2, p1, p2, k3
    reach: float  # beyond this radius, in focal lengths, the distortion is held, or it would fold back into the frame

    @classmethod
    def for_frame(cls, centre: np.ndarray, focal: np.ndarray, factors: np.ndarray, size: tuple[int, int]) -> Lens:
        """Build a lens whose `reach` lies beyond the frame's corners, or just before the distortion folds back.

        Raises ValueError if a focal length is not positive or a value is not finite.
        """
        if not ((focal > 0).all() and np.isfinite([*centre, *focal, *factors]).all()):
            raise ValueError("its focal length is not positive, or a figure is not finite")
        r = np.linspace(0, 1.5 * np.hypot(*np.maximum(centre, size - centre) / focal), 300)
        k1, k2, _, _, k3 = factors
        folds = 1 + r**2 * (3 * k1 + r**2 * (5 * k2 + 7 * k3 * r**2)) < LEAST_LENS_SLOPE
        return cls(centre, focal, factors, float(r[folds][0] if folds.any() else r[-1]))

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        (cx, cy), (fx, fy), (k1, k2, p1, p2, k3) = self.centre.tolist(), self.focal.tolist(), self.factors.tolist()
        u, v = (x - cx) / fx, (y - cy) / fy
        r2 = np.minimum(u * u + v * v, self.reach**2)
        radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3 if k3 else k2))
        if not (p1 or p2):
            return (x - cx) * radial + cx, (y - cy) * radial + cy
        radial = radial + 2 * (p1 * v + p2 * u)
        return (u * radial + p2 * r2) * fx + cx, (v * radial + p1 * r2) * fy + cy

    @property
    def is_identity(self) -> bool:
        return not self.factors.any()

    def to_json(self) -> dict[str, Any]:
        arrays = {"centre": self.centre, "focal": self.focal, "factors": self.factors}
        return {"type": "lens", **{key: array.tolist() for key, array in arrays.items()}, "reach": self.reach}


@dataclass(frozen=True, eq=False)
class Jitter(Transform):
    """A shift for each row. `shifts[n]` is that of row n x `spacing`, and rows between are interpolated linearly."""

    spacing: float
    shifts: np.ndarray

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        across, down = self.shift_of(y)
        return x + across, y + down

    def shift_of(self, y: np.ndarray) -> Pair:
        rows = np.arange(len(self.shifts)) * self.spacing
        return np.interp(y, rows, self.shifts[:, 0]), np.interp(y, rows, self.shifts[:, 1])

    @property
    def smooth(self) -> Transform:
        return IDENTITY

    @property
    def sampling_step_px(self) -> int:
        return 1

    def to_json(self) -> dict[str, Any]:
        return {"type": "jitter", "spacing": self.spacing, "shifts": self.shifts.tolist()}


@dataclass(frozen=True, eq=False)
class Pushbroom(Transform):
    """A scan line of several CCDs. `lines[ccd, axis]` is the m and b of shift = m column + b, after any jitter."""

    boundaries: np.ndarray  # the first source column of each CCD but the first
    lines: np.ndarray
    jitter: Jitter | None = None

    def ccd(self, number: int) -> Transform:
        """Return the transform of one CCD, extended over all columns."""
        line = Projective.affine(np.eye(2) + self.lines[number] * [1, 0], self.lines[number, :, 1])
        return self.jitter.then(line) if self.jitter else line

    def owners(self, x: np.ndarray) -> np.ndarray:
        """Return the CCD that supplies each output column.

        Where two CCDs overlap or leave a gap, the columns are divided at its middle.
        """
        (m, b), boundaries = self.lines[:, 0].T, self.boundaries - 0.5
        return np.searchsorted((2 * boundaries - b[1:] - b[:-1]) / (2 + m[1:] + m[:-1]), x)

    def on_ccds(self, xy: np.ndarray, owners: np.ndarray) -> np.ndarray:
        """Map each position with the line of the CCD that `owners` gives for it."""
        xy = self.jitter(xy) if self.jitter else xy
        return np.asarray(xy + self.lines[owners, :, 0] * xy[..., :1] + self.lines[owners, :, 1])

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        lines = self.lines[self.owners(x)]
        x, y = self.jitter.at(x, y) if self.jitter else (x, y)
        return x + lines[..., 0, 0] * x + lines[..., 0, 1], y + lines[..., 1, 0] * x + lines[..., 1, 1]

    def inverse(self) -> Transform:
        """Where two CCDs overlap, a column that is not used maps to the boundary, and is no failure."""
        return Inverse(self, is_strict=False)

    @property
    def smooth(self) -> Transform:
        return replace(self, jitter=None) if self.jitter else self

    @property
    def parts(self) -> tuple[Transform, ...]:
        return (self.jitter,) if self.jitter else ()

    def jacobian(self, xy: np.ndarray) -> np.ndarray:
        """Return the derivatives within each position's own CCD, so that the step at a boundary does not count."""
        return np.asarray(np.eye(2) + self.lines[self.owners(xy[..., 0])] * [1, 0])

    def to_json(self) -> dict[str, Any]:
        jitter = self.jitter and self.jitter.to_json()
        return {"type": "pushbroom", "joints": self.boundaries.tolist(), "lines": self.lines.tolist(), "jitter": jitter}


@dataclass(frozen=True, eq=False)
class Chain(Transform):
    """One transform followed by another."""

    first: Transform
    second: Transform

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        return self.second.at(*self.first.at(x, y))

    def jacobian(self, xy: np.ndarray) -> np.ndarray:
        return np.asarray(self.second.jacobian(self.first(xy)) @ self.first.jacobian(xy))

    def inverse(self) -> Transform:
        return self.second.inverse().then(self.first.inverse())

    def smooth_inverse(self) -> Transform:
        return self.second.smooth_inverse().then(self.first.smooth_inverse())

    @property
    def smooth(self) -> Transform:
        return self.first.smooth.then(self.second.smooth)

    def hidden(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        early = self.first.hidden(x, y)
        late = self.second.hidden(*self.first.at(x, y)) if any(part.can_hide for part in self.second.walk()) else None
        return late if early is None else early if late is None else early | late

    @property
    def parts(self) -> tuple[Transform, ...]:
        return self.first, self.second

    def to_json(self) -> dict[str, Any]:
        return {"type": "chain", "first": self.first.to_json(), "second": self.second.to_json()}


@dataclass(frozen=True, eq=False)
class Inverse(Transform):
    """The inverse of a transform that has no inverse in closed form, by Newton's method."""

    forward: Transform
    is_strict: bool = True  # whether a position at which the method fails gives NaN, or else its last estimate

    def at(self, x: np.ndarray, y: np.ndarray) -> Pair:
        wanted = np.stack(np.broadcast_arrays(x, y), -1).astype(float)
        start = self.forward.centre if isinstance(self.forward, (Polynomial, Lens)) else np.zeros(2)
        xy = start + (wanted - self.forward(start)) @ np.linalg.inv(self.forward.jacobian(start)).T
        for _ in range(NEWTON_STEPS):
            residual = wanted - self.forward(xy)
            if not (np.abs(residual) > NEWTON_TOLERANCE_PX).any():
                break
            (a, b), (c, d) = np.moveaxis(self.forward.jacobian(xy), (-2, -1), (0, 1))
            x, y, determinant = residual[..., 0], residual[..., 1], (a * d - b * c)[..., None]
            xy = xy + np.stack([d * x - b * y, a * y - c * x], -1) / np.where(determinant == 0, np.inf, determinant)
        else:
            if self.is_strict:
                xy[np.abs(wanted - self.forward(xy)).max(-1) > INVERSE_FAILURE_PX] = np.nan
        return xy[..., 0], xy[..., 1]

    def inverse(self) -> Transform:
        return self.forward

    @property
    def smooth(self) -> Transform:
        return self if self.forward.smooth is self.forward else self.forward.smooth.inverse()

    @property
    def parts(self) -> tuple[Transform, ...]:
        return (self.forward,)

    def to_json(self) -> dict[str, Any]:
        return {"type": "inverse", "of": self.forward.to_json()}
