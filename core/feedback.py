"""Progress reports from a job, and requests to cancel it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

from .errors import CancelledError


@dataclass(frozen=True)
class Feedback:
    """The callbacks through which a job reports its progress and learns that it should stop.

    `progress` is called on the caller's thread, with the fraction that is done and the name of the current step.
    `cancelled` is polled often, from any thread.
    """

    progress: Callable[[float, str], None] = lambda _fraction, _text: None
    cancelled: Callable[[], bool] = lambda: False

    def check(self) -> None:
        """Raise CancelledError if the caller has asked the job to stop."""
        if self.cancelled():
            raise CancelledError("Cancelled. Nothing was written.")

    def report(self, fraction: float, text: str) -> None:
        """Report progress, and then stop if the job was cancelled."""
        self.progress(fraction, text)
        self.check()

    def between(self, start: float, end: float) -> Feedback:
        """Return the feedback for a step whose progress from 0 to 1 is the job's progress from `start` to `end`."""
        return Feedback(lambda fraction, text: self.progress(start + fraction * (end - start), text), self.cancelled)

    def shares(self, count: int) -> list[Feedback]:
        """Return one feedback for each of `count` steps of equal length."""
        return self.weighted(*[1] * count)

    def weighted(self, *costs: float) -> list[Feedback]:
        """Return one feedback for each of some steps that take times in these proportions."""
        ends = [0, *(min(float(end / sum(costs)), 1.0) for end in accumulate(costs))]
        return [self.between(start, end) for start, end in zip(ends, ends[1:])]
