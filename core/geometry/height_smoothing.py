"""Smoothing of a height map that keeps its steps.

Given for each cell a measured height m and its information w, which is one over its variance, the heights minimise

    sum of w (h - m)^2  +  sum over neighbours that no step divides of (h' - h - s)^2 / SLOPE_SIGMA^2

s is the slope of the surroundings, so that a hillside is not flattened. Where the texture is clear, the first sum keeps
every detail. Where it is faint, the second pools a wide area (weighted least squares; Farbman et al. 2008).
"""

from __future__ import annotations

import cv2
import numpy as np

from ..lazy_scipy import sparse_linalg
from .height_map import STEP_SLOPE

SLOPE_SIGMA = 0.4  # in pixels of displacement for each pixel
TREND_CELLS = 7  # the slope of the surroundings is taken over this side
ROUNDS = 3  # each finds the steps and the slopes anew
ITERATIONS = 16  # each spreads a correction by one cell, and the next round goes on from there
_NEIGHBOURS = ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1, :], np.s_[1:, :]))  # across, and down


def smoothed(heights: np.ndarray, information: np.ndarray, pull: np.ndarray, step_px: int) -> np.ndarray:
    """Return better heights. `pull` is w (m - h), and all three arrays are float32."""
    better = heights
    for _ in range(ROUNDS):
        better = _one_round(better, information, pull - information * (better - heights), step_px)
    return better


def _one_round(heights: np.ndarray, information: np.ndarray, pull: np.ndarray, step_px: int) -> np.ndarray:
    stiffness, right_side, diagonal = [], pull.copy(), information + np.float32(1e-3)
    for before, after in _NEIGHBOURS:
        slope = heights[after] - heights[before]
        is_joined = (np.abs(slope) < STEP_SLOPE * step_px).astype(np.float32)
        trend = cv2.blur(slope * is_joined, (TREND_CELLS, TREND_CELLS))
        stiffness.append(is_joined / np.float32(SLOPE_SIGMA * step_px) ** 2)
        tension = stiffness[-1] * (slope - trend)
        right_side[before] += tension
        right_side[after] -= tension
        diagonal[before] += stiffness[-1]
        diagonal[after] += stiffness[-1]
    return heights + _conjugate_gradients(diagonal, stiffness, right_side)


def _conjugate_gradients(diagonal: np.ndarray, stiffness: list[np.ndarray], right_side: np.ndarray) -> np.ndarray:
    def times(values: np.ndarray) -> np.ndarray:
        values = values.reshape(diagonal.shape)
        product = diagonal * values
        for (before, after), spring in zip(_NEIGHBOURS, stiffness):
            product[before] -= spring * values[after]
            product[after] -= spring * values[before]
        return product.ravel()

    shape, inverse = (diagonal.size, diagonal.size), 1 / diagonal.ravel()
    matrix = sparse_linalg.LinearOperator(shape, times, dtype=np.float32)
    preconditioner = sparse_linalg.LinearOperator(shape, lambda values: values * inverse, dtype=np.float32)
    solution, _ = sparse_linalg.cg(matrix, right_side.ravel(), atol=0, maxiter=ITERATIONS, M=preconditioner)
    return np.asarray(solution.reshape(diagonal.shape), np.float32)
