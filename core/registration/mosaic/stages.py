"""Placing the frames of a mission: on a plane (`block`), or through cameras over a surface (`flight`)."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from ...data.mosaic_result import ImagePair
from ...feedback import Feedback
from ...io.products.missions import Mission
from ..published_methods import published_method
from .camera_solver import Flight, FlightSettings, NoCameraGeometryError, with_unused
from .choice_of_geometry import shows_relief
from .layout import Layout, placed_layout
from .orientation import OrientedBlock
from .pair_matching import PairMatcher
from .pair_selection import match_mission
from .plane_solver import (
    RELIEF_FROM_PX,
    RELIEF_GAIN,
    Poses,
    adjust_block,
    median_miss_px,
    with_local_warps,
    with_unmatched_shots,
)
from .sequential_chain import chain

PUBLISHED_ROUNDS = 1  # the published phase method measures and warps a mission once
LEAST_ORIENTED = 0.9  # of the frames that the plane has placed, for cameras to replace it


def place_mission(
    mission: Mission,
    matcher: PairMatcher,
    settings: FlightSettings,
    feedback: Feedback,
    *,
    geometry: str,
    method: str,
    rounds: int | None,
) -> Layout:
    """Match the frames, adjust them and judge them. The last three arguments are the job's options of those names."""
    matching, judging = feedback.between(0, 0.85), feedback.between(0.85, 1)
    may_choose = geometry == "auto" and method == "auto" and not mission.is_georeferenced
    if geometry == "camera" or (may_choose and shows_relief(mission, matcher, feedback.between(0, 0))):
        with suppress(*([NoCameraGeometryError] if may_choose else [])):
            flight = Flight(mission, matcher, settings)
            return flight.laid_out(flight.matched(matching), judging)
        may_choose = False

    pairs = match_mission(mission, matcher, matching.between(0, 0.93))
    mission = with_unmatched_shots(mission, pairs)
    groups, pairs = adjust_block(mission, pairs, matching.between(0.93, 0.93), may_warp=False)
    if may_choose and groups and (miss_px := median_miss_px(mission, groups[0], pairs)) >= RELIEF_FROM_PX:
        with suppress(NoCameraGeometryError):
            flight = Flight(mission, matcher, settings)
            blocks = flight.matched(matching.between(0.93, 1))
            if _explains_more(blocks[0], groups[0], miss_px):
                return flight.laid_out(blocks, judging)
    groups = [with_local_warps(mission, poses, pairs) for poses in groups]
    if method != "auto":
        published = published_method(method, rounds or PUBLISHED_ROUNDS)
        groups, pairs = chain(mission, matcher, published, pairs, matching.between(0.93, 1))
    return placed_layout(
        mission,
        groups,
        pairs,
        matcher,
        judging,
        may_adjust=method == "auto",
        grid_kind=settings.grid_kind,
        tolerance_px=settings.tolerance_px,
    )


def place_again(
    mission: Mission,
    matcher: PairMatcher,
    settings: FlightSettings,
    pairs: Sequence[ImagePair],
    feedback: Feedback,
    *,
    has_cameras: bool,
    left_out: Collection[int],
) -> Layout:
    """Adjust and judge the frames from given pairs. `left_out` has the shots that the user excluded, counted from 1.

    The pairs of those shots stay in the layout, so that a later refit can take the shots back.
    """
    used = [pair for pair in pairs if not {pair.first + 1, pair.second + 1} & {*left_out}]
    if has_cameras:
        flight = Flight(mission, matcher, settings)
        return with_unused(flight.laid_out(flight.oriented(used, feedback.between(0, 0)), feedback, left_out), pairs)
    mission = with_unmatched_shots(mission, pairs)
    groups, used = adjust_block(mission, used, feedback.between(0, 0))
    layout = placed_layout(
        mission,
        groups,
        used,
        matcher,
        feedback,
        grid_kind=settings.grid_kind,
        tolerance_px=settings.tolerance_px,
        left_out=left_out,
    )
    return with_unused(layout, pairs)


def _explains_more(block: OrientedBlock, plane: Poses, miss_px: float) -> bool:
    """Whether cameras fit clearly better than the plane, on which two frames miss each other by `miss_px`."""
    tracks = block.tied.tracks
    residuals_px = np.hypot(*tracks.residuals(block.cameras, block.points).T) * tracks.inflation
    is_closer = np.sqrt(2) * np.median(residuals_px) < RELIEF_GAIN * miss_px  # a miss has the errors of two frames
    return bool(is_closer) and len(block.shots) >= LEAST_ORIENTED * len(plane.transforms)
