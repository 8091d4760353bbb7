"""From the tie points of image pairs to tracks, and back.

Tie points that share a position in one shot show the same point of the ground, and so belong to one track. Results
and files hold only pairs, so a user edits a camera mosaic's points just as a flat mosaic's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState, TiePoints
from ...geometry.camera_block import CameraBlock
from ...geometry.tracks import Tracks
from ...lazy_scipy import csgraph, sparse

OUTLIER = "outlier"  # the reason of a point that the adjustment rejected, and that the next one tries again
SAME_PLACE_PX = 1e-3


@dataclass(frozen=True, eq=False)
class PairTracks:
    pairs: Sequence[ImagePair]
    tracks: Tracks
    is_check: np.ndarray  # for each track
    # For each tie point of the pairs in turn, the indices of its two observations, or -1 if it is switched off.
    observations: np.ndarray

    @classmethod
    def of(cls, pairs: Sequence[ImagePair], shots: Sequence[int]) -> PairTracks:
        """Chain the points of the pairs among some shots, which must be in rising order. Each becomes a camera."""
        members = set(shots)
        pairs = [pair for pair in pairs if {*pair.ends} <= members]
        every = TiePoints.joined([TiePoints.none(), *(pair.points for pair in pairs)])
        ends = np.repeat(np.reshape([p.ends for p in pairs], (-1, 2)), [len(p.points) for p in pairs], 0)
        is_on = takes_part(every)
        points, cameras = every[is_on], np.searchsorted(shots, ends[is_on]).T.ravel()
        xy = np.concatenate([points.xy, points.source_xy])
        keys = np.rint(xy / SAME_PLACE_PX).astype(np.int64) @ [1, 2**26] * len(shots) + cameras
        _, first, indices = np.unique(keys, return_index=True, return_inverse=True)
        edges = indices.reshape(2, -1)
        graph = sparse.coo_matrix((np.ones(len(points)), tuple(edges)), (len(first),) * 2)
        count, track = csgraph.connected_components(graph, directed=False)

        # A point's covariance is that of its second position. The first is as sure as that is in its best direction.
        best = np.linalg.eigvalsh(points.covariance)[:, 0, None, None] * np.eye(2)
        whitening = np.linalg.inv(np.linalg.cholesky(np.concatenate([best, points.covariance])[first]))
        is_check = np.bincount(track[edges[0]], points.state == PointState.CHECK, count) > 0
        observations = np.full((len(every), 2), -1)
        observations[is_on] = edges.T
        return cls(pairs, Tracks(track, cameras[first], xy[first], whitening, count), is_check, observations)

    def judged(self, is_inlier: np.ndarray) -> list[ImagePair]:
        """Return the pairs, with those points rejected that have an observation which is no inlier."""
        pairs, starts = [], np.cumsum([len(pair.points) for pair in self.pairs])
        for pair, own in zip(self.pairs, np.split(self.observations, starts[:-1])):
            points, is_good = pair.points, is_inlier[own].all(1)
            is_free = (own[:, 0] >= 0) & (points.state != PointState.MANUAL)
            good = np.where(self.is_check[self.tracks.point[own[:, 0]]], PointState.CHECK.value, PointState.USED.value)
            state = np.where(is_free, np.where(is_good, good, PointState.REJECTED.value), points.state)
            reason = np.where(is_free, np.where(is_good, "", OUTLIER), points.reason)
            pairs.append(replace(pair, points=replace(points, state=state, reason=reason)))
        return pairs

    def with_residuals(
        self, is_inlier: np.ndarray, cameras: CameraBlock, points: np.ndarray, pixel_size: float
    ) -> list[ImagePair]:
        """Return the judged pairs. A point's residual is its second frame's less its first's, turned onto the plane.

        It is blind to the point's height, so it shows errors of pose and lens, and a tree does not add to it.
        """
        tracks, pairs = self.tracks, self.judged(is_inlier)
        on_plane = np.zeros((len(tracks) + 1, 2))  # the last row serves the points that are switched off
        slopes = cameras.derivatives(tracks.camera, points[tracks.point]).by_point[:, :, :2] * [pixel_size, -pixel_size]
        on_plane[:-1] = (np.linalg.pinv(slopes) @ tracks.residuals(cameras, points)[..., None])[..., 0]
        first, second = self.observations.T
        parts = np.split(on_plane[second] - on_plane[first], np.cumsum([len(pair.points) for pair in pairs])[:-1])
        return [replace(pair, points=replace(pair.points, residual=own)) for pair, own in zip(pairs, parts)]


def takes_part(points: TiePoints) -> np.ndarray:
    """Mark the points that an adjustment considers."""
    is_retried = (points.state == PointState.REJECTED) & (points.reason == OUTLIER)
    return np.asarray(points.fitted | (points.state == PointState.CHECK) | is_retried)
