"""Verification of a mosaic: each pair of frames is compared cell by cell, and the frame that is wrong is blamed.

A pair shows only that its two frames disagree. Where several frames overlap, a wrong one disagrees with all the others,
while they agree among themselves. So a frame's error in a cell is its median disagreement with the frames there.
A frame is blamed if that error is over the tolerance although its neighbours agree without it. Its pairs then count as
doubtful: the block is adjusted again so that they do not bend the neighbours, and they are no evidence against them.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.error_map import Cell, ErrorMap
from ...data.findings import Code, Finding
from ...data.mosaic_result import ImagePair
from ...data.tie_points import TiePoints
from ...feedback import Feedback
from ...geometry.boxes import Box
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...matching.cell_correlation import CELL
from ...matching.image_pyramid import WarpedImage
from ...matching.surface_classes import Appearance, find_bright
from ...quality.cloud_parallax import without_thin_cloud
from ...quality.error_map_statistics import measure_error_map
from ...quality.ground_verification import verify_capture
from ...quality.scene import mosaic_scene
from ...quality.sentences import worded
from ...quality.verification import judged_cells
from .pair_matching import PairMatcher
from .plane_solver import Poses, adjust_block, within

REDUCED_FROM_PX = 200_000  # larger frames are compared at half their resolution, which is four times faster
MOST_CELLS_ACROSS = 48  # bounds the size of a large frame's map, of which a mission keeps thousands
BRIGHT_SHARE_GAP = 0.3  # this much more of the points on cloud than of the others must lie on what is bright
LEAST_WITNESSES = 2  # if a frame disagrees with only one other, either may be the wrong one
CLEARED_SHARE = 0.5  # its neighbours are cleared if they have at most this share of its error without it
# Where no pair has measured a cell and they say different things of it, the first of these wins.
PRECEDENCE = (Cell.DISAGREES, Cell.CLOUD, Cell.WATER, Cell.NO_TEXTURE, Cell.HIDDEN, Cell.OUTSIDE)

# For each shot, its error map against each shot that it is paired with.
Comparisons = dict[int, dict[int, ErrorMap]]


@dataclass(frozen=True, eq=False)
class VerifiedBlock:
    groups: list[Poses]
    pairs: list[ImagePair]
    error_maps: dict[int, ErrorMap]  # of each shot, on its lead's pixels
    blamed: frozenset[int]


def verify_block(
    mission: Mission,
    groups: Sequence[Poses],
    pairs: Sequence[ImagePair],
    matcher: PairMatcher,
    tolerance_px: float,
    feedback: Feedback,
    *,
    may_adjust: bool,
) -> VerifiedBlock:
    """Verify the placed shots. Unless `may_adjust`, their poses stay as they are, as a published method's must."""
    comparisons = _compared(mission, groups, pairs, matcher, tolerance_px, feedback)
    blamed = find_wrong_frames(comparisons, tolerance_px)
    marked = [_marked(pair, blamed) for pair in pairs]
    relieved, again = groups, comparisons
    if may_adjust and any(new.is_doubtful != old.is_doubtful for new, old in zip(marked, pairs)):
        relieved, marked = adjust_block(mission, marked, feedback.between(1, 1))
        again = _compared(mission, relieved, marked, matcher, tolerance_px, feedback.between(1, 1))
    # Once the blamed frames do not bend them, their neighbours must be within the tolerance, or the blame was wrong.
    if blamed and not blamed & find_wrong_frames(again, tolerance_px, cleared_share=0.0):
        blamed, marked = frozenset(), [_marked(pair, frozenset()) for pair in pairs]
    else:
        groups, comparisons = relieved, again
    maps = {shot: median_disagreement(_without(own, blamed)) for shot, own in comparisons.items()}
    return VerifiedBlock(list(groups), marked, maps, blamed)


def find_wrong_frames(
    comparisons: Comparisons, tolerance_px: float, cleared_share: float = CLEARED_SHARE
) -> frozenset[int]:
    """Return the shots that are over the tolerance while their neighbours agree without them."""

    def error_px(shot: int, ignored: Collection[int]) -> float:
        return measure_error_map(median_disagreement(_without(comparisons[shot], ignored))).error_px

    errors_px, blamed = {shot: error_px(shot, ()) for shot in comparisons}, set[int]()
    for shot in sorted(errors_px, key=errors_px.__getitem__, reverse=True):
        own_px = error_px(shot, blamed) if errors_px[shot] > tolerance_px else 0.0
        if own_px <= tolerance_px:
            continue
        witnesses = [
            other
            for other, error_map in comparisons[shot].items()
            if other not in blamed and measure_error_map(error_map).error_px > tolerance_px
        ]
        limit_px = max(tolerance_px, cleared_share * own_px)
        if sum(error_px(other, {shot, *blamed}) <= limit_px for other in witnesses) >= max(
            LEAST_WITNESSES, len(witnesses) / 2
        ):
            blamed.add(shot)
    return frozenset(blamed)


def median_disagreement(maps: Sequence[ErrorMap]) -> ErrorMap:
    """Merge maps that lie on one lattice, taking in each cell the median of the measurements there.

    Of an even number, the lesser of the middle two is taken, so that one wrong neighbour of two casts no doubt.
    The least of all would let two frames with the same fault vouch for each other.
    """
    errors_px = np.array([each.error_px for each in maps])
    measurements = np.isfinite(errors_px).sum(0)
    chosen = np.take_along_axis(errors_px.argsort(0), np.maximum(measurements - 1, 0)[None] // 2, 0)  # NaN sorts last
    shift_px = np.take_along_axis(np.array([each.shift_px for each in maps]), chosen[..., None], 0)[0]
    states = np.array([each.states for each in maps])
    unmeasured = np.select([(states == state).any(0) for state in PRECEDENCE], PRECEDENCE)
    merged = np.where(measurements > 0, np.take_along_axis(states, chosen, 0)[0], unmeasured)
    return replace(maps[0], shift_px=shift_px, states=merged.astype(np.uint8))


def _without(own: dict[int, ErrorMap], ignored: Collection[int]) -> list[ErrorMap]:
    """Return a shot's maps against the shots that are not ignored, or all of them if that would leave none."""
    return [error_map for other, error_map in own.items() if other not in ignored] or list(own.values())


def _marked(pair: ImagePair, blamed: frozenset[int]) -> ImagePair:
    """Return the pair with a doubt if one of its shots is blamed, and without that of an earlier verification."""
    findings = [finding for finding in pair.findings if finding.code != Code.WRONG_NEIGHBOUR]
    findings += [worded(Finding(Code.WRONG_NEIGHBOUR, detail=str(shot + 1))) for shot in pair.ends if shot in blamed]
    return replace(pair, findings=tuple(findings))


def _compared(
    mission: Mission,
    groups: Sequence[Poses],
    pairs: Sequence[ImagePair],
    matcher: PairMatcher,
    tolerance_px: float,
    feedback: Feedback,
) -> Comparisons:
    transforms = {shot: transform for poses in groups for shot, transform in poses.transforms.items()}
    boxes = {shot: mission.shots[shot].lead.grid.box for shot in transforms}
    matched = sorted((pair for poses in groups for pair in within(poses, pairs)), key=lambda pair: pair.ends[::-1])
    matcher.leave_out_pattern()

    points = {pair.ends: pair.points for pair in matched}

    def compare(ends: tuple[int, int]) -> tuple[ErrorMap, ErrorMap]:
        first, second = ends
        between = transforms[first].inverse().then(transforms[second])
        fixed, moving = WarpedImage(matcher.source(first)), WarpedImage(matcher.source(second), between)
        scene = mosaic_scene(fixed.source.frame.info, same_band=mission.same_band(first, second))
        quiet, reduction = Feedback(cancelled=feedback.cancelled), reduction_for(boxes[first])
        found = verify_capture(fixed, [moving], scene, tolerance_px, quiet, reduction=reduction).maps[moving.source]
        if scene.may_show_cloud_parallax and measure_error_map(found).error_px > tolerance_px:
            found = without_thin_cloud(found, _parallax_of_bright_points(points[ends], fixed, moving))
        on_second = on_lattice(found, boxes[second], between.inverse())
        return on_lattice(found, boxes[first]), judged_cells(
            replace(on_second, shift_px=-on_second.shift_px), tolerance_px
        )

    comparisons: Comparisons = {}
    for (first, second), maps in zip(points, matcher.tasks.run_or_resume(compare, points, feedback, "Verifying")):
        comparisons.setdefault(first, {})[second], comparisons.setdefault(second, {})[first] = maps
    return comparisons


def _parallax_of_bright_points(points: TiePoints, fixed: WarpedImage, moving: WarpedImage) -> np.ndarray:
    """Return the displacement of the tie points that matching took for cloud, if they are the bright ones, or zero.

    This serves where the overlap has too few cells for verification to find the cloud by itself.
    """
    on_cloud, on_ground = points[points.reason == "cloud"], points[points.fitted]
    if not (len(on_cloud) and len(on_ground)):
        return np.zeros(2)
    bright = find_bright(Appearance.of([fixed, moving], Box.around(points.xy).grown(CELL)))
    if bright is None:
        return np.zeros(2)
    cloud_share, ground_share = (bright.grid.lookup(bright.is_member, each.xy).mean() for each in (on_cloud, on_ground))
    if cloud_share - ground_share < BRIGHT_SHARE_GAP:
        return np.zeros(2)
    return np.asarray(np.median(moving.transform.inverse()(on_cloud.source_xy) - on_cloud.xy, axis=0))


def reduction_for(frame: Box) -> int:
    return 2 if frame.area > REDUCED_FROM_PX else 1


def on_lattice(error_map: ErrorMap, frame: Box, to_map: Transform | None = None) -> ErrorMap:
    """Look a pair's map up on a frame's own lattice of cells, which all of its pairs share."""
    side_px = max(CELL * reduction_for(frame), int(np.sqrt(frame.area) / MOST_CELLS_ACROSS))
    cols, rows = (
        np.arange(0, length - side_px / 2, side_px) + (side_px - 1) / 2 for length in (frame.width, frame.height)
    )
    xy = np.stack(np.meshgrid(cols, rows), -1)
    shift_px, states = error_map.shifts_at(to_map(xy) if to_map else xy)
    return ErrorMap(cols, rows, side_px, shift_px.astype(np.float32), states.astype(np.uint8))
