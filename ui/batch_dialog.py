"""A workaround for a fault in QGIS's batch dialog, which stops at an algorithm that has an HTML output."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial


def patch_batch_dialog() -> Callable[[], None]:
    """Apply the workaround, and return a function that removes it.

    The dialog adds an HTML output to the results viewer without the timestamp that the viewer requires, which raises an
    error. The workaround supplies the timestamp.
    """
    try:
        from processing.core.ProcessingResults import resultsList

        original = resultsList.addResult
    except (ImportError, AttributeError):  # this QGIS has no such dialog
        return lambda: None

    def add_with_timestamp(*positional: object, **named: object) -> None:
        if not positional:  # the batch dialog passes all its arguments by name
            named.setdefault("timestamp", time.localtime())
        original(*positional, **named)

    resultsList.addResult = add_with_timestamp
    return partial(setattr, resultsList, "addResult", original)
