"""A result as a short table and a few remarks, for the terminal and for QGIS's log."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import singledispatch
from pathlib import Path

from ..mission import MosaicResult
from ..solution import Skipped, StackResult, Status

LISTED_FRAMES = 20

Remark = tuple[str, bool]  # a line, and whether it needs a look


@dataclass(frozen=True)
class Summary:
    rows: list[list[str]]  # the first is the heading
    remarks: list[Remark]
    files: list[Path]


@singledispatch
def summarise(result: object) -> Summary:
    raise TypeError(f"{type(result).__name__} is no job's result")


@summarise.register(StackResult)
def _stack(result: StackResult) -> Summary:
    rows = [["#", "Band", "Status", "Shift px", "RMSE px", "Points", "Model"]]
    for number, band in enumerate(result.bands, 1):
        shift = "" if band.status == Status.REFERENCE else signed(band.shift_px)
        count = band.verdict.points + band.verdict.check_points
        rows.append(
            [str(number), band.name, str(band.status), shift, figure(band.rmse_px), str(count or ""), band.model or ""]
        )
    lines = [(f"Reference: {b.name} ({b.file.name})", False) for b in result.bands if b.status == Status.REFERENCE]
    others = [band for band in result.bands if band.status != Status.REFERENCE]
    lines += [(f"{band.name} ({band.status}): {band.reason}", band.status.needs_a_look) for band in others]
    return Summary(rows, lines + _skipped(result.skipped), _given(result.output, result.tiepoints, result.report))


@summarise.register(MosaicResult)
def _mosaic(result: MosaicResult) -> Summary:
    rows = [["#", "Band", "Status", "Frames", "RMSE px", "Points"]]
    for number, band in enumerate(result.bands, 1):
        count = band.verdict.points + band.verdict.check_points
        rows.append(
            [str(number), band.name, str(band.status), str(band.frames), figure(band.rmse_px), str(count or "")]
        )
    lines = [
        (frame_counts(result), False),
        *((note, len(result.pieces) > 1 and not n) for n, note in enumerate(result.notes)),
    ]
    lines += [
        (f"{b.name} ({b.status}): {b.reason}", b.status.needs_a_look) for b in result.bands if not b.status.vouched
    ]
    odd = [frame for frame in result.frames if not frame.status.vouched]
    lines += [(f"{f.file.name} ({f.status}): {f.reason}", f.status.needs_a_look) for f in odd[:LISTED_FRAMES]]
    if len(odd) > LISTED_FRAMES:
        lines.append((f"And {len(odd) - LISTED_FRAMES} more, which a report lists.", True))
    rasters = [path for piece in result.pieces for path in (piece.output, *piece.singles)]
    files = _given(*rasters, result.tiepoints, result.pairs, result.html, result.report)
    return Summary(rows, lines + _skipped(result.skipped)[:LISTED_FRAMES], files)


def frame_counts(result: MosaicResult) -> str:
    counts = Counter(frame.status for frame in result.frames)
    parts = ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])
    return f"{len(result.frames)} frames: {parts}."


def figure(value: float | None, decimals: int = 2) -> str:
    return "" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"


def signed(values: Iterable[float] | None) -> str:
    return ", ".join(f"{round(value, 2) + 0.0:+.2f}" for value in values or ())


def _skipped(entries: Iterable[Skipped]) -> list[Remark]:
    return [(f"Skipped {entry.file.name}: {entry.reason}", entry.needs_a_look) for entry in entries]


def _given(*paths: Path | None) -> list[Path]:
    return [path for path in paths if path]


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(len(cell) for cell in column) for column in zip(*rows)]
    return "\n".join("  ".join(str(cell).ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows)
