"""The first tie points of a flight, which are good to a pixel or two, and only have to hold the block together.

SIFT keypoints join frames at any heading. Neighbours in time and by GPS are tried first. Frames that are then still
weakly tied try more distant ones, and the running estimate of their places closes the loops. Bands that look unlike
share no keypoints, so they are joined by the coarse search. So is a frame that is still lost, at any heading, against
those that GPS or the sequence puts beside it. Each frame meets a bounded number of others.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.spatial import cKDTree

from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState, TiePoints
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...geometry.robust_fitting import FitError
from ...io.products.missions import Mission
from ...matching.image_pyramid import WarpedImage
from ...matching.sift_keypoints import Keypoints, frame_keypoints, match_over_relief
from ..pair import Search, at_any_heading, locate, nearby
from .camera_priors import CameraPriors
from .orientation import rough_places
from .pair_matching import PairMatcher

Ends = tuple[int, int]

KEYPOINTS = 2500
NEIGHBOURS = 5  # in its own strip, and in those on either side
MORE_NEIGHBOURS = 16  # for a frame that is weakly tied
ENOUGH_PAIRS = 3  # a frame with fewer is weakly tied
AHEAD = 6  # how far along the sequence a weakly tied frame is sought
BLIND_TRIES_PER_SHOT = 4  # between groups of frames, when no GPS says where they lie
WIDE_TRIES = 8  # and one more for every four shots; each takes most of a second
THINNING_CELLS = 9  # each way; a pair keeps one point in each
LEAST_POINTS = 10


def match_roughly(mission: Mission, matcher: PairMatcher, priors: CameraPriors, feedback: Feedback) -> list[ImagePair]:
    graph = _RoughGraph(mission, matcher, feedback.between(0, 0.4))
    shots, gps = graph.shots, priors.positions.values[:, :2]
    with_gps = [shot for shot in shots if np.isfinite(priors.positions.sigmas[shot, 0])]
    in_time = list(zip(shots, shots[1:]))
    graph.match(graph.by_keypoints, [*in_time, *graph.next_of_band()], feedback.between(0.4, 0.5))
    graph.match(graph.by_keypoints, graph.nearest(with_gps, gps[with_gps], NEIGHBOURS), feedback.between(0.5, 0.8))
    graph.match(graph.by_search, [e for e in in_time if not mission.same_band(*e)], feedback.between(0.8, 0.85))

    ahead = [ends for gap in range(2, AHEAD + 1) for ends in zip(shots, shots[gap:])]
    further = [*graph.nearest(with_gps, gps[with_gps], MORE_NEIGHBOURS), *ahead]
    graph.match(graph.by_keypoints, graph.wanted(further, ENOUGH_PAIRS), feedback.between(0.85, 0.9))
    rest = feedback.between(0.9, 0.9)
    graph.match(graph.by_search, graph.wanted([*in_time, *graph.nearest(with_gps, gps[with_gps], 2)]), rest)
    lost = graph.wanted([*in_time, *graph.nearest(with_gps, gps[with_gps], ENOUGH_PAIRS)])
    graph.match(graph.by_wide_search, lost[:: len(lost) // (WIDE_TRIES + len(shots) // 4) + 1], rest)
    if len(with_gps) < len(shots):
        drawn = np.random.default_rng(0).choice(shots, (BLIND_TRIES_PER_SHOT * len(shots), 4, 2)).tolist()
        for batch in np.array_split(np.array(drawn), BLIND_TRIES_PER_SHOT):
            graph.match(graph.by_keypoints, graph.wanted(map(tuple, batch.reshape(-1, 2).tolist())), rest)
    for group in graph.groups():
        if len(group) > 2 and not {*group} <= {*with_gps}:
            nadirs = rough_places(priors, group, list(graph.pairs.values()))[1]
            graph.match(graph.by_keypoints, graph.nearest(group, np.c_[nadirs.real, nadirs.imag], NEIGHBOURS), rest)
    return [graph.pairs[ends] for ends in sorted(graph.pairs)]


class _RoughGraph:
    """The shots that have something to match on, and the pairs that have been found between them."""

    def __init__(self, mission: Mission, matcher: PairMatcher, feedback: Feedback) -> None:
        self._mission, self._matcher, self._feedback = mission, matcher, feedback
        every = range(len(mission.shots))
        found = matcher.tasks.run_or_resume(self._keypoints_of, every, feedback, "Finding keypoints")
        self._keypoints = {shot: each for shot, each in zip(every, found) if each}
        self._tried: set[tuple[str, Ends]] = set()
        self.shots = list(self._keypoints)
        self.pairs: dict[Ends, ImagePair] = {}

    def _keypoints_of(self, shot: int) -> Keypoints | None:
        return None if self._matcher.reason_unusable(shot) else frame_keypoints(self._matcher.source(shot), KEYPOINTS)

    def groups(self) -> list[list[int]]:
        return connected_components(self.shots, list(self.pairs))

    def match(self, how: Callable[[Ends], ImagePair | None], candidates: Iterable[Ends], feedback: Feedback) -> None:
        fresh = {(min(ends), max(ends)) for ends in candidates if ends[0] != ends[1]} - set(self.pairs)
        untried = sorted(ends for ends in fresh if (how.__name__, ends) not in self._tried)
        self._tried |= {(how.__name__, ends) for ends in untried}
        found = self._matcher.tasks.run_or_resume(how, untried, feedback, "Matching frames")
        self.pairs |= {pair.ends: pair for pair in found if pair}

    def wanted(self, candidates: Iterable[Ends], enough_pairs: int = 0) -> list[Ends]:
        """Return the candidates that would join two groups, or tie a frame that has too few pairs."""
        group_of = {shot: number for number, group in enumerate(self.groups()) for shot in group}
        pairs_of = Counter(shot for ends in self.pairs for shot in ends)
        return [
            (a, b) for a, b in candidates if group_of[a] != group_of[b] or min(pairs_of[a], pairs_of[b]) < enough_pairs
        ]

    def _by_band(self, shots: Sequence[int]) -> list[list[int]]:
        """Return indices into `shots`, in a list for each band."""
        bands = [self._mission.band_of[self._mission.shots[shot].lead] for shot in shots]
        return [[index for index, band in enumerate(bands) if band is each] for each in dict.fromkeys(bands)]

    def next_of_band(self) -> list[Ends]:
        return [(self.shots[a], self.shots[b]) for own in self._by_band(self.shots) for a, b in zip(own, own[1:])]

    def nearest(self, shots: Sequence[int], places: np.ndarray, count: int) -> list[Ends]:
        """Pair each shot with those of its own band that lie nearest to it."""
        candidates = []
        for own in self._by_band(shots):
            nearest = cKDTree(places[own]).query(places[own], np.arange(min(count + 1, len(own))) + 1)[1]
            candidates += [(shots[one], shots[own[other]]) for one, others in zip(own, nearest) for other in others]
        return candidates

    def by_keypoints(self, ends: Ends) -> ImagePair | None:
        first, second = (self._keypoints[shot] for shot in ends)
        try:
            return self._pair(ends, *match_over_relief(first, second), second.step / 2)
        except FitError:
            return None

    def by_wide_search(self, ends: Ends) -> ImagePair | None:
        return self.by_search(ends, at_any_heading(self._feedback.between(1, 1)))

    def by_search(self, ends: Ends, search: Search = nearby) -> ImagePair | None:
        """Match two frames that have about the same heading, whatever their bands."""
        fixed, moving = WarpedImage(self._matcher.source(ends[0])), self._matcher.source(ends[1])
        try:
            found = locate(fixed.source.frame.grid, fixed, moving, [search], self._feedback.between(1, 1))
        except FitError:
            return None
        if found.ambiguous:  # crop rows can match a whole period off
            return None
        return self._pair(ends, found.matches.xy, found.placement.prior(found.matches.target), found.step / 2)

    def _pair(self, ends: Ends, xy: np.ndarray, other_xy: np.ndarray, noise_px: float) -> ImagePair | None:
        box = self._mission.shots[ends[0]].lead.grid.box
        cells = ((xy + 0.5) * THINNING_CELLS // [box.width, box.height]) @ [1, THINNING_CELLS]
        kept = np.unique(cells, return_index=True)[1]
        kept = kept if len(kept) >= 3 * LEAST_POINTS else np.arange(len(xy))[: THINNING_CELLS**2]
        if (count := len(kept)) < LEAST_POINTS:
            return None
        covariance, states = np.tile(noise_px**2 * np.eye(2), (count, 1, 1)), np.full(count, PointState.USED.value)
        points = TiePoints(
            xy[kept], other_xy[kept], np.zeros((count, 2)), covariance, np.ones(count), states, np.full(count, "")
        )
        return ImagePair(*ends, points)
