"""The web page of the misalignment report."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from ...data.misalignment import BandStatistics, Measurement, ReportResult
from ...geometry.boxes import Box
from ..html_templates import write_page
from ..plots import INK, band_colours, embedded, label, legend, literal, new_figure, scatter_with_ce90
from ..stack_page import plot_ccd_lines
from .conclusions import CAPTIONS, conclusions
from .files import common_area, common_share, outlines
from .focal_plane import CORNERS, UPWARD
from .series import DAY_S, MONTH_S

MAX_PLOTTED_POINTS = 3000  # more points would only hide each other
ARROW_SHARE = 0.09  # the length of the longest arrow, as a share of the frame's width


def write_report_page(path: Path, result: ReportResult) -> None:
    colours = band_colours(result.bands)
    moved = [band for band in result.bands if band.captures and band.name != result.reference]
    pairs = {}
    for pair in result.pairs:
        pairs[pair.first, pair.second] = pairs[pair.second, pair.first] = pair
    measured_captures = sum(len(capture.bands) > 1 for capture in result.captures)
    write_page(
        path,
        "misalignment.html",
        result=result,
        conclusions=conclusions(result),
        moved=moved,
        pairs=pairs,
        corners=CORNERS,
        captions=CAPTIONS,
        common_share=common_share(result),
        outlines=_plot_outlines(result, colours),
        bands=[(band, _plot_band(result, band, colours[band.name])) for band in moved],
        series=_plot_series(result, moved, colours) if measured_captures > 1 else None,
    )


def _plot_outlines(result: ReportResult, colours: dict[str, str]) -> str:
    """Plot the bands' outlines: whole, at the top left corner, and there again without the delay between exposures."""
    timing = result.timing
    shapes = {name: xy * UPWARD for name, xy in outlines(result).items()}
    views = {"Bands on the focal plane": shapes, "The top left corner": shapes}
    if timing:
        delay_dy_px = {
            band.name: band.mean["dy_px"] - timing.static_dy_px[band.name] for band in result.bands if band.captures
        }
        views["With the delay removed"] = {name: xy - [0, delay_dy_px.get(name, 0)] for name, xy in shapes.items()}
    drawing, panels = new_figure(9, 3.2 if timing else 3.8, cols=len(views))
    whole = panels[0]
    whole.fill(*(common_area(result) * UPWARD).T, color="#e8e8e8", label="common")
    for axes, (title, view) in zip(panels, views.items()):
        for name, xy in view.items():
            closed = np.vstack([xy, xy[:1]])
            axes.plot(*closed.T, color=colours[name], linewidth=1.2, label=literal(name))
        if axes is not whole:
            top_lefts = np.array([xy[0] for xy in view.values()])
            x, y = (top_lefts.min(0) + top_lefts.max(0)) / 2
            half_side_px = 0.7 * max(np.ptp(top_lefts, axis=0).max(), result.grid.box.width / 1000)
            axes.set(xlim=(x - half_side_px, x + half_side_px), ylim=(y - half_side_px, y + half_side_px))
        axes.set_aspect("equal")
        label(axes, title, "x (px)", "y (px)")
    legend(whole, "center")
    return embedded(drawing)


def _plot_band(result: ReportResult, band: BandStatistics, colour: str) -> str:
    """Plot a band's shifts: as a vector field, as a scatter, and against column and row."""
    box = result.grid.box
    measurements = [capture.bands[band.name] for capture in result.captures if band.name in capture.bands]
    drawing, (field, scatter, by_column, by_row) = new_figure(9, 4.9, 2, 2, heights=(1.7, 1))
    _plot_shift_field(field, measurements, box, colour)

    xy = np.concatenate([each.xy for each in measurements])
    shifts = np.concatenate([each.shifts for each in measurements])
    stride = len(xy) // MAX_PLOTTED_POINTS + 1
    xy, shifts = xy[::stride], shifts[::stride]
    centred = shifts - shifts.mean(0)
    scatter_with_ce90(scatter, centred, colour, "Tie points about their mean", "Up (px)")
    for axes, position, name in ((by_column, xy[:, 0], "Column"), (by_row, xy[:, 1], "Row")):
        axes.scatter(position, centred[:, 0], s=3, color=colour, linewidths=0, label="dx")
        axes.scatter(position, centred[:, 1], s=3, color=INK, alpha=0.3, linewidths=0, label="dy")
        label(axes, f"Shift against {name.lower()}, less its mean", name, "px")
    # A correction maps the reference to the band with rows downward. dx and dy go the other way, with y upward.
    for axis, direction in enumerate(-np.diag(UPWARD)):
        plot_ccd_lines(by_column, measurements[0].correction, box.width, direction, shifts[:, axis].mean())
    legend(by_row, markerscale=3, ncol=2)
    return embedded(drawing)


def _plot_shift_field(axes: Axes, measurements: list[Measurement], box: Box, colour: str) -> None:
    xy = box.lattice(11)
    shifts = np.mean([xy - each.correction(xy) for each in measurements], 0) * UPWARD
    shifts -= shifts.mean(0)
    longest_px = max(np.hypot(*shifts.T).max(), 0.01)
    key_px = float(f"{longest_px:.1g}")  # the length of the arrow in the key, rounded to one digit
    scale = key_px / (ARROW_SHARE * box.width)
    arrows = axes.quiver(
        *(xy * UPWARD).T, *shifts.T, color=colour, angles="xy", scale_units="xy", scale=scale, width=0.005
    )
    axes.quiverkey(arrows, 0.9, -0.19, key_px, f"{key_px:g} px", labelpos="W", fontproperties={"size": 8})
    axes.margins(ARROW_SHARE)
    axes.set_aspect("equal")
    label(axes, "Shift over the frame, less its mean", "x (px)", "y (px)")


def _plot_series(result: ReportResult, moved: list[BandStatistics], colours: dict[str, str]) -> str:
    """Plot dx, dy and rotation against time, or against the capture's number if some captures have no date."""
    is_dated = all(capture.time for capture in result.captures if capture.bands)
    if is_dated:  # Matplotlib counts dates in days
        positions = np.array([dates.date2num(capture.time) if capture.time else np.nan for capture in result.captures])
    else:
        positions = np.arange(1, len(result.captures) + 1)
    drawing, panels = new_figure(9, 5.4, rows=3)
    for axes, key in zip(panels, ("dx_px", "dy_px", "rotation_deg")):
        for band in moved:
            indices = [index for index, capture in enumerate(result.captures) if band.name in capture.bands]
            x = positions[indices]
            y = np.array([result.captures[index].bands[band.name].figures[key] for index in indices]) - band.mean[key]
            is_outlier, colour = np.isin(indices, band.outliers), colours[band.name]
            axes.plot(x, y, "o", color=colour, markersize=3.5, label=literal(band.name))
            axes.plot(x[is_outlier], y[is_outlier], "o", color=INK, markersize=9, fillstyle="none")
            if (trend := band.trends.get(key)) and is_dated:
                line = y[~is_outlier].mean() + trend.per_month * (x - x[~is_outlier].mean()) * DAY_S / MONTH_S
                axes.plot(x, line, "-" if trend.is_drift else ":", color=colour, linewidth=1.2)
        if is_dated:
            locator = dates.AutoDateLocator(minticks=3)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        unit = "px" if key.endswith("_px") else "degrees"
        label(axes, f"{CAPTIONS[key].title}, less its mean", "" if is_dated else "Capture", unit)
    legend(panels[0], ncol=4)
    return embedded(drawing)
