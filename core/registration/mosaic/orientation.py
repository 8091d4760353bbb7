"""Orienting the cameras of a flight from the tie points of its pairs: first values, adjustment and outliers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ...data.mosaic_result import ImagePair
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...geometry.bundle_adjustment import Prior, Priors, adjust_bundle
from ...geometry.camera_block import CameraBlock
from ...geometry.first_poses import Overlap, headings_and_nadirs, robust_similarity
from ...geometry.robust_weights import robust_variance
from ...geometry.tracks import Tracks, intersected, on_level_ground
from .camera_priors import CameraPriors
from .gps_fit import LARGEST_MISFIT, LEAST_TRACK_M
from .pair_tracks import PairTracks, takes_part

LEAST_PAIR_POINTS = 3  # a pair with fewer does not count as a tie between its shots
LEAST_OBSERVATIONS = 8  # a pose has six unknowns, and chance gives a few inliers
LEVEL_STEPS, FIRST_STEPS, LATER_STEPS = 6, 20, 8
LEVEL_SIGMA = 0.05  # in flying heights: at first the points are held to a plane, or hills could turn inside out
FREE_SIGMA = 100.0  # in flying heights: this fixes the datum of a block without GPS, and bends nothing
GPS_NEIGHBOURS = 7
OUTLIER_SIGMAS = 5.0
LEAST_OUTLIER = 1e-3  # in frame widths; nearer than this, a residual is never an outlier
HIGHEST_POINT = 0.7  # in flying heights, above or below the ground around; rays that meet further off are a mismatch
WRONG_PAIR_INLIERS = 0.3  # a first pair with a smaller share of inliers matched the wrong thing


@dataclass(frozen=True, eq=False)
class OrientedBlock:
    """The cameras of one connected component, in the order of its shots."""

    shots: list[int]
    cameras: CameraBlock
    positions: Prior  # where the cameras were expected
    is_in_metres: bool  # whether the world is on the map; otherwise its unit is about one flying height
    ground_height: float  # the median of the points' heights
    tied: PairTracks
    points: np.ndarray  # for each track, check points included
    is_inlier: np.ndarray  # for each observation

    @property
    def flying_height(self) -> float:
        return float(np.median(self.cameras.centres[:, 2]) - self.ground_height)

    @property
    def fitted(self) -> Tracks:
        """The observations that the cameras were adjusted to."""
        return self.tied.tracks[self.is_inlier & ~self.tied.is_check[self.tied.tracks.point]]

    @property
    def pairs(self) -> list[ImagePair]:
        return self.tied.judged(self.is_inlier)


def orient(priors: CameraPriors, pairs: Sequence[ImagePair], feedback: Feedback) -> list[OrientedBlock]:
    """Orient each connected component from nothing but its pairs, and return them with the largest first.

    Where pairs prove wrong, or a shot keeps too few inliers, the rest are oriented again without them.
    """
    ties = [pair for pair in pairs if takes_part(pair.points).sum() >= LEAST_PAIR_POINTS]
    blocks = []
    for shots in connected_components(sorted({s for p in ties for s in p.ends}), [pair.ends for pair in ties]):
        feedback.report(0, "Orienting the cameras")
        block = _from_first_values(priors, shots, pairs, feedback)
        counts = np.bincount(block.tied.tracks.camera[block.is_inlier], minlength=len(shots))
        is_manual = {shot for pair in block.tied.pairs if (pair.points.state == "manual").any() for shot in pair.ends}
        weak = {shot for shot, count in zip(shots, counts) if count < LEAST_OBSERVATIONS} - is_manual
        sound = [
            old
            for old, new in zip(block.tied.pairs, block.pairs)
            if not weak & {*old.ends} and _inlier_share(new) >= WRONG_PAIR_INLIERS
        ]
        strong = [pair.ends for pair in sound if takes_part(pair.points).sum() >= LEAST_PAIR_POINTS]
        is_whole = len(connected_components(shots, strong)) == 1
        blocks += [block] if is_whole else orient(priors, sound, feedback)
    return sorted(blocks, key=lambda block: -len(block.shots))


def adjusted(
    block: OrientedBlock, pairs: Sequence[ImagePair], priors: CameraPriors, feedback: Feedback
) -> OrientedBlock:
    """Adjust an oriented block to other tie points."""
    tied = PairTracks.of(pairs, block.shots)
    points, is_inlier = with_outliers_found(block.cameras, tied.tracks, block.ground_height, leniency=3)
    return _settled(replace(block, tied=tied, points=points, is_inlier=is_inlier), priors, LATER_STEPS, feedback)


def rough_places(priors: CameraPriors, shots: Sequence[int], pairs: Sequence[ImagePair]) -> tuple[np.ndarray, ...]:
    """Return the headings and the nadirs of some connected shots, as `first_poses` defines them."""
    camera_of, overlaps = {shot: index for index, shot in enumerate(shots)}, []

    def slopes(shot: int, xy: np.ndarray) -> np.ndarray:
        rays = priors.cameras[np.array([shot])].rays(np.zeros(len(xy), int), xy)
        return np.asarray(rays[:, :2] @ [1, 1j] / np.maximum(-rays[:, 2], 0.1))

    for pair in pairs:
        if {*pair.ends} <= camera_of.keys() and len(
            points := pair.points[takes_part(pair.points)]
        ) >= LEAST_PAIR_POINTS:
            p, q = slopes(pair.first, points.xy), slopes(pair.second, points.source_xy)
            overlaps.append(Overlap(camera_of[pair.first], camera_of[pair.second], p, q))
    return headings_and_nadirs(overlaps, len(shots))


def with_outliers_found(
    cameras: CameraBlock, tracks: Tracks, ground_height: float, leniency: float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return each track's point, and which observations are inliers. A track loses its worst one, again and again."""
    is_inlier, limit_px = np.ones(len(tracks), bool), None
    points = np.zeros((tracks.count, 3))
    is_changed = np.ones(tracks.count, bool)
    while (chosen := np.flatnonzero(is_inlier & is_changed[tracks.point])).size:
        own = tracks[chosen]
        points[is_changed] = intersected(cameras, own, ground_height)[is_changed]
        errors_px = effective_errors_px(own, own.residuals(cameras, points)) * own.inflation
        if limit_px is None:
            noise_px = np.sqrt(robust_variance(errors_px**2))
            limit_px = leniency * max(OUTLIER_SIGMAS * noise_px, LEAST_OUTLIER * float(np.median(cameras.sizes.max(1))))
        worst = np.zeros(tracks.count)
        np.maximum.at(worst, own.point, errors_px)
        is_changed = worst > limit_px
        is_inlier[chosen[is_changed[own.point] & ((errors_px == worst[own.point]) | (own.lengths[own.point] <= 2))]] = (
            False
        )
    depths = cameras.centres[tracks.camera, 2] - points[tracks.point, 2]
    usual = np.array([np.median(each) if len(each) else 1.0 for each in _by_camera(depths, tracks, len(cameras))])
    is_wild = ~(np.abs(depths - usual[tracks.camera]) < HIGHEST_POINT * usual[tracks.camera])
    return points, is_inlier & (tracks.sums(is_wild) == 0)[tracks.point]


def effective_errors_px(tracks: Tracks, residuals: np.ndarray) -> np.ndarray:
    """Return the length of each residual. Along an edge, where a position is hardly measured, it counts less."""
    (a, b), (c, d) = tracks.whitening.transpose(1, 2, 0)
    largest = (np.hypot(a + d, b - c) + np.hypot(a - d, b + c)) / 2  # the larger singular value
    return np.asarray(np.hypot(*tracks.whitened(residuals).T) / largest)


def _by_camera(values: np.ndarray, tracks: Tracks, count: int) -> list[np.ndarray]:
    order = np.argsort(tracks.camera, kind="stable")
    return np.split(values[order], np.cumsum(np.bincount(tracks.camera, minlength=count))[:-1])


def _inlier_share(pair: ImagePair) -> float:
    considered = pair.points[takes_part(pair.points)]
    return float((considered.reason == "").mean()) if len(considered) else 1.0


def _from_first_values(
    priors: CameraPriors, shots: list[int], pairs: Sequence[ImagePair], feedback: Feedback
) -> OrientedBlock:
    cameras, positions, flying_height, is_in_metres = _first_values(priors, shots, pairs)
    ground_height, tied = float(np.median(cameras.centres[:, 2])) - flying_height, PairTracks.of(pairs, shots)
    tracks = tied.tracks[~tied.is_check[tied.tracks.point]]
    points = on_level_ground(cameras, tracks, ground_height)
    level = Prior(points, np.tile([np.inf, np.inf, LEVEL_SIGMA * flying_height], (len(points), 1)))
    held = Prior(priors.lenses.values, priors.lenses.sigmas / 100)
    for lenses, ground, steps in ((held, level, LEVEL_STEPS), (priors.lenses, Prior.unknown(len(points)), LEVEL_STEPS)):
        cameras, points = adjust_bundle(
            cameras, points, tracks, Priors(positions, lenses, ground), steps, feedback.check
        )
    points, is_inlier = with_outliers_found(cameras, tied.tracks, ground_height, leniency=3)
    block = OrientedBlock(shots, cameras, positions, is_in_metres, ground_height, tied, points, is_inlier)
    return _settled(block, priors, FIRST_STEPS, feedback)


def _settled(block: OrientedBlock, priors: CameraPriors, steps: int, feedback: Feedback) -> OrientedBlock:
    """Adjust the block to its inliers, and judge all observations anew."""
    if not len(block.fitted):
        return block
    known = Priors(block.positions, priors.lenses, Prior.unknown(len(block.points)))
    cameras = adjust_bundle(block.cameras, block.points, block.fitted, known, steps, feedback.check)[0]
    block = with_cameras(block, cameras)
    return block if block.is_in_metres or not block.is_inlier.any() else _levelled(block)


def with_cameras(block: OrientedBlock, cameras: CameraBlock) -> OrientedBlock:
    """Return the block with other cameras, and with the points and the inliers that follow from them."""
    tracks, expected = block.tied.tracks, float(np.median(cameras.centres[:, 2])) - block.flying_height
    points, is_inlier = with_outliers_found(cameras, tracks, expected)
    height = float(np.median(points[tracks.point[is_inlier], 2])) if is_inlier.any() else expected
    return replace(block, cameras=cameras, ground_height=height, points=points, is_inlier=is_inlier)


def _levelled(block: OrientedBlock) -> OrientedBlock:
    """Turn a block that nothing ties to the vertical, so that the plane through its points is level."""
    points = block.points[np.unique(block.tied.tracks.point[block.is_inlier])]
    middle, is_near = points.mean(0), np.ones(len(points), bool)
    for _ in range(3):  # the half that lies nearest to the plane is the ground
        design = np.column_stack([points[:, :2] - middle[:2], np.ones(len(points))])
        factors = np.linalg.lstsq(design[is_near], points[is_near, 2], rcond=None)[0]
        misses = np.abs(design @ factors - points[:, 2])
        is_near = misses <= 2 * np.median(misses)
    axis = np.array([-factors[1], factors[0], 0])
    turn = Rotation.from_rotvec(axis * np.arctan(slope := np.linalg.norm(axis)) / max(slope, 1e-12)).as_matrix()
    cameras = block.cameras.moved(turn, 1, middle - turn @ middle)
    positions = Prior(cameras.centres, block.positions.sigmas)
    return replace(block, cameras=cameras, positions=positions, points=(block.points - middle) @ turn.T + middle)


def _first_values(
    priors: CameraPriors, shots: list[int], pairs: Sequence[ImagePair]
) -> tuple[CameraBlock, Prior, float, bool]:
    """Return the cameras, the prior on their centres, the flying height, and whether GPS has put them on the map."""
    headings, nadirs = rough_places(priors, shots, pairs)
    gps, yaws = priors.positions[np.array(shots)], priors.yaws[shots]
    has_fix = np.isfinite(gps.sigmas[:, 0])
    factor = _gps_factor(nadirs[has_fix], gps.values[has_fix, :2] @ [1, 1j])
    if factor:
        centres = _near_gps(factor * nadirs, gps, abs(factor))
    else:
        north = np.nansum(np.exp(-1j * yaws) / headings) or 1 / headings[0]
        factor, gps = north / abs(north), Prior.unknown(len(shots))
        centres = np.column_stack([(factor * nadirs).real, (factor * nadirs).imag, np.ones(len(shots))])
    turns = Rotation.from_rotvec(np.outer(-np.angle(factor * headings), [0, 0, 1])).as_matrix()
    cameras = priors.cameras[np.array(shots)]
    is_known = np.isfinite(gps.sigmas)
    # Where GPS says nothing about an axis, a very weak prior holds the block along it.
    sigmas = np.where(is_known.any(0), gps.sigmas, FREE_SIGMA * abs(factor))
    positions = Prior(np.where(is_known, gps.values, centres), sigmas)
    return (
        replace(cameras, rotations=cameras.rotations @ turns, centres=centres),
        positions,
        abs(factor),
        bool(is_known.any()),
    )


def _gps_factor(nadirs: np.ndarray, fixes: np.ndarray) -> complex:
    """Return the heading and the flying height as one complex number, or 0 if the positions do not give them."""
    if len(fixes) < 2:
        return 0j
    factor, offset = robust_similarity(nadirs, fixes)
    spread_m = float(np.median(np.abs(factor * (nadirs - nadirs.mean()))))
    misfit_m = float(np.median(np.abs(factor * nadirs + offset - fixes)))
    return factor if spread_m > LEAST_TRACK_M / 2 and misfit_m < 2 * LARGEST_MISFIT * spread_m else 0j


def _near_gps(nadirs: np.ndarray, gps: Prior, flying_height: float) -> np.ndarray:
    """Return centres that keep the local shape of the nadirs, but drift no further from GPS than their neighbours."""
    centres = np.column_stack([nadirs.real, nadirs.imag, np.full(len(nadirs), flying_height)])
    for axis in range(3):
        if len(known := np.flatnonzero(np.isfinite(gps.sigmas[:, axis]))):
            nearest = cKDTree(centres[known, :2]).query(centres[:, :2], np.arange(min(GPS_NEIGHBOURS, len(known))) + 1)
            centres[:, axis] += np.median((gps.values - centres)[known, axis][nearest[1]], axis=1)
    return centres
