"""Calibration of a lens from pictures of a chessboard (Zhang 2000), by OpenCV.

The focal lengths, the principal point, the distortion (see `transforms.Lens`) and each board's pose are adjusted to
minimise the reprojection error, sum(|observed corner - projected corner|^2).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from .transforms import Lens

SEARCH_SIDE_PX = 1280  # the board is sought on a copy no larger than this, because the search is slow on large images
WINDOW_SHARE = 0.25  # of the smallest square: a wider window takes in the next corner's edges


@dataclass(frozen=True, eq=False)
class LensFit:
    lens: Lens
    rms_px: float
    errors_px: list[float]  # of each picture
    focal_sigma_px: float
    tilt_spread_deg: float  # the widest angle between two of the boards


def find_corners(picture: np.ndarray, pattern: tuple[int, int]) -> np.ndarray | None:
    """Return the inner corners in an 8-bit picture, row by row, or None unless all of them are found."""
    scale = min(SEARCH_SIDE_PX / max(picture.shape), 1)
    small = cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    found, corners = cv2.findChessboardCorners(small, pattern)
    if not found:
        found, corners = cv2.findChessboardCornersSB(small, pattern, flags=cv2.CALIB_CB_NORMALIZE_IMAGE)
    if not found:
        return None
    corners = ((corners.reshape(-1, 1, 2) + 0.5) / scale - 0.5).astype(np.float32)
    lattice = corners.reshape(pattern[1], pattern[0], 2)
    square_px = min(np.linalg.norm(np.diff(lattice, axis=axis), axis=2).min() for axis in (0, 1))
    half = max(round(WINDOW_SHARE * square_px), 2)
    criteria = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 50, 1e-3
    return np.asarray(cv2.cornerSubPix(picture, corners, (half, half), (-1, -1), criteria))


def fit_lens(views: Sequence[np.ndarray], pattern: tuple[int, int], size: tuple[int, int]) -> LensFit:
    """Fit a lens to the corners in several pictures of `size` (width, height). Raises ValueError if that fails."""
    board = np.zeros((pattern[0] * pattern[1], 3), np.float32)
    board[:, :2] = np.mgrid[: pattern[0], : pattern[1]].T.reshape(-1, 2)
    try:
        found = cv2.calibrateCameraExtended([board] * len(views), list(views), size, None, None)
    except cv2.error as error:
        raise ValueError("the fit has no solution") from error
    rms_px, matrix, factors, rotations, _, sigmas, _, errors = found
    normals = np.array([cv2.Rodrigues(rotation)[0][:, 2] for rotation in rotations])
    spread_deg = float(np.degrees(np.arccos(np.clip(np.abs(normals @ normals.T).min(), 0, 1))))
    lens = Lens.for_frame(matrix[:2, 2], np.diag(matrix)[:2], factors.ravel()[:5], size)
    return LensFit(lens, float(rms_px), errors.ravel().tolist(), float(sigmas.ravel()[0]), spread_deg)
