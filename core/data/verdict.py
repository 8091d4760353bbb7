"""Verdicts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum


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
