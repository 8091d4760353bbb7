"""A mission by a published method: each frame is placed on the one before, and the errors add up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState
from ...feedback import Feedback
from ...geometry.block_adjustment import connected
from ...geometry.least_squares import estimate_homography, estimate_polynomial
from ...geometry.robust_fitting import FitError
from ...geometry.transforms import IDENTITY, Transform
from ...io.products.missions import Mission
from ...matching.image_pyramid import WarpedImage
from ...threads import in_parallel
from ..published_methods import Method
from .pair_matching import PairMatcher, link_points
from .poses import WILD_SCALE, Poses, starting_places

BRIDGE_SHOTS = 2


def chain(
    mission: Mission, matcher: PairMatcher, method: Method, audit: Sequence[ImagePair], feedback: Feedback
) -> tuple[list[Poses], list[ImagePair]]:
    """The default method's links come back as check points only: neighbours in a chain cannot see it drift."""
    shots = [shot for shot in range(len(mission.shots)) if not matcher.reason_unusable(shot)]

    def step(place: int) -> tuple[ImagePair, Transform, str] | None:
        for earlier in shots[max(place - BRIDGE_SHOTS, 0) : place][::-1]:
            fixed = WarpedImage(matcher.source(earlier))
            try:
                refined = method(fixed.source.frame.grid, fixed, matcher.source(shots[place]), "auto", feedback)
            except FitError:
                continue
            return (
                ImagePair(earlier, shots[place], link_points(refined)),
                refined.placement.transform,
                refined.fit.model,
            )
        return None

    places = starting_places(mission) if mission.is_georeferenced else {}
    transforms: dict[int, Transform] = {}
    links = []
    for link, between, model in filter(None, in_parallel(step, range(len(shots)), feedback, "Matching as published")):
        before = transforms.get(link.first) or places.get(link.first, IDENTITY)
        own = mission.shots[link.second].lead.grid.box.lattice(8)
        with np.errstate(all="ignore"):
            on_plane = before.inverse()(between.inverse()(own))
        size = np.ptp(on_plane, axis=0).max() / np.ptp(own, axis=0).max()
        if 1 / WILD_SCALE < size < WILD_SCALE:
            estimate_transform = (
                estimate_homography(on_plane, own) if model == "homography" else estimate_polynomial(on_plane, own, 2)
            )
            transforms |= {link.first: before, link.second: estimate_transform}
            links.append(link)
    groups = connected(sorted(transforms), [link.ends for link in links])
    audited = {link.ends for link in audit}
    unconfirmed = "The default method cannot confirm that it matches the frame before."
    links = [link if link.ends in audited else replace(link, doubt=unconfirmed) for link in links]
    checks = [replace(link, points=link.points[link.points.state == PointState.CHECK]) for link in audit]
    return [Poses({shot: transforms[shot] for shot in group}) for group in groups], links + checks
