"""The figures that a verdict takes from an error map: how large the error is, where it lies, and what it looks like."""

from __future__ import annotations

from functools import lru_cache

import cv2
import numpy as np

from ..data.error_map import Cell, ErrorMap
from ..data.findings import Code
from .evidence import VerificationEvidence

GROUND = (Cell.AGREES, Cell.DISAGREES, Cell.NO_TEXTURE)
SMOOTHING_CELLS = 5  # no smooth transform can follow anything narrower
RIGID_SPREAD = 0.25  # a part is displaced as a whole if its shifts scatter by less than this share of their mean
ROW_SHARE = 0.6  # jitter gives all of a row one shift, so the rows' means explain at least this share of the error
THIRDS = (("upper left", "top", "upper right"), ("left", "middle", "right"), ("lower left", "bottom", "lower right"))


@lru_cache(maxsize=16)  # a map is measured several times on its way to a verdict
def measure_error_map(error_map: ErrorMap) -> VerificationEvidence:
    states, error_px = error_map.states, error_map.error_px
    is_ground, is_measured = np.isin(states, GROUND), np.isfinite(error_px)
    is_unmatched = (states == Cell.DISAGREES) & ~is_measured
    ground, overlap = max(int(is_ground.sum()), 1), max(int((states != Cell.OUTSIDE).sum()), 1)
    return VerificationEvidence(
        error_px=float(np.sqrt(np.mean(error_px[is_measured] ** 2))) if is_measured.any() else 0.0,
        measured_cells=int(is_measured.sum()),
        verified_share=float((states == Cell.AGREES).sum() / ground),
        measured_share=float(is_measured.sum() / ground),
        unmatched_share=float(is_unmatched.sum() / max((is_unmatched | is_measured).sum(), 1)),
        coverage=float((_hull(is_measured) & is_ground).sum() / ground),
        water_share=float((states == Cell.WATER).sum() / overlap),
        off_surface_share=float((states == Cell.OFF_SURFACE).sum() / overlap),
        cause=_likely_cause(error_map),
        worst_part=_worst_part(np.nan_to_num(error_px) ** 2),
        unmatched_part=_worst_part(is_unmatched),
        unverified_part=_worst_part(states == Cell.NO_TEXTURE),
        is_on_blocks=error_map.has_gaps,
    )


def systematic_error_px(error_map: ErrorMap) -> float:
    """Return the RMS of the displacements after averaging over neighbours: what a better transform could remove."""
    is_measured, window = np.isfinite(error_map.error_px), (SMOOTHING_CELLS, SMOOTHING_CELLS)
    if not is_measured.any():
        return float("inf")
    sums, counts = (cv2.blur(each, window) for each in (np.nan_to_num(error_map.shift_px), is_measured * 1.0))
    return float(np.sqrt(((sums[is_measured] / counts[is_measured, None]) ** 2).sum(1).mean()))


def row_share(error_map: ErrorMap) -> float:
    """Return the share of the squared error that the mean displacement of each row of cells explains."""
    shifts, counts = np.nan_to_num(error_map.shift_px), np.isfinite(error_map.error_px).sum(1)
    by_rows = (shifts.sum(1) ** 2).sum(-1) / np.maximum(counts, 1)
    return float(by_rows.sum() / ((shifts**2).sum() + 1e-12))


def row_agreement(error_map: ErrorMap) -> float:
    """Return the correlation between the left half and the right of how the displacement changes from row to row.

    Noise hardly lowers it, and an offset or a broad slope does not raise it.
    """
    changes = np.nan_to_num(np.diff(error_map.shift_px, axis=0))
    left, right = (half.sum(1).ravel() for half in np.array_split(changes, 2, axis=1))
    return float(left @ right / np.sqrt((left @ left) * (right @ right) + 1e-12))


def capped_error_px(error_map: ErrorMap, cap_px: float) -> float:
    """Return the RMS error with no cell counted above a cap. A cell whose texture matches nowhere counts as the cap."""
    is_compared = np.isin(error_map.states, (Cell.AGREES, Cell.DISAGREES))
    errors_px = np.fmin(error_map.error_px[is_compared], cap_px)
    return float(np.sqrt(np.mean(errors_px**2))) if len(errors_px) else cap_px


def _hull(cells: np.ndarray) -> np.ndarray:
    """Mark the cells inside the convex hull of the given ones."""
    inside = np.zeros(cells.shape, np.uint8)
    if cells.any():
        cv2.fillConvexPoly(inside, cv2.convexHull(np.argwhere(cells)[:, ::-1].astype(np.int32)), 1)
    return inside > 0


def _likely_cause(error_map: ErrorMap) -> Code:
    """Tell a part that is displaced as a whole, and rows that are, from the irregular displacements of parallax."""
    is_measured = np.isfinite(error_map.error_px)
    wrong = error_map.shift_px[is_measured & (error_map.states == Cell.DISAGREES)]
    if not len(wrong):
        return Code.MISALIGNED_GROUND
    typical = np.median(wrong, axis=0)
    if np.percentile(np.hypot(*(wrong - typical).T), 70) < RIGID_SPREAD * np.hypot(*typical):
        return Code.DISPLACED_PART
    return Code.ROW_JITTER if row_share(error_map) > ROW_SHARE else Code.MISALIGNED_GROUND


def _worst_part(amount: np.ndarray) -> str:
    """Say in words where in the image most of something lies, by its centroid."""
    total = float(amount.sum())
    if not total:
        return "all over the image"
    shares = [(np.arange(len(sums)) + 0.5) @ sums / (total * len(sums)) for sums in (amount.sum(1), amount.sum(0))]
    row, col = np.digitize(shares, [0.39, 0.61])
    if (row, col) != (1, 1):
        return f"mostly at the {THIRDS[row][col]}"
    rows, cols = amount.shape
    is_central = amount[rows // 4 : rows - rows // 4, cols // 4 : cols - cols // 4].sum() > 0.6 * total
    return "mostly in the middle" if is_central else "all over the image"
