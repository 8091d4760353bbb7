"""Estimates how long a job will still take, from its progress so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

LEAST_ELAPSED_S, LEAST_FRACTION = 3, 0.03  # before this an estimate would jump about


class TimeLeft:
    """It takes the rest of the job to go at the mean pace so far, and rounds up."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._started = clock, clock()

    def text(self, fraction: float) -> str:
        """Return a time such as "40 s" or "3 min", or nothing while it is too early to tell."""
        elapsed_s = self._clock() - self._started
        if elapsed_s < LEAST_ELAPSED_S or not LEAST_FRACTION <= fraction < 1:
            return ""
        left_s = elapsed_s * (1 - fraction) / fraction
        return f"{5 * math.ceil(left_s / 5)} s" if left_s <= 55 else f"{math.ceil(left_s / 60)} min"
