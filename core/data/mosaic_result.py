"""What a mosaic found: a place and a verdict for each frame, with the evidence."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..geometry.grid import Grid
from ..geometry.transforms import Transform
from .error_map import ErrorMap
from .findings import Finding, doubt_in_words, doubts
from .map_position import MapPosition
from .solution import Skipped
from .tie_points import PointState, TiePoints
from .verdict import Banded, Judged, Verdict


@dataclass(frozen=True, eq=False)
class ImagePair:
    """The tie points of two shots, which are counted from 0. `xy` is in the first and `source_xy` in the second."""

    first: int
    second: int
    points: TiePoints
    findings: tuple[Finding, ...] = ()  # about their match
    dissent: float = 0.0  # the outlier fraction: the share of clear matches that follow no smooth transform

    @property
    def is_doubtful(self) -> bool:
        return bool(doubts(self.findings))

    @property
    def has_check_points(self) -> bool:
        return bool((self.points.state == PointState.CHECK).any())

    @property
    def doubt(self) -> str:
        """In words, the first doubt about their match."""
        return doubt_in_words(self.findings)

    @property
    def ends(self) -> tuple[int, int]:
        return self.first, self.second


@dataclass(frozen=True)
class FileBand:
    """One band of a frame's file."""

    file_band: int
    name: str  # of the mosaic's band
    wavelength_nm: float | None
    gain: float | None = None  # that it was divided by
    fingerprint: str = ""


@dataclass(frozen=True, eq=False)
class FrameResult(Judged):
    """One file of a mission."""

    file: Path
    verdict: Verdict
    sources: tuple[FileBand, ...] = ()
    time: datetime | None = None
    grid: Grid | None = None
    shot: int | None = None
    piece: int | None = None  # counted from 0
    transform: Transform | None = None  # from its piece's pixels to its own
    lead_band: int | None = None  # the band that its shot was matched on, if that is in this file
    lens: tuple[Transform | None, Verdict] | None = None  # from the lead's pixels, for another lens of a capture
    error_map: ErrorMap | None = None  # on its own pixels, against the frames that overlap it

    @property
    def outline(self) -> np.ndarray | None:
        """On its piece's pixels."""
        return self.transform.smooth_inverse()(self.grid.box.outline(8)) if self.transform and self.grid else None


@dataclass(frozen=True)
class MosaicBand(Judged):
    name: str
    wavelength_nm: float | None
    verdict: Verdict
    frames: int  # that it took pixels from
    black_level: float | None = None
    corner_brightness: float | None = None  # against the centre of a frame
    unit: str = ""  # empty for counts
    # How far overlapping frames differ after balancing: in per cent for light, and else in the band's unit.
    disagreement_percent: float | None = None
    disagreement: float | None = None


@dataclass(frozen=True)
class SavedHeights:
    """The file beside a report that holds a piece's surface."""

    file: Path
    step_px: int
    mark: str


@dataclass(frozen=True)
class ConnectedComponent:
    output: Path
    grid: Grid
    bands: tuple[MosaicBand, ...]
    singles: tuple[Path, ...] = ()
    lens: tuple[float, float] | None = None
    fingerprint: str = ""  # if there is a report
    error_map: Path | None = None  # the GeoTIFF that combines its frames' error maps
    # Only a camera mosaic has the rest.
    position: MapPosition | None = None
    surface: Path | None = None  # the elevation model that the user asked for
    heights: SavedHeights | None = None
    overlap: Path | None = None  # the GeoTIFF that counts the frames at each place


@dataclass(frozen=True, eq=False)
class Seamlines:
    """Which shot supplies each cell of a lattice, in some bands of one piece."""

    piece: int  # counted from 0
    bands: tuple[str, ...]
    grid: Grid
    shots: np.ndarray  # counted from 0, or -1 where there is none


@dataclass(frozen=True, eq=False)
class MosaicResult(Banded):
    """What `mosaic` returns. The first piece is the largest."""

    pieces: tuple[ConnectedComponent, ...]
    frames: tuple[FrameResult, ...]
    links: tuple[ImagePair, ...]
    skipped: tuple[Skipped, ...] = ()
    notes: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    report: Path | None = None
    tiepoints: Path | None = None
    pairs: Path | None = None
    html: Path | None = None
    run: str = ""  # a mark that its tie points bear too
    seamlines: tuple[Seamlines, ...] = ()  # as they were rendered; a report does not keep them
    warnings: tuple[str, ...] = ()  # about calibrated values that cannot be true, and surveyed points

    @property
    def has_cameras(self) -> bool:
        return self.pieces[0].position is not None

    @property
    def surface(self) -> Path | None:
        return self.pieces[0].surface

    @property
    def output(self) -> Path:
        return self.pieces[0].output

    @property
    def error_map(self) -> Path | None:
        return self.pieces[0].error_map

    @property
    def grid(self) -> Grid:
        return self.pieces[0].grid

    @property
    def bands(self) -> tuple[MosaicBand, ...]:
        return self.pieces[0].bands

    @cached_property
    def leads(self) -> dict[int, FrameResult]:
        """The frame that each shot was matched on."""
        return {frame.shot: frame for frame in self.frames if frame.shot is not None and frame.lead_band}

    def is_left_out(self, frame: FrameResult) -> bool:
        """Return whether it is the user who has left a frame out."""
        return frame.shot is not None and frame.shot + 1 in self.settings.get("left_out", ())

    @property
    def needs_a_look(self) -> bool:
        is_in_doubt = len(self.pieces) > 1 or self.status.needs_a_look or bool(self.warnings)
        return is_in_doubt or any(f.status.needs_a_look for f in self.frames)
