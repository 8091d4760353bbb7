"""The hidden folder beside an output in which it is written. A lock shows whether a run is still using it."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ...errors import InputError

LOCK = ".lock"


@contextmanager
def scratch_folder(output: Path) -> Iterator[Path]:
    """Yield the folder for one output, and remove it afterwards. What a killed run has left in it goes too.

    It is made by a plain mkdir, so that the output gets the permissions of its own folder. On Windows, mkdtemp would
    keep others from opening the output, and would hang in a folder that cannot be written.
    """
    folder = (
        output.resolve().parent / f".bandlock-{hashlib.sha256(os.fsencode(output.resolve().name)).hexdigest()[:12]}"
    )
    folder.mkdir(exist_ok=True)
    lock = (folder / LOCK).open("ab")
    if not _take(lock):
        lock.close()
        raise InputError(f"Another run is writing {output}. Wait for it to end, or choose another name.")
    try:
        for leftover in (path for path in folder.iterdir() if path.name != LOCK):
            leftover.unlink()
        yield folder
    finally:
        # The files go while the lock still keeps another run out. Windows cannot delete the lock until it is closed.
        for path in (path for path in folder.glob("*") if path.name != LOCK):
            with suppress(OSError):
                path.unlink()
        lock.close()
        with suppress(OSError):
            (folder / LOCK).unlink()
            folder.rmdir()


def _take(lock: IO[bytes]) -> bool:
    """Lock a file until it is closed, or until the process dies. Return False if another has locked it."""
    try:
        if os.name == "nt":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)  # type: ignore[attr-defined]
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # some network drives have no locks
        return True
    return True
