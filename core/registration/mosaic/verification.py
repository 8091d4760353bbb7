"""Verification of a mosaic: neighbouring frames are compared as they will be drawn, and the wrong one is blamed.

The pairs of a blamed frame count as doubtful, and are no evidence against its neighbours (`quality.frame_blame`).

Over a surface, only the ground that it follows counts. That is where tie points lie on it or other frames agree, and
not where a tie point stands off it or other frames disagree too. A tree spoils a cell for all the frames that see it,
but a tear only for one. A wrong DEM also spoils it for all, so over a DEM only the tie points say what is ground.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...data.error_map import Cell, ErrorMap
from ...data.findings import Code, Finding
from ...data.mosaic_result import ImagePair
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...io.products.missions import Mission
from ...lazy_scipy import ndimage
from ...matching.image_pyramid import WarpedImage
from ...quality.checks import most_unmatched
from ...quality.frame_blame import Comparisons, error_map_without, find_wrong_frames
from ...quality.frame_comparison import LEAST_SHARPNESS, FrameComparison, compare_frames, frame_lattice
from ...quality.scene import Scene, mosaic_scene
from ...quality.sentences import worded
from ...quality.surface_comparison import FrameOverSurface, compare_over_surface
from ...quality.verification import set_aside
from .layout import Placement, Poses
from .overlaps import scale_classes, useful_overlaps
from .pair_matching import PairMatcher
from .plane_solver import PlaneSolver

FRAMES_AT_HAND = 128  # more than two strips of a flight
LEAST_COVERED = ((2, 8), (4, 4), (8, 2))  # in cells; a smaller blank patch is a glint, or a dull spot in a dim frame


@dataclass(frozen=True, eq=False)
class VerifiedPlacement:
    placement: Placement
    scene: Scene
    error_maps: dict[int, ErrorMap]  # of each shot, on its lead's pixels
    findings: dict[int, tuple[Finding]]  # about each shot that is blamed

    @property
    def blamed(self) -> set[int]:
        return set(self.findings)


def verify_placement(
    mission: Mission,
    placement: Placement,
    matcher: PairMatcher,
    tolerance_px: float,
    feedback: Feedback,
    plane: PlaneSolver | None = None,
) -> VerifiedPlacement:
    """Verify the matched shots. A wrong frame bends a `plane`, so that is adjusted again without it."""
    comparisons, blurred = _compared(mission, placement, matcher, tolerance_px, feedback)
    scene = Scene(same_band=len({*mission.lead_bands}) == 1, in_mosaic=True, over_surface=placement.has_cameras)
    blamed = find_wrong_frames(comparisons, tolerance_px, blurred, most_unmatched(scene))
    marked = [_marked(pair, blamed) for pair in placement.pairs]
    relieved, again = replace(placement, pairs=marked), comparisons
    if plane and any(new.is_doubtful != old.is_doubtful for new, old in zip(marked, placement.pairs)):
        relieved = plane.adjusted(marked, feedback.between(1, 1))
        again = _compared(mission, relieved, matcher, tolerance_px, feedback.between(1, 1))[0]
    # Once the blamed frames do not bend them, their neighbours must be within the tolerance, or the blame was wrong.
    if plane and blamed and not blamed & find_wrong_frames(again, tolerance_px, blurred, cleared_share=0.0):
        blamed, placement = frozenset(), replace(placement, pairs=[_marked(pair, ()) for pair in placement.pairs])
    else:
        placement, comparisons = relieved, again
    maps = {
        shot: error_map_without(comparisons[shot], blamed)
        if comparisons.get(shot)
        else frame_lattice(mission.shots[shot].lead.grid.box)
        for poses in placement.pieces
        for shot in poses.transforms
    }
    findings = {
        shot: (Finding(Code.BLURRED, blurred[shot], LEAST_SHARPNESS) if shot in blurred else Finding(Code.WRONG_FRAME),)
        for shot in blamed
    }
    return VerifiedPlacement(placement, scene, maps, findings)


def _marked(pair: ImagePair, blamed: Collection[int]) -> ImagePair:
    """Return the pair with a doubt if one of its shots is blamed, and without that of an earlier verification."""
    findings = [finding for finding in pair.findings if finding.code != Code.WRONG_NEIGHBOUR]
    findings += [worded(Finding(Code.WRONG_NEIGHBOUR, detail=str(shot + 1))) for shot in pair.ends if shot in blamed]
    return replace(pair, findings=tuple(findings))


def _compared(
    mission: Mission, placement: Placement, matcher: PairMatcher, tolerance_px: float, feedback: Feedback
) -> tuple[Comparisons, dict[int, float]]:
    """Return the comparisons, and the sharpness of each shot that is far more blurred than its neighbours."""
    matcher.leave_out_pattern()
    comparisons: Comparisons = {}
    blurred: dict[int, float] = {}
    for poses, part in zip(placement.pieces, feedback.shares(len(placement.pieces))):
        maps, sharpness = _compared_within(mission, poses, poses.own(placement.pairs), matcher, tolerance_px, part)
        comparisons |= _on_ground(mission, poses, maps, tolerance_px)
        usual = {shot: float(np.median(ratios)) for shot, ratios in sharpness.items()}
        blurred |= {shot: ratio for shot, ratio in usual.items() if ratio < LEAST_SHARPNESS}
    return comparisons, blurred


def _compared_within(
    mission: Mission,
    poses: Poses,
    pairs: Sequence[ImagePair],
    matcher: PairMatcher,
    tolerance_px: float,
    feedback: Feedback,
) -> tuple[Comparisons, dict[int, list[float]]]:
    transforms, points = poses.transforms, {pair.ends: pair.points for pair in pairs}
    classes = scale_classes(mission, transforms)
    groups = connected_components(list(transforms), list(points))
    rank = {shot: (number, classes[shot]) for number, group in enumerate(groups) for shot in group}
    quiet = Feedback(cancelled=feedback.cancelled)

    @lru_cache(maxsize=FRAMES_AT_HAND)
    def over_surface(shot: int) -> FrameOverSurface:
        return FrameOverSurface(matcher.source(shot), transforms[shot], tolerance_px)

    def compare(ends: tuple[int, int]) -> FrameComparison:
        if poses.position:
            return compare_over_surface(*map(over_surface, ends))
        fixed, moving = (WarpedImage(matcher.source(shot), transforms[shot]) for shot in ends)
        scene = mosaic_scene(fixed.source.frame.info, same_band=mission.same_band(*ends))
        return compare_frames(fixed, moving, scene, tolerance_px, quiet, points.get(ends))

    chosen = [ends for ends, _ in useful_overlaps(mission, transforms, to_tie=False)]
    comparisons: Comparisons = {}
    sharpness: dict[int, list[float]] = {}
    for (first, second), found in zip(chosen, matcher.tasks.run_or_resume(compare, chosen, feedback, "Verifying")):
        comparisons.setdefault(first, {})[second], comparisons.setdefault(second, {})[first] = found.maps
        if found.sharpness and mission.same_band(first, second) and classes[first] == classes[second]:
            sharpness.setdefault(first, []).append(1 / found.sharpness)
            sharpness.setdefault(second, []).append(found.sharpness)
    # A smaller block that nothing ties to this shot's, or a frame with far coarser pixels, is no witness against it.
    return {
        shot: {other: each for other, each in own.items() if rank[other] <= rank[shot]} or own
        for shot, own in comparisons.items()
    }, sharpness


def _on_ground(mission: Mission, poses: Poses, comparisons: Comparisons, tolerance_px: float) -> Comparisons:
    """Set those cells aside that disagree, but lie off the ground that the surface follows."""
    if not (points := poses.tie_points):
        return comparisons
    kept: Comparisons = {}
    is_one_band = len({*mission.lead_bands}) == 1
    for shot, own in comparisons.items():
        xy = poses.transforms[shot].smooth_inverse()(next(iter(own.values())).centres)
        has_point, is_raised = points.around(xy, tolerance_px)
        theirs = {}
        for other in {} if poses.dem else own:  # all maps of a shot lie on one lattice
            row, col, is_inside = next(iter(comparisons[other].values())).cells_at(poses.transforms[other](xy))
            for third in comparisons[other].keys() - {shot}:
                states = comparisons[other][third].states[row, col]
                theirs[frozenset((other, third))] = np.where(is_inside, states, np.uint8(Cell.OUTSIDE))
        agree = sum((states == Cell.AGREES for states in theirs.values()), 0 * has_point)
        differ = sum((states == Cell.DISAGREES for states in theirs.values()), 0 * has_point)
        is_ground = (has_point | (agree > 0)) & ~is_raised & ~ndimage.maximum_filter(2 * differ > agree, 3)
        # Where other frames agree there is texture, so a frame of their band that shows none there hides it.
        is_blank = np.isnan([each.error_px for each in own.values()]).all(0) & is_ground & (agree > 0) & is_one_band
        is_covered = np.any([ndimage.binary_opening(is_blank, np.ones(shape)) for shape in LEAST_COVERED], axis=0)
        kept[shot] = {}
        for other, each in own.items():
            states = np.where(is_covered & (each.states == Cell.NO_TEXTURE), np.uint8(Cell.DISAGREES), each.states)
            is_off_surface = ~is_ground & (states == Cell.DISAGREES)
            kept[shot][other] = set_aside(replace(each, states=states), is_off_surface, Cell.OFF_SURFACE)
    return kept
