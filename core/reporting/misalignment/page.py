"""A misalignment report as a web page."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib import dates

from ...data.misalignment import BandStatistics, ReportResult
from ..html_templates import write_page
from ..plots import INK, band_colours, embedded, label, legend, literal, new_figure, scatter_with_ce90
from ..stack_page import plot_ccd_lines
from .conclusions import TITLES, conclusions
from .files import common_area, common_share, outlines
from .focal_plane import CORNERS, UPWARD
from .series import MONTH_S

MOST_POINTS = 3000
ARROW_SHARE = 0.09  # of the frame's width, for the longest arrow


def write_report_page(path: Path, result: ReportResult) -> None:
    colours = band_colours(result.bands)
    moved = [band for band in result.bands if band.captures and band.name != result.reference]
    write_page(
        path,
        "misalignment.html",
        result=result,
        conclusions=conclusions(result),
        moved=moved,
        pairs={ends: pair for pair in result.pairs for ends in ((pair.first, pair.second), (pair.second, pair.first))},
        corners=CORNERS,
        titles=TITLES,
        common_share=common_share(result),
        outlines=_outlines(result, colours),
        bands=[(band, _band(result, band, colours[band.name])) for band in moved],
        series=_series(result, moved, colours) if sum(len(c.bands) > 1 for c in result.captures) > 1 else None,
    )


def _outlines(result: ReportResult, colours: dict[str, str]) -> str:
    box, timing, shapes = result.grid.box, result.timing, outlines(result)
    drawing, (whole, *zooms) = new_figure(9, 3.2 if timing else 3.8, 1, 3 if timing else 2)
    lifts = {
        band.name: timing.static_dy_px[band.name] - band.mean["dy_px"]
        for band in result.bands
        if timing and band.captures
    }
    whole.fill(*(common_area(result) * UPWARD).T, color="#e8e8e8", label="common")
    titles = ("Bands on the focal plane", "The top left corner", "With the delay removed")
    for axes, title, lifted in zip((whole, *zooms), titles, ({}, {}, lifts)):
        placed = {name: xy * UPWARD + [0, lifted.get(name, 0)] for name, xy in shapes.items()}
        for name, xy in placed.items():
            axes.plot(*np.vstack([xy, xy[:1]]).T, color=colours[name], linewidth=1.2, label=literal(name))
        if axes is not whole:
            firsts = np.array([xy[0] for xy in placed.values()])
            (x, y), reach = (
                (firsts.min(0) + firsts.max(0)) / 2,
                0.7 * max(np.ptp(firsts, axis=0).max(), box.width / 1000),
            )
            axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))
        axes.set_aspect("equal")
        label(axes, title, "x (px)", "y (px)")
    legend(whole, "center")
    return embedded(drawing)


def _band(result: ReportResult, band: BandStatistics, colour: str) -> str:
    found, box = [c.bands[band.name] for c in result.captures if band.name in c.bands], result.grid.box
    drawing, (field, scatter, by_column, by_row) = new_figure(9, 4.9, 2, 2, heights=(1.7, 1))
    xy = box.lattice(11)
    shifts = np.mean([xy - each.correction(xy) for each in found], 0) * UPWARD
    shifts -= shifts.mean(0)
    longest_px = float(f"{max(np.hypot(*shifts.T).max(), 0.01):.1g}")
    scale = longest_px / (ARROW_SHARE * box.width)
    arrows = field.quiver(
        *(xy * UPWARD).T, *shifts.T, color=colour, angles="xy", scale_units="xy", scale=scale, width=0.005
    )
    field.quiverkey(arrows, 0.9, -0.19, longest_px, f"{longest_px:g} px", labelpos="W", fontproperties={"size": 8})
    field.margins(ARROW_SHARE)
    field.set_aspect("equal")
    label(field, "Shift over the frame, less its mean", "x (px)", "y (px)")
    xy, shifts = (np.concatenate([getattr(each, name) for each in found]) for name in ("xy", "shifts"))
    xy, shifts = (each[:: len(each) // MOST_POINTS + 1] for each in (xy, shifts))
    centred = shifts - shifts.mean(0)
    scatter_with_ce90(scatter, centred, colour, "Tie points about their mean", "Up (px)")
    for axes, place, name in ((by_column, xy[:, 0], "Column"), (by_row, xy[:, 1], "Row")):
        axes.scatter(place, centred[:, 0], s=3, color=colour, linewidths=0, label="dx")
        axes.scatter(place, centred[:, 1], s=3, color=INK, alpha=0.3, linewidths=0, label="dy")
        label(axes, f"Shift against {name.lower()}, less its mean", name, "px")
    for axis in (0, 1):
        plot_ccd_lines(by_column, found[0].correction, box.width, -np.diag(UPWARD)[axis], shifts[:, axis].mean())
    legend(by_row, markerscale=3, ncol=2)
    return embedded(drawing)


def _series(result: ReportResult, moved: list[BandStatistics], colours: dict[str, str]) -> str:
    times = [capture.time for capture in result.captures]
    is_dated = all(capture.time for capture in result.captures if capture.bands)
    along = np.array([(dates.date2num(t) if t else np.nan) if is_dated else n for n, t in enumerate(times, 1)])
    drawing, panels = new_figure(9, 5.4, 3, 1)
    for axes, key in zip(panels, TITLES):
        for band in moved:
            places = [place for place, capture in enumerate(result.captures) if band.name in capture.bands]
            x, y = along[places], np.array([result.captures[n].bands[band.name].figures[key] for n in places])
            y, odd, colour = y - band.mean[key], np.isin(places, band.outliers), colours[band.name]
            axes.plot(x, y, "o", color=colour, markersize=3.5, label=literal(band.name))
            axes.plot(x[odd], y[odd], "o", color=INK, markersize=9, fillstyle="none")
            if (trend := band.trends.get(key)) and is_dated:
                line = y[~odd].mean() + trend.per_month * (x - x[~odd].mean()) * 86_400 / MONTH_S
                axes.plot(x, line, "-" if trend.is_drift else ":", color=colour, linewidth=1.2)
        if is_dated:
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        label(
            axes,
            f"{TITLES[key][0]}, less its mean",
            "" if is_dated else "Capture",
            "px" if key.endswith("_px") else "degrees",
        )
    legend(panels[0], ncol=4)
    return embedded(drawing)
