"""A bound on how many frames keep their pixels in memory."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable

from .frames import Frame

LEAST_FRAMES = 4


class Residents:
    """Releases the frames that were used longest ago. A thread that still needs one reads it again."""

    def __init__(self, budget_px: int) -> None:
        self._budget_px, self._lock = budget_px, threading.Lock()
        self._releases: OrderedDict[Frame, Callable[[], None]] = OrderedDict()

    def use(self, frame: Frame, release: Callable[[], None] = lambda: None) -> None:
        with self._lock:
            self._releases[frame] = release
            self._releases.move_to_end(frame)
            while len(self._releases) > LEAST_FRAMES and sum(f.grid.box.area for f in self._releases) > self._budget_px:
                self._release_oldest()

    def clear(self) -> None:
        with self._lock:
            while self._releases:
                self._release_oldest()

    def _release_oldest(self) -> None:
        frame, release = self._releases.popitem(last=False)
        release()
        frame.pixels.release()
