"""The layout of a mosaic: the piece that each shot belongs to, and its verdict.

Matched shots come with a pose from the block adjustment. An unmatched shot is placed by its georeferencing, or by the
trajectory of its neighbours in time if it has nothing to match on. Any other is left out.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...data.error_map import ErrorMap
from ...data.mosaic_result import ImagePair
from ...data.verdict import Verdict
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...geometry.trajectory import Trajectory
from ...geometry.transforms import Transform
from ...io.products.missions import Mission
from ...lazy_scipy import spatial
from ...quality.assessment import failed_verdict, predicted_verdict, unmatched_verdict
from .frame_verdicts import assess_shots
from .gps_fit import by_gps, dummy_grid
from .pair_matching import PairMatcher
from .plane_solver import Poses, misses_px, plane_grid, starting_places, within
from .verification import VerifiedBlock, verify_block

CELLS = 8  # a frame is divided into this many cells each way
SEEN_SHARE = 0.25  # of a frame's cells: where other frames have tie points in more, it should have matched
APART_FRAMES = 20  # georeferenced frames this many diagonals from all others go into a piece of their own


@dataclass(frozen=True, eq=False)
class Layout:
    pieces: list[Poses]  # the largest first
    verdicts: dict[int, Verdict]
    pairs: list[ImagePair]  # with their residuals on the plane
    error_maps: dict[int, ErrorMap]  # of each matched shot, on its lead's pixels
    notes: list[str] = field(default_factory=list)


def placed_layout(
    mission: Mission,
    groups: Sequence[Poses],
    pairs: Sequence[ImagePair],
    matcher: PairMatcher,
    feedback: Feedback,
    *,
    may_adjust: bool = True,
    grid_kind: str,
    tolerance_px: float,
    left_out: Collection[int] = (),
) -> Layout:
    """Verify the shots, and return the layout, with a map grid for each piece where one is known.

    `grid_kind` is the job's option `grid`, and `left_out` has the shots that the user excluded, counted from 1.
    `may_adjust` is that of `verify_block`.
    """
    block = verify_block(mission, groups, pairs, matcher, tolerance_px, feedback, may_adjust=may_adjust)
    notes: list[str] = []
    if grid_kind == "auto" and not mission.is_georeferenced:
        north_up, notes = by_gps(mission, block.groups)
        block = replace(block, groups=north_up)
        if any(shot.lead.grid.is_georeferenced for shot in mission.shots):
            notes.append("Only some frames are georeferenced, so their georeferencing was not used.")
    layout = _lay_out(mission, block, matcher, tolerance_px, left_out)
    if grid_kind == "dummy-utm" or (grid_kind == "auto" and mission.is_georeferenced):
        grid = dummy_grid() if grid_kind == "dummy-utm" else plane_grid(mission)
        layout = replace(layout, pieces=[replace(poses, grid=grid) for poses in layout.pieces])
    return replace(layout, notes=notes)


def _lay_out(
    mission: Mission,
    block: VerifiedBlock,
    matcher: PairMatcher,
    tolerance_px: float,
    left_out: Collection[int],
) -> Layout:
    groups, pairs = block.groups, block.pairs
    transforms = {shot: transform for poses in groups for shot, transform in poses.transforms.items()}
    pairs = [_with_residuals(pair, transforms) if {*pair.ends} <= transforms.keys() else pair for pair in pairs]
    placed = [pair for pair in pairs if {*pair.ends} <= transforms.keys()]
    verdicts: dict[int, Verdict] = {}
    for poses in groups:
        verdicts |= assess_shots(mission, poses, within(poses, pairs), block, tolerance_px)
    pieces = [replace(poses, transforms=dict(poses.transforms)) for poses in groups]
    unmatched = [shot for shot in range(len(mission.shots)) if shot not in transforms]
    for shot in unmatched:
        if cause := "by your choice" if shot + 1 in left_out else matcher.reason_unusable(shot):
            verdicts[shot] = _left_out(cause)
    unmatched = [shot for shot in unmatched if shot not in verdicts]
    if mission.is_georeferenced:
        pieces = _by_georeferencing(mission, pieces, unmatched, placed, matcher, verdicts)
    elif unmatched:
        _by_trajectory(mission, pieces, unmatched, placed, matcher, verdicts)
    if not pieces:
        causes = "".join(f" {mission.shots[n].lead.label}: {v.reason}" for n, v in sorted(verdicts.items())[:2])
        raise InputError(f"No two of the frames show the same ground, so there is nothing to mosaic.{causes}")
    return Layout(pieces, verdicts, pairs, block.error_maps)


def _left_out(cause: str) -> Verdict:
    return failed_verdict(f"Left out: {cause}.")


def _with_residuals(pair: ImagePair, transforms: dict[int, Transform]) -> ImagePair:
    return replace(pair, points=replace(pair.points, residual=misses_px(pair, transforms)))


class _TextureMap:
    """Where on the plane the placed shots of each band have tie points, and so show texture."""

    def __init__(self, mission: Mission, transforms: dict[int, Transform], pairs: Sequence[ImagePair]) -> None:
        self._mission = mission
        self._spots = [
            (shot, transforms[shot].smooth_inverse()(xy[pair.points.fitted][::3]))
            for pair in pairs
            for shot, xy in zip(pair.ends, (pair.points.xy, pair.points.source_xy))
            if shot in transforms
        ]

    def is_textured(self, shot: int, transform: Transform) -> bool:
        """Whether a shot at this place should show texture, going by the others. If it does not, it is a dud."""
        spots = [xy for other, xy in self._spots if self._mission.same_band(shot, other)]
        spots = spots or [xy for _, xy in self._spots] or [np.zeros((0, 2))]
        box, xy = self._mission.shots[shot].lead.grid.box, transform(np.concatenate(spots))
        cells = ((xy[box.holds(xy)] + 0.5) * CELLS // [box.width, box.height]).tolist()
        return len({tuple(cell) for cell in cells}) > SEEN_SHARE * CELLS**2


def _by_trajectory(
    mission: Mission,
    pieces: list[Poses],
    unmatched: Sequence[int],
    pairs: Sequence[ImagePair],
    matcher: PairMatcher,
    verdicts: dict[int, Verdict],
) -> None:
    """Add the unmatched shots that are blank, such as open water, to the nearest piece in time. Record verdicts."""
    times = [shot.lead.info.time for shot in mission.shots]
    seconds = np.array([time.timestamp() for time in times if time])
    seconds = seconds if len(seconds) == len(times) and np.ptp(seconds) else np.arange(len(times), dtype=float)
    boxes = [shot.lead.grid.box for shot in mission.shots]
    trajectories = [
        (p, Trajectory(p.transforms, boxes, seconds), _TextureMap(mission, p.transforms, pairs)) for p in pieces
    ]
    for shot in unmatched:
        verdicts[shot] = _left_out("it matches no other frame")
        if not trajectories:
            continue
        poses, trajectory, textures = min(trajectories, key=lambda each: each[1].distance(shot))
        predicted = trajectory.predict(shot)
        if predicted and textures.is_textured(shot, predicted[0]):
            verdicts[shot] = _left_out("it does not show the ground that its neighbours show there")
        elif predicted and not matcher.has_texture(shot):
            reason = f"It has nothing to match on. The trajectory places it, to about {predicted[1]:.0f} px."
            poses.transforms[shot], verdicts[shot] = predicted[0], predicted_verdict(reason)


def _by_georeferencing(
    mission: Mission,
    groups: list[Poses],
    unmatched: Sequence[int],
    pairs: Sequence[ImagePair],
    matcher: PairMatcher,
    verdicts: dict[int, Verdict],
) -> list[Poses]:
    """Add the unmatched shots where their georeferencing puts them, and record their verdicts.

    Return the pieces, which for georeferenced frames are the groups that lie together on the map.
    """
    transforms = {shot: transform for poses in groups for shot, transform in poses.transforms.items()}
    textures, places = _TextureMap(mission, transforms, pairs), starting_places(mission)
    boxes = [shot.lead.grid.box for shot in mission.shots]
    spots = {shot: place.smooth_inverse()(boxes[shot].lattice(CELLS)) for shot, place in places.items()}
    textured = [shot for shot in places if shot in transforms or matcher.has_texture(shot)]
    for shot in unmatched:
        verdicts[shot] = predicted_verdict("It is placed by its georeferencing alone.")
        if shot not in textured and textures.is_textured(shot, places[shot]):
            verdicts[shot] = _left_out("it does not show the ground that its neighbours show there")
            continue
        shares = (boxes[other].holds(places[other](spots[shot])).mean() for other in textured if other != shot)
        if shot in textured and max(shares, default=0) > SEEN_SHARE:
            verdicts[shot] = unmatched_verdict()
        transforms[shot] = places[shot]
    shots = sorted(transforms)
    if not shots:
        return []
    reach = APART_FRAMES * float(np.median([np.hypot(*np.ptp(spots[shot], axis=0)) for shot in shots]))
    near = spatial.cKDTree([spots[shot].mean(0) for shot in shots]).query_pairs(reach)
    clusters = connected_components(shots, [(shots[a], shots[b]) for a, b in near])
    has_relief = any(poses.has_relief for poses in groups)
    return [Poses({shot: transforms[shot] for shot in cluster}, has_relief=has_relief) for cluster in clusters]
