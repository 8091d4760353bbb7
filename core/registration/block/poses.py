"""From links to where each shot lies on the mosaic's plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState
from ...feedback import Feedback
from ...geometry.block_adjustment import PairObservations, adjust, connected
from ...geometry.boxes import Box
from ...geometry.grid import Grid
from ...geometry.local_warps import fit_local_warps
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...io.raster.grid_mapping import pixel_to_pixel
from ...matching.motion_segmentation import LEAST_PARALLAX_PX

CROSS_BAND_WEIGHT = 0.25  # shading displaces features between bands, and alike in neighbouring windows
AMBIGUOUS_WEIGHT, BLIND_WEIGHT = 0.1, 0.01
CLOUDY_SHARE = 0.2  # of a pair's points
ROUGH_POINTS = 60
WRONG_PX, WRONG_MEDIANS = 3.0, 8.0  # a pair that is off by both, after the adjustment, matched the wrong thing
WILD_SCALE = 5.0  # against the other shots, anywhere in the frame
RELIEF_FROM_PX, RELIEF_GAIN = 0.35, 0.75  # local warps are kept if they cut a median this large to this share
CONTRADICTED = "the other pairs contradict it"


@dataclass(frozen=True, eq=False)
class Poses:
    """A group of shots that links join."""

    transforms: dict[int, Transform]  # from the plane to each shot's lead
    standard_errors_px: dict[int, float] = field(default_factory=dict)
    lens: tuple[float, float] | None = None
    has_relief: bool = False
    grid: Grid | None = None  # where the plane lies on the map


def plane_grid(mission: Mission) -> Grid:
    """For a georeferenced mission: the grid of the first frame among those with the finest pixels."""
    first = mission.shots[0].lead
    sizes = [pixel_to_pixel(s.lead.grid, first.grid, s.lead.label).scale(s.lead.grid.box.centre) for s in mission.shots]
    return next(shot.lead.grid for shot, size in zip(mission.shots, sizes) if size <= 1.01 * min(sizes))


def starting_places(mission: Mission) -> dict[int, Transform]:
    """Where georeferencing alone puts each shot."""
    grid = plane_grid(mission)
    return {n: pixel_to_pixel(grid, shot.lead.grid, shot.lead.label) for n, shot in enumerate(mission.shots)}


def misses_px(link: ImagePair, transforms: dict[int, Transform]) -> np.ndarray:
    """Where the second shot puts each point on the plane, less where the first does."""
    points = link.points
    return transforms[link.second].inverse()(points.source_xy) - transforms[link.first].inverse()(points.xy)


def pose_groups(
    mission: Mission, links: Sequence[ImagePair], feedback: Feedback, *, rough: bool = False
) -> list[Poses]:
    """The largest first. A shot without a link is in none."""
    usable = [link for link in links if link.points.fitted.any()]
    shots = sorted({shot for link in usable for shot in link.ends})
    places = starting_places(mission) if mission.is_georeferenced else dict(mission.distortions)
    blind = _blind_to_cloud(mission, usable)
    groups = []
    for group in connected(shots, [link.ends for link in usable]):
        members = set(group)
        ties = [
            _tie(mission, link, BLIND_WEIGHT if link in blind else 1, rough=rough)
            for link in usable
            if link.first in members
        ]
        boxes = {shot: mission.shots[shot].lead.grid.box for shot in group}
        if places:
            boxes = {shot: Box.around(places[shot].inverse()(box.lattice(2))) for shot, box in boxes.items()}
            ties = [_on_plane(tie, places) for tie in ties]
        found = adjust(boxes, ties, feedback.check, anchored=mission.is_georeferenced, has_lens=not places)
        transforms = {shot: each.then(places[shot]) if places else each for shot, each in found.transforms.items()}
        groups.append(Poses(transforms, found.standard_errors_px, None if places else (found.lens[0], found.lens[1])))
    return groups


def adjust_block(
    mission: Mission, links: Sequence[ImagePair], feedback: Feedback
) -> tuple[list[Poses], list[ImagePair]]:
    """Adjust; reject the pairs that the rest contradict and the shots that come out wild; and adjust again."""
    while True:
        feedback.report(0, "Adjusting")
        groups = pose_groups(mission, links, feedback)
        wrong = {link for poses in groups for link in _wrong_links(mission, poses, links)}
        if not wrong:
            return [_with_relief(mission, poses, links) for poses in groups], list(links)
        links = [rejected(link, CONTRADICTED) if link in wrong else link for link in links]


def rejected(link: ImagePair, reason: str) -> ImagePair:
    off = link.points.state == PointState.DISABLED
    state, why = np.where(off, PointState.DISABLED, PointState.REJECTED), np.where(off, link.points.reason, reason)
    return replace(link, points=replace(link.points, state=state, reason=why))


def within(poses: Poses, links: Sequence[ImagePair]) -> list[ImagePair]:
    """The links of a group that have points to fit or to check with."""
    inside = [link for link in links if {*link.ends} <= poses.transforms.keys()]
    return [link for link in inside if (link.points.fitted | (link.points.state == PointState.CHECK)).any()]


def _tie(mission: Mission, link: ImagePair, weight: float = 1, *, rough: bool = False) -> PairObservations:
    chosen = np.flatnonzero(link.points.fitted)
    stride = len(chosen) // ROUGH_POINTS + 1 if rough else 1
    points = link.points[chosen[::stride]]
    weight *= (1 if mission.same_band(*link.ends) else CROSS_BAND_WEIGHT) * (AMBIGUOUS_WEIGHT if link.doubt else 1)
    return PairObservations(link.first, link.second, points.xy, points.source_xy, points.covariance, weight * stride)


def _blind_to_cloud(mission: Mission, links: Sequence[ImagePair]) -> set[ImagePair]:
    """Pairs of two bands that found no cloud, although a pair beside them found much. They may have followed it."""
    shares = {link: (link.points.reason == "cloud").mean() for link in links if not mission.same_band(*link.ends)}
    cloudy = {shot for link, share in shares.items() if share > CLOUDY_SHARE for shot in link.ends}
    return {link for link, share in shares.items() if not share and cloudy & {*link.ends}}


def _on_plane(tie: PairObservations, places: dict[int, Transform]) -> PairObservations:
    ours, theirs = places[tie.first].inverse(), places[tie.second].inverse()
    linear = theirs.jacobian(tie.other_xy[0])
    return replace(tie, xy=ours(tie.xy), other_xy=theirs(tie.other_xy), covariance=linear @ tie.covariance @ linear.T)


def _wrong_links(mission: Mission, poses: Poses, links: Sequence[ImagePair]) -> list[ImagePair]:
    links = [link for link in within(poses, links) if link.points.fitted.any()]
    wild = set()
    for shot, transform in poses.transforms.items():
        box = mission.shots[shot].lead.grid.box
        stretches = np.linalg.svd(np.nan_to_num(transform.inverse().jacobian(box.lattice(3))), compute_uv=False)
        usual = np.median(stretches) if mission.is_georeferenced else 1
        if not usual / WILD_SCALE < stretches.min() <= stretches.max() < usual * WILD_SCALE:
            wild.add(shot)
    if wild:  # the weakest tie of the first wild shot is the likeliest cause
        return [min((link for link in links if wild & {*link.ends}), key=lambda link: link.points.fitted.sum())]
    medians = [float(np.median(np.hypot(*misses_px(link, poses.transforms)[link.points.fitted].T))) for link in links]
    limit = max(WRONG_PX, WRONG_MEDIANS * float(np.median(medians)), max(medians) / 2)
    blind = _blind_to_cloud(mission, links)
    return [link for link, median in zip(links, medians) if median > (LEAST_PARALLAX_PX if link in blind else limit)]


def _with_relief(mission: Mission, poses: Poses, links: Sequence[ImagePair]) -> Poses:
    links = within(poses, links)
    alike = [link for link in links if mission.same_band(*link.ends)]  # between bands, misses are the scene's own

    def median_px(transforms: dict[int, Transform]) -> float:
        misses = [misses_px(link, transforms)[link.points.state == PointState.CHECK] for link in alike]
        return float(np.median(np.hypot(*np.concatenate(misses).T))) if sum(map(len, misses)) else 0.0

    before = median_px(poses.transforms)
    if before < RELIEF_FROM_PX:
        return poses
    boxes = {shot: mission.shots[shot].lead.grid.box for shot in poses.transforms}
    relieved = fit_local_warps(
        poses.transforms, boxes, [_tie(mission, link) for link in links if link.points.fitted.any()]
    )
    return replace(poses, transforms=relieved, has_relief=True) if median_px(relieved) < RELIEF_GAIN * before else poses
