"""The solver that lays each shot on one plane, by the tie points of all its pairs.

The least-squares solution itself is in `geometry.block_adjustment`. This module weighs the pairs for it, rejects
those that matched the wrong thing, and adds local warps where the ground is not flat.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...data.findings import Code
from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState
from ...feedback import Feedback
from ...geometry.block_adjustment import PairObservations, adjust, connected_components, groups_within
from ...geometry.boxes import Box
from ...geometry.grid import Grid
from ...geometry.least_squares import estimate_homography
from ...geometry.local_warps import fit_local_warps
from ...geometry.trajectory import Trajectory
from ...geometry.transforms import Projective, Transform
from ...io.products.missions import Mission
from ...io.raster.grid_mapping import pixel_to_pixel
from ...matching.motion_segmentation import LEAST_PARALLAX_PX
from .camera_priors import CameraPriors
from .gps_fit import NO_PLACE, fit_gps
from .layout import APART_FRAMES, MosaicSettings, Placement, Poses
from .match_graph import MatchGraph
from .overlaps import useful_overlaps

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
ROUNDS = 3  # of matching overlaps; closing a loop moves shots, which can reveal more
CONTRADICTED = "the other pairs contradict it"


class PlaneSolver:
    def __init__(self, mission: Mission, priors: CameraPriors, settings: MosaicSettings) -> None:
        self._mission, self._priors, self._settings = mission, priors, settings

    def tracked(self, graph: MatchGraph, feedback: Feedback) -> list[ImagePair]:
        """Match the graph's rough pairs to sub-pixel precision, and add the overlaps that the poses reveal."""
        rough = {
            ends: graph.pairs.pop(ends).points for ends, pair in [*graph.pairs.items()] if not pair.has_check_points
        }
        guesses = {ends: (estimate_homography(each.xy, each.source_xy), True) for ends, each in rough.items()}
        if self._mission.is_georeferenced:
            guesses = self._overlaps(Poses(starting_places(self._mission)), is_measured=False)
        _match_guesses(graph, guesses, feedback.between(0, 0.6))
        return self.with_overlaps(graph, feedback.between(0.6, 1))

    def with_overlaps(self, graph: MatchGraph, feedback: Feedback) -> list[ImagePair]:
        """Match the shots that overlap by a rough adjustment, until no loop between two passes is closed."""
        for number in range(ROUNDS):
            groups = pose_groups(self._mission, graph.found, feedback, rough=True)
            guesses = {
                ends: guess for poses in groups for ends, guess in self._overlaps(poses, is_measured=True).items()
            }
            if all(guesses[ends][1] for ends in _match_guesses(graph, guesses, feedback.between(min(number, 1), 1))):
                break
        return graph.found

    def adjusted(self, pairs: Sequence[ImagePair], feedback: Feedback) -> Placement:
        """Run the block adjustment until no pair is rejected.

        A pair is rejected if its residuals stay large after the adjustment, or if it gives a frame an implausible scale
        or tilt.
        """
        mission = _knowing_unmatched(self._mission, pairs)
        while True:
            feedback.report(0, "Adjusting")
            groups = pose_groups(mission, pairs, feedback)
            if not (wrong := {pair for poses in groups for pair in _contradicted_pairs(mission, poses, pairs)}):
                return self.placed([with_local_warps(mission, poses, pairs) for poses in groups], pairs, mission)
            pairs = [rejected(pair, CONTRADICTED) if pair in wrong else pair for pair in pairs]

    def placed(self, groups: Sequence[Poses], pairs: Sequence[ImagePair], mission: Mission | None = None) -> Placement:
        """Put the groups on the map where that is known, and say where the shots in none of them should lie."""
        mission, notes = mission or self._mission, list[str]()
        if mission.is_georeferenced:
            pieces = _by_georeferencing(mission, groups)
        else:
            pieces = _with_trajectories(mission, [self._by_gps(poses, notes) for poses in groups])
            if any(shot.lead.grid.is_georeferenced for shot in mission.shots):
                notes.append("Only some frames are georeferenced, so their georeferencing was not used.")
        transforms = {shot: transform for poses in pieces for shot, transform in poses.transforms.items()}
        pairs = [
            replace(pair, points=replace(pair.points, residual=misses_px(pair, transforms)))
            if {*pair.ends} <= transforms.keys()
            else pair
            for pair in pairs
        ]
        return Placement(pieces, pairs, list(dict.fromkeys(notes)))

    def _overlaps(self, poses: Poses, *, is_measured: bool) -> dict[tuple[int, int], tuple[Transform, bool]]:
        """Return a homography between each two shots that are worth matching, and whether it should be close."""
        guesses = {}
        for (first, second), is_same_pass in useful_overlaps(self._mission, poses.transforms, to_tie=True):
            xy = self._mission.shots[first].lead.grid.box.lattice(12)
            target = poses.transforms[second](poses.transforms[first].smooth_inverse()(xy))
            near = self._mission.shots[second].lead.grid.box.grown(round(np.ptp(xy) / 4)).holds(target)
            near |= near.sum() < 16
            guesses[first, second] = estimate_homography(xy[near], target[near]), is_same_pass and is_measured
        return guesses

    def _by_gps(self, poses: Poses, notes: list[str]) -> Poses:
        """Return a group turned north up and with a map grid, if GPS places it. A frame's middle stands for its nadir."""
        priors, shots = self._priors, list(poses.transforms)
        if self._settings.grid != "auto" or not priors.has_fix[shots].any():
            return poses
        middles = (self._mission.shots[shot].lead.grid.box.centre + [(0, 0), (1, 0)] for shot in shots)
        nadirs, beside = np.array(
            [poses.transforms[n].smooth_inverse()(xy) @ [1, -1j] for n, xy in zip(shots, middles)]
        ).T
        if not (fit := fit_gps(priors, shots, nadirs, (beside - nadirs) * priors.cameras.focal_lengths_px[shots])):
            notes.append(NO_PLACE)
            return poses
        notes += fit.described(self._mission)[1]
        size, turn, (east, north) = abs(fit.factor), fit.factor / abs(fit.factor), priors.origin.tolist()
        back = Projective.affine(np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]), np.zeros(2))
        corner = (east + fit.offset.real - size / 2, size, 0.0, north + fit.offset.imag + size / 2, 0.0, -size)
        transforms = {shot: back.then(each) for shot, each in poses.transforms.items()}
        return replace(poses, transforms=transforms, grid=Grid(1, 1, corner, priors.crs_wkt), doubts=fit.doubts())


def _match_guesses(
    graph: MatchGraph, guesses: Mapping[tuple[int, int], tuple[Transform, bool]], feedback: Feedback
) -> set[tuple[int, int]]:
    def from_guess(first: int, second: int) -> ImagePair | None:
        guess, is_close = guesses[first, second]
        return matcher.from_guess(first, second, guess, is_close=is_close)

    matcher = graph.matcher
    return graph.match(from_guess, guesses, feedback, "Matching overlaps")


def _by_georeferencing(mission: Mission, groups: Sequence[Poses]) -> list[Poses]:
    """Return the pieces of a georeferenced mission, which are the shots that lie together on the map."""
    transforms = {shot: transform for poses in groups for shot, transform in poses.transforms.items()}
    errors_px = {shot: error_px for poses in groups for shot, error_px in poses.standard_errors_px.items()}
    places, has_relief = starting_places(mission), any(poses.has_relief for poses in groups)
    corners = np.array([each.smooth_inverse()(mission.shots[n].lead.grid.box.lattice(2)) for n, each in places.items()])
    reach = APART_FRAMES * float(np.median(np.hypot(*np.ptp(corners, axis=1).T)))
    return [
        Poses(
            {shot: transforms[shot] for shot in shots if shot in transforms},
            errors_px,
            has_relief=has_relief,
            grid=plane_grid(mission),
            expected={
                n: (places[n], "It is placed by its georeferencing alone.") for n in shots if n not in transforms
            },
        )
        for shots in groups_within(corners.mean(1), reach)
    ]


def _with_trajectories(mission: Mission, pieces: Sequence[Poses]) -> list[Poses]:
    """Say where each unmatched shot should lie in the piece that is nearest to it in time."""
    times = [shot.lead.info.time for shot in mission.shots]
    seconds = np.array([time.timestamp() for time in times if time])
    seconds = seconds if len(seconds) == len(times) and np.ptp(seconds) else np.arange(len(times), dtype=float)
    boxes, pieces = [shot.lead.grid.box for shot in mission.shots], [replace(poses, expected={}) for poses in pieces]
    trajectories = [(poses, Trajectory(poses.transforms, boxes, seconds)) for poses in pieces]
    for shot in {*range(len(boxes))}.difference(*(poses.transforms for poses in pieces)) if pieces else ():
        poses, trajectory = min(trajectories, key=lambda each: each[1].distance(shot))
        if predicted := trajectory.predict(shot):
            reason = f"It has nothing to match on. The trajectory places it, to about {predicted[1]:.0f} px."
            poses.expected[shot] = predicted[0], reason
    return pieces


def plane_grid(mission: Mission) -> Grid:
    """Return the plane of a georeferenced mission: the grid of the first frame among those with the finest pixels.

    A frame that matches no other may have declared its pixels wrongly, so it does not count.
    """
    leads = [shot.lead for number, shot in enumerate(mission.shots) if number not in mission.unmatched]
    sizes = [pixel_to_pixel(lead.grid, leads[0].grid, lead.label).scale(lead.grid.box.centre) for lead in leads]
    return next(lead.grid for lead, size in zip(leads, sizes) if size <= 1.01 * min(sizes))


def _knowing_unmatched(mission: Mission, pairs: Sequence[ImagePair]) -> Mission:
    """Record the shots that are in no sound pair. If none is in one, nothing speaks against any of them."""
    matched = {shot for pair in pairs if pair.points.fitted.any() and not pair.is_doubtful for shot in pair.ends}
    return replace(mission, unmatched=frozenset(range(len(mission.shots))) - matched) if matched else mission


def starting_places(mission: Mission) -> dict[int, Transform]:
    """Return the transform from the plane to each shot, by georeferencing alone."""
    grid = plane_grid(mission)
    return {n: pixel_to_pixel(grid, shot.lead.grid, shot.lead.label) for n, shot in enumerate(mission.shots)}


def misses_px(pair: ImagePair, transforms: dict[int, Transform]) -> np.ndarray:
    """Return each point's residual on the plane: where the second shot puts it, less where the first does."""
    points = pair.points
    return transforms[pair.second].smooth_inverse()(points.source_xy) - transforms[pair.first].smooth_inverse()(
        points.xy
    )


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
    return replace(
        observed,
        xy=ours(observed.xy),
        other_xy=theirs(observed.other_xy),
        covariance=linear @ observed.covariance @ linear.T,
    )


def _contradicted_pairs(mission: Mission, poses: Poses, pairs: Sequence[ImagePair]) -> list[ImagePair]:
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
