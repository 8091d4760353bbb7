"""What a batch did."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from .verdict import Status

DONE = "done"  # the status of a job that places no band


@dataclass(frozen=True)
class BatchRow:
    """One capture, mission or image."""

    name: str
    status: str
    needs_a_look: bool
    reason: str
    rmse_px: float | None = None
    inputs: int = 0
    outputs: tuple[str, ...] = ()  # from the batch's folder, the main one first

    @property
    def badness(self) -> tuple[bool, int, float]:
        rank = 0 if self.status == DONE else list(Status).index(Status(self.status))
        return self.needs_a_look, rank, self.rmse_px or 0


@dataclass(frozen=True)
class BatchResult:
    """What `batch` returns."""

    output: Path
    job: str
    summary: Path
    index: Path
    report: Path | None
    rows: tuple[BatchRow, ...]  # the worst first
    kept: int  # that were done already

    @property
    def status(self) -> str:
        return max(self.rows, key=lambda row: row.badness[1]).status

    @property
    def rmse_px(self) -> float | None:
        return max((row.rmse_px for row in self.rows if row.rmse_px is not None), default=None)

    @property
    def needs_a_look(self) -> bool:
        return self.rows[0].needs_a_look
