"""The match graph: which shots of a mission to match, so that they hold together. Every solver starts from it.

Neighbours in time and by GPS come first. Shots that are then still apart, or weakly tied, try ever less likely
partners: further along the sequence, at random, and at any rotation. At last the running estimate of their places
closes the loops. Each shot meets a bounded number of others, so the cost is linear in the number of shots.

SIFT keypoints join frames of one band at any heading. Bands that look unlike share no keypoints, and neither do dull
frames, so those are joined by the coarse search. Few keypoints are found at first, and more only for the frames
around a break.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import partial
from typing import Optional

import numpy as np

from ...data.mosaic_result import ImagePair
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...io.products.camera_priors import CameraPriors
from ...io.products.missions import Mission
from ...lazy_scipy import spatial
from .orientation import rough_places
from .pair_matching import QUICK, THOROUGH, Effort, PairMatcher

Ends = tuple[int, int]
Matching = Callable[[int, int], Optional[ImagePair]]

MATCHING = "Matching frames"
NEIGHBOURS = 5  # in its own strip, and in those on either side
MORE_NEIGHBOURS = 16  # for a shot that is weakly tied
ENOUGH_PAIRS = 3  # a shot with fewer is weakly tied
AHEAD = 8  # how far along the sequence a broken chain is sought
# The times of reading, and of matching neighbours: in time, in time across bands, and by GPS.
KEYPOINT_COSTS, SEARCH_COSTS = (0.85, 0.04, 0.01, 0.1), (0.1, 0.45, 0.45, 0)
BLIND_ROUNDS, BLIND_TRIES_PER_SHOT = 6, 4  # in each round, when no GPS says where the shots lie
WIDE_TRIES = 6  # and one more for every four shots; a search over all rotations takes a second or more


def match_graph(
    mission: Mission, matcher: PairMatcher, priors: CameraPriors, left_out: Collection[int], feedback: Feedback
) -> MatchGraph:
    """Match the pairs that tie a mission together. Frames with georeferencing need none, since that places them."""
    matcher.leave_out_pattern()
    # A satellite's bands take turns and keep their heading. The search ties them, which spares the time for keypoints.
    has_keypoints = not mission.is_georeferenced and (mission.is_flight or len(set(mission.lead_bands)) == 1)
    shots = [shot for shot in range(len(mission.shots)) if shot not in left_out]
    reading, by_time, across_bands, by_place = feedback.weighted(*(KEYPOINT_COSTS if has_keypoints else SEARCH_COSTS))
    matcher.inspect(shots, reading, QUICK if has_keypoints else None)
    graph = MatchGraph(mission, matcher, [shot for shot in shots if not matcher.reason_unusable(shot)])
    if mission.is_georeferenced:
        return graph
    shots, gps, rest = graph.shots, priors.positions.values[:, :2], feedback.between(1, 1)
    with_gps = [shot for shot in shots if priors.has_fix[shot]]
    in_time, enough = list(zip(shots, shots[1:])), ENOUGH_PAIRS * has_keypoints

    text, of_one_band = "Matching neighbours in time", [e for own in graph.by_band(shots) for e in zip(own, own[1:])]
    if has_keypoints:
        graph.by_keypoints(QUICK, of_one_band, by_time, text)
    else:
        graph.match(matcher.near, of_one_band, by_time, text)
    of_two_bands = [ends for ends in in_time if not mission.same_band(*ends)]
    graph.match(matcher.near, of_two_bands, across_bands, text)
    by_gps = graph.nearest(with_gps, gps[with_gps], NEIGHBOURS) if has_keypoints else []
    graph.by_keypoints(QUICK, by_gps, by_place)
    ahead = [list(zip(shots, shots[gap:])) for gap in range(1, AHEAD + 1)]
    for candidates in (graph.nearest(with_gps, gps[with_gps], MORE_NEIGHBOURS), *ahead):
        graph.by_keypoints(QUICK, graph.wanted(candidates, enough), rest)
    beside = graph.nearest(with_gps, gps[with_gps], ENOUGH_PAIRS)
    for candidates in (in_time + beside, by_gps, *(ahead if len(with_gps) < len(shots) else [])):
        graph.by_keypoints(THOROUGH, graph.wanted(candidates), rest)
    for candidates in (in_time, beside, *([] if matcher.is_rough else ahead)):
        graph.match(matcher.near, graph.wanted(candidates), rest)
    rng = np.random.default_rng(0)
    for number in range(BLIND_ROUNDS if len(with_gps) < len(shots) else 0):
        drawn = rng.choice(shots, (BLIND_TRIES_PER_SHOT * len(shots), 2)).tolist()
        graph.by_keypoints(QUICK, graph.wanted(drawn, enough), rest)
        graph.by_keypoints(THOROUGH, graph.wanted(drawn), rest)
        graph.match(matcher.near, [] if number or matcher.is_rough else graph.wanted(drawn), rest)
    lost = [ends for ends in graph.wanted([*in_time, *beside]) if all(map(matcher.has_texture, ends))]
    graph.match(matcher.at_any_rotation, lost[:: len(lost) // (WIDE_TRIES + len(shots) // 4) + 1], rest)
    for group in graph.groups() if has_keypoints else []:
        if len(group) > 2 and not {*group} <= {*with_gps}:
            nadirs = rough_places(priors, group, graph.found)[1]
            graph.by_keypoints(QUICK, graph.nearest(group, np.c_[nadirs.real, nadirs.imag], NEIGHBOURS), rest)
    matcher.forget_keypoints()
    return graph


class MatchGraph:
    """The shots that have something to match on, and the pairs that have been found between them."""

    def __init__(
        self, mission: Mission, matcher: PairMatcher, shots: Sequence[int], known: Sequence[ImagePair] = ()
    ) -> None:
        self._mission, self.matcher, self.shots = mission, matcher, list(shots)
        self.pairs: dict[Ends, ImagePair] = {(min(pair.ends), max(pair.ends)): pair for pair in known}
        self._tried: dict[Hashable, set[Ends]] = {}

    @property
    def found(self) -> list[ImagePair]:
        return [self.pairs[ends] for ends in sorted(self.pairs, key=lambda ends: ends[::-1])]

    def match(
        self, how: Matching, candidates: Iterable[Sequence[int]], feedback: Feedback, text: str = MATCHING
    ) -> set[Ends]:
        """Match those of the candidates that are no pairs yet, and were not tried in this way. Return the new pairs."""
        return self._add(how, self._untried(how.__name__, candidates), feedback, text)

    def by_keypoints(
        self, effort: Effort, candidates: Iterable[Sequence[int]], feedback: Feedback, text: str = MATCHING
    ) -> None:
        """As `match`, for the candidates of one band. Their keypoints are found first, where those are missing."""
        untried = [ends for ends in self._untried(effort, candidates) if self._mission.same_band(*ends)]
        self.matcher.inspect({shot for ends in untried for shot in ends}, feedback.between(0, 0), effort)
        self._add(partial(self.matcher.by_keypoints, effort=effort), untried, feedback, text)

    def _untried(self, way: Hashable, candidates: Iterable[Sequence[int]]) -> list[Ends]:
        """Return those of the candidates that are to be tried in this way, and count them as tried."""
        tried = self._tried.setdefault(way, set())
        fresh = {(min(ends), max(ends)) for ends in candidates if ends[0] != ends[1]} - self.pairs.keys() - tried
        tried |= fresh
        return sorted(fresh, key=lambda ends: ends[::-1])

    def _add(self, how: Matching, untried: list[Ends], feedback: Feedback, text: str) -> set[Ends]:
        answers = self.matcher.tasks.run_or_resume(lambda ends: how(*ends), untried, feedback, text)
        found = {pair.ends: pair for pair in answers if pair}
        self.pairs |= found
        return set(found)

    def groups(self) -> list[list[int]]:
        """Return the connected components. A doubtful pair joins none, so that a sound one is still sought."""
        return connected_components(self.shots, [ends for ends, pair in self.pairs.items() if not pair.is_doubtful])

    def wanted(self, candidates: Iterable[Sequence[int]], enough_pairs: int = 0) -> list[Ends]:
        """Return the candidates that would join two groups, or tie a shot that has too few pairs."""
        group_of = {shot: number for number, group in enumerate(self.groups()) for shot in group}
        pairs_of = Counter(shot for ends in self.pairs for shot in ends)
        return [
            (a, b) for a, b in candidates if group_of[a] != group_of[b] or min(pairs_of[a], pairs_of[b]) < enough_pairs
        ]

    def by_band(self, shots: Sequence[int]) -> list[list[int]]:
        bands = self._mission.lead_bands
        return [[shot for shot in shots if bands[shot] is band] for band in dict.fromkeys(bands[n] for n in shots)]

    def nearest(self, shots: Sequence[int], places: np.ndarray, count: int) -> list[Ends]:
        """Pair each shot with those of its own band that lie nearest to it."""
        candidates, place_of = [], dict(zip(shots, places))
        for own in self.by_band(shots):
            xy = [place_of[shot] for shot in own]
            nearest = spatial.cKDTree(xy).query(xy, np.arange(min(count + 1, len(own))) + 1)[1]
            candidates += [(shot, own[other]) for shot, others in zip(own, nearest) for other in others]
        return candidates
