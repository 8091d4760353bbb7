"""A bound on how many frames keep their pixels in memory."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable

from .frames import Frame

LEAST_FRAMES = 4
READ_PX = 60_000_000  # of frames as they were read, at about 3 bytes each


def all_fit(frames: Iterable[Frame]) -> bool:
    """Whether they can all stay in memory from matching to rendering, and so be read only once."""
    return sum(frame.grid.box.area for frame in frames) <= READ_PX


class FrameCache:
    """Releases the frames that were used longest ago. A thread that still needs one reads it again."""

    def __init__(self, budget_px: int = READ_PX, *, keep_pixels: bool = False) -> None:
        """With `keep_pixels`, only what was made from them is released."""
        self._budget_px, self._keep_pixels, self._lock = budget_px, keep_pixels, threading.Lock()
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
        if not (self._keep_pixels and frame.pixels.is_small):
            frame.pixels.release()
