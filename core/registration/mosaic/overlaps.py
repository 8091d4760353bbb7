"""Which placed shots overlap, and which of those overlaps are worth matching or verifying."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...lazy_scipy import spatial

NEAREST_SHOTS = 120  # only this many are tested for overlap with each shot
LEAST_OVERLAP = 0.1  # a smaller overlap holds too few windows
FAR_OVERLAP = 0.25  # the furthest pair that still overlaps this much stiffens a strip most
PASS_GAP = 3  # overlapping shots that are further apart in the sequence belong to different passes
MOST_TIES, MOST_SEAMS = 5, 3  # earlier shots for each shot: to match with, and to verify against


def scale_classes(mission: Mission, transforms: Mapping[int, Transform]) -> dict[int, int]:
    """Return how many times each shot's pixels are doubled against the plane's, which is 0 for all but coarse ones."""
    return {shot: max(int(np.log2(size)), 0) for shot, size in mission.pixel_sizes(transforms).items()}


def useful_overlaps(
    mission: Mission, transforms: Mapping[int, Transform], *, to_tie: bool
) -> Iterator[tuple[tuple[int, int], bool]]:
    """Yield a few earlier shots for each shot, and whether the two belong to the same pass.

    From each pass the shot with the most overlap is taken, of the same band and scale if there is one. These are the
    shots that share seams. `to_tie` adds the furthest of the shot's own pass that still overlaps well. Otherwise the
    shot before it in time is added, and the next best where there is room, so that each place has several witnesses.
    """
    shots, classes = sorted(transforms), scale_classes(mission, transforms)
    boxes = {shot: mission.shots[shot].lead.grid.box for shot in shots}
    spots = {shot: transforms[shot].smooth_inverse()(boxes[shot].lattice(9)) for shot in shots}
    centres = np.array([spots[shot].mean(0) for shot in shots])
    reach = max((float(np.hypot(*np.ptp(each, axis=0))) for each in spots.values()), default=0)
    tree = spatial.cKDTree(centres.reshape(-1, 2))

    def share(one: int, other: int) -> float:
        coarse, fine = sorted((one, other), key=lambda shot: -classes[shot])
        return float(boxes[coarse].holds(transforms[coarse](spots[fine])).mean())

    for place, shot in enumerate(shots):
        nearest = tree.query(centres[place], min(NEAREST_SHOTS, len(shots)) + 1, distance_upper_bound=reach)[1]
        shares = {i: own for i in nearest.tolist() if i < place and (own := share(shots[i], shot)) >= LEAST_OVERLAP}
        alike = {i for i in shares if mission.same_band(shot, shots[i]) and classes[shots[i]] == classes[shot]}
        earlier, chosen = np.array(sorted(shares, reverse=True), int), []
        for run in np.split(earlier, np.flatnonzero(np.diff(earlier) < -PASS_GAP) + 1) if shares else []:
            own_kind, is_same_pass = [i for i in run if i in alike], bool(place - run[0] <= PASS_GAP)
            best = max(own_kind or run, key=shares.__getitem__)
            chosen.append((is_same_pass, shares[best], best))
            far = [i for i in own_kind if shares[i] >= FAR_OVERLAP]
            if is_same_pass and (far or not to_tie):
                chosen.append((True, 1.0, min(far) if to_tie else run[0]))
        spare = [] if to_tie else sorted(alike, key=shares.__getitem__, reverse=True)
        ranked = {other: is_same_pass for is_same_pass, _, other in sorted(chosen, reverse=True)}
        ranked |= {other: False for other in spare[:2] if other not in ranked}
        for other in list(ranked)[: MOST_TIES if to_tie else MOST_SEAMS]:
            yield (shots[other], shot), ranked[other]
