"""One order carried out, wherever that is: in a process of ours, or on a Dask worker."""

from __future__ import annotations

import json
import os
import queue
import signal
import sys
import threading
from dataclasses import asdict
from typing import Any

from ...catalogue.batch_options import BATCHED
from ...data.batch_result import DONE, BatchRow
from ...data.verdict import Status
from ...errors import BandlockError, CancelledError
from ...feedback import Feedback
from ...reporting.summary import summarise
from ...threads import THREADS_VARIABLE
from ..dispatch import start
from .units import Order

READY = "ready"
LISTED_REASONS = 3

Answer = dict[str, Any]  # a BatchRow


def carry_out(order: Order, feedback: Feedback | None = None) -> Answer:
    """Whatever goes wrong becomes a failed row."""
    if "threads" in order:
        os.environ[THREADS_VARIABLE] = str(order["threads"])
    try:
        result = start(BATCHED[order["job"]], order["inputs"], order["output"], feedback, order["options"])
    except CancelledError:
        raise
    except BandlockError as error:
        return failure(order, str(error))
    except Exception as error:  # noqa: BLE001 (a fault in one capture must not stop an archive)
        return failure(order, f"An unexpected error: {error!r}")
    said = summarise(result)
    reason = " ".join([line for line, needs_a_look in said.remarks if needs_a_look][:LISTED_REASONS])
    outputs = tuple(file.relative_to(order["folder"]).as_posix() for file in said.files)
    status, rmse_px = str(getattr(result, "status", DONE)), getattr(result, "rmse_px", None)
    if order["job"] == "report" and not result.status.needs_a_look:
        status = DONE  # its bands were measured, and may lie anywhere
    needs_a_look = bool(result.needs_a_look or not getattr(result, "passed", True))
    return asdict(BatchRow(order["name"], status, needs_a_look, reason, rmse_px, len(order["inputs"]), outputs))


def failure(order: Order, cause: str) -> Answer:
    return asdict(BatchRow(order["name"], str(Status.FAILED), True, cause, None, len(order["inputs"])))


def serve() -> None:
    """An order on each line of standard input, and its answer on standard output. The end of input cancels."""
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # a library's own printing must not come between
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    orders, ended = queue.SimpleQueue[str](), threading.Event()

    def listen() -> None:
        for line in sys.stdin:
            orders.put(line)
        ended.set()
        orders.put("")

    threading.Thread(target=listen, daemon=True).start()
    try:
        print(READY, file=answers)
        while line := orders.get():
            print(json.dumps(carry_out(json.loads(line), Feedback(cancelled=ended.is_set))), file=answers)
    except (CancelledError, BrokenPipeError):
        os._exit(0)
