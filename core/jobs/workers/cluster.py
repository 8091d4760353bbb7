"""Carry out orders on Dask distributed. Only paths, options and rows travel, so workers need the same storage."""

from __future__ import annotations

import ctypes
import logging
import platform
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from ...errors import InputError, MissingDependencyError
from ...feedback import Feedback
from ...threads import LARGE_BLOCK_BYTES, core_count
from .order_execution import Answer, carry_out, failure
from .units import Order

POLL_S, CONNECT_S = 0.05, 10
NO_WORKER_S = 120  # after this long without an answer, the scheduler is asked whether it has any workers
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt


def answers(orders: Sequence[Order], scheduler: str, workers: int | None, feedback: Feedback) -> Iterator[Answer]:
    """Yield each answer as it arrives. If a worker dies, the scheduler gives its order to another."""
    with ExitStack() as stack:
        client = _client(scheduler, workers or core_count(), stack)
        waiting = {client.submit(_on_worker, {**order, "threads": 1}, pure=False): order for order in orders}
        seen = time.monotonic()
        while waiting:
            time.sleep(POLL_S)
            feedback.check()
            for future in [future for future in waiting if future.done()]:
                order, seen = waiting.pop(future), time.monotonic()
                yield future.result() if future.status == "finished" else failure(order, _cause(future))
            if time.monotonic() - seen > NO_WORKER_S:
                if not client.nthreads():
                    raise InputError(f"The scheduler {scheduler} has no workers. Start some, and run this again.")
                seen = time.monotonic()


def _on_worker(order: Order) -> Answer:
    """Carry out an order, with glibc set to keep freed memory for reuse.

    Dask makes glibc return every freed array to the system at once, and the page faults that follow take longer than
    the job itself.
    """
    if platform.libc_ver()[0] == "glibc":
        for setting, size in ((M_MMAP_THRESHOLD, LARGE_BLOCK_BYTES), (M_TRIM_THRESHOLD, 2 * LARGE_BLOCK_BYTES)):
            ctypes.CDLL(None).mallopt(setting, size)
    return carry_out(order)


def _cause(future: Any) -> str:  # noqa: ANN401
    return f"The cluster could not run it: {future.exception() if future.status == 'error' else 'the order was lost'}."


def _client(scheduler: str, workers: int, stack: ExitStack) -> Any:  # noqa: ANN401
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise MissingDependencyError(
            "A scheduler needs Dask. Install the package distributed, with conda or pip."
        ) from error
    address: object = scheduler
    if scheduler == "local":
        quiet = {"dashboard_address": None, "silence_logs": logging.ERROR}
        address = stack.enter_context(LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **quiet))
    try:
        return stack.enter_context(Client(address, timeout=CONNECT_S, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Check the address, such as tcp://HOST:8786."
        ) from error
