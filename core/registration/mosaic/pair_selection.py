"""Pair selection: which shots of a mission to match, so that the match graph is connected and stiff.

Neighbours in time come first. Then the connected components are joined, by searching further ahead in time, among GPS
neighbours, and at last blindly. Finally the running estimate of the poses shows which other shots overlap.
Each shot is tried against a bounded number of others, so the cost is linear in the number of shots.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations

import numpy as np

from ...data.mosaic_result import ImagePair
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...geometry.least_squares import estimate_homography
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...io.raster.geodesy import local_metres
from ...lazy_scipy import spatial
from ...quality.scene import is_below_clouds
from .pair_matching import PairMatcher
from .plane_solver import Poses, pose_groups, starting_places

Ends = tuple[int, int]

BRIDGE_SHOTS = 8  # how far ahead in time a broken chain is sought
GPS_NEIGHBOURS = 6  # enough to reach the strips on both sides
BLIND_TRIES = 150  # between components, when nothing says where they lie
BLIND_TRIES_PER_SHOT = 2  # and this many more for each shot
WIDE_TRIES = 6  # searches over all rotations and scales, which take seconds each
ROUNDS = 3  # closing a loop moves shots, which can reveal more overlaps
NEAREST_SHOTS = 120  # only this many are tested for overlap with each shot
LEAST_OVERLAP = 0.1  # a smaller overlap holds too few windows
FAR_OVERLAP = 0.25  # the furthest pair that still overlaps this much stiffens a strip most
PASS_GAP = 3  # overlapping shots that are further apart in the sequence belong to different passes
OTHER_PASSES = 3  # each shot is tied to at most this many


def match_mission(
    mission: Mission, matcher: PairMatcher, feedback: Feedback, known: Sequence[ImagePair] = ()
) -> list[ImagePair]:
    """Select and match the pairs of a mission. Given `known` pairs, only the overlaps that they show are added."""
    matcher.leave_out_pattern()
    graph = _MatchGraph(mission, matcher, known)
    if not known:
        if mission.is_georeferenced:
            graph.match_overlaps(starting_places(mission), feedback.between(0, 0.9), is_measured=False)
        else:
            graph.match_in_time_order(feedback.between(0, 0.55))
            graph.join_components(feedback.between(0.55, 0.6))
    for number in range(ROUNDS):
        part = feedback.between(1 if number else 0.9 if mission.is_georeferenced else 0.6, 1)
        if not graph.match_overlaps(None, part, is_measured=True):
            break
    return sorted(graph.pairs.values(), key=lambda pair: sorted(pair.ends, reverse=True))


class _MatchGraph:
    """The shots, and the pairs that have been matched between them so far."""

    def __init__(self, mission: Mission, matcher: PairMatcher, known: Sequence[ImagePair]) -> None:
        self.mission, self.matcher = mission, matcher
        self.pairs: dict[Ends, ImagePair] = {(min(pair.ends), max(pair.ends)): pair for pair in known}
        self.tried: set[Ends] = set(self.pairs)  # from a guess
        self.shots = list(range(len(mission.shots)))

    def _match(
        self, how: Callable[[int, int], ImagePair | None], candidates: Iterable[Ends], feedback: Feedback, text: str
    ) -> int:
        """Match those of the candidates that are not yet pairs, in parallel. Return how many matched."""
        candidates = sorted(
            {(min(ends), max(ends)) for ends in candidates} - set(self.pairs), key=lambda ends: ends[::-1]
        )
        answers = self.matcher.tasks.run_or_resume(lambda ends: how(*ends), candidates, feedback, text)
        found = [pair for pair in answers if pair]
        self.pairs.update({pair.ends: pair for pair in found})
        return len(found)

    def _unconnected(self, candidates: Iterable[Ends]) -> list[Ends]:
        """Return the candidates whose shots no chain of sound pairs joins."""
        sound = [ends for ends, pair in self.pairs.items() if not pair.is_doubtful or self._is_drone(ends[0])]
        piece = {shot: number for number, group in enumerate(connected_components(self.shots, sound)) for shot in group}
        return [(a, b) for a, b in candidates if piece[a] != piece[b]]

    def _is_drone(self, shot: int) -> bool:
        """Whether the shot is a drone's. Parallax casts doubt on all of those pairs, and more would not lift it."""
        return is_below_clouds(self.mission.shots[shot].lead.info)

    def _at_any_rotation(self, first: int, second: int) -> ImagePair | None:
        near = None if second == first + 1 else self.matcher.near(first, second)  # neighbours were tried so already
        return near or self.matcher.by_keypoints(first, second)

    def match_in_time_order(self, feedback: Feedback) -> None:
        self._match(self.matcher.near, zip(self.shots, self.shots[1:]), feedback, "Matching neighbours in time")
        self.matcher.inspect_all(feedback.between(1, 1))
        self.shots = [shot for shot in self.shots if not self.matcher.reason_unusable(shot)]

    def join_components(self, feedback: Feedback) -> None:
        """Try ever less likely pairs between the connected components."""
        text, shots, still = "Bridging gaps", self.shots, feedback.between(0, 0)
        textured = [shot for shot in shots if self.matcher.has_texture(shot)]
        bare = set(shots) - set(textured)
        for ahead in range(1, BRIDGE_SHOTS + 1):
            candidates = [
                ends for ends in zip(shots, shots[ahead:]) if not bare & {*ends} or self.mission.same_band(*ends)
            ]
            self._match(self._at_any_rotation, self._unconnected(candidates), still, text)
        self._match(self._at_any_rotation, self._unconnected(self._gps_candidates(textured)), still, text)
        tries, tried = BLIND_TRIES + BLIND_TRIES_PER_SHOT * len(shots), set[Ends]()
        while batch := [ends for ends in self._blind_candidates(textured, tries) if ends not in tried][:8]:
            tried.update(batch)
            self._match(self._at_any_rotation, batch, feedback.between(*[min(len(tried) / tries, 1)] * 2), text)
            if len(tried) >= tries:
                break
        rotated = self._unconnected(zip(textured, textured[1:]))[:WIDE_TRIES]
        self._match(lambda a, b: self.matcher.near(a, b, wide=True), rotated, feedback.between(1, 1), text)

    def _gps_candidates(self, shots: Sequence[int]) -> list[Ends]:
        known = {shot: place for shot in shots if (place := self.mission.shots[shot].lead.info.position)}
        if len(known) < 2:
            return []
        metres, numbers = local_metres(list(known.values()))[0], list(known)
        nearest = spatial.cKDTree(metres).query(metres, min(GPS_NEIGHBOURS + 1, len(known)))[1]
        return [(shot, numbers[other]) for shot, others in zip(numbers, nearest) for other in others]

    def _blind_candidates(self, shots: Sequence[int], count: int) -> list[Ends]:
        """Return random pairs between components, those of one band first, since any two shots might overlap."""
        groups = [
            kept
            for group in connected_components(self.shots, list(self.pairs))
            if (kept := sorted({*group} & {*shots}))
        ]
        rng, candidates = np.random.default_rng(0), []
        for one, other in combinations(groups[: int(np.sqrt(2 * count))], 2):
            drawn = zip(rng.choice(one, 4 * count).tolist(), rng.choice(other, 4 * count).tolist())
            ranked = sorted(dict.fromkeys(drawn), key=lambda ends: not self.mission.same_band(*ends))
            candidates += [(rank, ends) for rank, ends in enumerate(ranked[:count])]
        return [ends for _, ends in sorted(candidates)]

    def match_overlaps(self, places: dict[int, Transform] | None, feedback: Feedback, *, is_measured: bool) -> int:
        """Match the shots that overlap by `places`, or without them by a rough adjustment of the pairs so far.

        Return how many pairs were added between different passes, because only those move shots far.
        """
        groups = (
            [Poses(places)] if places else pose_groups(self.mission, list(self.pairs.values()), feedback, rough=True)
        )
        guesses, elsewhere = {}, set()
        for poses in groups:
            for ends, is_same_pass in self._useful_overlaps(poses.transforms):
                if ends not in self.tried:
                    guesses[ends] = _between(poses.transforms, *ends, self.mission)
                    elsewhere |= set() if is_same_pass and is_measured else {ends}

        def how(first: int, second: int) -> ImagePair | None:
            guess = guesses[first, second]
            close = None if (first, second) in elsewhere else self.matcher.at(first, second, guess)
            return close or self.matcher.near(first, second, guess)

        before = set(self.pairs)
        self._match(how, guesses, feedback, "Matching overlaps")
        self.tried |= set(guesses)
        return len((set(self.pairs) - before) & elsewhere)

    def _useful_overlaps(self, transforms: dict[int, Transform]) -> Iterable[tuple[Ends, bool]]:
        """Yield a few earlier shots for each shot, and whether the two belong to the same pass.

        From each pass the shot with the most overlap is taken, of the same band if there is one. From the shot's own
        pass the furthest that still overlaps well is taken too.
        """
        shots = sorted(transforms)
        boxes = {shot: self.mission.shots[shot].lead.grid.box for shot in shots}
        spots = {shot: transforms[shot].smooth_inverse()(boxes[shot].lattice(9)) for shot in shots}
        centres = np.array([spots[shot].mean(0) for shot in shots])
        reach = max(float(np.hypot(*np.ptp(each, axis=0))) for each in spots.values())
        tree = spatial.cKDTree(centres)
        for place, shot in enumerate(shots):
            nearest = tree.query(centres[place], min(NEAREST_SHOTS, len(shots)) + 1, distance_upper_bound=reach)[1]
            shares = {
                i: float(boxes[shots[i]].holds(transforms[shots[i]](spots[shot])).mean()) for i in nearest if i < place
            }
            earlier = np.array(sorted((i for i in shares if shares[i] >= LEAST_OVERLAP), reverse=True), int)
            passes = np.split(earlier, np.flatnonzero(np.diff(earlier) < -PASS_GAP) + 1) if len(earlier) else []
            chosen = []
            for run in passes:
                same_band_shots = [i for i in run if self.mission.same_band(shot, shots[i])]
                is_same_pass = place - run[0] <= PASS_GAP
                best = max(same_band_shots or run, key=shares.__getitem__)
                chosen.append((is_same_pass, shares[best], best))
                if is_same_pass and (far := [i for i in same_band_shots if shares[i] >= FAR_OVERLAP]):
                    chosen.append((True, 1.0, min(far)))
            for is_same_pass, _, other in sorted(chosen, reverse=True)[: OTHER_PASSES + 2]:
                yield (shots[other], shot), bool(is_same_pass)


def _between(transforms: dict[int, Transform], first: int, second: int, mission: Mission) -> Transform:
    """Return the transform from one shot's pixels to the other's, as a homography, which is quick to sample through."""
    xy = mission.shots[first].lead.grid.box.lattice(12)
    target = transforms[second](transforms[first].smooth_inverse()(xy))
    near = mission.shots[second].lead.grid.box.grown(round(np.ptp(xy) / 4)).holds(target)
    return estimate_homography(xy[near], target[near]) if near.sum() >= 16 else estimate_homography(xy, target)
