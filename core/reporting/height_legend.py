"""The colours of a height map, which its map layer and its web page share."""

from __future__ import annotations

import numpy as np

from ..geometry.height_map import HeightMap

HEIGHT_COLOURS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")  # viridis, from far to near
STRETCH_PERCENTILES = (1, 99)  # a few wrong heights must not take all the colours
LEAST_RANGE_PX = 0.5  # a narrower ramp would only show noise


def height_range(heights: HeightMap) -> tuple[float, float]:
    """Return the heights that get the first colour and the last."""
    measured = heights.values[heights.is_measured]
    low, high = np.percentile(measured, STRETCH_PERCENTILES).tolist() if measured.size else (0.0, 0.0)
    return low, max(high, low + LEAST_RANGE_PX)
