"""Numbers and times in the text that cameras write into tags and file names."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta, timezone

# XMP writes a rational as a fraction, such as 529/1000.
NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?:/(\d+))?")
CLOCK = re.compile(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d):(\d\d):(\d\d)(\.\d+)?")


def numbers_in(text: str | None) -> list[float]:
    """Return every number in a text such as "(36) (30) (36.5)", or an empty list if one of them is not finite."""
    numbers = [float(top) / (float(bottom or 1) or math.nan) for top, bottom in NUMBER.findall(text or "")]
    return numbers if all(map(math.isfinite, numbers)) else []


def first_number(text: str | None) -> float | None:
    return next(iter(numbers_in(text)), None)


def parse_time(text: str, layout: str) -> datetime | None:
    """Return the time, taken as UTC, or None if the text does not fit the `strptime` layout."""
    try:
        return datetime.strptime(text, layout).replace(tzinfo=timezone.utc)
    except ValueError:
        return None


def clock_time(text: str) -> datetime | None:
    """Return the first date with a time of day in a text, taken as UTC. Any single characters may part the numbers."""
    found = CLOCK.search(text)
    time = parse_time("".join(found.groups()[:6]), "%Y%m%d%H%M%S") if found else None
    return time + timedelta(seconds=float(found[7] or 0)) if found and time else None
