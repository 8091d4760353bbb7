"""What the stages of a mosaic hand to each other: the solver's placement, and the layout with its verdicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...data.error_map import ErrorMap
from ...data.findings import Finding
from ...data.map_position import MapPosition
from ...data.mosaic_result import ImagePair
from ...data.tie_points import PointState
from ...data.verdict import Verdict
from ...geometry.grid import Grid
from ...geometry.surface_fitting import SurfacePoints
from ...geometry.transforms import Transform

APART_FRAMES = 20  # frames that lie this many diagonals from all others on the map go into a piece of their own


@dataclass(frozen=True)
class MosaicSettings:
    """The job's options of these names."""

    tolerance: float | None = None
    grid: str = "auto"
    gcps: Path | None = None
    dem: Path | None = None


@dataclass(frozen=True, eq=False)
class Poses:
    """The shots of one piece of a mosaic."""

    transforms: dict[int, Transform]  # from the piece's plane to each shot's lead
    standard_errors_px: dict[int, float] = field(default_factory=dict)
    lens: tuple[float, float] | None = None
    has_relief: bool = False
    grid: Grid | None = None  # where the plane lies on the map
    position: MapPosition | None = None  # what that rests on, in a camera mosaic
    doubts: tuple[Finding, ...] = ()  # about that place
    dem: Path | None = None  # the user's surface, if it replaced the fitted one
    # Where some shots that match nothing should lie, each with a sentence on what says so.
    expected: dict[int, tuple[Transform, str]] = field(default_factory=dict)
    tie_points: SurfacePoints | None = None  # in a camera mosaic

    def own(self, pairs: Sequence[ImagePair]) -> list[ImagePair]:
        """Return those of the pairs that lie in this piece, and have points to fit or to check with."""
        inside = [pair for pair in pairs if {*pair.ends} <= self.transforms.keys()]
        return [pair for pair in inside if (pair.points.fitted | (pair.points.state == PointState.CHECK)).any()]


@dataclass(frozen=True, eq=False)
class Placement:
    """What a solver has found."""

    pieces: list[Poses]  # the largest first
    pairs: list[ImagePair]  # with their residuals on the plane
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def has_cameras(self) -> bool:
        return any(poses.position for poses in self.pieces)


@dataclass(frozen=True, eq=False)
class Layout:
    """A placement that has been judged. Its pieces also hold the shots that were placed without a match."""

    placement: Placement
    verdicts: dict[int, Verdict]
    error_maps: dict[int, ErrorMap]  # of each matched shot, on its lead's pixels
    tolerance_px: float  # between frames
    band_tolerance_px: float
