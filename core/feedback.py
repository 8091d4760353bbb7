"""Progress and cancelling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .errors import CancelledError


@dataclass(frozen=True)
class Feedback:
    """How a job talks to its caller.

    `progress` gets the fraction done and a few words, on the caller's thread.
    `cancelled` is polled often, from any thread.
    """

    progress: Callable[[float, str], None] = lambda _fraction, _text: None
    cancelled: Callable[[], bool] = lambda: False

    def check(self) -> None:
        if self.cancelled():
            raise CancelledError("Cancelled. Nothing was written.")

    def report(self, fraction: float, text: str) -> None:
        self.progress(fraction, text)
        self.check()

    def between(self, start: float, end: float) -> Feedback:
        """The feedback for a step that takes this stretch of the whole."""
        return Feedback(lambda fraction, text: self.progress(start + fraction * (end - start), text), self.cancelled)

    def shares(self, count: int) -> list[Feedback]:
        """For as many steps of equal length."""
        return [self.between(number / count, (number + 1) / count) for number in range(count)]
