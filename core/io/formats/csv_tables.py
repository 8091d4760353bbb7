"""Reads and writes every CSV table. Reading accepts the encodings, delimiters and title rows that spreadsheets save."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import charset_normalizer

from ...errors import InputError
from ..limits import MAX_TEXT_BYTES
from . import numbers_and_dates

# What spreadsheets and text editors save. Latin-1 takes the five bytes that cp1252 leaves undefined.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
DELIMITERS = ",;\t|"
TITLE_ROWS = 50  # the header must be among the first this many lines
EMPTY = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # a spreadsheet's error, such as #REF!, starts no comment

Value = TypeVar("Value")
Columns = Mapping[str, Sequence[str]]  # each column's standard name, and the other headers that mean it


@dataclass(frozen=True)
class Table:
    """The cells of a table as text. Its methods parse one column, and name the line of a value that is wrong."""

    path: Path
    headers: tuple[str, ...]  # as they are written
    names: tuple[str, ...]  # the standard name of a known column, or else its normalised header
    lines: tuple[int, ...]  # each row's line number in the file
    rows: tuple[tuple[str, ...], ...]
    preamble: tuple[str, ...]  # the lines above the header

    def texts(self, name: str) -> list[str]:
        """Return a column's cells. If the table lacks the column, they are all empty."""
        return [row[self.names.index(name)] if name in self.names else "" for row in self.rows]

    @cached_property
    def _decimal_mark(self) -> str | None:
        return numbers_and_dates.decimal_mark(cell for row in self.rows for cell in row)

    def numbers(self, name: str) -> list[float | None]:
        """Return a column's numbers, with None for an empty cell."""
        return self._parsed(name, lambda text: numbers_and_dates.number(text, self._decimal_mark))

    def needed_numbers(self, name: str) -> list[float]:
        """Return a column's numbers, and raise InputError for an empty cell."""
        values = self.numbers(name)
        if None in values:
            raise self.error(values.index(None), f"the {name} is missing. Fill it in, or remove the row")
        return [value for value in values if value is not None]

    def times(self, name: str) -> list[datetime | None]:
        day_first = numbers_and_dates.day_first(self.texts(name))
        return self._parsed(name, lambda text: numbers_and_dates.time(text, day_first=day_first))

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}.")

    def _parsed(self, name: str, parse: Callable[[str], Value]) -> list[Value | None]:
        values: list[Value | None] = []
        for row, text in enumerate(self.texts(name)):
            try:
                values.append(None if text.lower() in EMPTY else parse(text))
            except ValueError as error:
                raise self.error(row, f"the {name} '{text}' {error}") from error
        return values


def read_table(path: Path, role: str, columns: Columns, *needed: Sequence[str]) -> Table:
    """Read a CSV file. `role` says what it is for, in error messages.

    The header is the first row that has every column of one of the `needed` sets. The delimiter is the one that gives
    the most known columns.
    """
    text, known = read_text(path, role), _column_names(columns)
    found = [table for delimiter in DELIMITERS if (table := _split(path, text, delimiter, known, needed))]
    if not found:
        listed = "; or ".join(map(", ".join, needed))
        raise InputError(f"The {role} {path} has no header row with the columns {listed}. Add one.")
    table = max(found, key=lambda table: (sum(name in columns for name in table.names), len(table.names)))
    for name in columns:
        if table.names.count(name) > 1:
            raise InputError(f"The {role} {path} has two columns for the {name}. Remove one.")
    for row, cells in enumerate(table.rows):
        if any(cells[len(table.names) :]):
            raise table.error(row, "it has more values than the header. Put quotes around a value that has a comma")
    if not table.rows:
        raise InputError(f"The {role} {path} has no rows below its header.")
    return table


def table_of(path: Path, headers: Sequence[str], rows: Sequence[Sequence[str]], columns: Columns) -> Table:
    """Return a table of rows that were read elsewhere, such as the attributes of a vector layer."""
    names = tuple(_column_names(columns).get(_normalised(header), _normalised(header)) for header in headers)
    return Table(path, tuple(headers), names, tuple(range(1, len(rows) + 1)), tuple(map(tuple, rows)), ())


def _column_names(columns: Columns) -> dict[str, str]:
    """Map each normalised header to its column's standard name."""
    return {_normalised(spelled): name for name, others in columns.items() for spelled in (name, *others)}


def write_table(path: Path, rows: Iterable[Sequence[object]], digits: int = 8) -> None:
    """Write UTF-8 with a byte order mark, without which Excel misreads letters outside ASCII.

    A text that a spreadsheet would run as a formula gets a leading apostrophe.
    """

    def cell(value: object) -> object:
        if isinstance(value, float):
            return f"{value:.{digits}g}" if math.isfinite(value) else ""
        return f"'{value}" if isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r") else value

    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([cell(value) for value in row] for row in rows)


def read_text(path: Path, role: str) -> str:
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"The {role} {path} is over {MAX_TEXT_BYTES // 10**6} MB. Check that it is the right file."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"The {role} {path} cannot be read: {error.strerror}.") from error
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):  # the signatures of .xlsx and .xls
        raise InputError(f"The {role} {path} is a workbook. Save it as CSV.")
    readings = charset_normalizer.from_bytes(data, cp_isolation=ENCODINGS, threshold=math.inf)
    # The library ranks readings by how much they look like prose, which misreads short tables such as "a.tif,№5".
    return max(map(str, readings), key=_ascii_share, default="")


def _ascii_share(text: str) -> float:
    """Return the share of printable ASCII. Most of a table is digits and delimiters, unless it was decoded wrongly."""
    return 1 - len(re.sub(r"[ -~]+", "", text)) / max(len(text), 1)


def _normalised(header: str) -> str:
    """Return a header in lower case, without spaces, brackets or underscores."""
    return re.sub(r"[^\w.,]|_", "", header.casefold())


def _split(
    path: Path, text: str, delimiter: str, known: Mapping[str, str], needed: Sequence[Sequence[str]]
) -> Table | None:
    """Return the table that this delimiter gives, or None if no line then has the needed columns.

    Empty rows, comments and repeats of the header are dropped, and short rows are padded.
    """
    lines = io.StringIO(text.replace("\0", "").rstrip("\x1a"), newline=None).readlines()

    def records(some: list[str], first: int) -> list[tuple[int, list[str]]]:
        """Return the line number and cells of each row in some lines, which follow line number `first`."""
        reader = csv.reader(some, delimiter=delimiter, skipinitialspace=True)
        try:
            return [(first + reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            return []

    for start, line in enumerate(lines[:TITLE_ROWS]):
        headers = next(iter(records([line], 0)), (0, []))[1]
        while headers and not headers[-1]:
            headers.pop()
        names = tuple(known.get(_normalised(header), _normalised(header)) for header in headers)
        if any(set(some) <= set(names) for some in needed):
            body = [
                (number, (*cells, *[""] * (len(names) - len(cells))))
                for number, cells in records(lines[start + 1 :], start + 1)
                if any(cells) and not COMMENT.match(cells[0]) and cells[: len(headers)] != headers
            ]
            numbers, rows = tuple(number for number, _ in body), tuple(row for _, row in body)
            return Table(path, tuple(headers), names, numbers, rows, tuple(lines[:start]))
    return None
