"""Telling which frame of a mosaic is wrong, from the comparisons of its pairs.

A pair shows only that its two frames disagree. Where several frames overlap, a wrong one disagrees with all the others,
while they agree among themselves. So a frame's error in a cell is its median disagreement with the frames there.
A frame is blamed if that error is over the tolerance although its neighbours agree without it.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ..data.error_map import ErrorMap
from .checks import MOST_UNMATCHED
from .error_map_statistics import measure_error_map
from .frame_comparison import median_disagreement

LEAST_WITNESSES = 2  # if a frame disagrees with only one other, either may be the wrong one
CLEARED_SHARE = 0.5  # its neighbours are cleared if they have at most this share of its error without it

Comparisons = dict[int, dict[int, ErrorMap]]  # for each shot, its error map against each of its neighbours


def find_wrong_frames(
    comparisons: Comparisons,
    tolerance_px: float,
    known: Collection[int] = (),
    unmatched_limit: float = MOST_UNMATCHED,
    cleared_share: float = CLEARED_SHARE,
) -> frozenset[int]:
    """Return the shots that are `known` to be wrong, and those that fail while their neighbours agree without them."""

    def excess(error_map: ErrorMap) -> float:
        """Return the larger of the error and the share that matches nowhere, each against its limit."""
        found = measure_error_map(error_map)
        return max(found.error_px / tolerance_px, found.unmatched_share / unmatched_limit)

    def excess_without(shot: int, ignored: Collection[int]) -> float:
        return excess(error_map_without(comparisons[shot], ignored))

    excesses, blamed = {shot: excess_without(shot, ()) for shot in comparisons}, set(known)
    for shot in sorted(excesses, key=excesses.__getitem__, reverse=True):
        if excesses[shot] <= 1 or (own := excess_without(shot, blamed)) <= 1:
            continue
        witnesses = [other for other, each in comparisons[shot].items() if other not in blamed and excess(each) > 1]
        cleared = [excess_without(other, {shot, *blamed}) <= max(1, cleared_share * own) for other in witnesses]
        if sum(cleared) >= max(LEAST_WITNESSES, len(witnesses) / 2):
            blamed.add(shot)
    return frozenset(blamed)


def error_map_without(own: Mapping[int, ErrorMap], ignored: Collection[int]) -> ErrorMap:
    """Return a shot's error against the shots that are not ignored, or against all if that would leave none."""
    return median_disagreement([each for other, each in own.items() if other not in ignored] or list(own.values()))
