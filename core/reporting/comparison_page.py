"""A comparison as a web page."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..data.comparison import BandDifference, CompareResult
from ..io.raster.frames import open_frames
from .composite import overview
from .html_templates import write_page
from .layer_styles import PALETTE
from .plots import INK, embedded, label, legend, new_figure

MAP_PX = 600
SHOWN_BANDS = 16


def write_comparison_page(path: Path, result: CompareResult, difference: Path) -> None:
    pictures = [
        (band, _band(band, np.where(window.valid, window.values, np.nan)))
        for band, frame in zip(result.bands[:SHOWN_BANDS], open_frames(difference))
        if band.pixels and (window := overview(frame, MAP_PX)[0])
    ]
    write_page(path, "comparison.html", result=result, pictures=pictures, correlation=_correlation(result))


def _band(band: BandDifference, percent: np.ndarray) -> str:
    drawing, (picture, histogram) = new_figure(9, 2.8, 1, 2)
    reach = float(np.abs(band.edges).max())
    picture.set_facecolor("#bbbbbb")
    bar = drawing.colorbar(picture.imshow(percent, cmap="RdBu_r", vmin=-reach, vmax=reach), ax=picture)
    bar.ax.tick_params(labelsize=8)
    picture.set(xticks=[], yticks=[])
    label(picture, f"{band.name}: difference (%)")
    histogram.bar(band.edges[:-1], 100 * band.shares, np.diff(band.edges), align="edge", color=PALETTE[0])
    label(histogram, "The middle 99% of the pixels", "Difference (%)", "% of pixels")
    return embedded(drawing, "jpeg")


def _correlation(result: CompareResult) -> str | None:
    if not (result.image and result.reference):
        return None
    drawing, panels = new_figure(9, 2.8, 1, 2)
    for axes, key, title in zip(panels, ("correlation_deviation", "correlation_mean"), ("Deviation", "Mean magnitude")):
        for quality, name, colour in ((result.reference, "reference", INK), (result.image, "image", PALETTE[1])):
            curve = getattr(quality, key)
            axes.plot(list(curve), list(curve.values()), "o-", color=colour, markersize=4, label=name)
        axes.set_ylim(bottom=0)
        label(axes, f"{title} of the local correlation", "Window side (px)")
    legend(panels[0])
    return embedded(drawing)
