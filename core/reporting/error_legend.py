"""The colours and labels of an error map, for its GeoTIFF and for the dock's layer of cells."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..data.error_map import Cell


class Shade(NamedTuple):
    """One entry of the legend."""

    label: str
    colour: str  # as #rrggbb
    alpha: int  # from 0, which is clear, to 255


# Each step of the ramp: its upper end in tolerances, its colour and its alpha. The image shows through what is within
# the tolerance. What is beyond it is opaque, and so covers the colour of its state in the layer below.
RAMP = (
    (0.5, "#00be8c", 70),
    (1, "#96e61e", 110),
    (2, "#ffb000", 255),
    (4, "#eb4614", 255),
    (math.inf, "#8c0000", 255),
)

# Cells that agree are coloured by the ramp alone, and those outside the overlap are not drawn.
STATE_SHADES = {
    Cell.DISAGREES: Shade("Disagrees, no match", "#e600e6", 255),
    Cell.NO_TEXTURE: Shade("No texture", "#969696", 190),
    Cell.CLOUD: Shade("Cloud", "#dcd2ff", 220),
    Cell.WATER: Shade("Water", "#0072e6", 190),
    Cell.OFF_SURFACE: Shade("Off the surface", "#7a5c3c", 130),
    Cell.HIDDEN: Shade("Hidden", "#1e1e1e", 190),
}


def error_shades(tolerance_px: float) -> dict[float, Shade]:
    """Return the steps of the colour ramp, by the largest error that each holds, in rising order."""
    shades, low_px = {}, 0.0
    for tolerances, colour, alpha in RAMP:
        high_px = tolerances * tolerance_px
        label = f"{low_px:g} to {high_px:g} px" if math.isfinite(high_px) else f"Over {low_px:g} px"
        shades[high_px], low_px = Shade(label, colour, alpha), high_px
    return shades
