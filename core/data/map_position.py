"""What the place of a camera mosaic on the map rests on, and how good it is."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ControlResult:
    """One surveyed point. Its errors are where the frames put it, less where it was surveyed."""

    name: str
    role: str  # "control", "check", or "rejected" for a control point that the others contradict
    frames: int  # that it is marked in
    east_m: float
    north_m: float
    up_m: float | None  # None without a surveyed height, or if only one frame shows it


@dataclass(frozen=True)
class MapPosition:
    basis: str  # "gcps", "gps" or "none"
    # The level RMS error at the check points, or else at the control points. For GPS, the accuracy of one position.
    error_m: float | None = None
    points: tuple[ControlResult, ...] = ()
    ignored_fixes: tuple[str, ...] = ()  # the frames whose GPS position was wild
