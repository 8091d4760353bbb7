"""Putting a block on surveyed points, each weighed by its accuracy.

The block is first moved onto the control points as a whole. Its GPS positions are shifted with it, since they share a
bias, and their heights often have another datum. The control points then join the bundle adjustment as tracks whose
places are known. Check points take no part, and are intersected afterwards.

A point that states no accuracy gets the one that the points show together, level and in height: the robust scatter of
their misses, estimated anew after each adjustment. So points from a handheld receiver place the block without
bending it, and a point is rejected only if it misses by far more than the others.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.findings import Finding
from ...data.map_position import ControlResult, MapPosition
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.bundle_adjustment import Prior, Priors, adjust_bundle
from ...geometry.first_poses import robust_similarity
from ...geometry.robust_weights import MAD_TO_SIGMA, robust_variance
from ...geometry.tracks import Tracks, intersected, with_outliers_found
from ...io.formats.gcp_list import GcpList, marks_in_leads
from ...io.products.camera_priors import CameraPriors
from ...io.products.missions import Mission
from ...io.raster.exif_values import Position
from ...io.raster.geodesy import WGS_84, crs_wkt, local_metres, reprojected
from ...io.raster.heights import FOOT_M
from ...quality.control_checks import LEAST_TO_OUTVOTE, check_control, control_notes, control_warnings, level_rms_m
from .orientation import FIRST_STEPS, OrientedBlock, with_cameras

SURVEY_SIGMA_M = 0.02  # no point is taken to be better, unless it says so
MARK_SIGMA_PX = 1.0
MARK_LENIENCY = 3.0  # a mark is wrong if it misses by this many times as much as a wrong tie point
FURTHEST_FROM_FLIGHT_M = 1000.0  # GPS errs by metres, so a point this far beyond the flight is in another CRS
LEAST_FOR_SCALE = 2  # control points; one alone only shifts the block
SCALE_LIMITS = (0.8, 1.25)  # against GPS
WRONG_SIGMAS, LEAST_WRONG_PX = 5.0, 10.0  # a control point that misses by more than both is wrong
LARGEST_DATUM_SHIFT_M = 60.0  # the geoid lies further from the ellipsoid only in a few places
ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Control:
    """Surveyed points in the flight's world, with their marks in the shots' leads."""

    listed: GcpList
    places: np.ndarray  # a height that is not known is NaN
    marks: list[dict[int, np.ndarray]]  # for each point, by shot
    unknown_images: list[str]  # that have marks, but are none of the frames

    def unused_points(self, shown: Sequence[ControlResult]) -> list[str]:
        """Return a warning that names the points which no piece shows. Raises InputError if that is all of them."""
        if not shown:
            raise InputError(
                f"Too few control points of {self.listed.path} are marked in frames that could be placed. Without "
                "GPS, two are needed, and three or more are better."
            )
        names = ", ".join(p.name for p in self.listed.points if p.name not in {each.name for each in shown})
        unused = f"These surveyed points have no mark in a frame that was matched, and were not used: {names}."
        return [unused] if names else []

    def unused_marks(self, mission: Mission, matched: Collection[int]) -> list[str]:
        unmatched = dict.fromkeys(mission.names[shot] for own in self.marks for shot in own if shot not in matched)
        kinds = (("are none of the frames", self.unknown_images), ("could not be matched", unmatched))
        sentence = "The marks in these images were not used, since they {}: {}."
        return [sentence.format(why, ", ".join(names)) for why, names in kinds if names]


@dataclass(frozen=True, eq=False)
class ControlledBlock:
    block: OrientedBlock
    position: MapPosition
    doubts: tuple[Finding, ...]
    notes: list[str]
    warnings: list[str]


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
    fixes = priors.positions.values[priors.has_fix, :2]
    apart_m = float(np.median(np.linalg.norm(level[:, None] - fixes, axis=2).min(1))) if len(fixes) else 0
    if not apart_m <= FURTHEST_FROM_FLIGHT_M:
        raise InputError(f"The control points lie {apart_m / 1000:,.1f} km from the frames' GPS positions. {wrong_crs}")
    heights = np.array([point.height_m for point in listed.points], float)
    return Control(listed, np.column_stack([level, heights]), *marks_in_leads(listed, mission)), priors


def on_control(
    block: OrientedBlock, control: Control, by_gps: MapPosition, priors: CameraPriors, feedback: Feedback
) -> ControlledBlock | None:
    """Return the block adjusted to the control points that it shows, or None if too few can place or check it."""
    points, every = control.listed.points, _mark_tracks(control, block.shots)
    if not len(every):
        return None
    is_sound = with_outliers_found(block.cameras, every, block.ground_height, MARK_LENIENCY)[1]
    marks, is_check = every[is_sound], np.array([point.is_check for point in points])
    is_used = is_offered = (marks.lengths > 0) & ~is_check
    if not len(marks) or is_offered.sum() < (0 if block.is_in_metres else LEAST_FOR_SCALE):
        return None
    stated = np.array([point.accuracy_m or (np.nan, np.nan) for point in points])
    shown, is_mirrored = np.full(2, (by_gps.error_m or 0) / np.sqrt(2)), False
    about_unit = _about_unit_of_heights(block, control, marks)
    if is_offered.any():
        block, is_mirrored = _moved_onto(block, control, marks, is_offered)
    for _ in range(ROUNDS if is_offered.any() else 0):
        misses = _found(block, control, marks) - control.places
        sizes = np.column_stack([np.hypot(*misses[:, :2].T), np.abs(misses[:, 2])])
        shown = _shown_accuracy(sizes[is_offered])
        limits = np.maximum(WRONG_SIGMAS * np.fmax(stated, shown), LEAST_WRONG_PX * block.pixel_size)
        is_used = is_offered & ~((sizes > limits).any(1) & (is_offered.sum() >= LEAST_TO_OUTVOTE))
        # A tilt of the whole block is for the points to correct, and is no error of theirs.
        has_height = is_used & np.isfinite(misses[:, 2])
        plane = np.column_stack([control.places[:, :2], np.ones(len(points))])[has_height]
        sizes[has_height, 1] = np.abs(misses[has_height, 2] - plane @ np.linalg.pinv(plane) @ misses[has_height, 2])
        sigmas = np.where(np.isnan(stated), np.minimum(shown, _shown_accuracy(sizes[is_offered])), stated)
        block = _adjusted(block, control, marks[is_used[marks.point]], sigmas[:, [0, 0, 1]], priors, feedback)

    is_lost = (marks.lengths == 0)[every.point]  # a point whose marks all contradict each other is given by all of them
    reported = every[is_sound | is_lost]
    misses, results = _found(block, control, reported) - control.places, []
    for index in np.flatnonzero(reported.lengths).tolist():
        (east_m, north_m, up_m), count = misses[index].tolist(), int(reported.lengths[index])
        role = "check" if is_check[index] else "control" if is_used[index] else "rejected"
        up = up_m if count > 1 and np.isfinite(up_m) else None
        results.append(ControlResult(points[index].name, role, count, east_m, north_m, up))
    checks, used = ([each for each in results if each.role == role] for role in ("check", "control"))
    # So few points fit any block, and their residuals do not measure it.
    measured = checks or (used if len(used) >= LEAST_TO_OUTVOTE else [])
    basis, error_m = "gcps" if used else by_gps.basis, level_rms_m(measured) if measured else None
    position = replace(by_gps, basis=basis, error_m=error_m, points=tuple(results))
    claimed = [points[index].accuracy_m or (0.0, 0.0) for index in np.flatnonzero(reported.lengths).tolist()]
    spread_m = float(np.sqrt(control.places[is_used, :2].var(0).sum())) if is_used.any() else 0.0
    doubts = check_control(results, shown, claimed, block.pixel_size, spread_m, is_mirrored=is_mirrored)
    wrong = every[~(is_sound | is_lost)]
    wrong_marks = [(points[n].name, priors.names[block.shots[camera]]) for n, camera in zip(wrong.point, wrong.camera)]
    notes, warnings = control_notes(results), control_warnings(results, wrong_marks)
    return ControlledBlock(block, position, doubts, [*notes, *_about_heights(control.listed)], [*warnings, *about_unit])


def _about_heights(listed: GcpList) -> list[str]:
    system = listed.heights
    if system.metres_per_unit == 1 and not system.datum:
        return []
    unit = system.unit_name if system.is_stated else f"{system.unit_name}, like x and y"
    return [
        f"The listed heights were read in {unit}. The result's are in metres above {system.datum or 'their datum'}."
    ]


def _about_unit_of_heights(block: OrientedBlock, control: Control, marks: Tracks) -> list[str]:
    """Return a warning if the frames' GPS puts the ground where the listed heights would in the other unit."""
    system, listed_m = control.listed.heights, control.places[:, 2]
    found_m = _found(block, control, marks, is_on_datum=False)[:, 2]
    is_known = np.isfinite(listed_m) & (marks.lengths > 0)
    if system.is_stated or not (
        is_known.any() and np.isfinite(block.positions.sigmas[:, 2]).any() and block.is_in_metres
    ):
        return []
    other, factor = ("feet", FOOT_M) if system.metres_per_unit == 1 else ("metres", 1 / system.metres_per_unit)
    miss_m, other_m = (abs(np.median((listed_m * each - found_m)[is_known])) for each in (1, factor))
    if miss_m < LARGEST_DATUM_SHIFT_M or other_m > miss_m / 4:
        return []
    return [
        f"The heights of {control.listed.path.name} were read in {system.unit_name}, and lie {miss_m:.0f} m from the "
        f"ground that GPS gives. In {other} they would lie {other_m:.0f} m from it. State their unit by a vertical CRS "
        "on the first line, as in EPSG:2249+6360 for feet or EPSG:2249+5703 for metres."
    ]


def _mark_tracks(control: Control, shots: Sequence[int]) -> Tracks:
    camera_of = {shot: camera for camera, shot in enumerate(shots)}
    rows = [(n, camera_of[s], *xy) for n, own in enumerate(control.marks) for s, xy in own.items() if s in camera_of]
    table = np.reshape(rows, (-1, 4))
    whitening = np.tile(np.eye(2) / MARK_SIGMA_PX, (len(rows), 1, 1))
    return Tracks(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:], whitening, len(control.marks))


def _found(block: OrientedBlock, control: Control, marks: Tracks, *, is_on_datum: bool = True) -> np.ndarray:
    """Return where the frames put each point. A lone ray is followed down to the surveyed height, or the ground's."""
    found = intersected(block.cameras, marks, block.ground_height)
    for index in np.flatnonzero((marks.lengths == 1) & np.isfinite(control.places[:, 2]) & is_on_datum):
        found[index] = intersected(block.cameras, marks[marks.point == index], control.places[index, 2])[index]
    return np.where((marks.lengths[:, None] == 1) & [False, False, is_on_datum], np.nan, found)


def _shown_accuracy(sizes: np.ndarray) -> np.ndarray:
    """Return the standard deviations, level and in height, that some points' misses show. The datum absorbs three."""
    level, heights = sizes[:, 0], sizes[np.isfinite(sizes[:, 1]), 1]
    sigmas = np.sqrt(robust_variance(level**2)), MAD_TO_SIGMA * np.median(heights) if len(heights) else 0
    counts = np.array([len(level), len(heights)])
    return np.asarray(np.maximum(sigmas * np.sqrt(counts / np.maximum(counts - 3, 1)), SURVEY_SIGMA_M))


def _moved_onto(
    block: OrientedBlock, control: Control, marks: Tracks, is_used: np.ndarray
) -> tuple[OrientedBlock, bool]:
    """Shift, turn and scale the block onto the control points. Also say whether their mirror image fits far better."""
    found, wanted = _found(block, control, marks, is_on_datum=False)[is_used], control.places[is_used]
    ours, theirs = found[:, :2] @ [1, 1j], wanted[:, :2] @ [1, 1j]
    factor, shift = robust_similarity(ours, theirs) if len(ours) >= LEAST_FOR_SCALE else (1 + 0j, (theirs - ours)[0])
    mirror, mirror_shift = robust_similarity(ours.conj(), theirs)
    misses_m = [np.abs(each - theirs).mean() for each in (factor * ours + shift, mirror * ours.conj() + mirror_shift)]
    least_m = LEAST_WRONG_PX * block.pixel_size * abs(mirror)
    is_mirrored = len(ours) > 2 and bool(misses_m[0] > 3 * misses_m[1] + least_m)
    factor = factor * abs(mirror / factor) if is_mirrored else factor
    if block.has_firm_gps and not SCALE_LIMITS[0] < abs(factor) < SCALE_LIMITS[1]:
        raise InputError(
            f"The control points of {control.listed.path} lie {abs(factor):.2g} times as far apart as the frames show "
            "them. Check their CRS and its unit, and that each is marked on the right thing."
        )
    rises = (wanted[:, 2] - abs(factor) * found[:, 2])[np.isfinite(wanted[:, 2])]
    rise = np.median(rises) if len(rises) else (1 - abs(factor)) * block.ground_height * block.is_in_metres
    moved = block.moved(factor, complex(shift), float(rise))
    if block.has_firm_gps:
        offset = np.median(moved.positions.values - block.positions.values, axis=0)
        moved = replace(moved, positions=Prior(block.positions.values + offset, block.positions.sigmas))
    return moved, is_mirrored


def _adjusted(
    block: OrientedBlock, control: Control, marks: Tracks, sigmas: np.ndarray, priors: CameraPriors, feedback: Feedback
) -> OrientedBlock:
    tracks, is_known = block.fitted, np.isfinite(control.places) & (marks.lengths > 0)[:, None]
    found = intersected(block.cameras, marks, block.ground_height)
    places = np.concatenate([block.points, np.where(is_known, control.places, found)])
    sigmas = np.concatenate([Prior.unknown(tracks.count).sigmas, np.where(is_known, sigmas, np.inf)])
    known = Priors(block.positions, priors.lenses, Prior(places, sigmas), block.skew_sigma)
    start = np.concatenate([block.points, found])
    return with_cameras(
        block, adjust_bundle(block.cameras, start, tracks.joined(marks), known, FIRST_STEPS, feedback.check)[0]
    )
