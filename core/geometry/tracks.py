"""Tracks: points on the ground, each observed in two or more images, and their places by forward intersection.

A point X is nearest to its rays, with the directions d and the projection centres C, where

    sum(I - d d') X = sum(I - d d') C
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .camera_block import CameraBlock
from .even_choice import is_chosen
from .robust_weights import robust_variance

LEAST_CONVERGENCE = 1e-7  # the square of an angle; rays that are more nearly parallel keep the height they were given
OUTLIER_SIGMAS = 5.0
LEAST_OUTLIER = 1e-3  # in frame widths; nearer than this, a residual is never an outlier
HIGHEST_POINT = 0.7  # in flying heights, above or below the ground around; rays that meet further off are a mismatch


@dataclass(frozen=True, eq=False)
class Tracks:
    """The arrays have a row for each observation."""

    point: np.ndarray  # the index of its track
    camera: np.ndarray
    xy: np.ndarray
    whitening: np.ndarray  # 2 x 2; it takes a residual in pixels to standard deviations
    count: int  # of tracks, which includes any that have lost their observations

    def __len__(self) -> int:
        return len(self.point)

    def joined(self, others: Tracks) -> Tracks:
        """Return these tracks followed by some others, which are seen by the same cameras."""
        point, camera = np.append(self.point, others.point + self.count), np.append(self.camera, others.camera)
        xy, whitening = np.concatenate([self.xy, others.xy]), np.concatenate([self.whitening, others.whitening])
        return Tracks(point, camera, xy, whitening, self.count + others.count)

    def __getitem__(self, chosen: np.ndarray) -> Tracks:
        return Tracks(self.point[chosen], self.camera[chosen], self.xy[chosen], self.whitening[chosen], self.count)

    def thinned(self, enough: float) -> Tracks:
        """Return as few whole tracks as leave each camera about `enough` observations, or all that it has."""
        shares = enough / np.maximum(np.bincount(self.camera), 1)[self.camera]
        return self[(self.sums(is_chosen(self.point, shares)) > 0)[self.point]]

    def compacted(self) -> tuple[np.ndarray, Tracks]:
        """Return the numbers of the tracks that have observations, and those tracks numbered anew."""
        used, point = np.unique(self.point, return_inverse=True)
        return used, Tracks(point, self.camera, self.xy, self.whitening, len(used))

    @cached_property
    def lengths(self) -> np.ndarray:
        """The number of observations in each track."""
        return np.bincount(self.point, minlength=self.count)

    @property
    def inflation(self) -> np.ndarray:
        """For each observation, the factor that restores what fitting its own point took from its residual.

        A track of n observations has 2 n equations and 3 unknowns, so the factor is the root of 2 n / (2 n - 3).
        """
        equations = 2 * np.maximum(self.lengths[self.point], 2)
        return np.asarray(np.sqrt(equations / (equations - 3)))

    def residuals(self, block: CameraBlock, points: np.ndarray) -> np.ndarray:
        """Return where each point was observed, less where its camera projects it, in pixels."""
        return np.asarray(self.xy - block.project(self.camera, points[self.point]))

    def whitened(self, residuals: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("nij,nj->ni", self.whitening, residuals))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up an array that has a row for each observation, track by track."""
        return sums_by(self.point, values, self.count)


def sums_by(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Add up the rows of an array that have the same number in `groups`."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    return np.stack([np.bincount(groups, each, count) for each in columns], -1).reshape(count, *values.shape[1:])


def on_level_ground(block: CameraBlock, tracks: Tracks, height: float) -> np.ndarray:
    """Return the mean of the places at which each track's rays pass through a height."""
    rays, centres = block.rays(tracks.camera, tracks.xy), block.centres[tracks.camera]
    hits = centres + rays * ((height - centres[:, 2]) / np.minimum(rays[:, 2], -0.1))[:, None]
    return np.asarray(tracks.sums(hits) / np.maximum(tracks.lengths, 1)[:, None])


def intersected(block: CameraBlock, tracks: Tracks, ground_height: float) -> np.ndarray:
    """Return each track's point, by the equation above and then by Gauss-Newton steps on the pixel residuals."""
    rays, start = block.rays(tracks.camera, tracks.xy), on_level_ground(block, tracks, ground_height)
    across = np.eye(3) - rays[:, :, None] * rays[:, None]
    misses = across @ (block.centres[tracks.camera] - start[tracks.point])[:, :, None]
    points = start + np.linalg.solve(tracks.sums(across) + LEAST_CONVERGENCE * np.eye(3), tracks.sums(misses))[..., 0]
    slopes = tracks.whitening @ block.derivatives(tracks.camera, points[tracks.point]).by_point
    normal = tracks.sums(slopes.transpose(0, 2, 1) @ slopes)
    normal += (LEAST_CONVERGENCE * np.trace(normal, axis1=1, axis2=2) + 1e-20)[:, None, None] * np.eye(3)
    for _ in range(2):
        gradient = tracks.sums(np.einsum("nik,ni->nk", slopes, tracks.whitened(tracks.residuals(block, points))))
        points = points + np.linalg.solve(normal, gradient[..., None])[..., 0]
    return np.asarray(points)


def with_outliers_found(
    cameras: CameraBlock, tracks: Tracks, ground_height: float, leniency: float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return each track's point, and which observations are inliers. A track loses its worst one, again and again."""
    is_inlier, limit_px = np.ones(len(tracks), bool), None
    points = np.zeros((tracks.count, 3))
    is_changed = np.ones(tracks.count, bool)
    while (chosen := np.flatnonzero(is_inlier & is_changed[tracks.point])).size:
        used, own = tracks[chosen].compacted()
        points[used] = intersected(cameras, own, ground_height)
        errors_px = _effective_errors_px(own, own.residuals(cameras, points[used])) * own.inflation
        if limit_px is None:
            noise_px = np.sqrt(robust_variance(errors_px**2))
            limit_px = leniency * max(OUTLIER_SIGMAS * noise_px, LEAST_OUTLIER * float(np.median(cameras.sizes.max(1))))
        worst, is_changed = np.zeros(own.count), np.zeros(tracks.count, bool)
        np.maximum.at(worst, own.point, errors_px)
        is_changed[used] = worst > limit_px
        is_worst = (errors_px == worst[own.point]) | (own.lengths[own.point] <= 2)
        is_inlier[chosen[is_changed[used][own.point] & is_worst]] = False
    drops = cameras.centres[tracks.camera, 2] - points[tracks.point, 2]
    usual = _medians_by_camera(drops, tracks, len(cameras), 1.0)[tracks.camera]
    is_wild = ~(np.abs(drops - usual) < HIGHEST_POINT * usual)
    return points, is_inlier & (tracks.sums(is_wild) == 0)[tracks.point]


def median_depths(cameras: CameraBlock, tracks: Tracks, points: np.ndarray, otherwise: float) -> np.ndarray:
    """Return how far each camera's points lie along its optical axis, or `otherwise` for one that has none."""
    offsets = points[tracks.point] - cameras.centres[tracks.camera]
    depths = np.abs((offsets * cameras.rotations[tracks.camera, 2]).sum(1))
    return _medians_by_camera(depths, tracks, len(cameras), otherwise)


def _effective_errors_px(tracks: Tracks, residuals: np.ndarray) -> np.ndarray:
    """Return the length of each residual. Along an edge, where a position is hardly measured, it counts less."""
    (a, b), (c, d) = tracks.whitening.transpose(1, 2, 0)
    largest = (np.hypot(a + d, b - c) + np.hypot(a - d, b + c)) / 2  # the larger singular value
    return np.asarray(np.hypot(*tracks.whitened(residuals).T) / largest)


def _medians_by_camera(values: np.ndarray, tracks: Tracks, count: int, otherwise: float) -> np.ndarray:
    order = np.argsort(tracks.camera, kind="stable")
    parts = np.split(values[order], np.cumsum(np.bincount(tracks.camera, minlength=count))[:-1])
    return np.array([np.median(each) if len(each) else otherwise for each in parts])
