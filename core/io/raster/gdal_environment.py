"""GDAL, with its errors caught whatever mode the process has set. That mode is shared with other plugins."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from osgeo import gdal, gdal_array, ogr, osr

from ...errors import InputError

__all__ = ["bounded_cache", "failing_as", "gdal", "gdal_array", "ogr", "osr"]

_cache_lock, _cache_limits, _own_limit = threading.Lock(), list[int](), list[int]()


@contextmanager
def failing_as(problem: str) -> Iterator[None]:
    """Turn any failure of GDAL inside the block into an InputError that starts with `problem`."""
    failures: list[str] = []

    def collect(level: int, _number: int, message: str) -> None:
        # Where PROJ may download a datum grid and cannot, it goes on with the next best transformation.
        if level >= gdal.CE_Failure and not message.startswith("PROJ: Cannot open http"):
            failures.append(message)

    with ExitStack() as stack:
        for module in (gdal, ogr, osr):
            if hasattr(module, "ExceptionMgr"):  # from GDAL 3.7, and for this thread only
                stack.enter_context(module.ExceptionMgr(useExceptions=False))
        gdal.PushErrorHandler(collect)
        stack.callback(gdal.PopErrorHandler)
        try:
            yield
        except RuntimeError as error:
            failures.append(str(error))
        except (AttributeError, TypeError, ValueError):  # what comes of using the None that a failed call returned
            if not failures:
                raise
    if failures:
        raise InputError(f"{problem} (GDAL says: {failures[0].strip().rstrip('.')}).")


@contextmanager
def bounded_cache(most_bytes: int) -> Iterator[None]:
    """GDAL would keep a twentieth of the machine's memory in blocks. The limit is the process's, and is put back."""
    with _cache_lock:
        _cache_limits.append(most_bytes)
        if len(_cache_limits) == 1:
            _own_limit[:] = [gdal.GetCacheMax()]
        gdal.SetCacheMax(min(_own_limit[0], sum(_cache_limits)))
    try:
        yield
    finally:
        with _cache_lock:
            _cache_limits.remove(most_bytes)
            gdal.SetCacheMax(min(_own_limit[0], sum(_cache_limits) or _own_limit[0]))
