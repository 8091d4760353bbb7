"""Parallel work within a job, and control of the threads that libraries start."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import cv2
import numpy as np

from .allocator import LARGE_BLOCK_BYTES
from .budget import Budget, Needs, budget, within
from .feedback import Feedback

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def in_parallel(work: Callable[[Item], Answer], items: Iterable[Item], feedback: Feedback, text: str) -> list[Answer]:
    """Call `work` on each item in a pool of threads, and return the answers in the items' order."""
    feedback.report(0, text)
    every, answers = list(items), []
    with closing(on_threads(work, every)) as found:
        for answer in found:
            answers.append(answer)
            feedback.report(len(answers) / len(every), text)
    return answers


def on_threads(
    work: Callable[[Item], Answer], items: Sequence[Item], needs: Needs | None = None
) -> Generator[Answer, None, None]:
    """Yield the answers in the items' order. As many are worked on at once as `needs` allows, and share the budget."""
    count = min(budget().threads, len(items), budget().room_for(needs) if needs else len(items))
    if count < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(count)
    try:
        yield from pool.map(with_budget(work, budget().share(count)), items)
    finally:
        pool.shutdown(cancel_futures=True)


def with_budget(work: Callable[[Item], Answer], allowed: Budget) -> Callable[[Item], Answer]:
    """Return the work as another thread is to call it, since a thread does not inherit a budget."""

    def budgeted(item: Item) -> Answer:
        with within(allowed):
            return work(item)

    return budgeted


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
