"""The web page of the mosaic job."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection

from ..data.mosaic_result import MosaicResult
from ..data.tie_points import PointState
from ..data.verdict import Status
from ..feedback import Feedback
from .composite import quicklook
from .html_templates import write_page
from .layer_styles import PALETTE
from .pair_statistics import pair_document
from .plots import INK, embedded, label, new_figure, scatter_with_ce90, status_colour
from .summary import frame_counts

QUICKLOOK_PX = 1400
SHOWN_PIECES = 6


def write_mosaic_page(
    path: Path, result: MosaicResult, rasters: Sequence[Path], shared: Mapping[str, object], feedback: Feedback
) -> None:
    """Write the page. `rasters` are the scratch files of the pieces, which do not have their final names yet."""
    maps = []
    for index, (piece, raster) in enumerate(zip(result.pieces, rasters[:SHOWN_PIECES])):
        maps.append((piece, _plot_piece(result, index, raster)))
        feedback.check()
    counts, residuals = frame_counts(result), _plot_residuals(result)
    write_page(
        path,
        "mosaic.html",
        result=result,
        counts=counts,
        maps=maps,
        residuals=residuals,
        **pair_document(result),
        **shared,
    )


def _plot_piece(result: MosaicResult, piece: int, raster: Path) -> str:
    """Plot one connected component of the mosaic twice: plain, and under its frames' footprints and flight path."""
    picture, reduction = quicklook(raster, QUICKLOOK_PX)
    height, width = picture.shape[:2]
    if width > 1.5 * height:
        drawing, (plain, track) = new_figure(9, min(18 * height / width + 1.2, 10), rows=2)
    else:
        drawing, (plain, track) = new_figure(9, min(4.2 * height / width + 0.7, 10), cols=2)
    for axes, title, alpha in ((plain, "Quicklook", 1), (track, "Footprints and track", 0.45)):
        axes.imshow(picture, extent=(-0.5, width * reduction - 0.5, height * reduction - 0.5, -0.5), alpha=alpha)
        label(axes, title)
        axes.autoscale(False)
    placed = [
        (frame, frame.outline) for frame in result.leads.values() if frame.piece == piece and frame.outline is not None
    ]
    for status in Status:
        if outlines := [outline for frame, outline in placed if frame.status == status]:
            style = {"facecolors": "none", "edgecolors": [status_colour(status)], "linewidths": 0.7}
            track.add_collection(PolyCollection(outlines, **style))
            track.plot([], [], color=status_colour(status), label=str(status))
    centres = np.array([outline.mean(0) for _, outline in placed])
    track.plot(*centres.T, "o-", color=INK, markersize=2.5, linewidth=0.8, label="track")
    track.plot(*centres[0], "o", color=INK, markersize=7, label="first frame")
    track.legend(fontsize=8, loc="upper right")
    return embedded(drawing, "jpeg")


def _plot_residuals(result: MosaicResult) -> str:
    """Plot the residuals of all check points, and the RMSE of each shot."""
    drawing, (scatter, along) = new_figure(9, 3.4, 1, 2)
    checks = [pair.points.residual[pair.points.state == PointState.CHECK] for pair in result.links]
    scatter_with_ce90(scatter, np.concatenate([np.zeros((0, 2)), *checks]), PALETTE[0], "Check points")
    measured = [(shot, frame) for shot, frame in result.leads.items() if frame.verdict.rmse_px is not None]
    heights = [frame.verdict.rmse_px or 0 for _, frame in measured]
    colours = [status_colour(frame.status) for _, frame in measured]
    along.bar([shot + 1 for shot, _ in measured], heights, color=colours)
    along.axhline(result.settings["tolerance"], color=INK, linewidth=0.8, linestyle="--", label="tolerance")
    along.xaxis.get_major_locator().set_params(integer=True)
    along.legend(fontsize=8, loc="best")
    label(along, "RMSE along the mission", "Shot", "px")
    return embedded(drawing)
