"""Direct georeferencing: a frame's camera from its GPS position and its attitude, with nothing matched.

Beside a block of matched frames, the nearest of those in time say how far the tags are off, and give the lens and the
ground's height. Without one, the flying height comes from the first of these that is there: the tags, a DEM, the
capture of a panel on the ground, and the spacing of the frames.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.block_adjustment import groups_within
from ...geometry.camera_block import CameraBlock
from ...geometry.grid import Grid
from ...io.products.camera_priors import CameraPriors
from ...io.products.missions import Mission
from ...io.raster.elevation import Elevation
from ...io.raster.frames import open_frames
from ...radiometry.panels import PANEL_CAPTURE
from .layout import APART_FRAMES
from .orientation import OrientedBlock

NEIGHBOURS = 3  # in time; GPS drifts, and a multirotor may keep its heading while the strips turn
TILT_ERROR = 0.1  # in radians, of a camera without a gimbal
TURN_ERROR = 0.7  # in flying heights: by this much a usual frame's pixels are moved if it faces the other way
USUAL_OVERLAP = 0.75  # along the strip, as the makers of survey cameras advise
LEAST_HEIGHT = 0.1  # of the usual flying height; a lower frame was taken on the ground
NO_YAW = (
    "Nothing gives the camera's heading, so the top of each frame was assumed to face forward in flight. If the camera "
    "was turned or kept its heading, they lie wrong. Give a manifest with yaw."
)


@dataclass(frozen=True, eq=False)
class DirectCameras:
    shots: list[int]
    cameras: CameraBlock
    ground_height: float
    error_m: float
    reason: str  # for the verdict of each frame


def beside_block(priors: CameraPriors, shots: Sequence[int], block: OrientedBlock) -> DirectCameras:
    """Return cameras for some shots, all of which have a fix, in the world of a block that lies on the map."""
    known, numbers, headings = np.array(block.shots), np.array(shots, int), priors.headings
    sound = np.flatnonzero(priors.has_fix[known])
    nearest = sound[np.argsort(np.abs(numbers[:, None] - known[sound]), axis=1, kind="stable")[:, :NEIGHBOURS]]
    offsets = np.median((block.cameras.centres - priors.positions.values[known])[nearest], axis=1)
    turns = np.exp(1j * np.angle((block.cameras.headings / headings[known])[nearest].sum(1)))
    cameras = replace(priors.cameras[numbers], lenses=block.cameras.lenses).turned(headings[numbers] * turns)
    cameras = replace(cameras, centres=priors.positions.values[numbers] + offsets)
    return _in_the_air(priors, numbers, cameras, block.ground_height, TILT_ERROR)


def by_tags_alone(
    mission: Mission, priors: CameraPriors, shots: Sequence[int], dem: Path | None
) -> tuple[DirectCameras, list[str]]:
    """Return cameras for some shots, all of which have a fix, and a warning for each thing that had to be guessed."""
    numbers, warnings = _together(priors, shots), [] if np.isfinite(priors.yaws).any() else [NO_YAW]
    centres, tagged = priors.positions.values[numbers], priors.flying_heights_m[numbers]
    has_altitudes = np.isfinite(priors.positions.sigmas[numbers, 2]).all()
    ground = _ground_altitude(mission, priors, centres, dem) if has_altitudes else None
    if (tagged > 0).any():
        heights = np.where(np.isnan(tagged), np.nanmedian(tagged), tagged)
    elif ground is not None and np.median(centres[:, 2]) > ground:
        heights = centres[:, 2] - ground
    else:
        bases = np.hypot(*np.diff(centres[:, :2], axis=0).T)
        views = priors.cameras[numbers].sizes[:, 1] / priors.cameras[numbers].focal_lengths_px
        if not len(bases) or np.median(bases) < np.median(priors.positions.sigmas[numbers, 0]):
            raise InputError(
                "The frames cannot be placed by GPS, because nothing gives their height above the ground. Give it in "
                "a manifest's column flying_height_m, or give a DEM."
            )
        heights = np.full(len(numbers), np.median(bases) / (1 - USUAL_OVERLAP) / np.median(views))
        warnings.append(
            f"Nothing gives the flying height, so {heights[0]:.0f} m was assumed, at which the frames overlap by "
            f"{USUAL_OVERLAP:.0%}. Their size on the map is a guess. Give a DEM, or a manifest with flying_height_m."
        )
    ground = float(np.median(centres[:, 2] - heights))
    cameras = priors.cameras[numbers].turned(priors.headings[numbers])
    cameras = replace(cameras, centres=np.column_stack([centres[:, :2], ground + heights]))
    return _in_the_air(priors, numbers, cameras, ground, TURN_ERROR if NO_YAW in warnings else TILT_ERROR), warnings


def _together(priors: CameraPriors, shots: Sequence[int]) -> np.ndarray:
    """Return the shots of the largest cluster of fixes, without those whose fix lies many steps from every other."""
    fixes = priors.positions.values[shots, :2]
    reach_m = max(APART_FRAMES * float(np.median(np.hypot(*np.diff(fixes, axis=0, append=fixes[:1]).T))), 1)
    lone = {group[0] for group in groups_within(fixes, reach_m) if len(group) == 1 < len(shots)}
    return np.array([shots[index] for index in groups_within(fixes, APART_FRAMES * reach_m)[0] if index not in lone])


def _in_the_air(
    priors: CameraPriors, shots: np.ndarray, cameras: CameraBlock, ground_height: float, ray_error: float
) -> DirectCameras:
    """Keep the cameras that are off the ground. `ray_error` is what their attitude may cost, in flying heights."""
    flying_height = float(np.percentile(cameras.centres[:, 2], 75) - ground_height)
    is_flying = cameras.centres[:, 2] - ground_height > LEAST_HEIGHT * flying_height
    gps_m = np.sqrt(2) * np.median(priors.positions.sigmas[priors.has_fix, 0])
    error_m = float(np.hypot(gps_m, ray_error * flying_height))
    heading = "its attitude" if np.isfinite([priors.yaws, priors.airframe_yaws]).any() else "the direction of flight"
    reason = f"Nothing was matched in it. Its GPS position and {heading} place it, to about {error_m:.0f} m."
    return DirectCameras(shots[is_flying].tolist(), cameras[is_flying], ground_height, error_m, reason)


def _ground_altitude(mission: Mission, priors: CameraPriors, centres: np.ndarray, dem: Path | None) -> float | None:
    """Return the ground's altitude under the flight by a DEM, or else the lowest at which a panel was photographed."""
    if dem:
        east, north = (priors.origin + np.median(centres[:, :2], axis=0)).tolist()
        grid = Grid(1, 1, (east, 1.0, 0.0, north, 0.0, -1.0), priors.crs_wkt)
        if np.isfinite(height := float(Elevation(dem, grid).heights(grid.box)[0, 0])):
            return height
    altitudes = []
    for entry in (entry for entry in mission.skipped if entry.reason == PANEL_CAPTURE):
        with suppress(InputError):  # before a refit, it may have been moved
            position = open_frames(entry.file)[0].info.position
            altitudes += [position.altitude_m] if position and position.altitude_m is not None else []
    return min(altitudes, default=None)
