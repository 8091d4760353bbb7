"""A result as a short table and a few remarks, for the terminal and for QGIS's log."""

from __future__ import annotations

from collections.abc import Sequence

from ..solution import StackResult, Status


def band_rows(result: StackResult) -> list[list[str]]:
    rows = [["#", "Band", "Status", "Shift px", "RMSE px", "Points", "Model"]]
    for number, band in enumerate(result.bands, 1):
        shift = None if band.status == Status.REFERENCE else band.shift_px
        count = band.verdict.points + band.verdict.check_points
        rows.append(
            [
                str(number),
                band.name,
                str(band.status),
                "{:+.2f}, {:+.2f}".format(*(round(px, 2) + 0.0 for px in shift)) if shift else "",
                "" if band.rmse_px is None else f"{band.rmse_px:.2f}",
                str(count or ""),
                band.model or "",
            ]
        )
    return rows


def remarks(result: StackResult) -> list[tuple[str, bool]]:
    """The reference, the reason for each other band's verdict and what was skipped, and whether each needs a look."""
    lines = [(f"Reference: {b.name} ({b.file.name})", False) for b in result.bands if b.status == Status.REFERENCE]
    others = [band for band in result.bands if band.status != Status.REFERENCE]
    lines += [(f"{band.name} ({band.status}): {band.reason}", band.status.needs_a_look) for band in others]
    return lines + [(f"Skipped {entry.file.name}: {entry.reason}", entry.needs_a_look) for entry in result.skipped]


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(len(cell) for cell in column) for column in zip(*rows)]
    return "\n".join("  ".join(str(cell).ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows)
