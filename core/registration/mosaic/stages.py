"""The stages of a mosaic.

1. The match graph ties the shots to each other in pairs (`match_graph`).
2. A solver places them: on a plane (`plane_solver`), through cameras over a surface (`camera_solver`), or by GPS and
   attitude alone (`direct`). With its first places it measures tracks to sub-pixel precision, and adjusts to those.
3. The frames are compared as they will be drawn (`verification`), and each is judged (`frame_verdicts`).
4. Shots that match nothing are added where they are expected, or left out (`unmatched`).

A refit starts from saved tie points, so it only adjusts, and goes on with stage 3.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ...catalogue.mosaic_options import CAMERA_TOLERANCE_PX
from ...catalogue.shared_options import TOLERANCE_PX
from ...data.mosaic_result import ImagePair
from ...errors import InputError
from ...feedback import Feedback
from ...io.products.camera_priors import camera_priors
from ...io.products.missions import Mission
from ...io.raster.geodesy import dummy_grid
from ..published_methods import published_method
from .camera_solver import CameraSolver, NoCameraGeometryError
from .frame_verdicts import assess_shots
from .layout import Layout, MosaicSettings, Placement
from .match_graph import MatchGraph, match_graph
from .orientation import OrientedBlock
from .pair_matching import PairMatcher
from .plane_poses import RELIEF_FROM_PX, median_miss_px, pose_groups
from .plane_solver import PlaneSolver
from .sequential_chain import chain
from .unmatched import with_unmatched_shots
from .verification import verify_placement

PUBLISHED_ROUNDS = 1  # the published phase method measures and warps a mission once
STAGE_COSTS = (0.29, 0.05, 0.42, 0.24)  # the match graph, the first orientation, the solver and the verification
LEAST_ORIENTED = 0.9  # of the frames that the plane has placed, for cameras to replace it
CAMERA_GAIN = 0.6  # of the plane's miss; on flat ground cameras leave 0.8, since each point's height absorbs some noise


def place_mission(
    mission: Mission,
    matcher: PairMatcher,
    settings: MosaicSettings,
    feedback: Feedback,
    *,
    geometry: str,
    method: str,
    rounds: int | None,
) -> Layout:
    """Match the frames, adjust them and judge them. The last three arguments are the job's options of those names."""
    priors, causes = camera_priors(mission), dict[int, str]()
    may_choose = geometry == "auto" and method == "auto" and not mission.is_georeferenced
    needs_cameras = may_choose or geometry in ("camera", "direct")
    cameras = CameraSolver(mission, priors, settings, causes) if needs_cameras else None
    matching, orienting, solving, judging = feedback.weighted(*STAGE_COSTS)
    judged = partial(_judged, mission, matcher, settings, causes, judging)
    if cameras and geometry == "direct":
        matcher.inspect(range(len(mission.shots)), feedback.between(0, 0.8))
        return judged(cameras.placed([], judging.between(0, 0)))

    graph = match_graph(mission, matcher, priors, causes, matching)
    blocks = None
    if cameras and may_choose:
        with suppress(NoCameraGeometryError):
            blocks = _cameras_if_better(mission, graph, cameras, orienting)
    elif cameras:
        blocks = cameras.oriented(graph.found, orienting)
    if cameras and blocks is not None:
        return judged(cameras.placed(cameras.tracked(blocks, matcher, solving), judging.between(0, 0)))

    plane = PlaneSolver(mission, priors, settings)
    pairs = plane.tracked(graph, solving.between(0, 0.9))
    if method != "auto":
        published = published_method(method, rounds or PUBLISHED_ROUNDS)
        return judged(plane.placed(*chain(mission, matcher, published, pairs, solving.between(0.9, 1))))
    return judged(plane.adjusted(pairs, solving.between(1, 1)), plane)


def place_again(
    mission: Mission,
    matcher: PairMatcher,
    settings: MosaicSettings,
    pairs: Sequence[ImagePair],
    feedback: Feedback,
    *,
    has_cameras: bool,
    left_out: Collection[int],
) -> Layout:
    """Adjust and judge the frames from given pairs. `left_out` has the shots that the user excluded, counted from 1.

    The pairs of those shots stay in the layout, so that a later refit can take the shots back.
    """
    priors, causes = camera_priors(mission), {number - 1: "by your choice" for number in left_out}
    used, still = [pair for pair in pairs if not causes.keys() & {*pair.ends}], feedback.between(0, 0)
    judged = partial(_judged, mission, matcher, settings, causes, feedback)
    if has_cameras:
        cameras = CameraSolver(mission, priors, settings, causes)
        layout = judged(cameras.placed(cameras.oriented(used, still, is_tracked=True), still))
    else:
        plane = PlaneSolver(mission, priors, settings)
        layout = judged(plane.adjusted(used, still), plane)
    known = {pair.ends for pair in layout.placement.pairs}
    layout.placement.pairs.extend(pair for pair in pairs if pair.ends not in known)
    return layout


def _cameras_if_better(
    mission: Mission, graph: MatchGraph, cameras: CameraSolver, feedback: Feedback
) -> list[OrientedBlock] | None:
    """Choose the solver from the pairs that are there. Return the oriented cameras, or None for the plane.

    A drone is so near to the ground that any relief shows. Frames from higher up hardly determine a camera, so they get
    one only if the plane misses, and cameras fit the same tie points clearly better.
    """
    if mission.is_flight:
        return cameras.oriented(graph.found, feedback)
    planes = pose_groups(mission, graph.found, feedback, rough=True)
    if not planes or (miss_px := median_miss_px(mission, planes[0], graph.found)) < RELIEF_FROM_PX:
        return None
    blocks = cameras.oriented(graph.found, feedback)
    is_whole = sum(len(block.shots) for block in blocks) >= LEAST_ORIENTED * len(planes[0].transforms)
    return blocks if is_whole and blocks[0].median_miss_px < CAMERA_GAIN * miss_px else None


def _judged(
    mission: Mission,
    matcher: PairMatcher,
    settings: MosaicSettings,
    causes: dict[int, str],
    feedback: Feedback,
    placement: Placement,
    plane: PlaneSolver | None = None,
) -> Layout:
    """Run stages 3 and 4. `causes` says why some shots have been left out already."""
    tolerance_px = settings.tolerance or (CAMERA_TOLERANCE_PX if placement.has_cameras else TOLERANCE_PX)
    verified = verify_placement(mission, placement, matcher, tolerance_px, feedback, plane)
    verdicts = assess_shots(mission, verified, tolerance_px)
    pieces = with_unmatched_shots(mission, verified.placement, matcher, causes, verdicts)
    if not pieces:
        reasons = "".join(f" {mission.shots[n].lead.label}: {v.reason}" for n, v in sorted(verdicts.items())[:2])
        raise InputError(f"No two of the frames show the same ground, so there is nothing to mosaic.{reasons}")
    if settings.grid != "auto":
        pieces = [replace(poses, grid=dummy_grid() if settings.grid == "dummy-utm" else None) for poses in pieces]
    placement = replace(verified.placement, pieces=pieces)
    return Layout(placement, verdicts, verified.error_maps, tolerance_px, settings.tolerance or TOLERANCE_PX)
