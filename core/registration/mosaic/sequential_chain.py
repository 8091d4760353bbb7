"""A mosaic by a published method: each frame is placed on the one before it, so their errors accumulate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.findings import Code, Finding
from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...geometry.least_squares import estimate_homography, estimate_polynomial
from ...geometry.robust_fitting import FitError
from ...geometry.transforms import IDENTITY, Transform
from ...io.products.missions import Mission
from ...matching.image_pyramid import WarpedImage
from ...quality.sentences import worded
from ...threads import in_parallel
from ..published_methods import Method
from .layout import Poses
from .pair_matching import PairMatcher, pair_points
from .plane_poses import IMPLAUSIBLE_SCALE, starting_places

BRIDGE_SHOTS = 2  # a frame that does not match the one before is tried against the one before that


def chain(
    mission: Mission, matcher: PairMatcher, method: Method, audit: Sequence[ImagePair], feedback: Feedback
) -> tuple[list[Poses], list[ImagePair]]:
    """Return the chained components, and the pairs to judge them by.

    Neighbours in a chain cannot see its accumulated error. So the default method's pairs, the `audit`, are returned
    too, with only their check points.
    """
    shots = [shot for shot in range(len(mission.shots)) if not matcher.reason_unusable(shot)]

    def step(place: int) -> tuple[ImagePair, Transform, str] | None:
        for earlier in shots[max(place - BRIDGE_SHOTS, 0) : place][::-1]:
            fixed = WarpedImage(matcher.source(earlier))
            try:
                registration = method(fixed.source.frame.grid, fixed, matcher.source(shots[place]), "auto", feedback)
            except FitError:
                continue
            pair = ImagePair(earlier, shots[place], pair_points(registration))
            return pair, registration.placement.transform, registration.fit.model
        return None

    places = starting_places(mission) if mission.is_georeferenced else {}
    transforms: dict[int, Transform] = {}
    pairs = []
    for pair, between, model in filter(None, in_parallel(step, range(len(shots)), feedback, "Matching as published")):
        before = transforms.get(pair.first) or places.get(pair.first, IDENTITY)
        own = mission.shots[pair.second].lead.grid.box.lattice(8)
        with np.errstate(all="ignore"):
            on_plane = before.inverse()(between.inverse()(own))
        size = np.ptp(on_plane, axis=0).max() / np.ptp(own, axis=0).max()
        if 1 / IMPLAUSIBLE_SCALE < size < IMPLAUSIBLE_SCALE:
            ends = on_plane, own
            placed = estimate_homography(*ends) if model == "homography" else estimate_polynomial(*ends, 2)
            transforms |= {pair.first: before, pair.second: placed}
            pairs.append(pair)
    groups = connected_components(sorted(transforms), [pair.ends for pair in pairs])
    audited = {pair.ends for pair in audit}
    unconfirmed = (worded(Finding(Code.NOT_CONFIRMED, detail="It finds no match with the frame before.")),)
    pairs = [pair if pair.ends in audited else replace(pair, findings=unconfirmed) for pair in pairs]
    checks = [replace(pair, points=pair.points[pair.points.state == PointState.CHECK]) for pair in audit]
    return [Poses({shot: transforms[shot] for shot in group}) for group in groups], pairs + checks
