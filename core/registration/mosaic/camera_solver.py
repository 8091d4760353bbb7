"""The stages of a camera mosaic.

1. Keypoints give rough tie points (`rough_pairs`), from which the cameras are oriented (`orientation`).
2. A surface is fitted to the points, and the frames are orthorectified over it (`ground_plane`).
3. They are matched on the ground, which gives tracks through all frames and bands (`ortho_tracks`), and the block is
   adjusted to those. Stages 2 and 3 run twice: at half the resolution, and then to sub-pixel precision.
4. Control points put the block on the map (`ground_control`).
5. The orthorectified frames are compared (`ortho_verification`), and each pose is judged (`pose_verdicts`).

A refit starts from saved tie points, so it orients the cameras and goes on with stage 4.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...data.mosaic_result import ImagePair
from ...data.verdict import Verdict
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.block_adjustment import connected_components
from ...io.formats.gcp_list import read_gcp_list
from ...io.products.missions import Mission
from ...io.raster.terrain import open_elevation_model
from ...quality.assessment import failed_verdict
from .camera_priors import camera_priors
from .given_surface import over_elevation_model
from .gps_fit import dummy_grid
from .ground_control import ground_control, map_position, on_control
from .ground_plane import ground_plane
from .layout import Layout
from .match_graph import match_roughly
from .orientation import LEAST_OBSERVATIONS, OrientedBlock, adjusted, orient, rough_places
from .ortho_tracks import match_on_ground, reference_orthophoto
from .ortho_verification import verify_frames
from .pair_matching import PairMatcher
from .plane_solver import Poses
from .pose_verdicts import assess_poses, with_residuals
from .verification import reduction_for

LEAST_BASE = 0.08  # in frame widths: a hovering camera's wobble moves its view by less
LEAST_TIE_POINTS = 5  # between two frames, for their match on the ground to replace their rough one


class NoCameraGeometryError(InputError):
    """The frames do not determine cameras and a surface."""


@dataclass(frozen=True)
class FlightSettings:
    tolerance_px: float
    grid_kind: str = "auto"  # the job's option `grid`
    gcps: Path | None = None
    dem: Path | None = None


class Flight:
    """A mission that is mosaicked through cameras. The files of the settings are checked before anything is matched."""

    def __init__(self, mission: Mission, matcher: PairMatcher, settings: FlightSettings) -> None:
        if mission.is_georeferenced:
            raise NoCameraGeometryError(
                "The frames are georeferenced, so they are not a camera's own pictures. Use the geometry flat, or give "
                "the original frames."
            )
        self._mission, self._matcher, self._settings = mission, matcher, settings
        self._priors, self._control = camera_priors(mission), None
        if settings.gcps:
            self._control, self._priors = ground_control(read_gcp_list(settings.gcps), mission, self._priors)
        if settings.dem:
            open_elevation_model(settings.dem)

    def matched(self, feedback: Feedback) -> list[OrientedBlock]:
        """Run stages 1 to 3."""
        self._matcher.leave_out_pattern()
        pairs = match_roughly(self._mission, self._matcher, self._priors, feedback.between(0, 0.4))
        blocks = self.oriented(pairs, feedback.between(0.4, 0.4))
        ends = 0.4 + 0.6 * np.cumsum([0, *(len(block.shots) for block in blocks)]) / sum(len(b.shots) for b in blocks)
        return [self._tracked(block, feedback.between(*part)) for block, part in zip(blocks, zip(ends, ends[1:]))]

    def oriented(self, pairs: Sequence[ImagePair], feedback: Feedback) -> list[OrientedBlock]:
        """Orient the cameras from these pairs alone. Raises NoCameraGeometryError if none can be."""
        blocks = orient(self._priors, pairs, feedback)
        moving = [block for block in blocks if self._base(block) > LEAST_BASE]
        if not moving and (blocks or self._is_still()):
            raise NoCameraGeometryError(
                "The camera hardly moved between the frames, as in a hover, so they show no heights. Use the geometry "
                "flat, or fly strips."
            )
        if not moving:
            raise NoCameraGeometryError(
                "No two of the frames overlap enough to be oriented. Each must share about half of its ground with the "
                "next, and that ground must have texture."
            )
        return moving

    def laid_out(self, blocks: Sequence[OrientedBlock], feedback: Feedback, left_out: Collection[int] = ()) -> Layout:
        """Run stages 4 and 5. `left_out` has the shots that the user excluded, counted from 1."""
        layout = Layout([], {}, [], {})
        for number, block in enumerate(blocks):
            self._add_piece(layout, block, feedback.between(number / len(blocks), (number + 1) / len(blocks)))
        if self._control and not any(poses.position and poses.position.points for poses in layout.pieces):
            raise InputError(
                f"Too few control points of {self._settings.gcps} are marked in frames that could be placed. Without "
                "GPS, two are needed, and three or more are better."
            )
        for shot in set(range(len(self._mission.shots))) - layout.verdicts.keys():
            cause = "by your choice" if shot + 1 in left_out else self._matcher.reason_unusable(shot)
            layout.verdicts[shot] = _left_out(cause or "it matches no other frame. It may overlap them too little")
        return layout

    def _base(self, block: OrientedBlock) -> float:
        """Return how far the view moves over the whole block, in frame widths."""
        nadirs = rough_places(self._priors, block.shots, block.tied.pairs)[1]
        focal = np.median(self._priors.cameras.focal_lengths_px / self._priors.cameras.sizes.max(1))
        return float(np.hypot(np.ptp(nadirs.real), np.ptp(nadirs.imag)) * focal)

    def _is_still(self) -> bool:
        pair = self._matcher.near(0, 1)
        width = self._mission.shots[0].lead.grid.width
        return bool(pair and np.median(np.hypot(*(pair.points.source_xy - pair.points.xy).T)) < LEAST_BASE * width)

    def _tracked(self, block: OrientedBlock, feedback: Feedback) -> OrientedBlock:
        for is_final, part in ((False, feedback.between(0, 0.25)), (True, feedback.between(0.25, 1))):
            plane = ground_plane(block)
            step = plane.step if is_final else 2 * plane.step
            reference = reference_orthophoto(self._mission, self._matcher, plane.transforms, step, part.between(0, 0.1))
            pairs = match_on_ground(reference, part.between(0.1, 1), is_final=is_final)
            part.report(1, "Adjusting")
            block = adjusted(block, _with_needed(pairs, block), self._priors, part)
        return block

    def _add_piece(self, layout: Layout, block: OrientedBlock, feedback: Feedback) -> None:
        mission, settings, priors = self._mission, self._settings, self._priors
        block, points = on_control(block, self._control, priors, feedback) if self._control else (block, ())
        position, notes = map_position(mission, block, priors, points)
        plane = ground_plane(block)
        grid = plane.grid(priors.origin, priors.crs_wkt) if block.is_in_metres else None
        if settings.dem and (grid or not layout.pieces):
            plane, note = over_elevation_model(plane, grid, settings.dem)
            notes.append(note)
        step = max(plane.step, reduction_for(mission.shots[block.shots[0]].lead.grid.box))
        reference = reference_orthophoto(mission, self._matcher, plane.transforms, step, feedback.between(0, 0.3))
        verified = verify_frames(reference, settings.tolerance_px, feedback.between(0.3, 1))
        grid = {"auto": grid, "dummy-utm": dummy_grid()}.get(settings.grid_kind)
        layout.pieces.append(Poses(plane.transforms, grid=grid, position=position))
        layout.verdicts.update(assess_poses(block, plane, verified, settings.tolerance_px))
        layout.pairs.extend(with_residuals(block, plane))
        layout.error_maps.update({shot: each.error_map for shot, each in verified.items()})
        layout.notes.extend(f"Piece {len(layout.pieces)}: {note}" if layout.pieces[1:] else note for note in notes)


def with_unused(layout: Layout, pairs: Sequence[ImagePair]) -> Layout:
    """Add those of some pairs that the layout has no use for, so that a later refit can take them back."""
    known = {pair.ends for pair in layout.pairs}
    return replace(layout, pairs=[*layout.pairs, *(pair for pair in pairs if pair.ends not in known)])


def _left_out(cause: str) -> Verdict:
    return failed_verdict(f"Left out: {cause}.")


def _with_needed(pairs: list[ImagePair], block: OrientedBlock) -> list[ImagePair]:
    """Add the block's earlier pairs where the new ones do not hold it together. They have no check points."""
    ties = [pair for pair in pairs if len(pair.points) >= LEAST_TIE_POINTS]
    counts = np.bincount(
        [shot for pair in ties for shot in pair.ends for _ in range(len(pair.points))], minlength=max(block.shots) + 1
    )
    ties = [pair for pair in ties if counts[list(pair.ends)].min() >= 2 * LEAST_OBSERVATIONS]
    groups = connected_components(block.shots, [pair.ends for pair in ties])
    group_of = {shot: number for number, group in enumerate(groups) for shot in group}
    needed = {pair.ends: pair for pair in block.pairs if group_of[pair.first] != group_of[pair.second]}
    return sorted([*needed.values(), *(p for p in pairs if p.ends not in needed)], key=lambda pair: pair.ends[::-1])
