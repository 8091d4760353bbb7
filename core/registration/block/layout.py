"""Every shot of a mission in its piece, with a verdict: measured, predicted, or left out."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ...data.mosaic_result import ImagePair
from ...data.verdict import Status, Verdict
from ...errors import InputError
from ...geometry.block_adjustment import connected
from ...geometry.trajectory import Trajectory
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from .frame_verdicts import judge_shots
from .gps_placement import by_gps, dummy_grid
from .pair_matching import PairMatcher
from .poses import Poses, misses_px, plane_grid, starting_places, within

CELLS = 8
SEEN_SHARE = 0.25  # of a frame's cells: where other frames have tie points in more, it should have matched
APART_FRAMES = 20  # georeferenced frames this many diagonals from all others go into a piece of their own


@dataclass(frozen=True, eq=False)
class Layout:
    pieces: list[Poses]  # the largest first
    verdicts: dict[int, Verdict]
    links: list[ImagePair]  # with their residuals on the plane


def placed_layout(
    mission: Mission,
    groups: Sequence[Poses],
    links: Sequence[ImagePair],
    matcher: PairMatcher,
    *,
    grid_kind: str,
    tolerance_px: float,
    left_out: Collection[int] = (),
) -> tuple[Layout, list[str]]:
    """The layout with a grid for each piece's plane, and what the user should know about it."""
    notes: list[str] = []
    if grid_kind == "auto" and not mission.is_georeferenced:
        groups, notes = by_gps(mission, groups)
        if any(shot.lead.grid.is_georeferenced for shot in mission.shots):
            notes.append("Only some frames are georeferenced, so their georeferencing was not used.")
    layout = _lay_out(mission, groups, links, matcher, tolerance_px, left_out)
    if grid_kind == "dummy-utm" or (grid_kind == "auto" and mission.is_georeferenced):
        grid = dummy_grid() if grid_kind == "dummy-utm" else plane_grid(mission)
        layout = replace(layout, pieces=[replace(poses, grid=grid) for poses in layout.pieces])
    return layout, notes


def _lay_out(
    mission: Mission,
    groups: Sequence[Poses],
    links: Sequence[ImagePair],
    matcher: PairMatcher,
    tolerance_px: float,
    left_out: Collection[int],
) -> Layout:
    transforms = {shot: transform for poses in groups for shot, transform in poses.transforms.items()}
    links = [_with_residuals(link, transforms) if {*link.ends} <= transforms.keys() else link for link in links]
    placed = [link for link in links if {*link.ends} <= transforms.keys()]
    verdicts: dict[int, Verdict] = {}
    for poses in groups:
        verdicts |= judge_shots(mission, poses, within(poses, links), tolerance_px)
    pieces = [replace(poses, transforms=dict(poses.transforms)) for poses in groups]
    strays = [shot for shot in range(len(mission.shots)) if shot not in transforms]
    for shot in strays:
        if cause := "by your choice" if shot + 1 in left_out else matcher.reason_unusable(shot):
            verdicts[shot] = _left_out(cause)
    strays = [shot for shot in strays if shot not in verdicts]
    if mission.is_georeferenced:
        pieces = _by_georeferencing(mission, pieces, strays, placed, matcher, verdicts)
    elif strays:
        _by_trajectory(mission, pieces, strays, placed, matcher, verdicts)
    if not pieces:
        causes = "".join(f" {mission.shots[n].lead.label}: {v.reason}" for n, v in sorted(verdicts.items())[:2])
        raise InputError(f"No two of the frames show the same ground, so there is nothing to mosaic.{causes}")
    return Layout(pieces, verdicts, links)


def _left_out(cause: str) -> Verdict:
    return Verdict(Status.FAILED, f"Left out: {cause}.")


def _with_residuals(link: ImagePair, transforms: dict[int, Transform]) -> ImagePair:
    return replace(link, points=replace(link.points, residual=misses_px(link, transforms)))


class _Ground:
    """Where the placed shots of each band found texture."""

    def __init__(self, mission: Mission, transforms: dict[int, Transform], links: Sequence[ImagePair]) -> None:
        self._mission = mission
        self._spots = [
            (shot, transforms[shot].inverse()(xy[link.points.fitted][::3]))
            for link in links
            for shot, xy in zip(link.ends, (link.points.xy, link.points.source_xy))
            if shot in transforms
        ]

    def is_textured(self, shot: int, transform: Transform) -> bool:
        spots = [xy for other, xy in self._spots if self._mission.same_band(shot, other)]
        spots = spots or [xy for _, xy in self._spots] or [np.zeros((0, 2))]
        box, xy = self._mission.shots[shot].lead.grid.box, transform(np.concatenate(spots))
        cells = ((xy[box.holds(xy)] + 0.5) * CELLS // [box.width, box.height]).tolist()
        return len({tuple(cell) for cell in cells}) > SEEN_SHARE * CELLS**2


def _by_trajectory(
    mission: Mission,
    pieces: list[Poses],
    strays: Sequence[int],
    links: Sequence[ImagePair],
    matcher: PairMatcher,
    verdicts: dict[int, Verdict],
) -> None:
    times = [shot.lead.info.time for shot in mission.shots]
    seconds = np.array([time.timestamp() for time in times if time])
    seconds = seconds if len(seconds) == len(times) and np.ptp(seconds) else np.arange(len(times), dtype=float)
    boxes = [shot.lead.grid.box for shot in mission.shots]
    tracks = [(p, Trajectory(p.transforms, boxes, seconds), _Ground(mission, p.transforms, links)) for p in pieces]
    for shot in strays:
        verdicts[shot] = _left_out("it matches no other frame")
        if not tracks:
            continue
        poses, trajectory, ground = min(tracks, key=lambda track: track[1].distance(shot))
        predicted = trajectory.predict(shot)
        if predicted and ground.is_textured(shot, predicted[0]):
            verdicts[shot] = _left_out("it does not show the ground that its neighbours show there")
        elif predicted and not matcher.has_texture(shot):
            reason = f"It has nothing to match on. The trajectory places it, to about {predicted[1]:.0f} px."
            poses.transforms[shot], verdicts[shot] = predicted[0], Verdict(Status.PREDICTED, reason)


def _by_georeferencing(
    mission: Mission,
    groups: list[Poses],
    strays: Sequence[int],
    links: Sequence[ImagePair],
    matcher: PairMatcher,
    verdicts: dict[int, Verdict],
) -> list[Poses]:
    transforms = {shot: transform for poses in groups for shot, transform in poses.transforms.items()}
    ground, places = _Ground(mission, transforms, links), starting_places(mission)
    boxes = [shot.lead.grid.box for shot in mission.shots]
    spots = {shot: place.inverse()(boxes[shot].lattice(CELLS)) for shot, place in places.items()}
    textured = [shot for shot in places if shot in transforms or matcher.has_texture(shot)]
    for shot in strays:
        verdicts[shot] = Verdict(Status.PREDICTED, "It is placed by its georeferencing alone.")
        if shot not in textured and ground.is_textured(shot, places[shot]):
            verdicts[shot] = _left_out("it does not show the ground that its neighbours show there")
            continue
        shares = (boxes[other].holds(places[other](spots[shot])).mean() for other in textured if other != shot)
        if shot in textured and max(shares, default=0) > SEEN_SHARE:
            reason = "It is placed by its georeferencing, but does not match the frames that it overlaps there."
            verdicts[shot] = Verdict(Status.DOUBTFUL, reason)
        transforms[shot] = places[shot]
    shots = sorted(transforms)
    if not shots:
        return []
    reach = APART_FRAMES * float(np.median([np.hypot(*np.ptp(spots[shot], axis=0)) for shot in shots]))
    near = cKDTree([spots[shot].mean(0) for shot in shots]).query_pairs(reach)
    clusters = connected(shots, [(shots[a], shots[b]) for a, b in near])
    has_relief = any(poses.has_relief for poses in groups)
    return [Poses({shot: transforms[shot] for shot in cluster}, has_relief=has_relief) for cluster in clusters]
