"""Reads a spectrometer's text file: ASD's export, Ocean Optics, Spectral Evolution (.sed) or SVC (.sig).

All four have lines of text and then rows of numbers, of which the first is the wavelength. The reflectance is in the
column with that heading, or else in the last.
"""

from __future__ import annotations

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..products.file_names import SHORTEST_NM
from .csv_tables import read_text
from .numbers_and_dates import number

LEAST_ROWS = 3
SVC_COLUMNS = 4  # the wavelength, the reference, the target, and the reflectance in percent
# Ocean Optics does not say what its values are. It gives reflectance in percent, and counts in the thousands.
OCEAN_OPTICS, PERCENT_RANGE = re.compile(r">>>>>Begin", re.IGNORECASE), (1.5, 150)


def read_spectrometer_file(path: Path) -> list[tuple[float, float]]:
    """Return each wavelength in nanometres with its value. A percentage becomes a fraction."""
    lines = [line for line in read_text(path, "spectrum").splitlines() if line.strip()]
    runs = [list(run) for width, run in groupby(enumerate(map(_numbers, lines)), lambda row: len(row[1])) if width > 1]
    run = max(runs, key=len, default=[])
    if len(run) < LEAST_ROWS:
        raise InputError(f"{path} has no rows of a wavelength and a value. Export the spectrum as text.")
    rows, heading = np.array([numbers for _, numbers in run]), lines[run[0][0] - 1] if run[0][0] else ""
    if any(len(other) >= LEAST_ROWS and other is not run and other[0][0] > run[0][0] - LEAST_ROWS for other in runs):
        raise InputError(f"{path} has a row below '{lines[run[-1][0]].strip()}' that is damaged, or a second spectrum.")
    if rows[:, 0].max() < SHORTEST_NM:
        raise InputError(f"The wavelengths of {path} are not in nanometres.")
    titles = re.split(r"\t|;|,| {2,}", heading.strip())
    named = [n for n, title in enumerate(titles) if "reflect" in title.lower() and len(titles) == rows.shape[1]]
    is_svc = heading.strip().lower() == "data=" and rows.shape[1] == SVC_COLUMNS
    if rows.shape[1] > 2 and not (len(named) == 1 or is_svc):
        raise InputError(
            f"{path} has {rows.shape[1] - 1} columns of values, and not one of reflectance. Export just one."
        )
    values = rows[:, named[0] if len(named) == 1 else -1]
    is_ocean_percent = OCEAN_OPTICS.search(heading) and PERCENT_RANGE[0] < np.median(values) < PERCENT_RANGE[1]
    is_percent = is_svc or is_ocean_percent or "%" in (titles[named[0]] if len(named) == 1 else heading)
    return list(zip(rows[:, 0].tolist(), (values / 100 if is_percent else values).tolist()))


def _numbers(line: str) -> list[float]:
    """Return a line's numbers, or none if it has anything else. A comma divides them only where nothing else does."""
    words = re.split(r",?[\s;]+", line.strip())
    try:
        return [number(word, "," if "," in word else ".") for word in (words if len(words) > 1 else line.split(","))]
    except ValueError:
        return []
