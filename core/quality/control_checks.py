"""What surveyed points say about a mosaic's place on the map: the doubts that they raise, and their errors in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.findings import Code, Finding
from ..data.map_position import ControlResult

LEAST_TO_OUTVOTE = 4  # control points; among fewer, none can be told to be the wrong one
MOST_REJECTED = 0.3  # of the control points; with more, those that are left may agree by chance
LARGEST_MISFIT = 0.15  # of the control points' spread; points that miss by more do not give the map's scale
EXPECTED_SIGMAS = 3.0  # check points may lie this many times as far off as the points' accuracy explains
# The limits of that allowance for points that state no accuracy, in the map's pixels. Heights are given twice as much.
LEAST_ALLOWED_PX, MOST_ALLOWED_PX = 5.0, 20.0


def check_control(
    points: Sequence[ControlResult],
    shown_m: np.ndarray,
    stated_m: Sequence[tuple[float, float]],
    pixel_m: float,
    spread_m: float,
    *,
    is_mirrored: bool = False,
) -> tuple[Finding, ...]:
    """Return the doubts about a mosaic's place.

    `shown_m` has the standard deviations, level and in height, that the control points show. `stated_m` has those that
    each point states, or zeros. `spread_m` is the RMS distance of the control points from their middle.
    """
    control, checks, rejected = ([p for p in points if p.role == role] for role in ("control", "check", "rejected"))
    roles, axes = np.array([point.role for point in points]), np.array([np.sqrt(2), 1])  # a level error has two axes
    explained_m, pixels_m = EXPECTED_SIGMAS * axes * np.reshape(stated_m, (-1, 2)), pixel_m * np.array([1, 2])
    findings = [Finding(Code.MIRRORED_CONTROL)] if is_mirrored else []
    if (share := len(rejected) / max(len(rejected) + len(control), 1)) > MOST_REJECTED:
        findings.append(Finding(Code.REJECTED_CONTROL, share, MOST_REJECTED, detail=_names(rejected)))
    if len(control) > 2:
        limit_m = LARGEST_MISFIT * spread_m
        if len(control) < LEAST_TO_OUTVOTE:
            limit_m = min(limit_m, max(2 * LEAST_ALLOWED_PX * pixel_m, explained_m[roles == "control", 0].max()))
        if level_rms_m(control) > limit_m:
            findings.append(Finding(Code.CONTROL_MISFIT, level_rms_m(control), float(limit_m)))
    allowed_m = np.clip(EXPECTED_SIGMAS * axes * shown_m, LEAST_ALLOWED_PX * pixels_m, MOST_ALLOWED_PX * pixels_m)
    of_map_m = np.median(explained_m[roles == "control"], axis=0) if control else EXPECTED_SIGMAS * axes * shown_m
    limits_m = np.maximum(allowed_m, np.hypot(of_map_m, explained_m[roles == "check"]))
    errors_m = np.array([(np.hypot(p.east_m, p.north_m), p.up_m) for p in checks], float).reshape(-1, 2)
    for own_m, limit_m, direction in zip(errors_m.T, limits_m.T, ("on the map", "in height")):
        error_m, excess = (_rms(each[np.isfinite(each)].tolist()) or 0.0 for each in (own_m, own_m / limit_m))
        if excess > 1:
            findings.append(Finding(Code.CHECK_POINTS_OFF, error_m, error_m / excess, detail=direction))
    return tuple(findings)


def control_notes(points: Sequence[ControlResult]) -> list[str]:
    """Say what the place rests on, with the RMS errors in east, north and height."""
    control, checks, rejected = ([p for p in points if p.role == role] for role in ("control", "check", "rejected"))
    sentences = []
    if control:
        of_all = f" of {len(control) + len(rejected)}" if rejected else ""
        opening = f"Its place on the map rests on {len(control)}{of_all} control points"
        # A few points fit any block, so their residuals would claim an accuracy that nothing has measured.
        is_telling = len(control) >= LEAST_TO_OUTVOTE and len(rejected) <= MOST_REJECTED * (
            len(control) + len(rejected)
        )
        sentences.append(f"{opening}, which it fits to {_errors(control)}." if is_telling else f"{opening}.")
    if checks:
        sentences.append(f"{len(checks)} check points lie {level_rms_m(checks):.2f} m off: {_errors(checks)}.")
    else:
        sentences.append("No check point measures it: begin the names of some points with CHK.")
    return [" ".join(sentences)]


def control_warnings(points: Sequence[ControlResult], wrong_marks: Sequence[tuple[str, str]]) -> list[str]:
    """Name the rejected points, and the marks that were left out. Each of those is a point's name and a frame's."""
    warnings = [
        f"The control point {point.name} was rejected. The frames put it {point.east_m:+.2f} m east and "
        f"{point.north_m:+.2f} m north of its coordinates"
        + ("." if point.up_m is None else f", and {point.up_m:+.2f} m up.")
        for point in points
        if point.role == "rejected"
    ]
    if wrong_marks:
        listing = ", ".join(f"{name} in {frame}" for name, frame in wrong_marks)
        warnings.append(f"These marks miss the other marks of their points, and were left out: {listing}.")
    return warnings


def level_rms_m(points: Sequence[ControlResult]) -> float:
    return float(np.sqrt(np.mean([point.east_m**2 + point.north_m**2 for point in points])))


def _errors(points: Sequence[ControlResult]) -> str:
    east, north, up = (_rms([getattr(point, axis) for point in points]) for axis in ("east_m", "north_m", "up_m"))
    return f"{east:.2f} m in east, {north:.2f} m in north" + ("" if up is None else f", {up:.2f} m in height")


def _rms(errors: Sequence[float | None]) -> float | None:
    known = [error for error in errors if error is not None]
    return float(np.sqrt(np.mean(np.square(known)))) if known else None


def _names(points: Sequence[ControlResult]) -> str:
    return ", ".join(point.name for point in points)
