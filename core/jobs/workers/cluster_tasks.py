"""Carry out the tasks of a mosaic on Dask distributed.

What the tasks of one step share, such as the frames' paths and the cameras, is written once to a file beside the
output. A task is that file's path and a few items. Each worker reads the frames itself.
"""

from __future__ import annotations

import concurrent.futures
import pickle  # nosec B403
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple
from functools import lru_cache
from inspect import ismethod
from pathlib import Path
from typing import Any

from ...allocator import keep_freed_memory
from ...budget import Budget, within
from ...errors import InputError
from ...feedback import Feedback
from ...tasks import Answer, Item, Tasks
from ...threads import single_threaded_libraries
from .cluster import NO_WORKER_S, connect

MOST_ITEMS = 8  # in one task. Neighbouring items need the same frames, and each task costs some milliseconds
TASKS_PER_THREAD = 12  # a step is cut into at least this many, so that all the workers end it at about the same time
QUEUED = 4  # tasks for each thread, which bounds the answers that wait in memory
POLL_S = 0.2
LOCK, REENTRANT_LOCK = type(threading.Lock()), type(threading.RLock())
CACHED_FUNCTION = type(lru_cache(print))

_reading = threading.Lock()


class DaskCluster:
    def __init__(self, client: Any, scheduler: str, folder: Path, allowed: Budget) -> None:  # noqa: ANN401
        self._client, self._scheduler, self._folder, self._allowed = client, scheduler, folder, allowed

    def answers(
        self, work: Callable[[Item], Answer], items: Sequence[Item], feedback: Feedback, *, are_large: bool = False
    ) -> Generator[Answer, None, None]:
        """Yield the answers in the items' order. If a worker dies, the scheduler gives its tasks to the others."""
        path, out = self._folder / f"step-{uuid.uuid4().hex}", deque[Any]()
        try:
            _write_work(work, path)
            threads, first = self._thread_count(feedback), 0
            size = 1 if are_large else min(max(len(items) // (TASKS_PER_THREAD * threads), 1), MOST_ITEMS)
            while out or first < len(items):
                while first < len(items) and len(out) < QUEUED * threads:
                    some = pickle.dumps(items[first : first + size])
                    out.append(self._client.submit(_on_worker, str(path), some, astuple(self._allowed), pure=False))
                    first += size
                yield from self._result(out[0], feedback)
                out.popleft()
        finally:
            for future in out:
                future.release()
            with suppress(OSError):
                path.unlink()

    def _thread_count(self, feedback: Feedback) -> int:
        """Return how many threads the workers have, and wait a while if there are none."""
        started = time.monotonic()
        while not (count := sum(self._client.nthreads().values())):
            if time.monotonic() - started > NO_WORKER_S:
                raise InputError(f"The scheduler {self._scheduler} has no workers. Start some, and run this again.")
            time.sleep(POLL_S)
            feedback.check()
        return count

    def _result(self, future: Any, feedback: Feedback) -> list[Any]:  # noqa: ANN401
        from distributed import KilledWorker
        from distributed import TimeoutError as DaskTimeoutError

        while True:
            try:
                return list(pickle.loads(future.result(timeout=POLL_S)))  # noqa: S301  # nosec B301
            except DaskTimeoutError:
                feedback.check()
                self._thread_count(feedback)
            except KilledWorker as error:
                raise InputError(
                    "Several workers died on the same frames. Give them more memory, and run this again."
                ) from error
            except (OSError, concurrent.futures.CancelledError) as error:
                raise InputError(f"The scheduler {self._scheduler} was lost. Run this again to resume.") from error


@contextmanager
def dask_cluster(scheduler: str, workers: int, allowed: Budget, folder: Path) -> Iterator[DaskCluster]:
    """Connect to a scheduler, or start a local one with this many workers. They must all be able to read `folder`.

    `allowed` is the budget of each.
    """
    with ExitStack() as stack:
        yield DaskCluster(connect(scheduler, workers, stack), scheduler, folder.absolute(), allowed)


def _write_work(work: object, path: Path) -> None:
    """Write a function with all that it refers to, except what belongs to this process."""
    import cloudpickle  # it comes with Dask

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> object:  # noqa: ANN401
            if isinstance(value, (Feedback, Tasks)):
                return type(value), ()
            if isinstance(value, (LOCK, REENTRANT_LOCK)):
                return _new_lock, (isinstance(value, REENTRANT_LOCK),)
            if isinstance(value, CACHED_FUNCTION) and _is_local(value.__wrapped__):
                return _new_cache, (value.__wrapped__, value.cache_info().maxsize)
            if isinstance(value, Path) and not value.is_absolute() and value.absolute() is not value:
                return Path, (str(value.absolute()),)  # a worker has a working folder of its own
            return super().reducer_override(value)

    try:
        with path.open("wb") as file:
            Pickler(file).dump(work)
    except OSError as error:
        raise InputError(f"The workers' tasks could not be written in {path.parent.parent}: {error}.") from error


def _is_local(function: Callable[..., object]) -> bool:
    return ismethod(function) or "<locals>" in function.__qualname__


def _new_lock(is_reentrant: bool) -> object:
    return threading.RLock() if is_reentrant else threading.Lock()


def _new_cache(function: Callable[..., object], size: int | None) -> object:
    return lru_cache(size)(function)


@lru_cache(maxsize=1)
def _work_in(path: str) -> Callable[[Any], Any]:
    """The work stays loaded throughout its step, and with it the frames that it has read."""
    try:
        return pickle.loads(Path(path).read_bytes())  # noqa: S301  # nosec B301
    except OSError as error:
        raise InputError(
            f"A worker cannot read {Path(path).parent.parent}. The workers need the same storage, under the same paths."
        ) from error


def _on_worker(path: str, items: bytes, allowed: tuple[int, ...]) -> bytes:
    """Items and answers travel as bytes, because Dask would otherwise search through them for further tasks."""
    keep_freed_memory()
    with _reading:
        work = _work_in(path)
    with single_threaded_libraries(), within(Budget(*allowed)):
        return pickle.dumps([work(item) for item in pickle.loads(items)])  # noqa: S301  # nosec B301
