"""Reads a transform from the JSON that its `to_json` method wrote. The keys are described in docs/formats.md."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.boxes import Box
from ...geometry.cameras import RPC_POWERS, Camera, FrameCamera, RationalCamera
from ...geometry.dense_transforms import Jittered, Parallax
from ...geometry.height_map import HeightMap
from ...geometry.perspective import Perspective
from ...geometry.surfaces import Orthorectification, Surface
from ...geometry.transforms import Chain, Jitter, Lens, LocalField, Polynomial, Projective, Pushbroom, Transform
from ..limits import MAX_DEPTH
from ..raster.terrain import read_saved_surface

HeightsByMark = Callable[[str], HeightMap]


def transform_from_json(
    saved: dict[str, Any], heights: HeightsByMark | None = None, depth: int = 0, folder: Path | None = None
) -> Transform:
    """Return the saved transform. Raises ValueError, KeyError or TypeError if `to_json` could not have written it.

    The JSON of a parallax or a perspective transform has only the mark of its height map, so `heights` must supply
    the map. An orthorectification names its DEM by a path from the `folder`.
    """
    if depth > MAX_DEPTH:  # it might load, and then overflow the stack when it is applied
        raise ValueError(f"its transforms nest over {MAX_DEPTH} deep")

    def inner(key: str) -> Transform:
        return transform_from_json(saved[key], heights, depth + 1, folder)

    def numbers(key: str, *shape: int) -> np.ndarray:
        return _numbers(saved, key, *shape)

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
    if kind == "orthorectification" and folder:
        surface, camera = _surface(saved["surface"], folder), _camera(saved["camera"])
        return Orthorectification(inner("to_world"), inner("to_surface"), surface, camera, bool(saved["is_level"]))
    if kind == "perspective":
        camera = _camera(saved["camera"])
        if heights is None or not isinstance(camera, FrameCamera) or not np.linalg.det(camera.matrix[:, :3]):
            raise ValueError("a perspective transform has no surface, or no frame camera")
        return Perspective(camera, heights(str(saved["surface"])), length("pixel_size"))
    if kind == "chain":
        return Chain(inner("first"), inner("second"))
    if kind == "inverse":
        return inner("of").inverse()
    raise ValueError(f"unknown transform type {kind!r}")


def _numbers(saved: dict[str, Any], key: str, *shape: int) -> np.ndarray:
    """Return a finite array of this shape. A negative length, such as -2, means at least that many."""
    array = np.array(saved[key], float)
    fits = array.ndim == len(shape) and all(n == m or n >= -m > 0 for n, m in zip(array.shape, shape))
    if not fits or not np.isfinite(array).all():
        raise ValueError(f"a transform's {key} has the wrong shape or is not finite")
    return array


def _camera(saved: dict[str, Any]) -> Camera:
    if saved["type"] == "frame":
        return FrameCamera(_numbers(saved, "matrix", 3, 4))
    if saved["type"] == "rpc" and _numbers(saved, "scales", 5).all():
        coefficients = _numbers(saved, "coefficients", 4, len(RPC_POWERS))
        return RationalCamera(_numbers(saved, "offsets", 5), _numbers(saved, "scales", 5), coefficients)
    raise ValueError("a camera is of an unknown type, or has a scale of zero")


def _surface(saved: dict[str, Any], folder: Path) -> Surface:
    window = Box(*(int(saved["window"][edge]) for edge in ("left", "top", "right", "bottom")))
    reduction = int(saved["reduction"])
    if reduction < 1 or window.width % reduction or window.height % reduction:
        raise ValueError("the reduction of a surface does not divide its window")
    return read_saved_surface(folder / saved["file"], window, reduction, str(saved["mark"]))
