"""What a job found: a transform and a verdict for each band, with the evidence."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import IDENTITY, Projective, Transform

MANUAL_VARIANCE = 0.3**2  # of a click, in pixels


class Status(str, Enum):
    """From best to worst."""

    REFERENCE = "reference"
    ALIGNED = "aligned"
    PREDICTED = "predicted"
    DOUBTFUL = "doubtful"
    FAILED = "failed"

    def __str__(self) -> str:
        return str(self.value)

    @property
    def vouched(self) -> bool:
        return self in (Status.REFERENCE, Status.ALIGNED)

    @property
    def needs_a_look(self) -> bool:
        return self in (Status.DOUBTFUL, Status.FAILED)


def worst(statuses: Iterable[Status]) -> Status:
    return max(statuses, key=list(Status).index)


@dataclass(frozen=True, eq=False)
class TiePoints:
    """One band's points, as arrays with a row for each."""

    xy: np.ndarray  # on the reference band
    source_xy: np.ndarray  # in the band's own file
    residual: np.ndarray  # where the point lies in the output, less where it should, in output pixels
    covariance: np.ndarray  # of source_xy
    score: np.ndarray
    state: np.ndarray  # "used", "check" or "rejected"; or by a user's hand "disabled" or "manual"
    reason: np.ndarray  # why a point was rejected, or "cloud" for one that was used with the cloud's drift

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, chosen: np.ndarray | slice) -> TiePoints:
        return TiePoints(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @classmethod
    def none(cls) -> TiePoints:
        pairs, texts = np.zeros((0, 2)), np.zeros(0, str)
        return cls(pairs, pairs, pairs, np.zeros((0, 2, 2)), np.zeros(0), texts, texts)

    @classmethod
    def manual(cls, xy: np.ndarray, source_xy: np.ndarray) -> TiePoints:
        count, covariance = len(xy), np.tile(MANUAL_VARIANCE * np.eye(2), (len(xy), 1, 1))
        return cls(xy, source_xy, 0 * xy, covariance, np.ones(count), np.full(count, "manual"), np.full(count, ""))

    @classmethod
    def joined(cls, parts: Sequence[TiePoints]) -> TiePoints:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @property
    def fitted(self) -> np.ndarray:
        return (self.state == "used") | (self.state == "manual")


@dataclass(frozen=True)
class Verdict:
    status: Status
    reason: str
    rmse_px: float | None = None  # of the check points, like ce90_px
    ce90_px: float | None = None
    points: int = 0
    check_points: int = 0
    coverage: float | None = None  # the share of the overlap that the points enclose
    closure_px: float | None = None  # by how much a loop through another band fails to close


class Judged:
    """Something that has a verdict."""

    verdict: Verdict

    @property
    def status(self) -> Status:
        return self.verdict.status

    @property
    def reason(self) -> str:
        return self.verdict.reason

    @property
    def rmse_px(self) -> float | None:
        return self.verdict.rmse_px


class Banded(ABC):
    """The result of a job that places bands."""

    @property
    @abstractmethod
    def bands(self) -> Sequence[Judged]: ...

    @property
    def status(self) -> Status:
        """The worst of the bands'."""
        return worst(band.status for band in self.bands)

    @property
    def rmse_px(self) -> float | None:
        """The worst of the bands that have check points."""
        return max((band.rmse_px for band in self.bands if band.rmse_px is not None), default=None)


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
    doubt: str = ""  # about the match itself, which no editing of its points can lift
    fingerprint: str = ""  # of its file's pixels

    @property
    def transform(self) -> Transform | None:
        """From the reference band's pixels to this band's. None if it failed."""
        return self.correction.then(self.prior) if self.correction and self.prior else None

    @property
    def shift_px(self) -> tuple[float, float] | None:
        """The misalignment at the reference's centre, in its pixels: rightward and downward."""
        if self.correction is None or self.prior is None:
            return None
        centre = self.prior.inverse()(self.grid.box.centre)
        dx, dy = (self.correction(centre) - centre).tolist()
        return dx, dy


@dataclass(frozen=True)
class Solution:
    grid: Grid  # the reference band's
    bands: tuple[BandResult, ...]


@dataclass(frozen=True)
class Skipped:
    """A file in an input folder that was not used."""

    file: Path
    reason: str
    needs_a_look: bool = False


@dataclass(frozen=True, eq=False)
class Anchorage:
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
    anchorage: Anchorage | None = None
    html: Path | None = None
    run: str = ""  # a mark that its tie points bear too
    fingerprint: str = ""  # of the output, if there is a report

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
        return self.status.needs_a_look or any(entry.needs_a_look for entry in self.skipped)
