"""Orienting the cameras of a flight from the tie points of its pairs: first values, adjustment and outliers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.mosaic_result import ImagePair
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...geometry.boxes import Box
from ...geometry.bundle_adjustment import Prior, Priors, adjust_bundle, pose_errors_px
from ...geometry.camera_block import CameraBlock
from ...geometry.first_poses import Overlap, headings_and_nadirs, near_positions, turn_to_level
from ...geometry.tracks import Tracks, median_depths, on_level_ground, with_outliers_found
from ...io.products.camera_priors import HORIZON, STEEPEST_TILT, CameraPriors
from ...io.raster.band_metadata import HIGHEST_DRONE_M
from ...lazy_scipy import rotations
from .gps_fit import GpsFit, fit_gps
from .pair_tracks import PairTracks, takes_part

LEAST_PAIR_POINTS = 3  # a pair with fewer does not count as a tie between its shots
LEAST_OBSERVATIONS = 8  # a pose has six unknowns, and chance gives a few inliers
LEVEL_STEPS, FIRST_STEPS, LATER_STEPS, LAST_STEPS = 6, 20, 8, 3
LEVEL_SIGMA = 0.05  # in flying heights: at first the points are held to a plane, or hills could turn inside out
FREE_SIGMA = 100.0  # in flying heights: this fixes the datum of a block without GPS, and bends nothing
WRONG_PAIR_INLIERS = 0.3  # a first pair with a smaller share of inliers matched the wrong thing
SKEW_SIGMA = 0.003  # a drone at 10 m/s covers this share of a frame 100 m high in the 30 ms that a shutter takes
SKEW_GAIN = 0.9  # skews are kept if they cut the residuals to this share; on noise alone they cut a hundredth
ORBIT_SIGMA = 0.01  # in flying heights: high up and fast, a position is only as good as the time of its exposure
# Until the last steps, a large block is adjusted to some of its tracks. With fewer observations for each camera, a
# frame at the rim is left off its place. The lenses, which all cameras share, need many in all.
ENOUGH_FOR_A_CAMERA, ENOUGH_FOR_A_BLOCK = 120, 10_000
PROBES = 5  # each way


@dataclass(frozen=True, eq=False)
class OrientedBlock:
    """Cameras that share one world, in the order of their shots."""

    shots: list[int]
    cameras: CameraBlock
    positions: Prior  # where the cameras were expected
    ground_height: float  # the median of the points' heights
    tied: PairTracks
    points: np.ndarray  # for each track, check points included
    is_inlier: np.ndarray  # for each observation
    is_in_metres: bool = False  # whether the world is on the map; otherwise its unit is about one flying height
    has_firm_gps: bool = False  # whether `positions` are those of GPS
    skew_sigma: float = 0.0  # above 0 if the frames have a rolling shutter

    @property
    def flying_height(self) -> float:
        return float(np.median(self.cameras.centres[:, 2]) - self.ground_height)

    @property
    def depths(self) -> np.ndarray:
        """How far each camera is from its points, along its optical axis."""
        return median_depths(self.cameras, self.tied.tracks[self.is_inlier], self.points, abs(self.flying_height))

    @property
    def pixel_size(self) -> float:
        return float(np.median(self.depths / self.cameras.focal_lengths_px))

    @property
    def base(self) -> float:
        """How far the camera moves over the whole block, in frame widths."""
        return float(np.linalg.norm(np.ptp(self.cameras.centres, axis=0)) / self.pixel_size / self.cameras.sizes.max())

    @property
    def skew_px(self) -> float:
        """By how much a rolling shutter displaces the last row of a typical frame against the first."""
        return float(np.median(np.hypot(*self.cameras.skews.T) * self.cameras.sizes[:, 1]))

    @property
    def median_miss_px(self) -> float:
        """By how much two frames typically miss each other at a tie point."""
        misses_px = np.hypot(*self.tied.tracks.residuals(self.cameras, self.points).T)
        return float(np.sqrt(2) * np.median(misses_px * self.tied.tracks.inflation))

    @property
    def fitted(self) -> Tracks:
        """The observations that the cameras were adjusted to."""
        return self.tied.tracks[self.is_inlier & ~self.tied.is_check[self.tied.tracks.point]]

    @property
    def pairs(self) -> list[ImagePair]:
        return self.tied.judged(self.is_inlier)

    def gps_fit(self, priors: CameraPriors) -> GpsFit | None:
        heights = np.maximum(self.cameras.centres[:, 2] - self.ground_height, 1e-9)
        return fit_gps(priors, self.shots, self.cameras.centres[:, :2] @ [1, 1j], heights * self.cameras.headings)

    def standard_errors_px(self) -> dict[int, float]:
        """Return how far each pose may misplace its frame."""
        count, cameras = PROBES**2, np.repeat(np.arange(len(self.shots)), PROBES**2)
        xy = np.concatenate([Box(0, 0, *size).lattice(PROBES) for size in self.cameras.sizes.tolist()])
        probes = self.cameras.centres[cameras] + self.cameras.rays(cameras, xy) * self.depths[cameras, None]
        errors_px = pose_errors_px(self.cameras, self.points, self.fitted, probes.reshape(-1, count, 3))
        return dict(zip(self.shots, errors_px.tolist()))

    def moved(self, factor: complex, shift: complex, rise: float) -> OrientedBlock:
        """Return the block in metres: turned about the vertical and scaled by a factor, and then shifted."""
        scale, turn = abs(factor), rotations.Rotation.from_rotvec([0, 0, np.angle(factor)]).as_matrix()
        offset = np.array([shift.real, shift.imag, rise])
        return replace(
            self,
            cameras=self.cameras.moved(turn, scale, offset),
            positions=Prior(scale * self.positions.values @ turn.T + offset, scale * self.positions.sigmas),
            is_in_metres=True,
            ground_height=scale * self.ground_height + rise,
            points=scale * self.points @ turn.T + offset,
        )


def orient(
    priors: CameraPriors, pairs: Sequence[ImagePair], causes: dict[int, str], feedback: Feedback
) -> list[OrientedBlock]:
    """Orient each connected component from nothing but its pairs, and return them with the largest first.

    Where pairs prove wrong, or a shot keeps too few inliers, the rest are oriented again without them. So they are
    without a shot that proves to look at the horizon, which joins `causes`.
    """
    ties = [pair for pair in pairs if takes_part(pair.points).sum() >= LEAST_PAIR_POINTS]
    blocks: list[OrientedBlock] = []
    for shots in connected_components(sorted({s for p in ties for s in p.ends}), [pair.ends for pair in ties]):
        feedback.report(0, "Orienting the cameras")
        priors = priors.with_lenses_of(blocks[0].cameras) if blocks else priors
        block = _from_first_values(priors, shots, pairs, feedback)
        counts = np.bincount(block.tied.tracks.camera[block.is_inlier], minlength=len(shots))
        is_manual = {shot for pair in block.tied.pairs if (pair.points.state == "manual").any() for shot in pair.ends}
        weak = {shot for shot, count in zip(shots, counts) if count < LEAST_OBSERVATIONS} - is_manual
        steep = {shot for shot, tilt in zip(shots, block.cameras.tilts) if not tilt < STEEPEST_TILT}
        causes |= dict.fromkeys(steep - weak, HORIZON)
        sound = [
            old
            for old, new in zip(block.tied.pairs, block.pairs)
            if not (weak | steep) & {*old.ends} and _inlier_share(new) >= WRONG_PAIR_INLIERS
        ]
        strong = [pair.ends for pair in sound if takes_part(pair.points).sum() >= LEAST_PAIR_POINTS]
        blocks += [block] if len(connected_components(shots, strong)) == 1 else orient(priors, sound, causes, feedback)
    return sorted(blocks, key=lambda block: -len(block.shots))


def merged(blocks: Sequence[OrientedBlock], priors: CameraPriors, feedback: Feedback) -> OrientedBlock:
    """Return blocks that lie on the map as one, with the first one's lenses. Only their GPS positions join them."""
    if len(blocks) == 1:
        return blocks[0]
    shots = np.concatenate([block.shots for block in blocks])
    order, cameras = np.argsort(shots), CameraBlock.joined([block.cameras for block in blocks])
    positions = Prior(*(np.concatenate([getattr(b.positions, name) for b in blocks]) for name in ("values", "sigmas")))
    block = replace(blocks[0], shots=shots[order].tolist(), cameras=cameras[order], positions=positions[order])
    return adjusted(block, [pair for each in blocks for pair in each.pairs], priors, feedback)


def adjusted(
    block: OrientedBlock, pairs: Sequence[ImagePair], priors: CameraPriors, feedback: Feedback
) -> OrientedBlock:
    """Adjust an oriented block to other tie points. `calibrated` must follow, for the last tenth of a pixel."""
    tied = PairTracks.of(pairs, block.shots)
    points, is_inlier = with_outliers_found(block.cameras, tied.tracks, block.ground_height, leniency=3)
    return _settled(replace(block, tied=tied, points=points, is_inlier=is_inlier), priors, LATER_STEPS, feedback)


def calibrated(block: OrientedBlock, priors: CameraPriors, feedback: Feedback) -> OrientedBlock:
    """Return the block with all terms of its lenses, and with a skew for each frame if that fits clearly better."""
    rigid = _settled(block, priors, LATER_STEPS, feedback)
    skewed = _settled(replace(block, skew_sigma=SKEW_SIGMA), priors, LATER_STEPS, feedback)
    is_skewed = len(block.fitted) and skewed.median_miss_px < SKEW_GAIN * rigid.median_miss_px
    return _settled(skewed if is_skewed else rigid, priors, LAST_STEPS, feedback, is_last=True)


def rough_places(priors: CameraPriors, shots: Sequence[int], pairs: Sequence[ImagePair]) -> tuple[np.ndarray, ...]:
    """Return the headings and the nadirs of some connected shots, as `first_poses` defines them."""
    camera_of = {shot: index for index, shot in enumerate(shots)}
    own = ((pair.ends, pair.points[takes_part(pair.points)]) for pair in pairs if {*pair.ends} <= camera_of.keys())
    ends, points = zip(*(tie for tie in own if len(tie[1]) >= LEAST_PAIR_POINTS))
    sides = [xy for each in points for xy in (each.xy, each.source_xy)]
    counts = list(map(len, sides))
    rays = priors.cameras.rays(np.repeat(np.ravel(ends), counts), np.concatenate(sides))
    slopes = np.split(rays[:, :2] @ [1, 1j] / np.maximum(-rays[:, 2], 0.1), np.cumsum(counts)[:-1])
    overlaps = [Overlap(camera_of[a], camera_of[b], p, q) for (a, b), p, q in zip(ends, slopes[::2], slopes[1::2])]
    return headings_and_nadirs(overlaps, len(shots))


def with_cameras(block: OrientedBlock, cameras: CameraBlock) -> OrientedBlock:
    """Return the block with other cameras, and with the points and the inliers that follow from them."""
    tracks, expected = block.tied.tracks, float(np.median(cameras.centres[:, 2])) - block.flying_height
    points, is_inlier = with_outliers_found(cameras, tracks, expected)
    height = float(np.median(points[tracks.point[is_inlier], 2])) if is_inlier.any() else expected
    return replace(block, cameras=cameras, ground_height=height, points=points, is_inlier=is_inlier)


def _inlier_share(pair: ImagePair) -> float:
    considered = pair.points[takes_part(pair.points)]
    return float((considered.reason == "").mean()) if len(considered) else 1.0


def _from_first_values(
    priors: CameraPriors, shots: list[int], pairs: Sequence[ImagePair], feedback: Feedback
) -> OrientedBlock:
    """Adjust the cameras as if over level ground, and then freely. GPS joins in as soon as it gives a scale."""
    (views, nadirs), tied = rough_places(priors, shots, pairs), PairTracks.of(pairs, shots)
    centres = np.column_stack([nadirs.real, nadirs.imag, np.abs(views)])
    cameras = replace(priors.cameras[np.array(shots)].turned(views), centres=centres)
    nothing = np.zeros((tied.tracks.count, 3)), np.zeros(len(tied.tracks), bool)
    block = OrientedBlock(shots, cameras, Prior(centres, np.full(centres.shape, FREE_SIGMA)), 0.0, tied, *nothing)
    if (fit := block.gps_fit(priors)) and fit.is_firm:
        block = _on_map(block, fit, priors)
        block = replace(block, cameras=near_positions(block.cameras, block.positions.values, priors.has_fix[shots]))
    cameras, tracks = block.cameras, tied.tracks[~tied.is_check[tied.tracks.point]]
    tracks = _thinned(tracks, len(shots)).compacted()[1]
    points = on_level_ground(cameras, tracks, block.ground_height)
    level = Prior(points, np.tile([np.inf, np.inf, LEVEL_SIGMA * block.flying_height], (len(points), 1)))
    held = Prior(priors.lenses.values, priors.lenses.sigmas / 100)
    for lenses, ground in ((held, level), (priors.lenses, Prior.unknown(len(points)))):
        known = Priors(block.positions, lenses, ground)
        cameras, points = adjust_bundle(cameras, points, tracks, known, LEVEL_STEPS, feedback.check)
    points, is_inlier = with_outliers_found(cameras, tied.tracks, block.ground_height, leniency=3)
    block = _settled(replace(block, cameras=cameras, points=points, is_inlier=is_inlier), priors, FIRST_STEPS, feedback)
    if block.is_in_metres:
        return block
    # The adjustment has told each camera's tilt from its shift, so positions that lie close together may now suffice.
    if fit := block.gps_fit(priors):
        return _settled(_on_map(block, fit, priors), priors, LATER_STEPS, feedback)
    north = np.nansum(np.exp(-1j * priors.yaws[shots]) / block.cameras.headings) or 1 / block.cameras.headings[0]
    return replace(block.moved(north / abs(north), 0j, 0), is_in_metres=False)


def _on_map(block: OrientedBlock, fit: GpsFit, priors: CameraPriors) -> OrientedBlock:
    """Move a block to its GPS positions. Where those are firm, they become the priors on its cameras."""
    gps = priors.positions[np.array(block.shots)]
    is_known = np.isfinite(gps.sigmas)
    rises = (gps.values[:, 2] - abs(fit.factor) * block.cameras.centres[:, 2])[is_known[:, 2]]
    block = block.moved(fit.factor, fit.offset, float(np.median(rises)) if len(rises) else 0.0)
    # Where GPS says nothing about an axis, the very weak prior goes on holding the block along it.
    least_m = ORBIT_SIGMA * block.flying_height if block.flying_height > HIGHEST_DRONE_M else 0
    sigmas = np.where(is_known.any(0), np.maximum(gps.sigmas, least_m), block.positions.sigmas)
    positions = Prior(np.where(is_known, gps.values, block.cameras.centres), sigmas)
    return replace(block, positions=positions, has_firm_gps=True) if fit.is_firm else block


def _thinned(tracks: Tracks, cameras: int) -> Tracks:
    return tracks.thinned(max(ENOUGH_FOR_A_CAMERA, ENOUGH_FOR_A_BLOCK / cameras))


def _settled(
    block: OrientedBlock, priors: CameraPriors, steps: int, feedback: Feedback, *, is_last: bool = False
) -> OrientedBlock:
    """Adjust the block to its inliers, and judge all observations anew. Without GPS, its ground is taken as level."""
    used, tracks = (block.fitted if is_last else _thinned(block.fitted, len(block.shots))).compacted()
    known = Priors(block.positions, priors.lenses, Prior.unknown(len(used)), block.skew_sigma)
    cameras = adjust_bundle(block.cameras, block.points[used], tracks, known, steps, feedback.check)[0]
    block = with_cameras(block, cameras)
    if priors.has_fix[block.shots].any() or not block.is_inlier.any():
        return block
    points = block.points[np.unique(block.tied.tracks.point[block.is_inlier])]
    middle, turn = points.mean(0), turn_to_level(points)
    cameras = block.cameras.moved(turn, 1, middle - turn @ middle)
    points = (block.points - middle) @ turn.T + middle
    height = float(np.median(points[block.tied.tracks.point[block.is_inlier], 2]))
    positions = Prior(cameras.centres, block.positions.sigmas)
    return replace(block, cameras=cameras, positions=positions, points=points, ground_height=height)
