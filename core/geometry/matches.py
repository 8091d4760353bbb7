"""Matches: the tie points that a matcher hands to a fit."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True, eq=False)
class Matches:
    """Positions `xy` on the output grid, and the `target` where each was found, both of shape (n, 2)."""

    xy: np.ndarray
    target: np.ndarray
    covariance: np.ndarray  # of each target, (n, 2, 2); only the ratios between points need to be right
    score: np.ndarray  # the correlation score, from 0 to 1
    on_cloud: np.ndarray  # points on cloud share one unknown parallax against the rest

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, chosen: np.ndarray | slice) -> Matches:
        return Matches(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def alike(cls, xy: np.ndarray, target: np.ndarray, score: np.ndarray) -> Matches:
        """Build matches that all lie on the ground and are equally precise."""
        return cls(xy, target, np.tile(np.eye(2), (len(xy), 1, 1)), score, np.zeros(len(xy), bool))

    @classmethod
    def joined(cls, parts: list[Matches]) -> Matches:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @property
    def variance(self) -> np.ndarray:
        """The harmonic mean of each point's variances along its two principal axes."""
        (xx, xy), (_, yy) = self.covariance.transpose(1, 2, 0)
        return 2 * (xx * yy - xy * xy) / (xx + yy)

    @property
    def axis_precisions(self) -> np.ndarray:
        """1 / variance in x and in y. The lower quartile is added to the variance, so that no few points rule a fit."""
        return 1 / (self.covariance[:, [0, 1], [0, 1]] + np.percentile(self.variance, 25))

    @property
    def normalised_information(self) -> np.ndarray:
        """Each point's inverse covariance, scaled to 1 along its best-known direction. It is near 0 along an edge."""
        best_variance = np.trace(self.covariance, axis1=1, axis2=2) - self.worst_variance
        return np.linalg.inv(self.covariance) * best_variance[:, None, None]

    @property
    def worst_variance(self) -> np.ndarray:
        """Each point's variance in its least certain direction, which for a point on an edge is along the edge."""
        (xx, xy), (_, yy) = self.covariance.transpose(1, 2, 0)
        return (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
