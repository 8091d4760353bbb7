"""Cloud in a push-broom scanner's scene, where its parallax could be mistaken for the offset of a CCD.

All the ground in one column has the same shift, wherever the CCD boundaries are. So cloud shows as bright windows that
move differently from the dark windows of their own column. For a threshold of brightness, in each of n columns:

    d = median residual of the bright windows - median residual of the dark ones
    parallax = median(d)        significance = |parallax| sqrt(n) / median |d - parallax|
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..geometry.pushbroom_model import COLUMN_PX
from .image_pyramid import WarpedImage
from .motion_segmentation import SPLITS
from .sampling_grid import SamplingGrid

LEAST_PARALLAX_PX = 0.3  # half of what frames need, because lens distortion cannot imitate it within one column
LEAST_SIGMAS = 6.0  # well beyond chance, although several thresholds of brightness are tried
LEAST_WINDOWS = 3  # the bright windows, and the dark ones, that a column needs for a median to reject an outlier
LEAST_COLUMNS = 3  # the number of such columns, for the same reason
LEAST_SCATTER_PX = 0.05  # a few columns can agree better than matching is accurate, by chance
THIN_STEPS = 8  # the windows below the threshold are tested in this many groups, of which half may be set aside
THIN_SHARE = 0.2  # a group is thin cloud if this share of its windows follows the cloud


@dataclass(frozen=True, eq=False)
class ColumnCloud:
    """The cloud that was found in one band of a scanner."""

    level: float  # the threshold of brightness, above which a window is set aside as cloud
    cloud_parallax: np.ndarray
    cols: np.ndarray  # the column of each window that was examined
    brightness: np.ndarray  # of each such window


def brightness_of(fixed: WarpedImage, moving: WarpedImage, grid: SamplingGrid, side_px: int = COLUMN_PX) -> np.ndarray:
    """Return the mean brightness around each sample, in the dimmer band, since cloud is bright in both."""
    return cv2.blur(np.minimum(fixed.sample(grid).image, moving.sample(grid).image), (side_px, side_px))


def find_column_cloud(cols: np.ndarray, misses: np.ndarray, brightness: np.ndarray) -> ColumnCloud | None:
    """Find the threshold of brightness that separates two motions best. None if no threshold does.

    Each window has a column, a brightness, and in `misses` its (x, y) residual from the line of its CCD.
    """
    bins = cols // (2 * COLUMN_PX)
    columns = [np.flatnonzero(bins == each) for each in np.unique(bins)]
    best, best_sigmas = None, LEAST_SIGMAS
    for level in np.quantile(brightness, SPLITS).tolist():
        bright_and_dark = [
            (windows[brightness[windows] > level], windows[brightness[windows] <= level]) for windows in columns
        ]
        bright_and_dark = [pair for pair in bright_and_dark if min(map(len, pair)) >= LEAST_WINDOWS]
        if len(bright_and_dark) < LEAST_COLUMNS:
            continue
        differences = np.array(
            [np.median(misses[bright], 0) - np.median(misses[dark], 0) for bright, dark in bright_and_dark]
        )
        cloud_parallax = np.median(differences, 0)
        scatter = max(float(np.median(np.hypot(*(differences - cloud_parallax).T))), LEAST_SCATTER_PX)
        sigmas = np.hypot(*cloud_parallax) * np.sqrt(len(bright_and_dark)) / scatter
        if np.hypot(*cloud_parallax) > LEAST_PARALLAX_PX and sigmas > best_sigmas:
            best, best_sigmas = ColumnCloud(level, cloud_parallax, cols, brightness), sigmas
    if best is None:
        return None
    return replace(best, level=_below_thin_cloud(best, columns, misses))


def _below_thin_cloud(found: ColumnCloud, columns: list[np.ndarray], misses: np.ndarray) -> float:
    """Lower the threshold for as long as the windows just below it still move with the cloud, and return it."""
    brightness = found.brightness
    # A window's height is 0 if it moves with the ground, and 1 if it moves with the cloud.
    heights = misses @ found.cloud_parallax / (found.cloud_parallax @ found.cloud_parallax)
    follows_cloud = np.full(len(heights), np.nan)
    for windows in columns:
        dark = windows[brightness[windows] <= found.level]
        if len(dark) >= 2 * LEAST_WINDOWS:
            follows_cloud[dark] = heights[dark] - np.percentile(heights[dark], 25) > 0.5
    known = np.flatnonzero(np.isfinite(follows_cloud))
    level = found.level
    for windows in np.array_split(known[np.argsort(-brightness[known])], THIN_STEPS)[: THIN_STEPS // 2]:
        if not len(windows) or follows_cloud[windows].mean() < THIN_SHARE:
            break
        level = float(brightness[windows].min())
    return level
