"""Folders of many captures."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ...data.solution import Skipped
from ...errors import InputError
from ...feedback import Feedback
from ..raster.frames import Frame, folder_frames, gather_frames
from .file_names import natural_order

LEDGER_FOLDER = ".done"  # in the results of a batch


def gather_tree(
    inputs: Sequence[Path], outputs: Iterable[Path], feedback: Feedback, *, keep_stacks: bool = False
) -> tuple[list[Frame], list[Skipped]]:
    """As `gather_frames`, with every folder below. Damaged files are skipped, and so are the results of batches."""
    ours = {output.resolve() for output in outputs}
    files = [path for path in inputs if not path.is_dir()]
    frames, skipped = gather_frames(files, skip_damaged=True) if files else ([], [])
    for top in filter(Path.is_dir, inputs):
        for folder in _folders(top, ours):
            feedback.check()
            try:
                found, left_out = folder_frames(folder, top, keep_stacks=keep_stacks)
            except InputError as error:
                found, left_out = [], [Skipped(folder, str(error), needs_a_look=True)]
            frames += found
            skipped += left_out
    if not frames:
        raise InputError(f"The folder {inputs[0]} holds no images that can be read.{causes(skipped)}")
    return frames, skipped


def causes(skipped: Iterable[Skipped]) -> str:
    """Why the first few damaged files were left out, to follow a sentence."""
    return "".join([f" {entry.reason}" for entry in skipped if entry.needs_a_look][:3])


def _folders(top: Path, outputs: set[Path]) -> Iterator[Path]:
    """Links to folders are not followed, so none can lead in a circle."""
    yield top
    for parent, names, _ in os.walk(top):
        below = [Path(parent, name) for name in sorted(names, key=natural_order) if not name.startswith((".", "__"))]
        below = [folder for folder in below if not folder.is_symlink() and folder.resolve() not in outputs]
        below = [folder for folder in below if not os.path.lexists(folder / LEDGER_FOLDER)]
        names[:] = [folder.name for folder in below]
        yield from below
