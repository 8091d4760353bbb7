"""What a job found: a transform and a verdict for each band, with the evidence."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..geometry.boxes import Box
from ..geometry.dense_transforms import base_of, heights_of
from ..geometry.grid import Grid
from ..geometry.transforms import IDENTITY, Projective, Transform
from .error_map import ErrorMap
from .findings import doubt_in_words
from .tie_points import TiePoints
from .verdict import Banded, Judged, Verdict

if TYPE_CHECKING:  # it needs OpenCV, without which the plugin must still load
    from ..geometry.height_map import HeightMap


@dataclass(frozen=True, eq=False)
class BandResult(Judged):
    """One band of an output."""

    name: str
    wavelength_nm: float | None
    file: Path
    file_band: int
    grid: Grid
    verdict: Verdict
    model: str | None = None
    correction: Transform | None = None  # the misalignment: on the reference's grid, before `prior`
    prior: Transform | None = None  # from the reference's grid to the band's, by georeferencing or size alone
    tie_points: TiePoints | None = None
    time: datetime | None = None
    fingerprint: str = ""  # of its file's pixels
    error_map: ErrorMap | None = None  # on the reference's grid; None if the band was not verified

    @property
    def doubt(self) -> str:
        """In words, any doubt about the match itself, which no editing of its tie points can lift."""
        return doubt_in_words(self.findings)

    @property
    def transform(self) -> Transform | None:
        """From the reference band's pixels to this band's. None if it failed."""
        return self.correction.then(self.prior) if self.correction and self.prior else None

    @property
    def shift_px(self) -> tuple[float, float] | None:
        """The misalignment at the band's centre, in the reference's pixels: rightward and downward."""
        if self.correction is None or self.prior is None:
            return None
        centre = self.prior.smooth_inverse()(self.grid.box.centre)
        dx, dy = (base_of(self.correction)(centre) - centre).tolist()
        return dx, dy


@dataclass(frozen=True)
class Solution:
    grid: Grid  # the reference band's
    bands: tuple[BandResult, ...]

    @property
    def heights(self) -> HeightMap | None:
        """The height map that the bands share, if any of them follows parallax."""
        return next(filter(None, (heights_of(band.correction) for band in self.bands)), None)


@dataclass(frozen=True)
class Skipped:
    """A file in an input folder that was not used."""

    file: Path
    reason: str
    needs_a_look: bool = False


@dataclass(frozen=True, eq=False)
class Georeference:
    """What a georeference adds to a stack. The solution's grid is then the one that it was matched on."""

    lead: int  # the place of the band that has the tie points
    reference: BandResult | None  # the band that it was matched to
    raw_solution: Path | None  # of the job whose frames it is rendered from
    grid: Grid = field(default_factory=lambda: Grid(1, 1))  # the output's
    from_output: Transform = IDENTITY
    pixel_m: float | None = None  # of the solution's grid
    points: Path | None = None
    moved_m: float | None = None  # the image's middle, from where its own georeference put it
    raw_verdicts: tuple[Verdict, ...] = ()  # of each band, in the job whose frames it is rendered from

    def in_metres(self, px: float | None) -> float | None:
        return px * self.pixel_m if px is not None and self.pixel_m else None


@dataclass(frozen=True)
class StackResult(Banded):
    """What `align`, `apply` and `georeference` return."""

    output: Path
    report: Path | None
    tiepoints: Path | None
    solution: Solution
    window: Box  # the part of the reference's grid that the output covers
    skipped: tuple[Skipped, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    lens: Transform | None = None  # the reference's, if the output is free of it
    anchorage: Georeference | None = None
    html: Path | None = None
    run: str = ""  # a mark that its tie points bear too
    fingerprint: str = ""  # of the output, if there is a report
    error_map: Path | None = None  # the GeoTIFF that combines the bands' error maps
    height_map: Path | None = None  # the GeoTIFF beside the report, if the solution follows parallax
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # about calibrated values that cannot be true

    @property
    def from_output(self) -> Transform:
        """From the pixels of `grid` to the reference's."""
        return Projective.scaling(1, (self.window.left, self.window.top)).then(self.lens or IDENTITY)

    @property
    def grid(self) -> Grid:
        """That of the tie points, which is the output's unless it was georeferenced."""
        return self.solution.grid.window(self.window)

    @property
    def bands(self) -> tuple[BandResult, ...]:
        return self.solution.bands

    @property
    def needs_a_look(self) -> bool:
        return self.status.needs_a_look or bool(self.warnings) or any(entry.needs_a_look for entry in self.skipped)
