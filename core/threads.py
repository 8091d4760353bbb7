"""Parallel work within a job, and control of the threads that libraries start."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import cv2
import numpy as np

from .feedback import Feedback

Item = TypeVar("Item")
Answer = TypeVar("Answer")

LARGE_BLOCK_BYTES = 30_000_000  # just under 32 MiB, the largest block that raises glibc's mmap threshold
THREADS_VARIABLE = "BANDLOCK_THREADS"
MAX_THREADS = 8  # more threads take more memory, and mostly wait for Python's global interpreter lock

_this_thread = threading.local()


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Return the number of threads for a job: BANDLOCK_THREADS if it is set, or one for each core up to a limit."""
    given = os.environ.get(THREADS_VARIABLE, "")
    if given.isdecimal() and int(given) > 0:
        return int(given)
    return min(core_count(), MAX_THREADS)


def in_parallel(work: Callable[[Item], Answer], items: Iterable[Item], feedback: Feedback, text: str) -> list[Answer]:
    """Call `work` on each item in a pool of threads, and return the answers in the items' order."""
    feedback.report(0, text)
    every, answers = list(items), []
    with closing(on_threads(work, every)) as found:
        for answer in found:
            answers.append(answer)
            feedback.report(len(answers) / len(every), text)
    return answers


def on_threads(work: Callable[[Item], Answer], items: Sequence[Item]) -> Generator[Answer, None, None]:
    """Yield the answers in the items' order. If the items keep every thread busy, their work starts no more threads."""
    count = thread_count()
    if len(items) < 2 or getattr(_this_thread, "works_alone", False):
        yield from map(work, items)
        return

    def alone(item: Item) -> Answer:
        with on_this_thread():
            return work(item)

    pool = ThreadPoolExecutor(count)
    try:
        yield from pool.map(alone if len(items) >= 2 * count else work, items)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def on_this_thread() -> Iterator[None]:
    """Within the block, what would be done in parallel is done in turn, because the other cores have work already."""
    _this_thread.works_alone = True
    try:
        yield
    finally:
        _this_thread.works_alone = False


@lru_cache(maxsize=1)
def _blas_controller() -> Any:  # noqa: ANN401
    """Return threadpoolctl's handle on the BLAS libraries, or None if that optional package is missing."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()


class _LibraryThreads:
    """Limits OpenCV and BLAS to one thread each while any job runs.

    Their threads would compete with the job's own, which makes a job several times slower on a busy machine. The limits
    apply to the whole process, so the first job to start sets them and the last job to end restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0  # the number that are running
        self._restore = ExitStack()

    @contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            self._jobs += 1
            if self._jobs == 1:
                self._restore.callback(cv2.setNumThreads, cv2.getNumThreads())
                cv2.setNumThreads(1)
                # After one large block has been freed, glibc keeps smaller blocks for reuse. Otherwise it maps
                # fresh memory for every frame-sized array, and page faults take a quarter of a small job's time.
                np.empty(LARGE_BLOCK_BYTES, np.uint8)
                if controller := _blas_controller():
                    self._restore.enter_context(controller.limit(limits=1, user_api="blas"))
        try:
            yield
        finally:
            with self._lock:
                self._jobs -= 1
                if not self._jobs:
                    self._restore.close()


single_threaded_libraries = _LibraryThreads().single_threaded
