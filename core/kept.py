"""What is kept so that it need not be read or computed again: decoded files, pixels, and the levels of pyramids.

All of it lies on a few shelves, each of a fixed size. When a shelf is full, what was used longest ago is dropped, and
is made again if it is wanted. So a result must never depend on whether something was still there.
"""

from __future__ import annotations

import itertools
import threading
import weakref
from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, TypeVar

from .allocator import return_freed_memory
from .budget import budget

Value = TypeVar("Value")

MOST_OPEN_FILES = 64  # macOS allows a process 256
MOST_DISK_BYTES = 4 * 2**30
LEAST_ENTRIES = 4  # these stay whatever their size, or a pair that is being matched would be read over and over
# Each pass over a flight reads all its frames in turn, so dropping the oldest would always drop the next one needed.
# What serves every pass is therefore lasting: it is kept while there is room in this share, and is not dropped.
LASTING_SHARE, PASSING_SHARE = 0.7, 0.3
RETURNED_SHARE = 0.3  # each time that so much of the kept memory has been freed, the system gets it back


class Shelf(Enum):
    MEMORY = auto()  # in bytes
    PASSING = auto()  # in bytes: what is quickly made again, and is wanted only while a pass is near its frame
    DISK = auto()  # temporary files, in bytes
    OPEN_FILES = auto()
    IN_HAND = auto()  # what a thread needs for a moment

    @property
    def room(self) -> int:
        rooms = {Shelf.DISK: MOST_DISK_BYTES, Shelf.OPEN_FILES: MOST_OPEN_FILES, Shelf.IN_HAND: LEAST_ENTRIES}
        return rooms.get(self) or int(budget().kept_bytes * (PASSING_SHARE if self is Shelf.PASSING else 1))


@dataclass(eq=False)
class _Entry:
    value: Any  # None once it is dropped
    size: int
    is_lasting: bool
    last_use: int


_lock, _clock = threading.Lock(), itertools.count()
_entries = {shelf: weakref.WeakSet[_Entry]() for shelf in Shelf}  # an entry ends with its owner


class Kept:
    """The values that one object keeps. A copy for another process is empty."""

    _freed_bytes = 0  # by all objects, since the system last got memory back

    def __init__(self) -> None:
        self._own: dict[Hashable, _Entry] = {}

    def __reduce__(self) -> tuple[type[Kept], tuple[()]]:
        return Kept, ()

    def get(self, key: Hashable) -> Any:  # noqa: ANN401
        """Return a value, or None if it is not there."""
        if not (entry := self._own.get(key)):
            return None
        entry.last_use = next(_clock)
        return entry.value

    def put(
        self, key: Hashable, value: Value, size: int, shelf: Shelf = Shelf.MEMORY, *, is_lasting: bool = False
    ) -> Value:
        """Keep a value, and return it."""
        room, dropped = shelf.room, []
        with _lock:
            entries = list(_entries[shelf])
            is_lasting &= size + sum(each.size for each in entries if each.is_lasting) <= LASTING_SHARE * room
            excess = size + sum(each.size for each in entries) - room
            passing = [each for each in entries if not each.is_lasting] if excess > 0 else []
            for entry in sorted(passing, key=lambda each: each.last_use)[: 1 - LEAST_ENTRIES]:
                if excess > 0:
                    dropped.append(entry.value)  # so that it is freed after the lock is released
                    excess, entry.value = excess - entry.size, None
                    _entries[shelf].discard(entry)
            self._own[key] = entry = _Entry(value, size, is_lasting, next(_clock))
            _entries[shelf].add(entry)
        if dropped and shelf is Shelf.MEMORY:  # what is only passing is small, and its gaps are soon filled again
            dropped.clear()
            self._count_freed(size)  # about as much has made room for it
        return value

    def drop(self, key: Hashable) -> None:
        self._own.pop(key, None)

    def clear(self) -> None:
        size = sum(entry.size for entry in list(self._own.values()) if entry.value is not None)
        self._own = {}
        self._count_freed(size)

    @classmethod
    def _count_freed(cls, size: int) -> None:
        cls._freed_bytes += size
        if cls._freed_bytes > RETURNED_SHARE * budget().kept_bytes:
            cls._freed_bytes = 0
            return_freed_memory()
