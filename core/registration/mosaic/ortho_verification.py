"""The error maps of a camera mosaic: where the orthorectified frames really lie against each other.

Each frame is compared with the reference orthophoto, cell by cell. In the tiles that it supplies itself, it takes the
median of what the other frames find there. The maps show what the surface does not follow, such as trees and roofs.

Those spoil a cell for all the frames that see it. A cell in which one frame agrees with the reference is witnessed, and
another frame that matches nowhere in it is at fault itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.error_map import Cell, ErrorMap
from ...feedback import Feedback
from ...matching.cell_correlation import CELL, cell_means, correlate_cells
from ...matching.orientation_fields import orientation_field
from ...matching.preprocessing import GAP
from ...matching.reference_orthophoto import Part, ReferenceOrthophoto
from ...quality.verification import has_texture, judged_cells, without_noise
from .verification import on_lattice

LEAST_FILL = 0.5  # a cell with a smaller share of usable samples is not blamed for matching nowhere
WITNESS_SAMPLES = 1.0  # a frame that lies this near to the reference shows that the surface is right there


@dataclass(frozen=True, eq=False)
class _Cells:
    """A list of cells on the plane."""

    index: np.ndarray  # the column and the row of each, counted in cells
    shift_px: np.ndarray
    states: np.ndarray
    owners: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> _Cells:
        return _Cells(*(values[chosen] for values in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence[_Cells]) -> _Cells:
        none = cls(np.zeros((0, 2), int), np.zeros((0, 2), np.float32), np.zeros(0, np.uint8), np.zeros(0, int))
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in (none, *parts)))))


@dataclass(frozen=True, eq=False)
class VerifiedFrame:
    """What verification has found in one frame. Everything lies on the frame's own pixels."""

    error_map: ErrorMap
    matched_xy: np.ndarray  # the centres of the cells that other frames witness, and in which this one matches
    unmatched_xy: np.ndarray  # and of those in which it has texture that matches nowhere


def verify_frames(reference: ReferenceOrthophoto, tolerance_px: float, feedback: Feedback) -> dict[int, VerifiedFrame]:
    """Compare every frame with the reference orthophoto."""

    def compared(shot: int) -> _Cells:
        return _Cells.joined([_compared(reference, shot, part) for part in reference.parts(shot)])

    found = dict(
        zip(reference.frames, reference.tasks.run_or_resume(compared, reference.frames, feedback, "Verifying"))
    )
    of_owners, side_px, verified = _medians(_Cells.joined(list(found.values()))), CELL * reference.step, {}
    is_witnessed = _witnessed(found, WITNESS_SAMPLES * reference.step)
    for shot, frame in reference.frames.items():
        cells = _Cells.joined([found[shot], of_owners[of_owners.owners == shot]])
        first, last = (cells.index.min(0), cells.index.max(0)) if len(cells.index) else np.zeros((2, 2), int)
        cols, rows = ((np.arange(a, b + 1) + 0.5) * side_px - 0.5 for a, b in zip(first, last))
        shift_px, states = np.full((len(rows), len(cols), 2), np.nan), np.zeros((len(rows), len(cols)), np.uint8)
        col, row = (cells.index - first).T
        shift_px[row, col], states[row, col] = cells.shift_px, cells.states
        on_plane = judged_cells(ErrorMap(cols, rows, side_px, shift_px, states), tolerance_px)
        own = found[shot][is_witnessed[shot] & (found[shot].states == Cell.DISAGREES)]
        xy, is_matched = frame.transform((own.index + 0.5) * side_px - 0.5), np.isfinite(own.shift_px[:, 0])
        error_map = on_lattice(on_plane, frame.box, frame.transform.smooth_inverse())
        verified[shot] = VerifiedFrame(error_map, xy[is_matched], xy[~is_matched])
    return verified


def _witnessed(found: dict[int, _Cells], near_px: float) -> dict[int, np.ndarray]:
    """Mark those of each frame's cells in which another frame lies near to the reference."""
    every = _Cells.joined(list(found.values()))
    places = np.unique(every.index @ [1, 1j], return_inverse=True)[1]
    is_near = np.hypot(*every.shift_px.T) < near_px
    has_witness = np.bincount(places, is_near)[places] > is_near
    return dict(zip(found, np.split(has_witness, np.cumsum([len(cells.index) for cells in found.values()]))))


def _compared(reference: ReferenceOrthophoto, shot: int, part: Part) -> _Cells:
    ours, theirs = part.reference, reference.sample(shot, part.grid)
    cells = correlate_cells(orientation_field(ours), orientation_field(theirs), 1)
    is_shared = (ours.state != GAP) & (theirs.state != GAP)
    is_unmatched = (
        (cells.fill > LEAST_FILL) & has_texture(ours, cells, is_shared) & has_texture(theirs, cells, is_shared)
    )
    states = np.where(cells.is_measured | is_unmatched, Cell.DISAGREES, Cell.NO_TEXTURE).astype(np.uint8)
    is_listed = cells.is_measured | (cell_means(is_shared) > LEAST_FILL)
    index, region = np.argwhere(is_listed)[:, ::-1], part.grid.region
    corner = np.array([region.left, region.top]) // (CELL * reference.step)
    shift_px = (without_noise(cells)[is_listed] * reference.step).astype(np.float32)
    return _Cells(corner + index, shift_px, states[is_listed], part.owner_at(index * CELL))


def _medians(cells: _Cells) -> _Cells:
    """Return for each place the middle one of its measurements, or the lesser of two, as its owner sees it."""
    errors_px = np.hypot(*cells.shift_px.T)
    cells = cells[np.lexsort([cells.states, errors_px, *cells.index.T])]  # NaN sorts last
    starts = np.flatnonzero(np.diff(cells.index, axis=0, prepend=[[np.inf, np.inf]]).any(1))
    measured = np.add.reduceat(np.isfinite(cells.shift_px[:, 0]).astype(int), starts) if len(starts) else starts
    middle = cells[starts + np.maximum(measured - 1, 0) // 2]
    return _Cells(middle.index, -middle.shift_px, middle.states, middle.owners)
