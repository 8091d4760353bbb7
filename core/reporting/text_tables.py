"""Numbers and tables as plain text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence


def figure(value: float | None, decimals: int = 2) -> str:
    return "" if value is None or math.isnan(value) else f"{round(value, decimals) + 0.0:.{decimals}f}"


def digits(value: float | None) -> str:
    return "" if value is None else f"{value:.4g}"


def signed(values: Iterable[float] | None) -> str:
    return ", ".join(f"{round(value, 2) + 0.0:+.2f}" for value in values or ())


def text_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(len(cell) for cell in column) for column in zip(*rows)]
    return "\n".join("  ".join(str(cell).ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows)
