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
from .gathering import NOT_AN_IMAGE, holds_images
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
        for folder in _folders(top, own_outputs, skipped):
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


def gather_flight(inputs: Sequence[Path], feedback: Feedback) -> tuple[list[Frame], list[Skipped]]:
    """Do what `gather_frames` does, but look into the subfolders of a folder that holds no images itself.

    A card has one flight in DCIM/100MEDIA, DCIM/101MEDIA and so on. A subfolder beside images holds by-products.
    """
    cards = [path for path in inputs if is_card(path)]
    others = [path for path in inputs if path not in cards]
    frames, skipped = gather_frames(others, skip_damaged=True) if others else ([], [])
    found, left_out = gather_tree(cards, (), feedback) if cards else ([], [])
    return frames + found, skipped + left_out


def is_card(path: Path) -> bool:
    """Whether a path is a folder whose images, if it has any, lie in its subfolders."""
    return path.is_dir() and not is_packed_product(path) and not holds_images(path)


def causes(skipped: Iterable[Skipped]) -> str:
    """Return the reasons for the first three damaged files, as text to append to a sentence."""
    return "".join([f" {entry.reason}" for entry in skipped if entry.needs_a_look][:3])


def _folders(top: Path, outputs: set[Path], skipped: list[Skipped]) -> Iterator[Path]:
    """Yield a folder and those below it. Each that is passed over is added to `skipped`, unless it is an output."""

    yield top
    for parent, names, _ in os.walk(top):
        below = (
            [] if is_packed_product(Path(parent)) else [Path(parent, name) for name in sorted(names, key=natural_order)]
        )
        passed_over = {folder: _passed_over(folder) for folder in below if folder.resolve() not in outputs}
        skipped += filter(None, passed_over.values())
        names[:] = [folder.name for folder, entry in passed_over.items() if entry is None]
        yield from (Path(parent, name) for name in names)


def _passed_over(folder: Path) -> Skipped | None:
    if folder.is_symlink():  # it could lead anywhere, or in a circle
        return Skipped(folder, f"{folder.name} is a link to a folder, which is not followed. Run it on its own.", True)
    if folder.name.startswith((".", "__")):
        return Skipped(folder, "a hidden folder" if folder.name != LEDGER_FOLDER else NOT_AN_IMAGE)
    return Skipped(folder, "the results of a batch") if holds_results(folder) else None


def holds_results(folder: Path) -> bool:
    """A user's own marker of the same name is a file, or a folder that no batch has written to."""
    ledger = folder / LEDGER_FOLDER
    return ledger.is_dir() and ((folder / "summary.csv").exists() or any(ledger.rglob("*.json")))
