"""The threads that jobs work on."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import cv2
import numpy as np

from .feedback import Feedback

Item = TypeVar("Item")
Answer = TypeVar("Answer")

LARGE_BLOCK_BYTES = 30_000_000
THREADS_VARIABLE = "BANDLOCK_THREADS"
MAX_THREADS = 8  # beyond this, memory grows and the interpreter lock eats the gain


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    given = os.environ.get(THREADS_VARIABLE, "")
    return int(given) if given.isdecimal() and int(given) else min(core_count(), MAX_THREADS)


def in_parallel(work: Callable[[Item], Answer], items: Iterable[Item], feedback: Feedback, text: str) -> list[Answer]:
    """`work` for each item, on threads, with the answers in the items' order."""
    feedback.report(0, text)
    pool = ThreadPoolExecutor(thread_count())
    try:
        futures = [pool.submit(work, item) for item in items]
        answers = []
        for future in futures:
            answers.append(future.result())
            feedback.report(len(answers) / len(futures), text)
        return answers
    finally:
        pool.shutdown(cancel_futures=True)


@lru_cache(maxsize=1)
def _blas_controller() -> Any:  # noqa: ANN401
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController()


class _Libraries:
    """OpenCV's and BLAS's own threads spin against ours, and on a busy machine make a job several times slower.

    Their settings belong to the process, so the last job to end puts them back.
    """

    def __init__(self) -> None:
        self._lock, self._jobs, self._restore = threading.Lock(), 0, ExitStack()

    @contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            self._jobs += 1
            if self._jobs == 1:
                self._restore.callback(cv2.setNumThreads, cv2.getNumThreads())
                cv2.setNumThreads(1)
                # Freeing one large block teaches glibc to reuse frame-sized arrays. Otherwise it maps
                # each anew, and page faults take a quarter of a small job's time.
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


single_threaded_libraries = _Libraries().single_threaded
