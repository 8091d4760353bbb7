"""Carry out one order, in a worker process or on a Dask worker."""

from __future__ import annotations

import json
import os
import queue
import signal
import threading
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...budget import Budget, within
from ...catalogue.batch_options import BATCHED
from ...data.batch_result import DONE, BatchRow
from ...data.verdict import Status
from ...errors import BandlockError, CancelledError
from ...feedback import Feedback
from ...reporting.summary import summarise
from ..dispatch import start
from .units import Order

READY = "ready"
LISTED_REASONS = 3

Answer = dict[str, Any]  # the fields of a BatchRow, which travel as JSON


def carry_out(order: Order, feedback: Feedback | None = None) -> Answer:
    """Run the order's job and return its row. Any error except a cancellation gives a failed row."""
    internal = {"pilots": tuple(map(Path, order["pilots"]))} if "pilots" in order else {}
    try:
        with within(Budget(**order["budget"])):
            result = start(
                BATCHED[order["job"]], order["inputs"], order["output"], feedback, order["options"], **internal
            )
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
        status = DONE  # a report measures the bands and does not align them
    needs_a_look = bool(result.needs_a_look or not getattr(result, "passed", True))
    if missing := order.get("missing", []):
        needs_a_look, reason = True, f"Missing, and written as nodata: {', '.join(missing)}. {reason}".strip()
    return asdict(
        BatchRow(order["name"], status, needs_a_look, reason, rmse_px, len(order["inputs"]) - len(missing), outputs)
    )


def failure(order: Order, cause: str) -> Answer:
    return asdict(BatchRow(order["name"], str(Status.FAILED), True, cause, None, len(order["inputs"])))


def serve() -> None:
    """Run as a worker process: read an order from each line of standard input, and print its answer.

    The end of the input cancels the order that is under way.
    """
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a library prints goes to standard error, and not among the answers
    # On Windows, a thread that waits on standard input itself deadlocks the first import of SciPy.
    given = os.fdopen(os.dup(0), encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    orders, ended = queue.SimpleQueue[str](), threading.Event()

    def listen() -> None:
        for line in given:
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
