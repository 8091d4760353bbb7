"""Accounts for every image of an archive that is in no unit: each gets a row, or joins that of its capture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...data.batch_result import SKIPPED, BatchRow
from ...data.solution import Skipped
from ...data.verdict import Status
from ...io.products.band_names import read_names
from ...io.products.gathering import NO_IMAGES
from .units import Unit


def with_passed_over(
    rows: Sequence[BatchRow], units: Sequence[Unit], skipped: Sequence[Skipped], archive: Path
) -> list[BatchRow]:
    """Return the units' rows, which are in the order of `units`, and those for the skipped images and folders."""
    images = [entry for entry in skipped if entry.reason not in NO_IMAGES]
    damaged = [entry.file for entry in images if entry.needs_a_look and entry.file.is_file()]
    capture_of = _captures([*damaged, *(file for unit in units for file in unit.files)]) if damaged else {}
    by_capture = {capture_of.get(unit.files[0]) or unit.name: row for unit, row in zip(units, rows)}
    if len(by_capture) < len(rows):  # the files of one capture are units of their own
        by_capture = {unit.name: row for unit, row in zip(units, rows)}
    for entry in images:
        name = _printable(
            entry.file.relative_to(archive).as_posix() if entry.file.is_relative_to(archive) else entry.file.name
        )
        key, reason = (
            (capture_of.get(entry.file) if entry.needs_a_look else None) or f"/{name}",
            _printable(entry.reason),
        )
        if earlier := by_capture.get(key):
            by_capture[key] = replace(
                earlier, needs_a_look=True, reason=f"{earlier.reason} {reason}".strip(), inputs=earlier.inputs + 1
            )
        else:
            status = str(Status.FAILED) if entry.needs_a_look else SKIPPED
            by_capture[key] = BatchRow(name, status, entry.needs_a_look, reason, inputs=1)
    return list(by_capture.values())


def _captures(files: Sequence[Path]) -> dict[Path, str]:
    """Return what the files of one capture share, for each file whose name tells."""
    names = read_names(file.stem for file in files)
    return {file: f"//{file.parent}/{capture}" for file in files if (capture := names[file.stem].capture) is not None}


def _printable(text: str) -> str:
    """A name from an old disk may not be UTF-8."""
    return text.encode("utf-8", "replace").decode()
