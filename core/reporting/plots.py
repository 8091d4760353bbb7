"""Matplotlib helpers that give the plots of all web pages one look."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..geometry.error_statistics import ce90
from ..io.products.band_pairing import Named
from .layer_styles import STATUS_COLOURS, colours_for

DPI = 110
INK = "#333333"
MAX_SCATTER_POINTS = 4000  # more points would only hide each other


def new_figure(
    width: float, height: float, rows: int = 1, cols: int = 1, heights: Sequence[float] | None = None
) -> tuple[Figure, list[Axes]]:
    """Return a figure of this size in inches, and its panels row by row.

    It avoids pyplot and all global settings, because other QGIS plugins use the same Matplotlib.
    """
    drawing = Figure((width, height), DPI, constrained_layout=True)
    FigureCanvasAgg(drawing)
    panels = list(drawing.subplots(rows, cols, squeeze=False, gridspec_kw={"height_ratios": heights}).ravel())
    for axes in panels:
        axes.tick_params(labelsize=8, colors=INK)
        for side in ("top", "right"):
            axes.spines[side].set_visible(False)
    return drawing, panels


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    axes.set_title(literal(title), fontsize=10, loc="left")
    axes.set_xlabel(literal(x), fontsize=9)
    axes.set_ylabel(literal(y), fontsize=9)


def legend(axes: Axes, place: str = "best", **options: object) -> None:
    axes.legend(fontsize=8, loc=place, framealpha=0.7, **options)


def band_colours(bands: Sequence[Named]) -> dict[str, str]:
    names = [band.name for band in bands]
    return dict(zip(names, colours_for(names)))


def literal(text: str) -> str:
    """Make a label safe for Matplotlib, which reads $ as mathematics and hides labels that start with _."""
    return text.replace("$", r"\$").lstrip("_")


def status_colour(status: str) -> tuple[float, ...]:
    """Return the map colour of a status, as the RGBA fractions that Matplotlib takes."""
    return tuple(int(part) / 255 for part in STATUS_COLOURS[str(status)].split(","))


def embedded(drawing: Figure, kind: str = "png") -> str:
    """Return the figure as a data URL for an img element. Use "jpeg" for imagery, which is far larger as PNG."""
    data = io.BytesIO()
    drawing.savefig(data, format=kind, dpi=1.5 * DPI)
    return f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"


def scatter_with_ce90(axes: Axes, vectors: np.ndarray, colour: str, title: str, y: str = "Down (px)") -> None:
    """Plot error vectors in pixels, with the circle that holds 90% of them (CE90)."""
    ce90_px = ce90(vectors) if len(vectors) else 0.0
    shown = vectors[:: len(vectors) // MAX_SCATTER_POINTS + 1]
    axes.scatter(*shown.T, s=4, color=colour, alpha=0.5, linewidths=0)
    axes.add_patch(Circle((0, 0), ce90_px, fill=False, color=INK, linewidth=1))
    limit_px = 2.5 * ce90_px if ce90_px else 1
    y_limits = (limit_px, -limit_px) if y.startswith("Down") else (-limit_px, limit_px)
    axes.set(xlim=(-limit_px, limit_px), ylim=y_limits, aspect="equal")
    label(axes, f"{title}: CE90 {ce90_px:.2f} px", "Right (px)", y)
