"""Carry out orders on this machine's cores.

Each worker is a process, so that a crash costs only one capture. The multiprocessing module is not used, because
inside QGIS it would start QGIS again for each worker.
"""

from __future__ import annotations

import json
import os
import queue
import subprocess  # nosec B404
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

from ...dependencies import python_program
from ...feedback import Feedback
from ...version import ROOT
from . import order_execution as worker
from .order_execution import READY, Answer, carry_out, failure
from .units import Order, in_stages

ATTEMPTS = 2  # an order that kills two workers is taken to be the cause
POLL_S = 0.1
PATIENCE_S = 10  # how long a worker may take to end before it is killed


class _Process:
    """A worker process, which is started for its first order and again after a crash."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self._is_closed = False

    def answer(self, order: Order, feedback: Feedback) -> Answer:
        for _ in range(ATTEMPTS):
            feedback.check()
            process = self._process = self._process or _started()
            if self._is_closed or process is None:  # without a Python to start, the order runs in this process
                return carry_out(order, feedback)
            with suppress(OSError, ValueError):
                print(json.dumps(order), file=process.stdin, flush=True)
                return dict(json.loads(process.stdout.readline() if process.stdout else ""))
            self._end()
        return failure(order, "Its worker died twice. The capture may be damaged, or too large for the memory.")

    def close(self) -> None:
        self._is_closed = True
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()

    def _end(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(subprocess.TimeoutExpired, OSError, ValueError):
                process.communicate(timeout=PATIENCE_S)
            process.kill()
            process.wait()

    def join(self) -> None:
        """Wait for the process to end. Call this only when no thread is waiting for an answer from it."""
        self.close()
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(PATIENCE_S)
        self._end()


def _started() -> subprocess.Popen[str] | None:
    """Start a worker and wait until it is ready. Return None if it cannot be started."""
    holder = Path(worker.__file__).absolute().parents[worker.__name__.count(".")]  # the folder that holds the package
    paths = os.pathsep.join([*(str(Path(entry).absolute()) for entry in sys.path if entry), str(holder)])
    try:
        process = subprocess.Popen(  # noqa: S603  # nosec B603
            [python_program(), "-c", f"from {worker.__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=ROOT / "resources",  # Python imports from its folder, and the user's holds unknown files
            env={**os.environ, "PYTHONPATH": paths},
            text=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
    if process.stdout and any(line.strip() == READY for line in process.stdout):
        return process
    process.communicate()
    return None


def answers(orders: Sequence[Order], count: int, feedback: Feedback) -> Iterator[Answer]:
    """Yield each answer as it arrives from one of so many processes."""
    processes, idle, stopped = [_Process() for _ in range(count)], queue.SimpleQueue[_Process](), threading.Event()
    quiet = Feedback(cancelled=lambda: stopped.is_set() or feedback.cancelled())

    def ask(order: Order) -> Answer:
        process = idle.get()
        try:
            return process.answer(order, quiet)
        finally:
            idle.put(process)

    pool = ThreadPoolExecutor(count)
    try:
        for process in processes:
            idle.put(process)
        for stage in in_stages(orders):
            yield from _as_finished({pool.submit(ask, order) for order in stage}, feedback)
    finally:
        stopped.set()
        for process in processes:
            process.close()
        pool.shutdown(cancel_futures=True)
        for process in processes:
            process.join()


def _as_finished(waiting: set[Future[Answer]], feedback: Feedback) -> Iterator[Answer]:
    while waiting:
        finished, waiting = wait(waiting, POLL_S, FIRST_COMPLETED)
        yield from (future.result() for future in finished)
        feedback.check()
