"""The web page of a stack or a georeferenced image. It plots the shifts against the column, and any height map."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from ..data.solution import BandResult, StackResult
from ..data.tie_points import PointState
from ..data.verdict import Status
from ..geometry.boxes import Box
from ..geometry.dense_transforms import Jittered, base_of, is_dense
from ..geometry.height_map import HeightMap
from ..geometry.transforms import Jitter, Pushbroom, Transform
from ..io.raster.geodesy import metres_per_pixel
from .height_legend import HEIGHT_COLOURS, height_range
from .html_templates import write_page
from .plots import INK, MAX_SCATTER_POINTS, band_colours, embedded, label, new_figure, scatter_with_ce90
from .text_tables import signed

STATE_COLOURS = ("#009e73", "#e69f00", "#d55e00", "#999999", "#cc79a7")  # in the order of PointState


def write_stack_page(path: Path, result: StackResult, shared: Mapping[str, object]) -> None:
    colours, box = band_colours(result.bands), result.solution.grid.box
    plots = [
        (band, _plot_shifts(band, colours[band.name], box), _ccd_coefficients(band))
        for band in result.bands
        if band.tie_points and not result.anchorage
    ]
    heights = result.solution.heights
    has_dense_part = any(is_dense(band.correction) for band in result.bands)
    relief = heights and _plot_heights(heights)
    if result.anchorage:
        lead = result.bands[result.anchorage.lead]
        write_page(path, "georeference.html", result=result, band=lead, points=_plot_points(lead), **shared)
        return
    to_metres = metres_per_pixel(result.solution.grid)
    shifts = [(band, _shift_in_words(band, to_metres)) for band in result.bands]
    write_page(
        path,
        "stack.html",
        result=result,
        shifts=shifts,
        plots=plots,
        relief=relief,
        has_dense_part=has_dense_part,
        **shared,
    )


def _shift_in_words(band: BandResult, to_metres: np.ndarray | None) -> str:
    if band.shift_px is None or band.status == Status.REFERENCE:
        return ""
    metres = "" if to_metres is None else f" ({np.hypot(*to_metres @ band.shift_px):.2f} m)"
    return f"{signed(band.shift_px)} px{metres}"


def _plot_points(band: BandResult) -> str:
    """Plot where the points lie in the image, and the residuals of those that judge the fit."""
    if not (points := band.tie_points):
        return ""
    drawing, (places, scatter) = new_figure(9, 3.6, cols=2)
    for state, colour in zip(PointState, STATE_COLOURS):
        if (is_in_state := points.state == state).any():
            size = 30 if state == PointState.MANUAL else 5
            places.scatter(*points.source_xy[is_in_state].T, s=size, color=colour, linewidths=0, label=str(state))
    places.set(xlim=(0, band.grid.width), ylim=(band.grid.height, 0), aspect="equal")
    places.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    label(places, "In the image", "Column", "Row")
    is_check = points.state == PointState.CHECK
    title = "Residuals of the check points" if is_check.any() else "Residuals"
    scatter_with_ce90(scatter, points.residual[is_check if is_check.any() else points.fitted], STATE_COLOURS[1], title)
    return embedded(drawing)


def _plot_heights(heights: HeightMap) -> str:
    """Draw the measured heights on the reference's pixels, in the colours of the map layer."""
    drawing, (axes,) = new_figure(9, 5.2)
    rows, cols = np.array(heights.values.shape) * heights.step_px
    low, high = height_range(heights)
    image = axes.imshow(
        np.where(heights.is_measured, heights.values, np.nan),
        cmap=LinearSegmentedColormap.from_list("height", HEIGHT_COLOURS),
        vmin=low,
        vmax=high,
        extent=(-0.5, cols - 0.5, rows - 0.5, -0.5),
        interpolation="nearest",
    )
    drawing.colorbar(image, ax=axes, label="px of parallax").ax.tick_params(labelsize=8)
    label(axes, "", "Column", "Row")
    return embedded(drawing, "jpeg")


def _ccd_coefficients(band: BandResult) -> list[list[float]]:
    """Return a row for each CCD: its first column, then m and b of shift = m * column + b, for x and for y."""
    model = band.correction and base_of(band.correction)
    if not isinstance(model, Pushbroom):
        return []
    return [[first, *line.ravel().tolist()] for first, line in zip([0, *model.boundaries.tolist()], model.lines)]


def _plot_shifts(band: BandResult, colour: str, box: Box) -> str:
    """Plot the tie points' shifts against the column, less their parallax and jitter, and any jitter by row."""
    if not (band.tie_points and band.prior and band.correction):
        return ""
    model, by_row = base_of(band.correction), _jitter_by_row(band.correction, box)
    jitter = model.jitter if isinstance(model, Pushbroom) else None
    drawing, panels = new_figure(9, 5.2, rows=2, cols=2) if by_row else new_figure(9, 2.7, cols=2)
    points = band.tie_points[:: len(band.tie_points) // MAX_SCATTER_POINTS + 1]
    shifts = band.prior.inverse()(points.source_xy) - (jitter(points.xy) if jitter else points.xy)
    shifts -= band.correction(points.xy) - model(points.xy)
    for axis, (axes, title) in enumerate(zip(panels, ("Shift to the right", "Shift downward"))):
        axes.scatter(points.xy[:, 0], shifts[:, axis], s=3, color=colour, alpha=0.5, linewidths=0)
        plot_ccd_lines(axes, model, box.width, np.eye(2)[axis], 0)
        low, high = np.percentile(shifts[:, axis], [1, 99])
        axes.set_ylim(low - 0.3 * (high - low) - 0.05, high + 0.3 * (high - low) + 0.05)
        label(axes, f"{band.name}: {title.lower()}", "Column", "px")
        if by_row:
            panels[2 + axis].plot(np.arange(len(by_row.shifts)) * by_row.spacing, by_row.shifts[:, axis], color=colour)
            label(panels[2 + axis], "Its jitter along the track", "Row", "px")
    return embedded(drawing)


def _jitter_by_row(correction: Transform, box: Box) -> Jitter | None:
    """Return the shift that jitter adds to each row of the reference, at its middle, or None if there is no jitter."""
    for part in correction.walk():
        if isinstance(part, Jitter):
            return part
        if isinstance(part, Jittered):
            xy = np.column_stack([np.full(box.height, box.centre[0]), np.arange(box.height)])
            return Jitter(1.0, part(xy) - part.smooth(xy))
    return None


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
