"""Putting a block on surveyed points, and saying how good its place on the map is.

The block is first moved onto the control points as a whole. Its GPS positions move with it, since they share a bias,
and their heights often have another datum. The control points then join the bundle adjustment as tracks whose places
are known. Check points take no part, and are intersected afterwards.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...data.map_position import ControlResult, MapPosition
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.bundle_adjustment import Prior, Priors, adjust_bundle, position_weights
from ...geometry.first_poses import robust_similarity
from ...geometry.tracks import Tracks, intersected
from ...io.formats.gcp_list import GcpList, SurveyedPoint
from ...io.products.missions import Mission
from ...io.raster.exif_values import Position
from ...io.raster.geodesy import WGS_84, crs_wkt, local_metres, reprojected
from .camera_priors import CameraPriors
from .gps_fit import wild_fix_notes
from .orientation import FIRST_STEPS, OrientedBlock, with_cameras

SURVEY_SIGMA_M = 0.02
MARK_SIGMA_PX = 1.0
FURTHEST_FROM_FLIGHT_M = 1000.0  # GPS errs by metres, so a point this far beyond the flight is in another CRS
LEAST_FOR_SCALE = 2  # control points; one alone only shifts the block
SCALE_LIMITS = (0.8, 1.25)  # against GPS
WRONG_PX = 5.0  # a control point whose marks miss by more, after the adjustment, is wrong
LEAST_TO_OUTVOTE = 4


@dataclass(frozen=True, eq=False)
class Control:
    """Surveyed points in the flight's world, with their marks in the shots' leads."""

    listed: GcpList
    places: np.ndarray  # a height that is not known is NaN
    marks: list[dict[int, np.ndarray]]  # for each point, by shot


def ground_control(listed: GcpList, mission: Mission, priors: CameraPriors) -> tuple[Control, CameraPriors]:
    """Relate the list to the mission. Without GPS, the priors that are returned take their CRS from it."""
    wrong_crs = f"Check the CRS on the first line of {listed.path}, and that x is the easting or the longitude."
    xy = np.array([(point.x, point.y) for point in listed.points])
    try:
        degrees = reprojected(xy, listed.crs_wkt, crs_wkt(WGS_84))
        if not (np.abs(degrees) <= [180, 90]).all():
            raise InputError("They lie off the globe")
        if not priors.crs_wkt:
            metres, wkt = local_metres([Position(latitude, longitude, None) for longitude, latitude in degrees])
            priors = replace(priors, origin=np.median(metres, axis=0).round(), crs_wkt=wkt)
        level = reprojected(xy, listed.crs_wkt, priors.crs_wkt) - priors.origin
    except InputError as error:
        raise InputError(f"The control points cannot be put on the map. {wrong_crs}") from error
    fixes = priors.positions.values[np.isfinite(priors.positions.sigmas[:, 0]), :2]
    apart_m = float(np.median(np.linalg.norm(level[:, None] - fixes, axis=2).min(1))) if len(fixes) else 0
    if not apart_m <= FURTHEST_FROM_FLIGHT_M:
        raise InputError(f"The control points lie {apart_m / 1000:,.1f} km from the frames' GPS positions. {wrong_crs}")
    marks = [_marks_in_leads(point, mission, listed) for point in listed.points]
    if not any(each for each, point in zip(marks, listed.points) if not point.is_check):
        image = next(iter(listed.points[0].marks))
        raise InputError(f"No control point of {listed.path} is marked in one of these frames. It names {image} first.")
    heights = np.array([point.height_m for point in listed.points], float)
    return Control(listed, np.column_stack([level, heights]), marks), priors


def _marks_in_leads(point: SurveyedPoint, mission: Mission, listed: GcpList) -> dict[int, np.ndarray]:
    wanted, marks = {image.casefold(): np.array(xy) for image, xy in point.marks.items()}, {}
    for number, shot in enumerate(mission.shots):
        for frame in (*shot.frames, shot.lead):
            xy = wanted.get(frame.path.name.casefold(), wanted.get(frame.path.stem.casefold()))
            if xy is not None and not frame.grid.box.grown(1).holds(xy):
                raise InputError(
                    f"{listed.path} marks {point.name} at {xy[0]:g}, {xy[1]:g}, outside {frame.path.name}, which is "
                    f"{frame.grid.width} x {frame.grid.height} pixels. Were the frames reduced after marking?"
                )
            if xy is not None and (from_lead := shot.from_lead(frame)):
                marks[number] = from_lead.smooth_inverse()(xy)
    return marks


def on_control(
    block: OrientedBlock, control: Control, priors: CameraPriors, feedback: Feedback
) -> tuple[OrientedBlock, tuple[ControlResult, ...]]:
    """Return the block adjusted to the control points that it shows, and the error at each surveyed point."""
    marks = _mark_tracks(control, block.shots)
    is_check = np.array([point.is_check for point in control.listed.points])
    is_used = (marks.lengths > 0) & ~is_check
    if is_used.sum() < (1 if block.is_in_metres else LEAST_FOR_SCALE):
        return block, ()
    while True:
        adjusted = _adjusted(_moved_onto(block, control, marks, is_used), control, marks, is_used, priors, feedback)
        found = intersected(adjusted.cameras, marks, adjusted.ground_height)
        surveyed = np.where(np.isnan(control.places), found, control.places)
        misses_px = np.hypot(*marks.residuals(adjusted.cameras, surveyed).T)
        worst_px = marks.sums(misses_px) / np.maximum(marks.lengths, 1) * is_used
        if worst_px.max() < WRONG_PX:
            break
        if is_used.sum() < LEAST_TO_OUTVOTE:
            raise InputError(
                f"The control points of {control.listed.path} miss their marks by up to {worst_px.max():.0f} px, even "
                "after the adjustment. Check their coordinates, their CRS, and that each is marked on the right thing."
            )
        is_used[worst_px.argmax()] = False
    results = []
    for index in np.flatnonzero(marks.lengths).tolist():
        east_m, north_m, up_m = (found - control.places)[index].tolist()
        if marks.lengths[index] == 1:  # its one ray is followed down to the surveyed height
            own = marks[marks.point == index]
            east_m, north_m = (intersected(adjusted.cameras, own, surveyed[index, 2]) - surveyed)[index, :2].tolist()
        role = "check" if is_check[index] else "control" if is_used[index] else "rejected"
        known_up_m = up_m if marks.lengths[index] > 1 and np.isfinite(up_m) else None
        name = control.listed.points[index].name
        results.append(ControlResult(name, role, int(marks.lengths[index]), east_m, north_m, known_up_m))
    return adjusted, tuple(results)


def _mark_tracks(control: Control, shots: Sequence[int]) -> Tracks:
    camera_of = {shot: camera for camera, shot in enumerate(shots)}
    rows = [(n, camera_of[s], *xy) for n, own in enumerate(control.marks) for s, xy in own.items() if s in camera_of]
    table = np.reshape(rows, (-1, 4))
    whitening = np.tile(np.eye(2) / MARK_SIGMA_PX, (len(rows), 1, 1))
    return Tracks(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:], whitening, len(control.marks))


def _moved_onto(block: OrientedBlock, control: Control, marks: Tracks, is_used: np.ndarray) -> OrientedBlock:
    """Shift, turn and scale the block, so that it lies on the control points as well as it can without bending."""
    found, wanted = intersected(block.cameras, marks, block.ground_height)[is_used], control.places[is_used]
    ours, theirs = found[:, :2] @ [1, 1j], wanted[:, :2] @ [1, 1j]
    factor, shift = robust_similarity(ours, theirs) if len(ours) >= LEAST_FOR_SCALE else (1 + 0j, (theirs - ours)[0])
    if block.is_in_metres and not SCALE_LIMITS[0] < abs(factor) < SCALE_LIMITS[1]:
        raise InputError(
            f"The control points of {control.listed.path} lie {abs(factor):.2g} times as far apart as the frames show "
            "them. Check their CRS and its unit, and that each is marked on the right thing."
        )
    scale, turn = abs(factor), Rotation.from_rotvec([0, 0, np.angle(factor)]).as_matrix()
    rises = (wanted[:, 2] - scale * found[:, 2])[np.isfinite(wanted[:, 2])]
    offset = np.array([shift.real, shift.imag, np.median(rises) if len(rises) else 0])
    return replace(
        block,
        cameras=block.cameras.moved(turn, scale, offset),
        positions=Prior(scale * block.positions.values @ turn.T + offset, scale * block.positions.sigmas),
        is_in_metres=True,
        ground_height=scale * block.ground_height + offset[2],
        points=scale * block.points @ turn.T + offset,
    )


def _adjusted(
    block: OrientedBlock, control: Control, marks: Tracks, is_used: np.ndarray, priors: CameraPriors, feedback: Feedback
) -> OrientedBlock:
    tracks, marks = block.fitted, marks[is_used[marks.point]]
    is_known = np.isfinite(control.places) & is_used[:, None]
    start = np.where(is_known, control.places, intersected(block.cameras, marks, block.ground_height))
    joined = Tracks(
        np.append(tracks.point, marks.point + tracks.count),
        np.append(tracks.camera, marks.camera),
        np.concatenate([tracks.xy, marks.xy]),
        np.concatenate([tracks.whitening, marks.whitening]),
        tracks.count + marks.count,
    )
    points = np.concatenate([block.points, start])
    sigmas = np.concatenate([Prior.unknown(tracks.count).sigmas, np.where(is_known, SURVEY_SIGMA_M, np.inf)])
    known = Priors(block.positions, priors.lenses, Prior(points, sigmas))
    return with_cameras(block, adjust_bundle(block.cameras, points, joined, known, FIRST_STEPS, feedback.check)[0])


def map_position(
    mission: Mission, block: OrientedBlock, priors: CameraPriors, points: tuple[ControlResult, ...]
) -> tuple[MapPosition, list[str]]:
    """Return what a block's place on the map rests on, and the same in sentences."""
    if not block.is_in_metres:
        has_gps = np.isfinite(priors.positions.sigmas[block.shots]).any()
        note = "The GPS positions are too close together or too scattered to georeference it."
        return MapPosition("none"), [note] if has_gps else []
    has_fix = np.isfinite(priors.positions.sigmas[block.shots, 0])
    is_wild = has_fix & (position_weights(block.positions, block.cameras) == 0)
    wild = tuple(mission.shots[shot].lead.path.name for shot in np.array(block.shots)[is_wild])
    notes = wild_fix_notes(wild)
    if not points:
        is_used = has_fix & ~is_wild
        misses = (block.cameras.centres - block.positions.values)[is_used, :2]
        scatter_m = float(np.sqrt((misses**2).sum(1).mean()))
        error_m = max(scatter_m, float(np.sqrt(2) * np.median(block.positions.sigmas[is_used, 0])))
        note = (
            f"Its place on the map rests on the GPS positions of {is_used.sum()} frames, which it fits to "
            f"{scatter_m:.2f} m. An error that they share cannot be seen, and may be about {error_m:.2g} m."
        )
        return MapPosition("gps", error_m, (), wild), [note, *notes]
    control, checks = ([point for point in points if point.role == role] for role in ("control", "check"))
    note = f"Its place on the map rests on {len(control)} control points, which it fits to {_rms_m(control):.2f} m. "
    note += (
        f"{len(checks)} check points lie {_rms_m(checks):.2f} m off."
        if checks
        else "No check point measures it: begin the names of some points with CHK."
    )
    notes += [
        f"The control point {point.name} lies {_rms_m([point]):.2f} m from where the others put it, and was ignored."
        for point in points
        if point.role == "rejected"
    ]
    return MapPosition("gcps", _rms_m(checks or control), points, wild), [note, *notes]


def _rms_m(points: Sequence[ControlResult]) -> float:
    return float(np.sqrt(np.mean([point.east_m**2 + point.north_m**2 for point in points])))
