"""Finds the gaps that a file does not mark: fill values, and borders and stripes of zeros."""

from __future__ import annotations

import cv2
import numpy as np

from ...geometry.boxes import Box

FILL_VALUES = (-9999, -32768)
LARGEST_REAL_VALUE = 1e30  # fill values near the limit of float32 come in several roundings
HULL_SLACK = 1.5  # how far a ragged border may reach inside the convex hull of the data, in the overview's pixels
LEAST_STRIPES = 3
STRIPE_LENGTH, STRIPE_WIDTH = 0.15, 0.08  # at least this share of the image's side; at most this share of that length
DARKEST_GROUND = 0.1  # of the median; ground that is clipped to zero has many values under this beside it
DARK_RIM_SHARE = 0.05


def is_number(pixels: np.ndarray) -> np.ndarray:
    """Return a mask that is False for NaN, infinity and the customary fill values."""
    if pixels.dtype.kind == "u" or pixels.dtype.itemsize == 1:
        return np.ones(pixels.shape, bool)
    valid = (pixels != FILL_VALUES[0]) & (pixels != FILL_VALUES[1])
    return valid & (np.abs(pixels) < LARGEST_REAL_VALUE) if pixels.dtype.kind == "f" else valid


def has_scan_gaps(pixels: np.ndarray) -> bool:
    """Return whether the zeros are fill between scans, as in Landsat 7: long thin stripes that begin abruptly.

    Rivers and shadows can be long and thin too, but the values beside them fade to zero.
    """
    zeros = (pixels == 0).view(np.uint8)
    _, _, widths, heights, areas = cv2.connectedComponentsWithStats(zeros)[2][1:].T.astype(float)
    lengths = np.hypot(widths, heights)
    is_stripe = (lengths > STRIPE_LENGTH * min(pixels.shape)) & (areas < STRIPE_WIDTH * lengths**2)
    if is_stripe.sum() < LEAST_STRIPES:
        return False
    rim = np.abs(pixels[cv2.dilate(zeros, np.ones((3, 3), np.uint8)) > zeros].astype(float))
    return bool((rim < DARKEST_GROUND * np.nanmedian(np.abs(pixels[zeros == 0].astype(float)))).mean() < DARK_RIM_SHARE)


def data_outline(overview: np.ndarray, reduction: float) -> np.ndarray:
    """Return the convex hull of the non-zero pixels, as rows (a, b, c) for which a x + b y + c >= 0 inside.

    `overview` is the frame reduced by `reduction`, and x and y are the frame's own columns and rows. The hull is shrunk
    by HULL_SLACK. Zeros outside it are a nodata border. Zeros inside it are dark ground, even at the frame's edge.
    """
    filled = overview != 0
    rows = np.flatnonzero(filled.any(1))
    last = np.array(filled.shape[::-1]) - 1
    firsts, lasts = filled[rows].argmax(1), last[0] - filled[rows, ::-1].argmax(1)
    ends = np.column_stack([np.concatenate([firsts, lasts]), np.tile(rows, 2)]).astype(np.int32)
    hull = cv2.convexHull(ends)[:, 0].astype(float) if len(rows) else ends
    if len(hull) < 3:
        return np.array([[0.0, 0.0, -1.0]])  # no position is inside
    following = np.roll(hull, -1, 0)
    # A side of the hull that runs along the frame's edge has no border beyond it, and is dropped.
    along_edge = ((hull == following) & ((hull == 0) | (hull == last))).any(1)
    normals = (following - hull)[:, ::-1] * [-1, 1] / np.hypot(*(following - hull).T)[:, None]
    normals *= np.sign(((hull.mean(0) - hull) * normals).sum(1, keepdims=True))  # make them point inwards
    offsets = -(normals * ((hull + 0.5) * reduction - 0.5)).sum(1) - HULL_SLACK * reduction
    return np.column_stack([normals, offsets])[~along_edge]


def outside(outline: np.ndarray, cols: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return a mask, indexed [row, column], of the pixels that lie outside an outline from `data_outline`."""
    first, last = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    for a, b, c in outline:
        crossing = -(b * rows + c) / (a or 1e-12)
        first, last = (np.maximum(first, crossing), last) if a >= 0 else (first, np.minimum(last, crossing))
    return (cols < first[:, None]) | (cols > last[:, None])


def sample_positions(box: Box, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the frame's column and row at the centre of each cell of an array that covers a box."""
    cols = box.left - 0.5 + (np.arange(shape[1]) + 0.5) * box.width / shape[1]
    return cols, box.top - 0.5 + (np.arange(shape[0]) + 0.5) * box.height / shape[0]
