"""Reads a transform from the JSON that its `to_json` method wrote. The keys are described in docs/formats.md."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...geometry.dense_transforms import Jittered, Parallax
from ...geometry.height_map import HeightMap
from ...geometry.transforms import Chain, Jitter, Lens, LocalField, Polynomial, Projective, Pushbroom, Transform
from ..limits import MAX_DEPTH

HeightsByMark = Callable[[str], HeightMap]


def transform_from_json(saved: dict[str, Any], heights: HeightsByMark | None = None, depth: int = 0) -> Transform:
    """Return the saved transform. Raises ValueError, KeyError or TypeError if `to_json` could not have written it.

    The JSON of a parallax transform has only the mark of its height map, so `heights` must supply the map.
    """
    if depth > MAX_DEPTH:  # it might load, and then overflow the stack when it is applied
        raise ValueError(f"its transforms nest over {MAX_DEPTH} deep")

    def inner(key: str) -> Transform:
        return transform_from_json(saved[key], heights, depth + 1)

    def numbers(key: str, *shape: int) -> np.ndarray:
        """Return a finite array of this shape. A negative length, such as -2, means at least that many."""
        array = np.array(saved[key], float)
        fits = array.ndim == len(shape) and all(n == m or n >= -m > 0 for n, m in zip(array.shape, shape))
        if not fits or not np.isfinite(array).all():
            raise ValueError(f"a transform's {key} has the wrong shape or is not finite")
        return array

    def length(key: str) -> float:
        if numbers(key) <= 0:
            raise ValueError(f"a transform's {key} is not positive")
        return float(saved[key])

    kind = saved["type"]
    if kind == "projective":
        if not np.linalg.det(numbers("matrix", 3, 3)):
            raise ValueError("a transform's matrix is singular")
        return Projective(numbers("matrix", 3, 3))
    if kind == "polynomial":
        return Polynomial(numbers("centre", 2), length("unit"), numbers("coefficients", -2, -2, 2))
    if kind == "local":
        base = inner("base")
        return LocalField(base, numbers("origin", 2), length("spacing"), numbers("knots", -4, -4, 2))
    if kind == "lens":
        if (numbers("focal", 2) <= 0).any():
            raise ValueError("a lens's focal length is not positive")
        return Lens(numbers("centre", 2), numbers("focal", 2), numbers("factors", 5), length("reach"))
    if kind == "jitter":
        return Jitter(length("spacing"), numbers("shifts", -1, 2))
    if kind == "pushbroom":
        lines, jitter = numbers("lines", -1, 2, 2), saved["jitter"] and inner("jitter")
        boundaries = numbers("joints", len(lines) - 1)
        if (
            (np.diff(boundaries) <= 0).any()
            or (np.abs(lines[..., 0]) > 0.5).any()
            or not isinstance(jitter, (Jitter, type(None)))
        ):
            raise ValueError("a scanner's joints are out of order, or its lines or jitter are impossible")
        return Pushbroom(boundaries, lines, jitter)
    if kind == "jittered":
        by_reference_row, by_band_row = inner("by_reference_row"), inner("by_band_row")
        if not (isinstance(by_reference_row, Jitter) and isinstance(by_band_row, Jitter)):
            raise ValueError("the row shifts of a jittered transform are not of the type jitter")
        return Jittered(inner("base"), by_reference_row, by_band_row)
    if kind == "parallax":
        vector = inner("vector")
        if heights is None or not isinstance(vector, Polynomial):
            raise ValueError("a parallax transform has no height map, or its vector is not a polynomial")
        return Parallax(inner("base"), heights(str(saved["heights"])), vector)
    if kind == "chain":
        return Chain(inner("first"), inner("second"))
    if kind == "inverse":
        return inner("of").inverse()
    raise ValueError(f"unknown transform type {kind!r}")
