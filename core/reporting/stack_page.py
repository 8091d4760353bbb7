"""An alignment as a web page, and the plot of shift against column that the misalignment report shares."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..data.solution import BandResult, StackResult
from ..geometry.transforms import Pushbroom, Transform
from .html_templates import write_page
from .plots import INK, band_colours, embedded, label, new_figure

MOST_POINTS = 4000


def write_stack_page(path: Path, result: StackResult) -> None:
    colours, width = band_colours(result.bands), result.solution.grid.width
    plots = [(band, _plots(band, colours[band.name], width), _lines(band)) for band in result.bands if band.tie_points]
    write_page(path, "stack.html", result=result, plots=plots)


def _lines(band: BandResult) -> list[list[float]]:
    """For each CCD: its first column, and m and b for x and for y."""
    if not isinstance(band.correction, Pushbroom):
        return []
    return [
        [first, *line.ravel().tolist()]
        for first, line in zip([0, *band.correction.boundaries.tolist()], band.correction.lines)
    ]


def _plots(band: BandResult, colour: str, width: int) -> str:
    model = band.correction
    if not (band.tie_points and band.prior and model):
        return ""
    jitter = model.jitter if isinstance(model, Pushbroom) else None
    drawing, panels = new_figure(9, 5.2 if jitter else 2.7, 2 if jitter else 1, 2)
    points = band.tie_points[:: len(band.tie_points) // MOST_POINTS + 1]
    shifts = band.prior.inverse()(points.source_xy) - (jitter(points.xy) if jitter else points.xy)
    for axis, (axes, title) in enumerate(zip(panels, ("Shift to the right", "Shift downward"))):
        axes.scatter(points.xy[:, 0], shifts[:, axis], s=3, color=colour, alpha=0.5, linewidths=0)
        plot_ccd_lines(axes, model, width, np.eye(2)[axis], 0)
        low, high = np.percentile(shifts[:, axis], [1, 99])
        axes.set_ylim(low - 0.3 * (high - low) - 0.05, high + 0.3 * (high - low) + 0.05)
        label(axes, f"{band.name}: {title.lower()}", "Column", "px")
        if jitter:
            panels[2 + axis].plot(np.arange(len(jitter.shifts)) * jitter.spacing, jitter.shifts[:, axis], color=colour)
            label(panels[2 + axis], "Its jitter along the track", "Row", "px")
    return embedded(drawing)


def plot_ccd_lines(axes: Axes, model: Transform, width: int, direction: np.ndarray, offset: float) -> None:
    """Each CCD's fitted line along a direction, less an offset, and the joints. Nothing for another model."""
    if isinstance(model, Pushbroom):
        edges = [0, *model.boundaries.tolist(), width]
        for line, first, end in zip(model.lines, edges, edges[1:]):
            cols = np.array([first, end]) - line[0] @ [(first + end) / 2, 1]
            axes.plot(cols, direction @ line @ [cols, [1, 1]] - offset, color=INK, linewidth=1.2)
        for boundary in model.boundaries:
            axes.axvline(boundary, color=INK, linewidth=0.6, linestyle=":")
