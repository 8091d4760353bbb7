"""When glibc's allocator hands freed memory back to the system. Other systems' allocators are left as they are."""

from __future__ import annotations

import ctypes
import sys
from functools import lru_cache

LARGE_BLOCK_BYTES = 30_000_000  # just under 32 MiB, the largest block that raises glibc's mmap threshold
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # of mallopt


@lru_cache(maxsize=1)
def _glibc() -> ctypes.CDLL | None:
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "gnu_get_libc_version") else None


@lru_cache(maxsize=1)
def keep_freed_memory() -> None:
    """Keep freed memory for reuse.

    Dask makes glibc return every freed array to the system at once, and the page faults that follow take longer than
    the job itself.
    """
    if glibc := _glibc():
        glibc.mallopt(M_MMAP_THRESHOLD, LARGE_BLOCK_BYTES)
        glibc.mallopt(M_TRIM_THRESHOLD, 2 * LARGE_BLOCK_BYTES)


def return_freed_memory() -> None:
    """Hand back the gaps that freed arrays have left. Each thread has its own heap, and cannot use another's gaps."""
    if glibc := _glibc():
        glibc.malloc_trim(0)
