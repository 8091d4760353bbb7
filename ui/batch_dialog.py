"""Lets QGIS's batch dialog finish a row whose output is a page."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial


def patch_batch_dialog() -> Callable[[], None]:
    """The dialog lists a page without the time that the list demands, and stops. Returns what takes this back."""
    try:
        from processing.core.ProcessingResults import resultsList
    except ImportError:  # without Processing there is no such dialog
        return lambda: None
    add = resultsList.addResult

    def add_dated(*given: object, **named: object) -> None:
        add(*given, **(named if given else {"timestamp": time.localtime(), **named}))

    resultsList.addResult = add_dated
    return partial(setattr, resultsList, "addResult", add)
