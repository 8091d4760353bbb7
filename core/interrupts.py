"""Holds back Ctrl-C and SIGTERM where an exception would be swallowed, or would leave a set of files half replaced."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def held_signals() -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether a signal has come. Its own handler gets it when the block ends.

    Only Python's handlers are held back, and only the main thread ever runs those.
    """
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: handler for number in SIGNALS if is_main and callable(handler := signal.getsignal(number))}
    received: list[signal.Signals] = []
    for number in handlers:
        signal.signal(number, lambda number, _frame: received.append(signal.Signals(number)))
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received[:1]:
            handlers[number](number, None)
