"""A job's budget of memory, and the threads that it allows.

A fixed part is for the libraries and the results. The rest is divided between the pixels that are kept for later
(`core.kept`) and the arrays that the threads are working on. A step says how much one of its threads needs, and gets
as many threads as fit. Threads that start threads hand on a share of their own.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import NamedTuple

MB = 2**20
LEAST_MB, USUAL_MB = 512, 2000
MACHINE_SHARE = 1 / 16  # of a large machine, so that several jobs can run beside QGIS
FIXED_BYTES, PROCESS_BYTES = 250 * MB, 150 * MB  # for a job, and for each further process
KEPT_SHARE, GDAL_SHARE = 0.33, 0.05  # of the rest
THREAD_BYTES = 110 * MB  # what a thread needs, unless its step says more
THREADS_VARIABLE = "BANDLOCK_THREADS"
MAX_THREADS = 8  # more would mostly wait for Python's global interpreter lock


class Needs(NamedTuple):
    """The bytes that one piece of work wants to keep, and those that each of its threads works on."""

    kept: int
    working: int

    @classmethod
    def greatest(cls, several: Iterable[Needs]) -> Needs:
        return cls(*map(max, zip((0, 0), *several)))


@dataclass(frozen=True)
class Budget:
    kept_bytes: int
    gdal_bytes: int  # for GDAL's cache of blocks
    working_bytes: int
    threads: int

    @classmethod
    def of(cls, memory_mb: int, most_threads: int | None = None) -> Budget:
        return cls._dividing(max(memory_mb, LEAST_MB) * MB - FIXED_BYTES, most_threads or usual_threads())

    @classmethod
    def _dividing(cls, free_bytes: int, most_threads: int) -> Budget:
        kept, for_gdal = int(KEPT_SHARE * free_bytes), int(GDAL_SHARE * free_bytes)
        return cls(kept, for_gdal, free_bytes - kept - for_gdal, most_threads).fitting(THREAD_BYTES)

    def room_for(self, needs: Needs) -> int:
        """Return how many such pieces of work may go on at once in this process."""
        return max(min(self.kept_bytes // max(needs.kept, 1), self.working_bytes // max(needs.working, 1)), 1)

    def among_processes(self, most: int, needs: Needs) -> tuple[int, Budget]:
        """Return how many processes fit, each with one such piece of work, and the budget of each."""
        free = self.kept_bytes + self.gdal_bytes + self.working_bytes
        each = PROCESS_BYTES + max(needs.kept / KEPT_SHARE, needs.working / (1 - KEPT_SHARE - GDAL_SHARE), THREAD_BYTES)
        count = max(min(most, int(free // each)), 1)
        return count, self._dividing(free // count - PROCESS_BYTES, max(self.threads // count, 1))

    def fitting(self, bytes_each: float) -> Budget:
        """Return the budget with only as many threads as can each have so much."""
        return replace(self, threads=max(min(self.threads, int(self.working_bytes // max(bytes_each, 1))), 1))

    def share(self, count: int) -> Budget:
        """Return what each of so many threads may use. What is kept is common to them."""
        return replace(self, working_bytes=self.working_bytes // count, threads=max(self.threads // count, 1))


_in_force: ContextVar[Budget | None] = ContextVar("budget", default=None)


def default_memory_mb(machine_mb: int | None) -> int:
    """Return a job's memory on a machine that has so much. It is never more than half of that."""
    return int(min(max(USUAL_MB, MACHINE_SHARE * machine_mb), machine_mb / 2)) if machine_mb else USUAL_MB


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usual_threads() -> int:
    """Return BANDLOCK_THREADS if it is set, and otherwise the number of cores, up to a limit."""
    given = os.environ.get(THREADS_VARIABLE, "")
    return int(given) if given.isdecimal() and int(given) > 0 else min(core_count(), MAX_THREADS)


def budget(otherwise: Budget | None = None) -> Budget:
    """Return what this thread may use. Outside any job, that is `otherwise`, or else the usual budget."""
    return _in_force.get() or otherwise or Budget.of(USUAL_MB)


@contextmanager
def within(allowed: Budget) -> Iterator[None]:
    token = _in_force.set(allowed)
    try:
        yield
    finally:
        _in_force.reset(token)


def threads_needing(bytes_each: float) -> AbstractContextManager[None]:
    """Within the block, only as many threads work as can each have so much memory."""
    return within(budget().fitting(bytes_each))
