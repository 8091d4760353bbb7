"""Estimates how long a job will still take, from its progress so far."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable

LEAST_ELAPSED_S, LEAST_FRACTION = 3, 0.03  # before this an estimate would jump about
FORGOTTEN_SHARE = 1 / 3  # of the time so far


class TimeLeft:
    """It takes the rest of the job to go at the recent pace, and rounds up.

    The first part of the run does not count, because a job that resumes leaps over what was done before.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._started = clock, clock()
        self._reports = deque([(0.0, 0.0)])  # the seconds and the fraction of each, from where the pace is measured

    def text(self, fraction: float) -> str:
        """Return a time such as "40 s" or "3 min", or nothing while it is too early to tell."""
        if (left_s := self.seconds(fraction)) is None:
            return ""
        return f"{5 * math.ceil(left_s / 5)} s" if left_s <= 55 else f"{math.ceil(left_s / 60)} min"

    def seconds(self, fraction: float) -> float | None:
        elapsed_s = self._clock() - self._started
        if fraction > self._reports[-1][1]:
            self._reports.append((elapsed_s, fraction))
        while len(self._reports) > 1 and self._reports[1][0] <= FORGOTTEN_SHARE * elapsed_s:
            self._reports.popleft()
        since_s, since_fraction = self._reports[0]
        if elapsed_s < LEAST_ELAPSED_S or not LEAST_FRACTION <= fraction < 1 or fraction <= since_fraction:
            return None
        return (elapsed_s - since_s) * (1 - fraction) / (fraction - since_fraction)
