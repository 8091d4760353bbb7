"""Reads and writes every CSV table. Reading accepts the encodings, delimiters and title rows that spreadsheets save."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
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
UNCLOSED = "a quote is never closed, so the rows below it would be lost. Close it, or remove it"
EMPTY = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
COMMENT = re.compile(r"#(?!\d|N/A$|[A-Z/0]+[!?]$)")  # neither a name such as #1 nor an error such as #REF! starts one
UNIT = re.compile(r"[\[(]?([nuµμm]?[ms]|sec|ft|feet|deg(rees)?|°|db|utc|px|%|-|[muµμp]?w[ /].+)?[\])]?", re.IGNORECASE)
RADIANCE_UNIT = re.compile(r"[\s_\[(]+([muµμp]?w[ /_].*?)[\])]?$", re.IGNORECASE)  # at the end of a header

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
    unknown: frozenset[str] = frozenset()  # the names of the columns that are not standard

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in reversed(list(enumerate(self.names)))}

    def header(self, name: str) -> str:
        return self.headers[self._places[name]] if name in self._places else ""

    def texts(self, name: str) -> list[str]:
        """Return a column's cells. If the table lacks the column, they are all empty."""
        place = self._places.get(name)
        return ["" if place is None else row[place] for row in self.rows]

    @cached_property
    def _decimal_marks(self) -> tuple[str | None, str | None]:
        """The mark of the columns that are read, and that of all."""
        read = [place for place, name in enumerate(self.names) if name not in self.unknown or name[-1:].isdecimal()]
        return (
            numbers_and_dates.decimal_mark(row[place] for row in self.rows for place in read),
            numbers_and_dates.decimal_mark(cell for row in self.rows for cell in row),
        )

    def numbers(self, name: str) -> list[float | None]:
        """Return a column's numbers, with None for an empty cell. Those in percent become fractions."""
        (mark, any_mark), divisor = self._decimal_marks, 100 if "%" in self.header(name) else 1

        def parsed(text: str) -> float:
            value = numbers_and_dates.number(text, mark or any_mark)
            if mark is None and any_mark == "," and value != numbers_and_dates.number(text.replace(",", "."), "."):
                raise ValueError("may have a decimal point or a thousands separator, since another cell has a comma")
            return value / divisor

        return self._parsed(name, parsed)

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
    table = replace(table, unknown=frozenset(table.names) - {*columns})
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
    known = _column_names(columns)
    names = tuple(_standard_name(header, known) for header in headers)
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
    return max(map(str, readings), key=_ascii_share, default="").replace("\0", "").rstrip("\x1a")


def _ascii_share(text: str) -> float:
    """Return the share of printable ASCII. Most of a table is digits and delimiters, unless it was decoded wrongly."""
    return 1 - len(re.sub(r"[ -~]+", "", text)) / max(len(text), 1)


def _normalised(header: str) -> str:
    """Return a header in lower case, without spaces, brackets or underscores."""
    return re.sub(r"[^\w.,]|_", "", header.casefold()).replace("μ", "u")


def _standard_name(header: str, known: Mapping[str, str]) -> str:
    """Return the column that a header means. A radiance's unit is set aside, and any other is part of the name."""
    bare = _normalised(RADIANCE_UNIT.sub("", header))
    return known.get(_normalised(header)) or known.get(bare) or _normalised(header)


def _split(
    path: Path, text: str, delimiter: str, known: Mapping[str, str], needed: Sequence[Sequence[str]]
) -> Table | None:
    """Return the table that this delimiter gives, or None if no line then has the needed columns.

    Empty rows, comments and repeats of the header are dropped, and short rows are padded.
    """
    lines = io.StringIO(text, newline=None).readlines()

    def records(some: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        """Yield the number of its first line and the cells of each row in some lines, which follow line `first`."""
        reader, number = csv.reader(some, delimiter=delimiter, skipinitialspace=True), first + 1
        try:
            for cells in reader:
                yield number, [cell.strip() for cell in cells]
                number = first + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {UNCLOSED}.") from error

    for start, line in enumerate(lines[:TITLE_ROWS]):
        try:
            headers = next(records([line], start), (0, []))[1]
        except InputError:  # with another delimiter, a wide table's header is one enormous cell
            continue
        while headers and not headers[-1]:
            headers.pop()
        body = (row for row in records(lines[start + 1 :], start + 1) if any(row[1]))
        if not any(set(some) <= {_standard_name(header, known) for header in headers} for some in needed):
            continue
        rows = [(number, cells) for number, cells in body if cells[: len(headers)] != headers]
        for number, cells in rows:
            if _has_lost_rows(cells, delimiter, len(headers)):
                raise InputError(f"{path}, line {number}: {UNCLOSED}.")
        rows = [row for row in rows if not COMMENT.match(row[1][0])] or [
            row for row in rows if len(row[1]) >= len(headers) > 1
        ]
        if rows and all(map(UNIT.fullmatch, rows[0][1])) and any(cell.strip("-") for cell in rows[0][1]):
            units = [*rows.pop(0)[1], *[""] * len(headers)]
            headers = [_with_unit(header, unit, known, path) for header, unit in zip(headers, units)]
        names = tuple(_standard_name(header, known) for header in headers)
        padded = tuple((*cells, *[""] * (len(names) - len(cells))) for _, cells in rows)
        return Table(path, tuple(headers), names, tuple(number for number, _ in rows), padded, tuple(lines[:start]))
    return None


def _has_lost_rows(cells: Sequence[str], delimiter: str, columns: int) -> bool:
    """Whether a cell of several lines has swallowed rows. The lines of a quoted note do not look like rows."""
    return any(line.count(delimiter) >= columns - 1 for cell in cells for line in cell.splitlines()[1:])


def _with_unit(header: str, unit: str, known: Mapping[str, str], path: Path) -> str:
    """Join a header and the unit below it. A unit that would change the column's meaning must be a known one."""
    joined, name = f"{header} ({unit.strip('[]()')})", _standard_name(header, known)
    if _standard_name(joined, known) in known.values() or "%" in unit:
        return joined
    if (
        name in known.values()
        and re.fullmatch(r"[nuµμm]?[ms]", unit.strip("[]()"))
        and not name.endswith(f"_{unit.strip('[]()')}")
        and "_" in name
    ):
        raise InputError(f"{path} gives its {header} in {unit}, and the column {name} is needed.")
    return header
