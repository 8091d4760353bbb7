"""The journal of a mosaic: what matching has found so far, from which an interrupted run resumes.

It lies in the user's own cache folder, so that an interruption leaves nothing beside the output, and so that no one
else's file is ever unpickled. It is no saved format: another version of Bandlock ignores it. A run that cannot write
it goes on without.
"""

from __future__ import annotations

import hashlib
import os
import pickle  # nosec B403
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

KEPT_S = 14 * 24 * 3600  # the journal of a run that is never resumed is removed after this long


class FileJournal:
    """A file for each step, with one pickle for each answer. A step's name depends on those of all before it."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._folder, self._step = folder, fingerprint
        self._is_writable = True

    def begin_step(self, name: str) -> list[Any]:
        self._step = _digest(f"{self._step} {name}")
        answers = []
        with suppress(OSError):
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            with (self._folder / self._step).open("r+b") as file:
                whole_bytes = 0
                with suppress(Exception):  # the end of the file, or an answer that the interruption cut short
                    while True:
                        answers.append(pickle.load(file))  # noqa: S301  # nosec B301
                        whole_bytes = file.tell()
                file.truncate(whole_bytes)
        return answers

    def add(self, answer: object) -> None:
        if not self._is_writable:  # an answer's place in the file says which it is, so none may follow a gap
            return
        try:
            with (self._folder / self._step).open("ab") as file:
                pickle.dump(answer, file, pickle.HIGHEST_PROTOCOL)
        except OSError:
            self._is_writable = False


@contextmanager
def journal_of(output: Path, fingerprint: str) -> Iterator[FileJournal]:
    """Yield the journal of the run that writes an output from these inputs. It is removed once the run succeeds."""
    folder = journals_folder() / _digest(str(output.resolve()))
    with suppress(OSError):
        for other in journals_folder().iterdir():
            if time.time() - other.stat().st_mtime > KEPT_S:
                shutil.rmtree(other)
    yield FileJournal(folder, fingerprint)
    shutil.rmtree(folder, ignore_errors=True)


def journals_folder() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(cache, "bandlock", "unfinished-mosaics")


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:32]
