"""Align a push-broom scanner's lines as they arrive, after Bretschneider's real-time method.

Each band's shift depends on the column alone. An output line therefore needs only the input lines within the largest
shift along the track plus the kernel's reach, and only those lines are kept.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..data.findings import Finding
from ..data.solution import Solution
from ..errors import InputError
from ..geometry.boxes import Box
from ..geometry.transforms import Transform
from ..io.raster.gaps import is_number
from ..io.raster.pixels import Window
from ..registration.smooth_part import remarks_on_smoothing
from .kernels import REACH_PX
from .warping import warp_tile

STEADY_PX = 0.05  # the most that a shift may change along the track, since every line gets the same shifts


class _RecentLines:
    """The latest lines of one band, which a renderer can read as if they were all there."""

    def __init__(self, lines: np.ndarray, first: int) -> None:
        self._lines, self._first = lines, first
        self.box = Box(0, 0, lines.shape[1], first + len(lines))

    def read(self, box: Box) -> Window:
        values = self._lines[box.moved(0, -self._first).slices]
        is_sent = self._lines[box.top - self._first : box.bottom - self._first].any(1)  # a lost line is all zeros
        return Window(values, is_number(values) & is_sent[:, None])


class AlignedLines(Iterator[np.ndarray]):
    """Yields a float32 array (band, column) for each line that it takes, with NaN where a band has no data.

    Line n is yielded once line n + `delay` has been taken, at the latest. Only the smooth part of the solution is
    used, and `findings` says so if it has more.
    """

    def __init__(self, lines: Iterable[np.ndarray], solution: Solution, kernel: str, strip_height: int) -> None:
        self._transforms = [band.transform and band.transform.smooth for band in solution.bands]
        self._shape, self._kernel, self._strip_height = (len(solution.bands), solution.grid.width), kernel, strip_height
        shifts = np.hstack([_row_shifts(each, solution.grid.box) for each in self._transforms if each])
        margin_px = REACH_PX[kernel] + 2
        self._ahead, self._behind = (
            max(math.ceil(shifts.max()), 0) + margin_px,
            max(-math.floor(shifts.min()), 0) + margin_px,
        )
        self.delay: int = self._ahead + strip_height - 1
        remarks = (remark for band in solution.bands for remark in remarks_on_smoothing(band.correction))
        self.findings: tuple[Finding, ...] = tuple(dict.fromkeys(remarks))
        self._aligned = self._run(lines)

    def __next__(self) -> np.ndarray:
        return next(self._aligned)

    def _run(self, lines: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield the aligned lines. `held` starts at the input line `first`, and `done` lines have been yielded."""
        held: list[np.ndarray] = []
        first = done = 0
        for line in lines:
            held.append(np.array(line, np.float32))
            if held[-1].shape != self._shape:
                raise InputError(
                    f"Line {first + len(held)} has the shape {held[-1].shape}, and the solution is for {self._shape}."
                )
            if first + len(held) >= done + self._strip_height + self._ahead:
                yield from self._strip(held, first, done, done + self._strip_height)
                done += self._strip_height
                spent = max(done - self._behind - first, 0)
                held, first = held[spent:], first + spent
        if first + len(held) > done:
            yield from self._strip(held, first, done, first + len(held))

    def _strip(self, held: Sequence[np.ndarray], first: int, top: int, bottom: int) -> np.ndarray:
        strip, tile = np.full((bottom - top, *self._shape), np.nan, np.float32), Box(0, top, self._shape[1], bottom)
        for number, (lines, transform) in enumerate(zip(np.stack(held, 1), self._transforms)):
            if window := transform and warp_tile(_RecentLines(lines, first), transform, tile, self._kernel, 1):
                np.copyto(strip[:, number], window.values, where=window.valid)
        return strip


def _row_shifts(transform: Transform, box: Box) -> np.ndarray:
    """Return each column's shift along the track, in rows. Refuse a transform in which that is not constant."""
    cols = np.arange(box.width, dtype=float)
    ends = [np.column_stack([cols, np.full(box.width, row)]) for row in (0, box.height)]
    first, last = (transform(xy) - xy for xy in ends)
    if np.abs(last - first).max() > STEADY_PX:
        raise InputError("The solution's shifts change along the track. Lines need the pushbroom or the shift model.")
    return np.asarray(first[:, 1])
