"""Pixels that hold no data although the file does not say so."""

from __future__ import annotations

import cv2
import numpy as np

from ..geometry.boxes import Box

FILL_VALUES = (-9999, -32768)
LARGEST_REAL_VALUE = 1e30  # fill values near the limit of float32 come in several roundings
HULL_SLACK = 1.5  # in the survey's pixels: how far a ragged collar may reach inside the outline of the data


def is_number(pixels: np.ndarray) -> np.ndarray:
    """False for NaN, infinity and the customary fill values."""
    if pixels.dtype.kind == "u" or pixels.dtype.itemsize == 1:
        return np.ones(pixels.shape, bool)
    valid = (pixels != FILL_VALUES[0]) & (pixels != FILL_VALUES[1])
    return valid & (np.abs(pixels) < LARGEST_REAL_VALUE) if pixels.dtype.kind == "f" else valid


def data_outline(survey: np.ndarray, reduction: float) -> np.ndarray:
    """The convex outline of the non-zero pixels, drawn a little tight, in full-size positions.

    A collar lies outside it. Zeros inside it are dark ground, even where they touch the frame's edge.
    """
    filled = survey != 0
    rows = np.flatnonzero(filled.any(1))
    if not len(rows):
        return np.empty((0, 2))
    firsts, lasts = filled[rows].argmax(1), filled.shape[1] - 1 - filled[rows, ::-1].argmax(1)
    ends = np.column_stack([np.concatenate([firsts, lasts]), np.tile(rows, 2)]).astype(np.int32)
    hull = cv2.convexHull(ends)[:, 0].astype(float)
    inward = hull.mean(0) - hull
    on_edge = (hull == 0) | (hull == np.array(filled.shape[::-1]) - 1)
    hull += np.where(on_edge, -0.5, HULL_SLACK) * np.sign(inward)
    return (hull + 0.5) * reduction - 0.5


def outside(outline: np.ndarray, cols: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which pixels of these columns and rows lie outside a convex outline."""
    first, last = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    for (x0, y0), (x1, y1) in zip(outline, np.roll(outline, 1, 0)):
        crossed = (rows >= min(y0, y1)) & (rows <= max(y0, y1))
        if y0 != y1:
            x = x0 + (rows[crossed] - y0) * (x1 - x0) / (y1 - y0)
            first[crossed], last[crossed] = np.minimum(first[crossed], x), np.maximum(last[crossed], x)
    return (cols < first[:, None]) | (cols > last[:, None])


def sample_positions(box: Box, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The columns and rows at the centres of an array that covers a box."""
    cols = box.left - 0.5 + (np.arange(shape[1]) + 0.5) * box.width / shape[1]
    return cols, box.top - 0.5 + (np.arange(shape[0]) + 0.5) * box.height / shape[0]
