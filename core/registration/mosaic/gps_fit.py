"""A rough georeference for a mosaic whose frames have none: from their GPS tags, or the published dummy grid.

Each frame's centre p on the plane and its GPS position g are written as complex numbers. The similarity
g - mean g = f (p - mean p) then has the least-squares solution f = Σ conj(p) g / Σ |p|², over the centred values.
|f| is the ground pixel, and its argument the heading. This assumes that the camera looks straight down.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...geometry.first_poses import robust_similarity
from ...geometry.grid import Grid
from ...geometry.transforms import Projective
from ...io.products.missions import Mission
from ...io.raster.geodesy import crs_wkt, local_metres
from .plane_solver import Poses

DUMMY_UTM, DUMMY_ZONE = (1000.0, 1.0, 0.0, 1000.0, 0.0, -1.0), 32651  # as published
LEAST_TRACK_M = 4.0  # the RMS distance of the shots from their middle; GPS scatters by a metre or two
LARGEST_MISFIT = 0.35  # of that distance
LEAST_TO_OUTVOTE = 4
WILD_MEDIANS, LEAST_WILD_M = 10, 15.0  # a fix that misses by more than both is ignored


def dummy_grid() -> Grid:
    return Grid(1, 1, DUMMY_UTM, crs_wkt(DUMMY_ZONE))


def by_gps(mission: Mission, groups: Sequence[Poses]) -> tuple[list[Poses], list[str]]:
    """Return each component rotated north up and with a map grid, and a note on how well the positions fit."""
    positions = {n: shot.lead.info.position for n, shot in enumerate(mission.shots) if shot.lead.info.position}
    if not groups or not all(positions.keys() & poses.transforms.keys() for poses in groups):
        return list(groups), []
    metres, wkt = local_metres(list(positions.values()))
    on_map = dict(zip(positions, metres @ [1, 1j]))
    placed, wild, factor, worst_m = [], [], 0j, 0.0
    for poses in groups:
        shots = [shot for shot in poses.transforms if shot in on_map]
        centres = [poses.transforms[shot].inverse()(mission.shots[shot].lead.grid.box.centre) for shot in shots]
        ours, theirs = np.array(centres) @ [1, -1j], np.array([on_map[shot] for shot in shots])
        is_sound = _is_sound(ours, theirs)
        wild += [mission.shots[shot].lead.path.name for shot, sound in zip(shots, is_sound) if not sound]
        ours, theirs = ours[is_sound], theirs[is_sound]
        a, b = ours - ours.mean(), theirs - theirs.mean()
        own = np.vdot(a, b) / max(np.vdot(a, a).real, 1e-9)
        if b.std() > LEAST_TRACK_M and (b - own * a).std() < LARGEST_MISFIT * b.std():
            factor = own
        elif not factor:  # a later piece with too short a track borrows the scale and heading of the one before
            return list(groups), ["The GPS positions are too close together or too scattered to georeference it."]
        worst_m = max(worst_m, float((b - factor * a).std()))
        size, rotation = float(abs(factor)), factor / abs(factor)
        back = Projective.affine(
            np.array([[rotation.real, -rotation.imag], [rotation.imag, rotation.real]]), np.zeros(2)
        )
        origin = theirs.mean() - factor * ours.mean()
        grid = Grid(1, 1, (origin.real - size / 2, size, 0.0, origin.imag + size / 2, 0.0, -size), wkt)
        placed.append(replace(poses, transforms={n: back.then(t) for n, t in poses.transforms.items()}, grid=grid))
    note = f"The georeference is rough: it comes from the frames' GPS tags, which it fits to {worst_m:.1f} m."
    return placed, [note, *wild_fix_notes(wild)]


def wild_fix_notes(names: Sequence[str]) -> list[str]:
    return [f"The GPS position of {', '.join(names)} lies far from the block's, and was ignored."] if names else []


def _is_sound(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Mark the fixes that a robust similarity explains about as well as the others."""
    if len(ours) < LEAST_TO_OUTVOTE:
        return np.ones(len(ours), bool)
    factor, offset = robust_similarity(ours, theirs)
    misses_m = np.abs(factor * ours + offset - theirs)
    return np.asarray(misses_m < max(WILD_MEDIANS * np.median(misses_m), LEAST_WILD_M))
