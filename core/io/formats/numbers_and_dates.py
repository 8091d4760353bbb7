"""Parses numbers and times as people write them. A text that could mean two things raises ValueError.

An error's message completes a sentence that starts with the text: "'1,234' may have a decimal comma...".
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Digits in groups of three, with the separator left to fill in. With only one group, they may be three decimals.
GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
# The time of day at the end of a text: hour, minute, second, AM or PM, and the zone's sign, hours and minutes.
CLOCK = re.compile(
    r"(?:^|[T_ ,]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)? ?(?:Z|UTC|GMT)? ?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
# A time without colons, such as 20200516T054740.
COMPACT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[T_ ]?(\d\d)(\d\d)(\d\d)[.,]?(\d*)Z?")
DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4})(?!\d)")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of a table's unambiguous numbers, or None if they use both marks or neither."""
    marks = {
        found[1]
        for cell in cells
        if (found := re.fullmatch(r"[-+]?[\d.,]*?\d*([.,])\d+(?:[eE][-+]?\d+)?", cell))
        and cell.count(found[1]) == 1
        and not re.fullmatch(GROUPED.format(re.escape(found[1])), cell)
    }
    return marks.pop() if len(marks) == 1 else None


def number(text: str, mark: str | None = None) -> float:
    """Return a finite number. `mark` is the table's decimal mark, if that is known."""
    text = text.strip().lstrip("'").replace("\u2212", "-")  # a spreadsheet's leading apostrophe, and a true minus sign
    text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", text)  # spaces or apostrophes between thousands
    if mark is None and text.count(",") == 1 and re.fullmatch(GROUPED.format(","), text):
        raise ValueError("may have a decimal comma or a thousands separator. Write it with a point, or without")
    if mark is None or ("," in text and "." in text):
        mark = "," if text.count(",") == 1 and text.rfind(",") > text.rfind(".") else "."
    separator = "." if mark == "," else ","
    if re.fullmatch(GROUPED.format(re.escape(separator)), text.split(mark)[0]):
        text = text.replace(separator, "")
    text = text.replace(",", ".")
    if not PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError("is not a number")
    return float(text)


def day_first(cells: Iterable[str]) -> bool | None:
    """Return whether a column's dates put the day before the month, or None if none of them shows it.

    A part above 12 must be the day. Dates with points, such as 05.06.2020, always have the day first.
    """
    dates = [found for cell in cells if (found := DAY_AND_MONTH.match(cell))]
    if any(int(date[1]) > 12 or date[2] == "." for date in dates):
        return True
    return False if any(int(date[3]) > 12 for date in dates) else None


def time(text: str, *, day_first: bool | None = None) -> datetime:
    """Return the time in UTC. A text without a zone is taken as UTC, and a date alone as midnight."""
    text = text.strip()
    if found := COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}.{}0".format(*found.groups())
    clock = CLOCK.search(text)
    year, month, day = _date(text[: clock.start()] if clock else text, day_first=day_first)
    hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups("") if clock else ("",) * 7
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + (12 if half.upper() == "PM" else 0)
    zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0)) * (-1 if sign == "-" else 1)
    try:
        start = datetime(year, month, day, hours, int(minute or 0), tzinfo=timezone.utc)
        return start + timedelta(seconds=float(second.replace(",", ".") or 0)) - zone
    except (ValueError, OverflowError) as error:
        raise ValueError("is not on the calendar") from error


def _date(text: str, *, day_first: bool | None) -> tuple[int, int, int]:
    """Return the year, month and day of a date that starts or ends with its year, or that names its month."""
    if found := re.fullmatch(r"(\d{4})[-/.:](\d{1,2})[-/.:](\d{1,2})|(\d{4})(\d\d)(\d\d)", text):
        year, month, day = (int(part) for part in found.groups() if part)
        return year, month, day
    if found := DAY_AND_MONTH.fullmatch(text):
        one, other = int(found[1]), int(found[3])
        if day_first is None and one != other and max(one, other) <= 12 and found[2] != ".":
            raise ValueError("may have the day or the month first. Write it as 2020-05-06 05:47:40")
        is_month_first = other > 12 if day_first is None else not day_first
        return (int(found[4]), one, other) if is_month_first else (int(found[4]), other, one)
    months = [MONTHS.index(word[:3]) + 1 for word in re.findall(r"[a-z]{3,}", text.lower()) if word[:3] in MONTHS]
    parts = sorted(re.findall(r"\d+", text), key=len)
    if len(months) == 1 and len(parts) == 2 and len(parts[1]) == 4:
        return int(parts[1]), months[0], int(parts[0])
    raise ValueError("is not a time. Write it as 2020-05-06 05:47:40")
