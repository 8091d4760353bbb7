"""Gathers the frames in a tree of folders, such as an archive of many captures."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ...data.solution import Skipped
from ...errors import InputError
from ...feedback import Feedback
from ..products.gathering import folder_frames, gather_frames
from ..raster.frames import Frame
from .file_names import natural_order
from .satellite_products import is_packed_product

LEDGER_FOLDER = ".done"  # a batch keeps its record of finished work here, so this marks a folder of results


def gather_tree(
    inputs: Sequence[Path], outputs: Iterable[Path], feedback: Feedback, *, keep_stacks: bool = False
) -> tuple[list[Frame], list[Skipped]]:
    """Do what `gather_frames` does, but include subfolders. Damaged files and the results of batches are skipped."""
    own_outputs = {output.resolve() for output in outputs}
    files = [path for path in inputs if not path.is_dir()]
    frames, skipped = gather_frames(files, skip_damaged=True) if files else ([], [])
    for top in filter(Path.is_dir, inputs):
        for folder in _folders(top, own_outputs):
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
    """Return the reasons for the first three damaged files, as text to append to a sentence."""
    return "".join([f" {entry.reason}" for entry in skipped if entry.needs_a_look][:3])


def _folders(top: Path, outputs: set[Path]) -> Iterator[Path]:
    """Yield a folder and those below it. Links to folders are not followed, because they could form a cycle."""
    yield top
    for parent, names, _ in os.walk(top):
        if is_packed_product(Path(parent)):  # its folders have been read with it
            names.clear()
        below = [Path(parent, name) for name in sorted(names, key=natural_order) if not name.startswith((".", "__"))]
        below = [folder for folder in below if not folder.is_symlink() and folder.resolve() not in outputs]
        below = [folder for folder in below if not os.path.lexists(folder / LEDGER_FOLDER)]
        names[:] = [folder.name for folder in below]
        yield from below
