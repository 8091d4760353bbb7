"""The user's limit on how far a result may lie from where it was expected."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.findings import Code, Effect, Finding
from ..data.solution import BandResult
from ..data.verdict import Status, Verdict
from ..geometry.grid import Grid
from ..geometry.transforms import Transform
from ..quality.sentences import worded


def within_limit(band: BandResult, expected: Transform | None, max_shift_px: float | None) -> BandResult:
    """Return the band, or a failure if its centre lies further than the limit from the `expected` place.

    Without an expected place, the band's prior is used: its georeferencing, or else the pixel grid.
    """
    expected = expected or band.prior
    if max_shift_px is not None and band.status == Status.FAILED:
        reason = f"{band.reason} It was sought only within the largest shift, {max_shift_px:g} px."
        return replace(band, verdict=replace(band.verdict, reason=reason))
    if max_shift_px is None or not (band.transform and expected) or band.status == Status.PREDICTED:
        return band
    shift_px = shift_from_px(expected, band.transform, band.grid)
    if shift_px <= max_shift_px:
        return band
    finding = worded(Finding(Code.BEYOND_MAX_SHIFT, shift_px, max_shift_px, Effect.FAILURE))
    verdict = Verdict(Status.FAILED, finding.text, findings=(finding,))
    return replace(band, verdict=verdict, model=None, correction=None, tie_points=None, error_map=None)


def shift_from_px(expected: Transform, found: Transform, grid: Grid) -> float:
    """Return how far apart two transforms put the centre of a band's grid, in the reference's pixels."""
    centre = grid.box.centre
    return float(np.hypot(*(found.smooth_inverse()(centre) - expected.smooth_inverse()(centre))))
