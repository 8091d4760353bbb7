"""Cloud in a scanner's scene, where it could pass for the line of a CCD.

All the ground in one column moves alike, whatever the joints. So cloud shows as bright windows that move apart from
the dark ones of their own column.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..geometry.pushbroom_model import COLUMN_PX
from .image_pyramid import WarpedImage
from .motion_segmentation import SPLITS
from .sampling_grid import SamplingGrid

LEAST_PARALLAX_PX, LEAST_SIGMAS = 0.3, 6.0
LEAST_WINDOWS, LEAST_COLUMNS = 3, 3  # of each kind in a column, and of such columns
LEAST_SCATTER_PX, LEAST_CLEAR_SHARE = 0.05, 0.2
THIN_STEPS, THIN_SHARE = 8, 0.2  # of the windows at one brightness, that follow the cloud


@dataclass(frozen=True, eq=False)
class ColumnCloud:
    level: float  # a window that is brighter is set aside
    cloud_parallax: np.ndarray
    cols: np.ndarray  # of the windows that were looked at
    brightness: np.ndarray

    def doubt(self, boundaries: np.ndarray) -> str:
        """Where so little is left, much of that is the cloud's thin edge."""
        owner = np.searchsorted(boundaries, self.cols)
        shares = np.bincount(owner, self.brightness <= self.level) / np.maximum(np.bincount(owner), 1)
        if shares.min() >= LEAST_CLEAR_SHARE:
            return ""
        return f"Cloud hides {1 - shares.min():.0%} of CCD {shares.argmin() + 1}, so its line may follow the cloud."


def brightness_of(fixed: WarpedImage, moving: WarpedImage, view: SamplingGrid, side_px: int = COLUMN_PX) -> np.ndarray:
    """Around each of the view's pixels, in the dimmer band, since cloud is bright in both."""
    return cv2.blur(np.minimum(fixed.sample(view).image, moving.sample(view).image), (side_px, side_px))


def find_column_cloud(cols: np.ndarray, misses: np.ndarray, brightness: np.ndarray) -> ColumnCloud | None:
    """`misses` has each window's distance from its CCD's line. The level is the one that parts the motions best."""
    bins = cols // (2 * COLUMN_PX)
    columns = [np.flatnonzero(bins == each) for each in np.unique(bins)]
    best, best_sigmas = None, LEAST_SIGMAS
    for level in np.quantile(brightness, SPLITS).tolist():
        kinds = [(rows[brightness[rows] > level], rows[brightness[rows] <= level]) for rows in columns]
        kinds = [kind for kind in kinds if min(map(len, kind)) >= LEAST_WINDOWS]
        if len(kinds) < LEAST_COLUMNS:
            continue
        apart = np.array([np.median(misses[bright], 0) - np.median(misses[dark], 0) for bright, dark in kinds])
        cloud_parallax = np.median(apart, 0)
        scatter = max(float(np.median(np.hypot(*(apart - cloud_parallax).T))), LEAST_SCATTER_PX)
        sigmas = np.hypot(*cloud_parallax) * np.sqrt(len(kinds)) / scatter
        if np.hypot(*cloud_parallax) > LEAST_PARALLAX_PX and sigmas > best_sigmas:
            best, best_sigmas = ColumnCloud(level, cloud_parallax, cols, brightness), sigmas
    return best and replace(best, level=_below_thin_cloud(best, columns, misses))


def _below_thin_cloud(found: ColumnCloud, columns: list[np.ndarray], misses: np.ndarray) -> float:
    """The level, lowered for as long as the windows just under it follow the cloud, against their column's darkest."""
    heights, brightness = (
        misses @ found.cloud_parallax / (found.cloud_parallax @ found.cloud_parallax),
        found.brightness,
    )
    aloft = np.full(len(heights), np.nan)
    for rows in columns:
        dark = rows[brightness[rows] <= found.level]
        if len(dark) >= 2 * LEAST_WINDOWS:
            aloft[dark] = heights[dark] - np.percentile(heights[dark], 25) > 0.5
    known = np.flatnonzero(np.isfinite(aloft))
    level = found.level
    for rows in np.array_split(known[np.argsort(-brightness[known])], THIN_STEPS)[: THIN_STEPS // 2]:
        if not len(rows) or aloft[rows].mean() < THIN_SHARE:
            break
        level = float(brightness[rows].min())
    return level
