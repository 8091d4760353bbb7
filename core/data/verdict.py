"""The verdict on a band or a frame: its status, the reason in words, and the figures and findings behind it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum

from .findings import Finding


class Status(str, Enum):
    """How far a result can be trusted. The members run from the best to the worst."""

    REFERENCE = "reference"
    ALIGNED = "aligned"
    PREDICTED = "predicted"
    DOUBTFUL = "doubtful"
    FAILED = "failed"

    def __str__(self) -> str:
        return str(self.value)

    @property
    def vouched(self) -> bool:
        """Whether the result is accepted: it is the reference, or it was measured to lie within the tolerance."""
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
    rmse_px: float | None = None  # the root mean square of the check points' residuals
    ce90_px: float | None = None  # the radius that holds nine in ten of those residuals
    points: int = 0
    check_points: int = 0
    coverage: float | None = None  # the share of the overlap that the tie points enclose
    closure_px: float | None = None  # the misclosure of the loop through another band
    findings: tuple[Finding, ...] = ()
    verified_share: float | None = None  # the share of the ground in which verification found the images to agree


class Judged:
    """A band or a frame that has a verdict."""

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

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.verdict.findings

    @property
    def verified_share(self) -> float | None:
        return self.verdict.verified_share


class Banded(ABC):
    """The result of a job that places bands."""

    @property
    @abstractmethod
    def bands(self) -> Sequence[Judged]: ...

    @property
    def status(self) -> Status:
        """The worst status among the bands."""
        return worst(band.status for band in self.bands)

    @property
    def rmse_px(self) -> float | None:
        """The largest RMSE among the bands that have check points."""
        return max((band.rmse_px for band in self.bands if band.rmse_px is not None), default=None)
