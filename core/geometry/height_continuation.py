"""Heights where nothing could be measured: the surfaces of a height map, and how they are continued.

The edge of a blank area belongs to whatever stands in front of it, and says little about the area's own height. So only
a narrow gap is bridged from its rim. The inside of a wide one takes the height of the ground, which is the widest of
the surfaces that steps divide from each other.
"""

from __future__ import annotations

from collections.abc import Callable

import cv2
import numpy as np

from .height_map import STEP_SLOPE, HeightMap

GROUND_SHARE = 0.25  # a surface with this share of the widest one's area is ground too, as on the far side of a river
RIM_CELLS = 6  # the rim's heights give way to the ground's over this distance
MOST_TESTED_CELLS = 40_000  # a larger map is thinned before its continuation is tested


def surfaces_of(heights: np.ndarray, is_measured: np.ndarray, step_px: float) -> np.ndarray:
    """Number the connected surfaces from 1. A cell that was not measured, or lies beside a step, gets 0."""
    spread = cv2.morphologyEx(heights, cv2.MORPH_GRADIENT, np.ones((2, 2), np.uint8))
    is_inside = is_measured & (spread < STEP_SLOPE * step_px)
    return np.asarray(cv2.connectedComponents(is_inside.view(np.uint8), connectivity=4)[1])


def continued(heights: np.ndarray, is_known: np.ndarray, step_px: int) -> np.ndarray:
    """Return the heights with a value for each cell that has none."""
    from_rim, from_ground = (
        pulled_and_pushed(heights, each) for each in (is_known, ground_of(heights, is_known, step_px))
    )
    depth = cv2.distanceTransform((~is_known).view(np.uint8), cv2.DIST_L2, 3)
    return np.asarray(from_rim + np.minimum(depth / RIM_CELLS, 1) * (from_ground - from_rim))


def continuation_error(heights: HeightMap, counts: Callable[[np.ndarray], np.ndarray]) -> float:
    """Return the RMS error that continued heights are expected to have, over the positions that `counts` marks.

    It is found by trial. The gaps are mirrored onto ground that was measured, and are filled again from around them.
    """
    stride = int(np.sqrt(heights.values.size / MOST_TESTED_CELLS)) + 1
    values, is_gap = heights.values[::stride, ::stride], ~heights.is_measured[::stride, ::stride]
    is_ground = ground_of(values, ~is_gap, heights.step_px * stride)
    is_counted, squares = counts(np.stack(np.meshgrid(heights.cols[::stride], heights.rows[::stride]), -1)), []
    for axes in (0, 1, (0, 1)):
        misses = pulled_and_pushed(values, is_ground & ~np.flip(is_gap, axes)) - values
        squares.append(misses[is_ground & np.flip(is_gap & is_counted, axes)] ** 2)
    tried = np.concatenate(squares)
    return float(np.sqrt(tried.mean() * is_gap[is_counted].mean())) if len(tried) else 0.0


def ground_of(heights: np.ndarray, is_measured: np.ndarray, step_px: int) -> np.ndarray:
    """Mark the cells of the widest surfaces."""
    surfaces = surfaces_of(heights, is_measured, step_px)
    areas = np.bincount(surfaces.ravel())
    areas[0] = 0
    return np.asarray((areas > GROUND_SHARE * areas.max())[surfaces])


def pulled_and_pushed(heights: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Fill the other cells with a smooth surface through the known ones (Gortler et al. 1996)."""
    if is_known.all() or not is_known.any():
        return np.where(is_known, heights, np.float32(0))
    weight = is_known.astype(np.float32)
    sums, weights = cv2.pyrDown(heights * weight), cv2.pyrDown(weight)
    coarse = pulled_and_pushed(sums / np.maximum(weights, np.float32(1e-6)), weights > 0)
    return np.where(is_known, heights, cv2.pyrUp(coarse, dstsize=heights.shape[::-1]))
