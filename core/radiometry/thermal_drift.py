"""Tells a thermal camera's drift from a trend of the ground's temperature.

The overlaps cannot: adding a slope s to the ground, and taking it from the frames' offsets and from the shading within
each frame, leaves every frame as it is. So s is the best compromise between three expectations:

- The offsets follow time, and not the place. Along the strips, which are flown to and fro, this is a firm guide. Across
  them it is none, since a steady drift looks the same.
- The shading has no slope, except for one that turns with the camera. If the camera keeps its heading and its pattern
  is not symmetric, that is far from true, so this expectation has Cauchy's long tails.
- The ground's trend is no larger than its other variations.
"""

from __future__ import annotations

import numpy as np

from ..geometry.robust_weights import cauchy_weights
from .smooth_lattice import IN_FRAME

STEADY_DRIFT_K = 3.0  # the standard deviation of what an uncooled camera gains or loses during one flight
SHADING_SLOPE_K = 0.15  # across one frame, as the view angle gives it
LEAST_SLOPE_K = 0.02  # across one frame; nothing is known better
SPELLS = 8  # the drift is correlated in time, so its scatter is taken between so many parts of the flight
# A slope that turns with the camera is told from one on the ground only if over this share of the frames is turned.
LEAST_TURNED = 0.03
ROUNDS = 10


def ground_slope(
    places: np.ndarray, offsets: np.ndarray, shadings: np.ndarray, levels: np.ndarray, ground_spread: float
) -> np.ndarray:
    """Return s, in kelvin for each frame's width. The frames are in the order of time.

    `places` and `shadings` are on each frame's lattice, and `levels` has the ground's temperature in each frame.
    """
    middles = places.mean(1) - places.mean((0, 1))
    within = (places - places.mean(1, keepdims=True)).reshape(-1, 2)
    steps = np.diff(middles, axis=0)
    axes = np.linalg.eigh(steps.T @ steps)[1]  # across the strips and along them
    to_trend = np.linalg.solve(middles.T @ middles + 0.01 * len(middles) * np.eye(2), middles.T)
    both = np.column_stack([within, np.tile(IN_FRAME / 2, (len(places), 1))])
    normal_matrix = both.T @ both
    normal_matrix[2:, 2:] *= 1 + LEAST_TURNED
    of_shading = np.linalg.solve(normal_matrix, both.T @ shadings.ravel())[:2]
    of_offsets, of_ground = to_trend @ offsets, to_trend @ (levels - levels.mean())

    time = np.linspace(-0.5, 0.5, len(offsets))
    regressors = np.column_stack([np.ones_like(time), time, middles])
    left = offsets - regressors @ np.linalg.lstsq(regressors, offsets, rcond=None)[0]
    spells = np.array([part.sum(1) for part in np.array_split(to_trend * left, SPELLS, axis=1)])
    steady = STEADY_DRIFT_K * to_trend @ time
    is_unseen = np.eye(2) - to_trend @ middles  # across a lone strip, the offsets show no trend at all
    variance = (
        spells.T @ spells + np.outer(steady, steady) + LEAST_SLOPE_K**2 * np.eye(2) + 100 * is_unseen @ is_unseen.T
    )
    by_offsets = np.linalg.inv(variance)
    by_ground = middles.T @ middles / len(middles) / ground_spread**2

    slope = of_shading
    for _ in range(ROUNDS):
        weights = cauchy_weights(((of_shading - slope) @ axes) ** 2, SHADING_SLOPE_K) / SHADING_SLOPE_K**2
        by_shading = axes * weights @ axes.T
        wanted = by_offsets @ of_offsets + by_shading @ of_shading - by_ground @ of_ground
        slope = np.linalg.solve(by_offsets + by_shading + by_ground, wanted)
    return np.asarray(slope)
