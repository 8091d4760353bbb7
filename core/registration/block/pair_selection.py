"""Which shots to link: neighbours in time, then whatever joins the pieces, then the overlaps that the estimate shows.

Each shot is tried against a bounded number of others, so the cost grows with the number of shots and no faster.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from ...data.mosaic_result import ImagePair
from ...feedback import Feedback
from ...geometry.block_adjustment import connected
from ...geometry.least_squares import estimate_homography
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...io.raster.geodesy import local_metres
from ...threads import in_parallel
from .pair_matching import PairMatcher
from .poses import Poses, pose_groups, starting_places

Pair = tuple[int, int]

BRIDGE_SHOTS = 8  # how far ahead in time a broken chain is sought
GPS_NEIGHBOURS = 6
BLIND_TRIES, BLIND_TRIES_PER_SHOT = 150, 2  # between pieces, when nothing says where they lie
WIDE_TRIES = 6  # each takes seconds
ROUNDS = 3  # closing a loop moves shots, which can show more overlaps
NEAREST_SHOTS = 120
LEAST_OVERLAP, FAR_OVERLAP = 0.1, 0.25  # the furthest pair that is still well covered stiffens a strip most
PASS_GAP = 3  # overlapping shots that are further apart in the sequence belong to different passes
OTHER_PASSES = 3


def match_mission(
    mission: Mission, matcher: PairMatcher, feedback: Feedback, known: Sequence[ImagePair] = ()
) -> list[ImagePair]:
    """With `known` links, only what those bring within reach is matched."""
    network = _Network(mission, matcher, known)
    if not known:
        if mission.is_georeferenced:
            network.link_overlaps(starting_places(mission), feedback.between(0, 0.9), is_measured=False)
        else:
            network.follow_in_time(feedback.between(0, 0.55))
            network.join_pieces(feedback.between(0.55, 0.6))
    for number in range(ROUNDS):
        part = feedback.between(1 if number else 0.9 if mission.is_georeferenced else 0.6, 1)
        if not network.link_overlaps(None, part, is_measured=True):
            break
    return sorted(network.links.values(), key=lambda link: sorted(link.ends, reverse=True))


class _Network:
    def __init__(self, mission: Mission, matcher: PairMatcher, known: Sequence[ImagePair]) -> None:
        self.mission, self.matcher = mission, matcher
        self.links: dict[Pair, ImagePair] = {(min(link.ends), max(link.ends)): link for link in known}
        self.tried: set[Pair] = set(self.links)  # from a guess
        self.shots = list(range(len(mission.shots)))

    def _link(
        self, how: Callable[[int, int], ImagePair | None], pairs: Iterable[Pair], feedback: Feedback, text: str
    ) -> int:
        pairs = sorted({(min(pair), max(pair)) for pair in pairs} - set(self.links), key=lambda pair: pair[::-1])
        found = [link for link in in_parallel(lambda pair: how(*pair), pairs, feedback, text) if link]
        self.links.update({link.ends: link for link in found})
        return len(found)

    def _apart(self, pairs: Iterable[Pair]) -> list[Pair]:
        """The pairs whose shots no chain of sound links joins."""
        sound = [ends for ends, link in self.links.items() if not link.doubt or self._is_drone(ends[0])]
        piece = {shot: number for number, group in enumerate(connected(self.shots, sound)) for shot in group}
        return [(a, b) for a, b in pairs if piece[a] != piece[b]]

    def _is_drone(self, shot: int) -> bool:
        """Parallax casts doubt on all of a drone's links, and more of them would not lift it."""
        return self.mission.shots[shot].lead.info.position is not None

    def _any_turn(self, first: int, second: int) -> ImagePair | None:
        near = None if second == first + 1 else self.matcher.near(first, second)  # neighbours were tried so already
        return near or self.matcher.by_keypoints(first, second)

    def follow_in_time(self, feedback: Feedback) -> None:
        self._link(self.matcher.near, zip(self.shots, self.shots[1:]), feedback, "Matching neighbours in time")
        self.shots = [shot for shot in self.shots if not self.matcher.reason_unusable(shot)]

    def join_pieces(self, feedback: Feedback) -> None:
        text, shots, still = "Bridging gaps", self.shots, feedback.between(0, 0)
        textured = [shot for shot in shots if self.matcher.has_texture(shot)]
        bare = set(shots) - set(textured)
        for ahead in range(1, BRIDGE_SHOTS + 1):
            pairs = [pair for pair in zip(shots, shots[ahead:]) if not bare & {*pair} or self.mission.same_band(*pair)]
            self._link(self._any_turn, self._apart(pairs), still, text)
        self._link(self._any_turn, self._apart(self._gps_pairs(textured)), still, text)
        tries, tried = BLIND_TRIES + BLIND_TRIES_PER_SHOT * len(shots), set[Pair]()
        while batch := [pair for pair in self._blind_pairs(textured, tries) if pair not in tried][:8]:
            tried.update(batch)
            self._link(self._any_turn, batch, feedback.between(*[min(len(tried) / tries, 1)] * 2), text)
            if len(tried) >= tries:
                break
        turned = self._apart(zip(textured, textured[1:]))[:WIDE_TRIES]
        self._link(lambda a, b: self.matcher.near(a, b, wide=True), turned, feedback.between(1, 1), text)

    def _gps_pairs(self, shots: Sequence[int]) -> list[Pair]:
        known = {shot: place for shot in shots if (place := self.mission.shots[shot].lead.info.position)}
        if len(known) < 2:
            return []
        metres, numbers = local_metres(list(known.values()))[0], list(known)
        nearest = cKDTree(metres).query(metres, min(GPS_NEIGHBOURS + 1, len(known)))[1]
        return [(shot, numbers[other]) for shot, others in zip(numbers, nearest) for other in others]

    def _blind_pairs(self, shots: Sequence[int], count: int) -> list[Pair]:
        """Pairs of one band from different pieces, drawn evenly, since any part of one may meet any of the other."""
        groups = [kept for group in connected(self.shots, list(self.links)) if (kept := sorted({*group} & {*shots}))]
        rng, pairs = np.random.default_rng(0), []
        for one, other in combinations(groups[: int(np.sqrt(2 * count))], 2):
            drawn = zip(rng.choice(one, 4 * count).tolist(), rng.choice(other, 4 * count).tolist())
            ranked = sorted(dict.fromkeys(drawn), key=lambda pair: not self.mission.same_band(*pair))
            pairs += [(rank, pair) for rank, pair in enumerate(ranked[:count])]
        return [pair for _, pair in sorted(pairs)]

    def link_overlaps(self, places: dict[int, Transform] | None, feedback: Feedback, *, is_measured: bool) -> int:
        """Returns how many links were added between passes, as only those move shots far."""
        groups = (
            [Poses(places)] if places else pose_groups(self.mission, list(self.links.values()), feedback, rough=True)
        )
        guesses, elsewhere = {}, set()
        for poses in groups:
            for pair, is_same_pass in self._useful_pairs(poses.transforms):
                if pair not in self.tried:
                    guesses[pair] = _between(poses.transforms, *pair, self.mission)
                    elsewhere |= set() if is_same_pass and is_measured else {pair}

        def how(first: int, second: int) -> ImagePair | None:
            guess = guesses[first, second]
            close = None if (first, second) in elsewhere else self.matcher.at(first, second, guess)
            return close or self.matcher.near(first, second, guess)

        before = set(self.links)
        self._link(how, guesses, feedback, "Matching overlaps")
        self.tried |= set(guesses)
        return len((set(self.links) - before) & elsewhere)

    def _useful_pairs(self, transforms: dict[int, Transform]) -> Iterable[tuple[Pair, bool]]:
        """For each shot a few earlier ones, of its own band where there are any, and whether they are of its pass."""
        shots = sorted(transforms)
        boxes = {shot: self.mission.shots[shot].lead.grid.box for shot in shots}
        spots = {shot: transforms[shot].inverse()(boxes[shot].lattice(9)) for shot in shots}
        centres = np.array([spots[shot].mean(0) for shot in shots])
        reach = max(float(np.hypot(*np.ptp(each, axis=0))) for each in spots.values())
        tree = cKDTree(centres)
        for place, shot in enumerate(shots):
            nearest = tree.query(centres[place], min(NEAREST_SHOTS, len(shots)) + 1, distance_upper_bound=reach)[1]
            shares = {
                i: float(boxes[shots[i]].holds(transforms[shots[i]](spots[shot])).mean()) for i in nearest if i < place
            }
            earlier = np.array(sorted((i for i in shares if shares[i] >= LEAST_OVERLAP), reverse=True), int)
            passes = np.split(earlier, np.flatnonzero(np.diff(earlier) < -PASS_GAP) + 1) if len(earlier) else []
            chosen = []
            for run in passes:
                kin = [i for i in run if self.mission.same_band(shot, shots[i])]
                is_same_pass = place - run[0] <= PASS_GAP
                best = max(kin or run, key=shares.__getitem__)
                chosen.append((is_same_pass, shares[best], best))
                if is_same_pass and (far := [i for i in kin if shares[i] >= FAR_OVERLAP]):
                    chosen.append((True, 1.0, min(far)))
            for is_same_pass, _, other in sorted(chosen, reverse=True)[: OTHER_PASSES + 2]:
                yield (shots[other], shot), bool(is_same_pass)


def _between(transforms: dict[int, Transform], first: int, second: int, mission: Mission) -> Transform:
    """From one shot's pixels to the other's, as a plain transform that is quick to sample through."""
    xy = mission.shots[first].lead.grid.box.lattice(12)
    target = transforms[second](transforms[first].inverse()(xy))
    near = mission.shots[second].lead.grid.box.grown(round(np.ptp(xy) / 4)).holds(target)
    return estimate_homography(xy[near], target[near]) if near.sum() >= 16 else estimate_homography(xy, target)
