"""The web page of the compare job."""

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
    """Write the page. `difference` is the raster of percent differences, with one band for each of the result's."""
    pictures = []
    for band, frame in zip(result.bands[:SHOWN_BANDS], open_frames(difference)):
        if band.pixels:
            window, _ = overview(frame, MAP_PX)
            pictures.append((band, _plot_difference(band, np.where(window.valid, window.values, np.nan))))
    write_page(path, "comparison.html", result=result, pictures=pictures, correlation=_plot_correlation(result))


def _plot_difference(band: BandDifference, percent: np.ndarray) -> str:
    """Plot a band's percent difference as a map and as a histogram."""
    drawing, (picture, histogram) = new_figure(9, 2.8, 1, 2)
    limit_percent = float(np.abs(band.edges).max())
    picture.set_facecolor("#bbbbbb")
    bar = drawing.colorbar(picture.imshow(percent, cmap="RdBu_r", vmin=-limit_percent, vmax=limit_percent), ax=picture)
    bar.ax.tick_params(labelsize=8)
    picture.set(xticks=[], yticks=[])
    label(picture, f"{band.name}: difference (%)")
    histogram.bar(band.edges[:-1], 100 * band.shares, np.diff(band.edges), align="edge", color=PALETTE[0])
    label(histogram, "The middle 99% of the pixels", "Difference (%)", "% of pixels")
    return embedded(drawing, "jpeg")


def _plot_correlation(result: CompareResult) -> str | None:
    """Plot the local correlation between bands against window size. An image of one band has no such plot."""
    if not (result.image and result.reference):
        return None
    drawing, panels = new_figure(9, 2.8, 1, 2)
    for axes, key, title in zip(panels, ("correlation_deviation", "correlation_mean"), ("Deviation", "Mean magnitude")):
        for agreement, name, colour in ((result.reference, "reference", INK), (result.image, "image", PALETTE[1])):
            curve = getattr(agreement, key)
            axes.plot(list(curve), list(curve.values()), "o-", color=colour, markersize=4, label=name)
        axes.set_ylim(bottom=0)
        label(axes, f"{title} of the local correlation", "Window side (px)")
    legend(panels[0])
    return embedded(drawing)
