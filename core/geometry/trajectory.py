"""Predicting where an unmatched shot lies, from the shots before and after it.

Each corner of the frame is taken to move over the plane at a constant velocity, which is fitted by least squares to the
nearest placed shots. With A the design matrix and s the scatter, the error is that of a new observation:

    corner(t) = a + b (t - t_shot)        error = s sqrt(1 + (A'A)^-1 [0, 0])
"""

from __future__ import annotations

import numpy as np

from .boxes import Box
from .least_squares import estimate_affine
from .transforms import Transform

NEIGHBOURS = 6  # enough to measure the scatter, and few enough that the path is nearly straight
LEAST_NEIGHBOURS = 3  # two determine the line, and a third shows its error
MAX_REACH = 6  # in shots; the line is not extrapolated further than the stretch that it was fitted on
LARGEST_ERROR = 0.15  # as a share of a frame's side; a path that is predicted worse than this is too unsteady


class Trajectory:
    def __init__(self, transforms: dict[int, Transform], boxes: list[Box], seconds: np.ndarray) -> None:
        """`boxes` and `seconds` are for every shot, and `transforms` for those that were placed."""
        self._boxes, self._seconds, self._shots = boxes, seconds, np.array(sorted(transforms))
        self._corners = np.array([transforms[shot].smooth_inverse()(boxes[shot].lattice(2)) for shot in self._shots])

    def distance(self, shot: int) -> int:
        """Return how many shots away the nearest placed shot is."""
        return int(np.abs(self._shots - shot).min())

    def predict(self, shot: int) -> tuple[Transform, float] | None:
        """Return a shot's transform and its standard error in pixels, or None if the path does not predict it."""
        nearest = np.argsort(np.abs(self._shots - shot), kind="stable")[:NEIGHBOURS]
        seconds = self._seconds[self._shots[nearest]] - self._seconds[shot]
        if len(nearest) < LEAST_NEIGHBOURS or self.distance(shot) > MAX_REACH or not np.ptp(seconds):
            return None
        design, corners = np.column_stack([np.ones(len(nearest)), seconds]), self._corners[nearest].reshape(-1, 8)
        line = np.linalg.lstsq(design, corners, rcond=None)[0]
        scatter_px = np.sqrt(((corners - design @ line) ** 2).sum() / (4 * (len(nearest) - 2)))
        error_px = float(scatter_px * np.sqrt(1 + np.linalg.inv(design.T @ design)[0, 0]))
        if error_px > LARGEST_ERROR * np.sqrt(self._boxes[shot].area):
            return None
        corners_now = line[0].reshape(4, 2)  # the intercept, since time is counted from this shot
        return estimate_affine(corners_now, self._boxes[shot].lattice(2)), error_px
