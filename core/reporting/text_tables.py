"""Numbers and tables as plain text."""

from __future__ import annotations

import math
import re
import string
from collections.abc import Iterable, Sequence
from itertools import takewhile


def fixed_point(value: float | None, decimals: int = 2) -> str:
    """Format a number with this many decimals. None and NaN give an empty string."""
    if value is None or math.isnan(value):
        return ""
    rounded = round(value, decimals) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:.{decimals}f}"


def percent(share: float | None) -> str:
    """Format a share as a whole percentage, rounded down so that 100% means all. None gives an empty string."""
    return "" if share is None else f"{math.floor(round(100 * share, 6))}%"


def significant(value: float | None) -> str:
    """Format a number to four significant digits. None gives an empty string."""
    return "" if value is None else f"{value:.4g}"


def signed(values: Iterable[float] | None) -> str:
    """Format the components of a vector with their signs, such as "+1.25, -0.50"."""
    return ", ".join(f"{round(value, 2) + 0.0:+.2f}" for value in values or ())


def differing_parts(names: Sequence[str]) -> list[str]:
    """Return some file names without the start and the end that they share, but with a few digits of any counter."""
    if len(set(names)) < 2:
        return list(names)
    start = re.sub(r"(\d{0,3}|[A-Za-z]*)$", "", _shared_start(names), count=1)
    end = _shared_start([name[len(start) :][::-1] for name in names])[::-1].lstrip(string.ascii_letters + string.digits)
    return [name[len(start) : len(name) - len(end)] or name for name in names]


def _shared_start(texts: Sequence[str]) -> str:
    return "".join(letters[0] for letters in takewhile(lambda letters: len(set(letters)) == 1, zip(*texts)))


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Return the rows as lines of left-aligned columns."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows)]
    lines = ["  ".join(str(cell).ljust(width) for cell, width in zip(row, widths)) for row in rows]
    return "\n".join(line.rstrip() for line in lines)
