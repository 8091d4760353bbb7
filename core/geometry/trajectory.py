"""Where a shot that matched nothing should lie, from those before and after it."""

from __future__ import annotations

import numpy as np

from .boxes import Box
from .least_squares import estimate_affine
from .transforms import Transform

NEIGHBOURS = 6
MAX_REACH = 6  # shots beyond the last placed one
LARGEST_ERROR = 0.15  # of a frame's side: a track that foretells its own shots worse than this is too unsteady


class Trajectory:
    def __init__(self, transforms: dict[int, Transform], boxes: list[Box], seconds: np.ndarray) -> None:
        """`boxes` and `seconds` are for every shot, and `transforms` for those that were placed."""
        self._boxes, self._seconds, self._shots = boxes, seconds, np.array(sorted(transforms))
        self._corners = np.array([transforms[shot].inverse()(boxes[shot].lattice(2)) for shot in self._shots])

    def distance(self, shot: int) -> int:
        """In shots, to the nearest that was placed."""
        return int(np.abs(self._shots - shot).min())

    def predict(self, shot: int) -> tuple[Transform, float] | None:
        """The transform and its likely error in pixels, or None if the track does not tell."""
        nearest = np.argsort(np.abs(self._shots - shot), kind="stable")[:NEIGHBOURS]
        seconds = self._seconds[self._shots[nearest]] - self._seconds[shot]
        if len(nearest) < 3 or self.distance(shot) > MAX_REACH or not np.ptp(seconds):
            return None
        design, corners = np.column_stack([np.ones(len(nearest)), seconds]), self._corners[nearest].reshape(-1, 8)
        line = np.linalg.lstsq(design, corners, rcond=None)[0]
        scatter_px = np.sqrt(((corners - design @ line) ** 2).sum() / (4 * (len(nearest) - 2)))
        error_px = float(scatter_px * np.sqrt(1 + np.linalg.inv(design.T @ design)[0, 0]))
        if error_px > LARGEST_ERROR * np.sqrt(self._boxes[shot].area):
            return None
        return estimate_affine(line[0].reshape(4, 2), self._boxes[shot].lattice(2)), error_px
