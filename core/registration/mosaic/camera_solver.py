"""The solver that finds each frame's camera, and the surface under them.

1. The cameras are oriented from the match graph's tie points (`orientation`). All that lie on the map form one block.
2. A surface is fitted to the points, and the frames are orthorectified over it (`ground_plane`).
3. They are matched on the ground, which gives tracks through all frames and bands (`ortho_tracks`), and the block is
   adjusted to those. Stages 2 and 3 run twice: at half the resolution, and then to sub-pixel precision.
4. Control points put the block on the map (`ground_control`), and shots that match nothing join it (`direct`).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.findings import Finding
from ...data.map_position import MapPosition
from ...data.mosaic_result import ImagePair
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.block_adjustment import groups_within
from ...io.formats.gcp_list import read_gcp_list
from ...io.products.camera_priors import HORIZON, CameraPriors
from ...io.products.missions import Mission
from ...io.raster.terrain import open_elevation_model
from .direct import beside_block, by_tags_alone
from .given_surface import over_elevation_model, under_cameras
from .gps_fit import NO_PLACE
from .ground_control import ground_control, on_control
from .ground_plane import ground_plane, level_plane
from .layout import APART_FRAMES, MosaicSettings, Placement, Poses
from .orientation import OrientedBlock, calibrated, merged, orient
from .ortho_tracks import tracked
from .pair_matching import PairMatcher

LEAST_BASE = 0.08  # in frame widths: a hovering camera's wobble moves its view by less
# Any shift between two frames can be explained by their poses, so a few frames cannot tell ground from drifting waves.
LEAST_SHOTS = 4
NO_OVERLAP = "No two of the frames overlap enough to be oriented. Each must share textured ground with the next."


class NoCameraGeometryError(InputError):
    """The frames do not determine cameras and a surface."""


class CameraSolver:
    """The files of the settings are checked before anything is matched. Shots that are left out join `causes`."""

    def __init__(
        self, mission: Mission, priors: CameraPriors, settings: MosaicSettings, causes: dict[int, str]
    ) -> None:
        if mission.is_georeferenced:
            raise NoCameraGeometryError(
                "The frames are georeferenced, so they are not a camera's own pictures. Use the geometry flat, or give "
                "the original frames."
            )
        self._mission, self._priors, self._settings, self._causes = mission, priors, settings, causes
        self._control = None
        causes |= {shot: HORIZON for shot in np.flatnonzero(priors.shows_horizon).tolist() if shot not in causes}
        if settings.gcps:
            self._control, self._priors = ground_control(read_gcp_list(settings.gcps), mission, priors)
        if settings.dem:
            open_elevation_model(settings.dem)

    def oriented(
        self, pairs: Sequence[ImagePair], feedback: Feedback, *, is_tracked: bool = False
    ) -> list[OrientedBlock]:
        """Run stage 1. Raises NoCameraGeometryError if there is no block, and no GPS to place the frames by."""
        priors, least = self._priors.symmetric, min(LEAST_SHOTS, len(self._mission.shots) // 2 + 1)
        blocks = orient(priors, [pair for pair in pairs if not pair.is_doubtful], self._causes, feedback)
        blocks = [block for block in blocks if len(block.shots) >= least or not priors.has_fix[block.shots].all()]
        moving = [block for block in blocks if block.base > LEAST_BASE]
        if not moving and blocks and 2 * len(blocks[0].shots) > len(self._mission.shots):
            raise NoCameraGeometryError(
                "The camera hardly moved between the frames, as in a hover, so they show no heights. Use the geometry "
                "flat, or fly strips."
            )
        if not moving and not priors.has_fix.any():
            raise NoCameraGeometryError(NO_OVERLAP)
        on_map = [block for block in moving if block.is_in_metres]
        # A block that GPS could not scale would be a piece without a place, and its frames are better placed directly.
        blocks = [b for b in moving if not b.is_in_metres and not (on_map and priors.has_fix[b.shots].all())]
        if on_map:
            nadirs = np.concatenate([block.cameras.centres[:, :2] for block in on_map])
            reach = APART_FRAMES * on_map[0].flying_height
            owners = np.repeat(np.arange(len(on_map)), [len(block.shots) for block in on_map])
            groups = dict.fromkeys(tuple(np.unique(owners[group])) for group in groups_within(nadirs, reach))
            blocks += [merged([on_map[number] for number in group], priors, feedback) for group in groups]
        blocks.sort(key=lambda block: -len(block.shots))
        return [calibrated(block, self._priors, feedback) for block in blocks] if is_tracked else blocks

    def tracked(self, blocks: Sequence[OrientedBlock], matcher: PairMatcher, feedback: Feedback) -> list[OrientedBlock]:
        """Run stages 2 and 3."""
        parts = feedback.weighted(*(len(block.shots) for block in blocks))
        return [tracked(self._mission, block, self._priors, matcher, part) for block, part in zip(blocks, parts)]

    def placed(self, blocks: Sequence[OrientedBlock], feedback: Feedback) -> Placement:
        """Run stage 4. Without blocks, all shots are placed directly."""
        placement, matched = Placement([], []), {shot for block in blocks for shot in block.shots}
        spare = [n for n in np.flatnonzero(self._priors.has_fix).tolist() if n not in matched and n not in self._causes]
        for block in blocks:
            taken = {shot for poses in placement.pieces for shot in poses.expected}
            self._add_block(placement, block, [shot for shot in spare if shot not in taken], feedback)
        if not blocks:
            self._add_direct(placement, spare)
        for shot in {*spare}.difference(*(poses.expected for poses in placement.pieces)):
            self._causes[shot] = "it is unmatched, and its GPS position lies on the ground or far from the others"
        if self._control:
            shown = [point for poses in placement.pieces if poses.position for point in poses.position.points]
            placement.warnings.extend(self._control.unused_points(shown))
            placement.notes.extend(self._control.unused_marks(self._mission, matched))
        return placement

    def _add_block(self, placement: Placement, block: OrientedBlock, spare: list[int], feedback: Feedback) -> None:
        """`spare` has the shots that may join it directly."""
        mission, priors, direct = self._mission, self._priors, None
        position, notes = MapPosition("none"), [NO_PLACE] if priors.has_fix[block.shots].any() else []
        doubts: tuple[Finding, ...] = ()
        if block.is_in_metres and (fit := block.gps_fit(priors)):
            position, notes = fit.described(mission)
        if self._control and (controlled := on_control(block, self._control, position, priors, feedback)):
            block, position, doubts = controlled.block, controlled.position, controlled.doubts
            notes = [*controlled.notes, *(notes[1:] if position.basis == "gcps" else notes)]
            placement.warnings.extend(controlled.warnings)
        if block.is_in_metres and (fit := block.gps_fit(priors)):
            doubts += fit.doubts_beside(sum(point.role == "control" for point in position.points))
        if block.is_in_metres and priors.has_fix[block.shots].any():
            fixes = priors.positions.values[[*block.shots, *spare], :2]
            groups = groups_within(fixes, APART_FRAMES * block.flying_height)
            near = next(group for group in groups if group[0] < len(block.shots))
            joining = [spare[index - len(block.shots)] for index in near if index >= len(block.shots)]
            direct = beside_block(priors, joining, block) if joining else None
        plane = ground_plane(block, direct.cameras if direct else None)
        grid = plane.grid(priors.origin, priors.crs_wkt) if block.is_in_metres else None
        if self._settings.dem and (grid or not placement.pieces):
            plane, note = over_elevation_model(plane, grid, self._settings.dem)
            notes.append(note)
        if block.skew_sigma:
            notes.append(f"A rolling shutter skewed the frames by about {block.skew_px:.1f} px, which was taken out.")
        poses = Poses(plane.transforms(block.shots, block.cameras), block.standard_errors_px(), position=position)
        poses = replace(poses, grid=grid, doubts=doubts, dem=self._settings.dem if grid else None)
        expected = plane.expected(direct) if direct else {}
        placement.pieces.append(replace(poses, expected=expected, tie_points=plane.tie_points))
        pairs = block.tied.with_residuals(block.is_inlier, block.cameras, block.points, plane.pixel_size)
        placement.pairs.extend(pairs)
        number = len(placement.pieces)
        placement.notes.extend(f"Piece {number}: {note}" if number > 1 else note for note in notes)

    def _add_direct(self, placement: Placement, shots: list[int]) -> None:
        priors, dem = self._priors, self._settings.dem
        if not shots:
            raise InputError("The geometry direct places frames by their GPS positions, and no frame is left with one.")
        for shot in np.flatnonzero(~priors.has_fix).tolist():
            self._causes.setdefault(shot, "it is unmatched, and has no GPS position")
        direct, warnings = by_tags_alone(self._mission, priors, shots, dem)
        plane = level_plane(direct.cameras, direct.ground_height)
        grid = plane.grid(priors.origin, priors.crs_wkt)
        plane = under_cameras(plane, grid, dem, direct.cameras.centres) if dem else plane
        position = MapPosition("gps", direct.error_m)
        placement.pieces.append(Poses({}, grid=grid, position=position, expected=plane.expected(direct)))
        placement.notes.append(f"The frames are placed by their tags alone, and may lie {direct.error_m:.0f} m off.")
        placement.warnings.extend(warnings)
