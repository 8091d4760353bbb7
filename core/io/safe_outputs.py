"""Writes a job's outputs to scratch files, and moves them into place only when all of them are complete."""

from __future__ import annotations

import os
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import InputError

STALE_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")  # they would describe the file that was replaced


class Stage:
    """The outputs of one job. `stage[output]` is the scratch path to write that output to."""

    def __init__(self, inputs: Iterable[Path], folders: ExitStack) -> None:
        self._inputs, self._folders = list(inputs), folders
        self.paths: dict[Path, Path] = {}

    def __getitem__(self, output: Path) -> Path:
        return self.paths[output]

    def add(self, output: Path) -> Path:
        """Check that an output can be written, make a scratch folder beside it, and return the output's own path."""
        try:
            _require_writable(output, self._inputs, self.paths)
            folder = tempfile.mkdtemp(prefix=_scratch_prefix(output), dir=output.resolve().parent)
            self._folders.callback(shutil.rmtree, folder, ignore_errors=True)
            self.paths[output] = Path(folder) / output.name
            self.paths[output].touch()
            self.paths[output].unlink()
        except OSError as error:
            raise InputError(f"{output} cannot be written: {error.strerror}. Choose another place.") from error
        return output

    def withdraw(self, output: Path) -> None:
        """Take back an output that will not be written after all. A file that is at its path stays untouched."""
        del self.paths[output]


@contextmanager
def staged(outputs: Iterable[Path], inputs: Iterable[Path]) -> Iterator[Stage]:
    """Yield a stage whose scratch files replace the outputs if the block ends without an error."""
    with ExitStack() as folders:
        stage = Stage(inputs, folders)
        outputs = [stage.add(output) for output in outputs]
        try:
            yield stage
            for output, scratch in stage.paths.items():
                scratch.replace(output.resolve())
                for suffix in STALE_SIDECARS:
                    output.with_name(output.name + suffix).unlink(missing_ok=True)
                # This also removes the scratch folders that a killed run left for the same output.
                for leftover in output.resolve().parent.glob(f"{_scratch_prefix(output)}*"):
                    shutil.rmtree(leftover, ignore_errors=True)
        except OSError as error:
            raise InputError(f"The outputs could not be written in {outputs[0].parent}: {error.strerror}.") from error


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Choose another place.") from error


def _scratch_prefix(output: Path) -> str:
    return f".bandlock-{zlib.crc32(os.fsencode(output.name)):08x}-"


def _require_writable(output: Path, inputs: list[Path], earlier: Iterable[Path]) -> None:
    if not output.resolve().parent.is_dir():
        raise InputError(f"The folder of {output} does not exist. Create it, or choose another.")
    if any(output.resolve() == other.resolve() for other in earlier):
        raise InputError(f"{output} is named for two outputs. Give each its own file.")
    if not output.exists():
        return
    if not output.is_file():
        raise InputError(f"{output} is a folder or a device. Give the name of a file.")
    if any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is one of the inputs, and would be overwritten. Choose another name.")
    if not os.access(output, os.W_OK):
        raise InputError(f"{output} is read-only. Choose another name.")
