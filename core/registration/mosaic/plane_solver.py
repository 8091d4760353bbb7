"""The solver that lays each shot on one plane, by the tie points of all its pairs, and puts that plane on the map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.mosaic_result import ImagePair
from ...feedback import Feedback
from ...geometry.block_adjustment import groups_within
from ...geometry.grid import Grid
from ...geometry.least_squares import estimate_homography
from ...geometry.trajectory import Trajectory
from ...geometry.transforms import Projective, Transform
from ...io.products.camera_priors import CameraPriors
from ...io.products.missions import Mission
from .gps_fit import NO_PLACE, fit_gps
from .layout import APART_FRAMES, MosaicSettings, Placement, Poses
from .match_graph import MatchGraph
from .overlaps import useful_overlaps
from .plane_poses import (
    contradicted_pairs,
    misses_px,
    plane_grid,
    pose_groups,
    rejected,
    starting_places,
    with_local_warps,
)

ROUNDS = 3  # of matching overlaps; closing a loop moves shots, which can reveal more
CONTRADICTED = "the other pairs contradict it"
BY_GEOREFERENCING = "It is placed by its georeferencing alone."

Guesses = dict[tuple[int, int], tuple[Transform, bool]]  # between two shots, and whether it should be close


class PlaneSolver:
    def __init__(self, mission: Mission, priors: CameraPriors, settings: MosaicSettings) -> None:
        self._mission, self._priors, self._settings = mission, priors, settings

    def tracked(self, graph: MatchGraph, feedback: Feedback) -> list[ImagePair]:
        """Match the graph's rough pairs to sub-pixel precision, and add the overlaps that the poses reveal."""
        rough = [graph.pairs.pop(ends) for ends, pair in [*graph.pairs.items()] if not pair.has_check_points]
        guesses: Guesses = {p.ends: (estimate_homography(p.points.xy, p.points.source_xy), True) for p in rough}
        if self._mission.is_georeferenced:
            guesses = self._overlaps(Poses(starting_places(self._mission)), is_measured=False)
        _match_guesses(graph, guesses, feedback.between(0, 0.6))
        return self.with_overlaps(graph, feedback.between(0.6, 1))

    def with_overlaps(self, graph: MatchGraph, feedback: Feedback) -> list[ImagePair]:
        """Match the shots that overlap by a rough adjustment, until no loop between two passes is closed."""
        for number in range(ROUNDS):
            groups = pose_groups(self._mission, graph.found, feedback, rough=True)
            guesses = dict(each for poses in groups for each in self._overlaps(poses, is_measured=True).items())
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
            if not (wrong := {pair for poses in groups for pair in contradicted_pairs(mission, poses, pairs)}):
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

    def _overlaps(self, poses: Poses, *, is_measured: bool) -> Guesses:
        """Return a homography between each two shots that are worth matching."""
        guesses: Guesses = {}
        for (first, second), is_same_pass in useful_overlaps(self._mission, poses.transforms, to_tie=True):
            xy = self._mission.shots[first].lead.grid.box.lattice(12)
            target = poses.transforms[second](poses.transforms[first].smooth_inverse()(xy))
            near = self._mission.shots[second].lead.grid.box.grown(round(np.ptp(xy) / 4)).holds(target)
            near |= near.sum() < 16
            guesses[first, second] = estimate_homography(xy[near], target[near]), is_same_pass and is_measured
        return guesses

    def _by_gps(self, poses: Poses, notes: list[str]) -> Poses:
        """Return a group north up and with a map grid, if GPS places it. A frame's middle stands for its nadir."""
        priors, shots = self._priors, list(poses.transforms)
        if self._settings.grid != "auto" or not priors.has_fix[shots].any():
            return poses
        middles = (self._mission.shots[shot].lead.grid.box.centre + [(0, 0), (1, 0)] for shot in shots)
        on_plane = [poses.transforms[shot].smooth_inverse()(xy) for shot, xy in zip(shots, middles)]
        nadirs, beside = (np.array(on_plane) @ [1, -1j]).T
        if not (fit := fit_gps(priors, shots, nadirs, (beside - nadirs) * priors.cameras.focal_lengths_px[shots])):
            notes.append(NO_PLACE)
            return poses
        notes += fit.described(self._mission)[1]
        size, turn, (east, north) = abs(fit.factor), fit.factor / abs(fit.factor), priors.origin.tolist()
        back = Projective.affine(np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]), np.zeros(2))
        corner = (east + fit.offset.real - size / 2, size, 0.0, north + fit.offset.imag + size / 2, 0.0, -size)
        transforms = {shot: back.then(each) for shot, each in poses.transforms.items()}
        return replace(poses, transforms=transforms, grid=Grid(1, 1, corner, priors.crs_wkt), doubts=fit.doubts())


def _match_guesses(graph: MatchGraph, guesses: Guesses, feedback: Feedback) -> set[tuple[int, int]]:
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
    whole = Poses({}, errors_px, has_relief=has_relief, grid=plane_grid(mission))
    return [
        replace(
            whole,
            transforms={shot: transforms[shot] for shot in shots if shot in transforms},
            expected={shot: (places[shot], BY_GEOREFERENCING) for shot in shots if shot not in transforms},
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


def _knowing_unmatched(mission: Mission, pairs: Sequence[ImagePair]) -> Mission:
    """Record the shots that are in no sound pair. If none is in one, nothing speaks against any of them."""
    matched = {shot for pair in pairs if pair.points.fitted.any() and not pair.is_doubtful for shot in pair.ends}
    return replace(mission, unmatched=frozenset(range(len(mission.shots))) - matched) if matched else mission
