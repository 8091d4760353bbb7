"""The result of the batch job."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from .verdict import Status

DONE = "done"  # the status of a job that registers nothing, and so has no verdict
SKIPPED = "skipped"  # that of an image or a folder that is in no unit


@dataclass(frozen=True)
class BatchRow:
    """The outcome of one unit of a batch, which is a capture, a mission or an image."""

    name: str
    status: str
    needs_a_look: bool
    reason: str
    rmse_px: float | None = None
    inputs: int = 0
    outputs: tuple[str, ...] = ()  # paths relative to the batch's folder, with the main output first

    @property
    def badness(self) -> tuple[bool, int, float]:
        """A sort key that is larger for a worse row: by whether it needs a look, then by status, then by RMSE."""
        rank = -1 if self.status == SKIPPED else 0 if self.status == DONE else list(Status).index(Status(self.status))
        return self.needs_a_look, rank, self.rmse_px or 0


@dataclass(frozen=True)
class BatchResult:
    """What `batch` returns."""

    output: Path
    job: str
    summary: Path
    index: Path
    report: Path | None
    rows: tuple[BatchRow, ...]  # sorted with the worst first
    kept: int  # the number of units that an earlier run had finished, and that were not run again

    @property
    def status(self) -> str:
        return max(self.rows, key=lambda row: row.badness[1]).status

    @property
    def rmse_px(self) -> float | None:
        return max((row.rmse_px for row in self.rows if row.rmse_px is not None), default=None)

    @property
    def needs_a_look(self) -> bool:
        return self.rows[0].needs_a_look
