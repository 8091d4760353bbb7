"""Carry out orders on Dask distributed. Only paths, options and rows travel, so workers need the same storage."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ...allocator import keep_freed_memory
from ...budget import Budget, Needs
from ...errors import InputError, MissingDependencyError
from ...feedback import Feedback
from .order_execution import Answer, carry_out, failure
from .units import Order, in_stages

LOCAL = "local"  # the scheduler that Bandlock starts itself
POLL_S, CONNECT_S = 0.02, 10
NO_WORKER_S = 120  # how long to wait for a scheduler to have any workers


def workers_for(scheduler: str | None, most: int, needs: Needs, whole: Budget) -> tuple[int, Budget]:
    """Return how many workers to start on this machine, and the budget of each. Other machines' have the whole."""
    count, each = whole.among_processes(most, needs) if scheduler in (None, LOCAL) else (most, whole)
    return count, replace(each, threads=1) if scheduler else each


def answers(orders: Sequence[Order], scheduler: str, workers: int, feedback: Feedback) -> Iterator[Answer]:
    """Yield each answer as it arrives."""
    with ExitStack() as stack:
        client = connect(scheduler, workers, stack)
        for stage in in_stages(orders):
            yield from _answers_of(client, stage, scheduler, feedback)


def _answers_of(client: Any, orders: Sequence[Order], scheduler: str, feedback: Feedback) -> Iterator[Answer]:  # noqa: ANN401
    """If a worker dies, the scheduler gives its order to another.

    Dask blames a worker's death on every task that was waiting there too. So only as many orders are out as there are
    threads, and one that is blamed is tried once more when no other is out.
    """
    left, blamed, out, seen = deque(orders), deque[Order](), dict[Any, Order](), time.monotonic()
    is_retrying = False
    while left or blamed or out:
        threads = sum(client.nthreads().values())
        while left and len(out) < max(threads, 1):
            order = left.popleft()
            out[_submitted(client, order)] = order
        if blamed and not (left or out):
            is_retrying, order = True, blamed.popleft()
            out[_submitted(client, order)] = order
        time.sleep(POLL_S)
        feedback.check()
        for future in [future for future in out if future.done()]:
            order, seen = out.pop(future), time.monotonic()
            if future.status == "finished":
                yield future.result()
            elif is_retrying:
                yield failure(order, _cause(future))
            else:
                blamed.append(order)
        if not threads and time.monotonic() - seen > NO_WORKER_S:
            raise InputError(f"The scheduler {scheduler} has no workers. Start some, and run this again.")


def _submitted(client: Any, order: Order) -> Any:  # noqa: ANN401
    return client.submit(_on_worker, order, pure=False)


def _on_worker(order: Order) -> Answer:
    keep_freed_memory()
    return carry_out(order)


def _cause(future: Any) -> str:  # noqa: ANN401
    return f"The cluster could not run it: {future.exception() if future.status == 'error' else 'the order was lost'}."


def connect(scheduler: str, workers: int, stack: ExitStack) -> Any:  # noqa: ANN401
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise MissingDependencyError(
            "A scheduler needs Dask. Install the package distributed, with conda or pip."
        ) from error
    address: object = scheduler
    if scheduler == LOCAL:
        # Even without a dashboard, the scheduler would take the port 8787, and warn if another has it.
        any_port = {"dashboard_address": "127.0.0.1:0"}
        quiet = {"dashboard_address": None, "scheduler_kwargs": any_port, "silence_logs": logging.ERROR}
        address = stack.enter_context(LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **quiet))
    try:
        return stack.enter_context(Client(address, timeout=CONNECT_S, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Check the address, such as tcp://HOST:8786."
        ) from error
