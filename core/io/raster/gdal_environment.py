"""The one import of GDAL, with error handling and a cache limit.

GDAL's error mode and cache belong to the whole process, which QGIS and other plugins share. So Bandlock works with
either error mode, and restores what it changes.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from osgeo import gdal, gdal_array, ogr, osr

from ...errors import InputError

__all__ = ["bounded_cache", "configured", "failing_as", "gdal", "gdal_array", "machine_memory_mb", "ogr", "osr"]

HAS_THREAD_OPTIONS = hasattr(gdal, "GetThreadLocalConfigOption")  # from GDAL 3.4

_cache_lock = threading.Lock()
_cache_limits: list[int] = []  # in bytes, one for each `bounded_cache` block that is running
_original_limit: list[int] = []  # holds the limit that the process had before the first of those blocks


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
        # Listing a folder for each file that is opened would take time in the square of its files.
        if HAS_THREAD_OPTIONS:
            stack.enter_context(configured("GDAL_DISABLE_READDIR_ON_OPEN", "TRUE"))
            stack.enter_context(configured("CPL_VSIL_GZIP_WRITE_PROPERTIES", "NO"))  # a file beside the user's archive
        gdal.PushErrorHandler(collect)
        stack.callback(gdal.PopErrorHandler)
        try:
            yield
        except RuntimeError as error:
            failures.append(str(error))
        except (AttributeError, TypeError, ValueError):  # a failed call returns None, and using that raises these
            if not failures:
                raise
    if failures:
        raise InputError(f"{problem} (GDAL says: {failures[0].strip().rstrip('.')}).")


@contextmanager
def configured(option: str, value: str) -> Iterator[None]:
    """Set one of GDAL's options for this thread alone, or under GDAL 3.3 for the process."""
    read, write = (
        (gdal.GetThreadLocalConfigOption, gdal.SetThreadLocalConfigOption)
        if HAS_THREAD_OPTIONS
        else (gdal.GetConfigOption, gdal.SetConfigOption)
    )
    earlier = read(option, None)
    write(option, value)
    try:
        yield
    finally:
        write(option, earlier)


@contextmanager
def bounded_cache(most_bytes: int) -> Iterator[None]:
    """Limit GDAL's block cache, which by default grows to a twentieth of the machine's memory.

    Jobs that run at the same time add up their limits. The original limit is restored when the last one ends.
    """
    with _cache_lock:
        _cache_limits.append(most_bytes)
        if len(_cache_limits) == 1:
            _original_limit[:] = [gdal.GetCacheMax()]
        gdal.SetCacheMax(min(_original_limit[0], sum(_cache_limits)))
    try:
        yield
    finally:
        with _cache_lock:
            _cache_limits.remove(most_bytes)
            gdal.SetCacheMax(min(_original_limit[0], sum(_cache_limits) or _original_limit[0]))


def machine_memory_mb() -> int | None:
    """Return the memory of the machine, or of its container. GDAL tells it from version 3.7 on."""
    return gdal.GetUsablePhysicalRAM() // 2**20 if hasattr(gdal, "GetUsablePhysicalRAM") else None
