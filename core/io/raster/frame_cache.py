"""Limits how many frames keep their pixels in memory."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable

from .frames import Frame

LEAST_FRAMES = 4  # these are kept whatever their size, so that a pair being matched is not read over and over
READ_PX = 60_000_000  # the default budget; a pixel with its validity flag takes about 3 bytes


def all_fit(frames: Iterable[Frame]) -> bool:
    """Return whether these frames can all stay in memory from matching to rendering, and so be read only once."""
    return sum(frame.grid.box.area for frame in frames) <= READ_PX


class FrameCache:
    """Releases the least recently used frames. A thread that still needs a released frame reads it again."""

    def __init__(self, budget_px: int = READ_PX, *, keep_pixels: bool = False) -> None:
        """With `keep_pixels`, small frames keep their pixels, and only the data derived from them is released."""
        self._budget_px, self._keep_pixels, self._lock = budget_px, keep_pixels, threading.Lock()
        self._releases: OrderedDict[Frame, Callable[[], None]] = OrderedDict()

    def use(self, frame: Frame, release: Callable[[], None] = lambda: None) -> None:
        """Mark a frame as just used. `release` is called when it leaves the cache, to free data derived from it."""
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
