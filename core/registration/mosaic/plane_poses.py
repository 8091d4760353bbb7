"""The poses of shots on a plane.

The least-squares solution itself is in `geometry.block_adjustment`. This module weighs the pairs for it, finds
those that matched the wrong thing, and adds local warps where the ground is not flat.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.findings import Code
from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState
from ...feedback import Feedback
from ...geometry.block_adjustment import PairObservations, adjust, connected_components
from ...geometry.boxes import Box
from ...geometry.grid import Grid
from ...geometry.local_warps import fit_local_warps
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...io.raster.grid_mapping import pixel_to_pixel
from ...matching.motion_segmentation import LEAST_PARALLAX_PX
from .layout import Poses

CROSS_BAND_WEIGHT = 0.25  # shading displaces features between bands, and alike in neighbouring windows
DOUBTFUL_WEIGHT = 0.1  # a doubtful pair still joins its shots, but yields to any sound one
BLIND_WEIGHT = 0.01  # likewise for a pair that may have followed cloud
WRONG_SHOT_WEIGHT = 0.01  # a frame that verification has blamed follows its neighbours, and does not pull them
CLOUDY_SHARE = 0.2  # a pair with this share of its points on cloud is cloudy
ROUGH_POINTS = 60  # of each pair, which is enough to see which shots overlap
WRONG_PX = 3.0  # a pair matched the wrong thing if its median residual is over this
WRONG_MEDIANS = 8.0  # and also this many times that of a typical pair
IMPLAUSIBLE_SCALE = 5.0  # no frame of one mission is stretched or shrunk this much, anywhere in it
RELIEF_FROM_PX = 0.35  # local warps are tried if the median residual is this large
RELIEF_GAIN = 0.75  # and kept if they reduce it to this share
TRIAL_STRIDE = 7  # one point in this many is kept from the warps, to see whether they help


def plane_grid(mission: Mission) -> Grid:
    """Return the plane of a georeferenced mission: the grid of the first frame among those with the finest pixels.

    A frame that matches no other may have declared its pixels wrongly, so it does not count.
    """
    leads = [shot.lead for number, shot in enumerate(mission.shots) if number not in mission.unmatched]
    sizes = [pixel_to_pixel(lead.grid, leads[0].grid, lead.label).scale(lead.grid.box.centre) for lead in leads]
    return next(lead.grid for lead, size in zip(leads, sizes) if size <= 1.01 * min(sizes))


def starting_places(mission: Mission) -> dict[int, Transform]:
    """Return the transform from the plane to each shot, by georeferencing alone."""
    grid = plane_grid(mission)
    return {n: pixel_to_pixel(grid, shot.lead.grid, shot.lead.label) for n, shot in enumerate(mission.shots)}


def misses_px(pair: ImagePair, transforms: dict[int, Transform]) -> np.ndarray:
    """Return each point's residual on the plane: where the second shot puts it, less where the first does."""
    first, second = (transforms[shot].smooth_inverse() for shot in pair.ends)
    return second(pair.points.source_xy) - first(pair.points.xy)


def pose_groups(
    mission: Mission, pairs: Sequence[ImagePair], feedback: Feedback, *, rough: bool = False
) -> list[Poses]:
    """Adjust each connected component once, and return them with the largest first.

    A shot that is in no pair is in no component. A `rough` adjustment uses only a sample of the points.
    """
    usable = [pair for pair in pairs if pair.points.fitted.any()]
    shots = sorted({shot for pair in usable for shot in pair.ends})
    places = starting_places(mission) if mission.is_georeferenced else dict(mission.distortions)
    blind = _blind_to_cloud(mission, usable)
    groups = []
    for group in connected_components(shots, [pair.ends for pair in usable]):
        members = set(group)
        observations = [
            _observations(mission, pair, BLIND_WEIGHT if pair in blind else 1, rough=rough)
            for pair in usable
            if pair.first in members
        ]
        boxes = {shot: mission.shots[shot].lead.grid.box for shot in group}
        if places:
            boxes = {shot: Box.around(places[shot].smooth_inverse()(box.lattice(2))) for shot, box in boxes.items()}
            observations = [_on_plane(observed, places) for observed in observations]
        found = adjust(boxes, observations, feedback.check, anchored=mission.is_georeferenced, has_lens=not places)
        transforms = {shot: each.then(places[shot]) if places else each for shot, each in found.transforms.items()}
        groups.append(Poses(transforms, found.standard_errors_px, None if places else (found.lens[0], found.lens[1])))
    return groups


def rejected(pair: ImagePair, reason: str) -> ImagePair:
    """Return the pair with all its points rejected, except those that the user has switched off."""
    off = pair.points.state == PointState.DISABLED
    state, why = np.where(off, PointState.DISABLED, PointState.REJECTED), np.where(off, pair.points.reason, reason)
    return replace(pair, points=replace(pair.points, state=state, reason=why))


def _observations(mission: Mission, pair: ImagePair, weight: float = 1, *, rough: bool = False) -> PairObservations:
    """Return a pair's fitted points with their weight in the adjustment."""
    chosen = np.flatnonzero(pair.points.fitted)
    stride = len(chosen) // ROUGH_POINTS + 1 if rough else 1
    points = pair.points[chosen[::stride]]
    weight *= (1 if mission.same_band(*pair.ends) else CROSS_BAND_WEIGHT) * (DOUBTFUL_WEIGHT if pair.is_doubtful else 1)
    weight *= WRONG_SHOT_WEIGHT if _has_wrong_shot(pair) else 1
    return PairObservations(pair.first, pair.second, points.xy, points.source_xy, points.covariance, weight * stride)


def _blind_to_cloud(mission: Mission, pairs: Sequence[ImagePair]) -> set[ImagePair]:
    """Return the pairs of two bands that found no cloud, although a pair beside them found much.

    Such a pair may have seen only cloud, and followed it.
    """
    shares = {pair: (pair.points.reason == "cloud").mean() for pair in pairs if not mission.same_band(*pair.ends)}
    cloudy = {shot for pair, share in shares.items() if share > CLOUDY_SHARE for shot in pair.ends}
    return {pair for pair, share in shares.items() if not share and cloudy & {*pair.ends}}


def _on_plane(observed: PairObservations, places: dict[int, Transform]) -> PairObservations:
    """Return the observations with each shot's known georeferencing or lens distortion taken out."""
    ours, theirs = places[observed.first].smooth_inverse(), places[observed.second].smooth_inverse()
    linear = theirs.jacobian(observed.other_xy[0])
    covariance = linear @ observed.covariance @ linear.T
    return replace(observed, xy=ours(observed.xy), other_xy=theirs(observed.other_xy), covariance=covariance)


def contradicted_pairs(mission: Mission, poses: Poses, pairs: Sequence[ImagePair]) -> list[ImagePair]:
    """Return the pairs to reject in this round. Only the worst go, since one wrong pair bends its neighbours."""
    pairs = [pair for pair in poses.own(pairs) if pair.points.fitted.any()]
    implausible = set()
    for shot, transform in poses.transforms.items():
        box = mission.shots[shot].lead.grid.box
        stretches = np.linalg.svd(np.nan_to_num(transform.smooth_inverse().jacobian(box.lattice(3))), compute_uv=False)
        usual = np.median(stretches) if mission.is_georeferenced else 1
        if not usual / IMPLAUSIBLE_SCALE < stretches.min() <= stretches.max() < usual * IMPLAUSIBLE_SCALE:
            implausible.add(shot)
    if implausible:  # the likeliest cause is their pair with the fewest points
        return [min((pair for pair in pairs if implausible & {*pair.ends}), key=lambda pair: pair.points.fitted.sum())]
    medians = [float(np.median(np.hypot(*misses_px(pair, poses.transforms)[pair.points.fitted].T))) for pair in pairs]
    limit = max(WRONG_PX, WRONG_MEDIANS * float(np.median(medians)), max(medians) / 2)
    blind = _blind_to_cloud(mission, pairs)
    return [pair for pair, median in zip(pairs, medians) if median > (LEAST_PARALLAX_PX if pair in blind else limit)]


def _on_trial(pair: ImagePair) -> np.ndarray:
    """Mark the points that decide on local warps. Check points judge the result, so they must choose nothing."""
    is_candidate = pair.points.fitted | (pair.points.reason == "outlier")
    return np.asarray(is_candidate & (np.cumsum(is_candidate) % TRIAL_STRIDE == 0))


def _has_wrong_shot(pair: ImagePair) -> bool:
    return any(finding.code == Code.WRONG_NEIGHBOUR for finding in pair.findings)


def median_miss_px(mission: Mission, poses: Poses, pairs: Sequence[ImagePair]) -> float:
    """Return by how much the frames of one band miss each other on the plane, at the points that are on trial."""
    # Between bands the misses are the scene's own, and beside a wrong frame they are that frame's.
    alike = [pair for pair in poses.own(pairs) if mission.same_band(*pair.ends) and not _has_wrong_shot(pair)]
    misses = [misses_px(pair, poses.transforms)[_on_trial(pair)] for pair in alike]
    return float(np.median(np.hypot(*np.concatenate(misses).T))) if sum(map(len, misses)) else 0.0


def with_local_warps(mission: Mission, poses: Poses, pairs: Sequence[ImagePair]) -> Poses:
    """Add a smooth warp to each shot, if frames of one band miss each other and the warps clearly help."""
    before = median_miss_px(mission, poses, pairs)
    if before < RELIEF_FROM_PX:
        return poses
    boxes = {shot: mission.shots[shot].lead.grid.box for shot in poses.transforms}
    fitted = [replace(pair, points=pair.points[~_on_trial(pair)]) for pair in poses.own(pairs)]
    observations = [_observations(mission, pair) for pair in fitted if pair.points.fitted.any()]
    warped = replace(poses, transforms=fit_local_warps(poses.transforms, boxes, observations), has_relief=True)
    return warped if median_miss_px(mission, warped, pairs) < RELIEF_GAIN * before else poses
