"""The web page of the align job, which plots each band's shift against the column."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..data.solution import BandResult, StackResult
from ..geometry.transforms import Pushbroom, Transform
from .html_templates import write_page
from .plots import INK, MAX_SCATTER_POINTS, band_colours, embedded, label, new_figure


def write_stack_page(path: Path, result: StackResult) -> None:
    colours, width = band_colours(result.bands), result.solution.grid.width
    plots = [
        (band, _plot_shifts(band, colours[band.name], width), _ccd_coefficients(band))
        for band in result.bands
        if band.tie_points
    ]
    write_page(path, "stack.html", result=result, plots=plots)


def _ccd_coefficients(band: BandResult) -> list[list[float]]:
    """Return a row for each CCD: its first column, then m and b of shift = m * column + b, for x and for y."""
    if not isinstance(band.correction, Pushbroom):
        return []
    return [
        [first, *line.ravel().tolist()]
        for first, line in zip([0, *band.correction.boundaries.tolist()], band.correction.lines)
    ]


def _plot_shifts(band: BandResult, colour: str, width: int) -> str:
    """Plot the tie points' shifts against the column, and any fitted jitter against the row."""
    model = band.correction
    if not (band.tie_points and band.prior and model):
        return ""
    jitter = model.jitter if isinstance(model, Pushbroom) else None
    drawing, panels = new_figure(9, 5.2, rows=2, cols=2) if jitter else new_figure(9, 2.7, cols=2)
    points = band.tie_points[:: len(band.tie_points) // MAX_SCATTER_POINTS + 1]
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
    """Draw each CCD's fitted line and the CCD boundaries, if the model is a push-broom one.

    What is drawn is the component of the shift along the unit vector `direction`, minus `offset` pixels.
    """
    if isinstance(model, Pushbroom):
        edges = [0, *model.boundaries.tolist(), width]
        for line, first, end in zip(model.lines, edges, edges[1:]):
            # The boundaries are columns of the band, and the plot's axis has the reference's columns.
            middle_shift_px = line[0] @ [(first + end) / 2, 1]
            cols = np.array([first, end]) - middle_shift_px
            shifts_px = direction @ line @ [cols, [1, 1]]
            axes.plot(cols, shifts_px - offset, color=INK, linewidth=1.2)
        for boundary in model.boundaries:
            axes.axvline(boundary, color=INK, linewidth=0.6, linestyle=":")
