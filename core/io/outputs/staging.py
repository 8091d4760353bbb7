"""Writes a job's outputs to scratch files, and replaces the old ones together, or not at all."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...errors import InputError
from ...interrupts import held_signals
from .completeness import require_complete
from .protection import is_bandlocks, require_ours_or_free, require_replaceable
from .read_files import ReadFiles
from .scratch_folders import scratch_folder

STALE_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")  # they would describe the file that was replaced
EARLIER = ".earlier"  # an old output's name in the scratch folder, while the set is being replaced


class Stage:
    """The outputs of one job. `stage[output]` is the scratch path to write that output to."""

    def __init__(self, inputs: ReadFiles, folders: ExitStack) -> None:
        self._inputs, self._folders = inputs, folders
        self.paths: dict[Path, Path] = {}
        self.superseded: list[Path] = []  # files of an earlier run that go, unless they are written again

    def __getitem__(self, output: Path) -> Path:
        return self.paths[output]

    def add_named(self, output: Path) -> Path:
        """Take on an output that the user has named, and return its path. It may replace a file of its own kind."""
        try:
            if any(output.resolve() == other.resolve() for other in self.paths):
                raise InputError(f"{output} is named for two outputs. Give each its own file.")
            require_replaceable(output, self._inputs)
            self.paths[output] = self._folders.enter_context(scratch_folder(output)) / output.name
            self.paths[output].touch()
            self.paths[output].unlink()
        except OSError as error:
            raise InputError(f"{output} cannot be written: {error.strerror}. Choose another place.") from error
        return output

    def add(self, output: Path) -> Path:
        """Take on an output whose name the job has made, and return its path. It may replace only Bandlock's own."""
        require_ours_or_free(output)
        return self.add_named(output)

    def expect(self, output: Path) -> None:
        """Check, before the work starts, a name that the job may come to make."""
        require_ours_or_free(output)
        require_replaceable(output, self._inputs)

    def supersede(self, beside: Path, name: re.Pattern[str]) -> None:
        """Expect any such name in the folder of `beside`. Files that have one now are stale once the job succeeds."""
        for path in (path for path in beside.parent.iterdir() if name.fullmatch(path.name) and path not in self.paths):
            self.expect(path)
            self.superseded.append(path)

    def withdraw(self, output: Path) -> None:
        """Take back an output that will not be written after all. A file that is at its path stays untouched."""
        del self.paths[output]


@contextmanager
def staged(outputs: Iterable[Path], inputs: Iterable[Path], *, inputs_may_change: bool = False) -> Iterator[Stage]:
    """Yield a stage whose scratch files replace the outputs if the block ends without an error."""
    read = ReadFiles(inputs)
    with ExitStack() as folders:
        stage = Stage(read, folders)
        outputs = [stage.add_named(output) for output in outputs]
        try:
            yield stage
            for output, scratch in stage.paths.items():
                require_complete(scratch, output)
            if not inputs_may_change:
                read.require_unchanged()
            _replace_together(stage.paths)
        except OSError as error:
            raise InputError(f"The outputs could not be written in {outputs[0].parent}: {error.strerror}.") from error
        _remove_stale(stage)


def _replace_together(paths: dict[Path, Path]) -> None:
    """Put each scratch file in its place. After an error or a signal, put the old files back."""
    undo: list[Callable[[], object]] = []
    with held_signals() as was_signalled:
        try:
            for output, scratch in paths.items():
                undo.append(_replace(output.resolve(), scratch))
            if not was_signalled():
                undo.clear()
        finally:
            for step in reversed(undo):
                with suppress(OSError):
                    step()


def _replace(output: Path, scratch: Path) -> Callable[[], object]:
    """Replace one file, and return what undoes that."""
    if not output.exists():
        scratch.replace(output)
        return output.unlink
    earlier = scratch.with_name(EARLIER)
    try:
        os.link(output, earlier)  # with a second name, the output never ceases to exist
    except OSError:  # as on a memory card
        output.replace(earlier)
    try:
        scratch.replace(output)
    except OSError:
        if not output.exists():
            earlier.replace(output)
        raise
    return lambda: earlier.replace(output)


def _remove_stale(stage: Stage) -> None:
    stale = [path for path in stage.superseded if path not in stage.paths and is_bandlocks(path)]
    sidecars = [path.with_name(path.name + suffix) for path in (*stage.paths, *stale) for suffix in STALE_SIDECARS]
    for path in (*stale, *sidecars):
        with suppress(OSError):
            path.unlink()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Choose another place.") from error
