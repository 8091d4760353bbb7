"""The web page of any job that places images, with the parts that all such pages share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from ..catalogue.shared_options import TOLERANCE_PX
from ..data.mosaic_result import MosaicResult
from ..data.output_solution import output_solutions
from ..data.solution import StackResult
from ..data.tie_points import PointState
from ..feedback import Feedback
from ..io.raster.camera_tags import camera_name
from ..io.raster.frames import Frame
from ..rendering.error_overlay import error_raster
from .composite import quicklook
from .error_legend import STATE_SHADES, error_shades
from .mosaic_page import write_mosaic_page
from .plots import embedded, label, new_figure
from .stack_page import write_stack_page

QUICKLOOK_PX, ERROR_CELLS_ACROSS = 1000, 400
CAMERAS_SAMPLED = 10  # frames whose tags are read
WITHOUT_EFFECT = ("workers", "memory", "strip_height")


def write_result_page(
    path: Path, result: StackResult | MosaicResult, images: Sequence[Path], frames: Sequence[Frame], feedback: Feedback
) -> None:
    """`images` are the files of the result's images, which may not have their final names yet."""
    feedback.check()
    times = sorted({f"{frame.info.time:%Y-%m-%d %H:%M} UTC" for frame in frames if frame.info.time})
    cameras = dict.fromkeys(map(camera_name, frames[:: len(frames) // CAMERAS_SAMPLED + 1]))
    shared = {
        "error_picture": _plot_errors(result, images[0]),
        "point_counts": _point_counts(result),
        "camera": ", ".join(filter(None, cameras)),
        "taken": " to ".join(dict.fromkeys(times[:1] + times[-1:])),
        "settings": {
            name.replace("_", " "): value.name if isinstance(value, Path) else value
            for name, value in result.settings.items()
            if name not in WITHOUT_EFFECT and value not in (False, [], ())
        },
    }
    feedback.check()
    if isinstance(result, MosaicResult):
        write_mosaic_page(path, result, images, shared, feedback)
    else:
        write_stack_page(path, result, shared)


def _point_counts(result: StackResult | MosaicResult) -> dict[str, list[int]]:
    """Return how many points of each band, or of all pairs, are in each state."""
    if isinstance(result, MosaicResult):
        states = {"All pairs": [state for link in result.links for state in link.points.state.tolist()]}
    else:
        states = {band.name: band.tie_points.state.tolist() for band in result.bands if band.tie_points}
    counts = {name: Counter(map(str, own)) for name, own in states.items()}
    return {name: [own[str(state)] for state in PointState] for name, own in counts.items()}


def _plot_errors(result: StackResult | MosaicResult, image: Path) -> str:
    """Draw the image beside its error map, in the colours of the map layer. Return nothing if there is no map."""
    solution, (picture, _) = output_solutions(result)[0], quicklook(image, QUICKLOOK_PX)
    if not solution.error_maps:
        return ""
    raster = error_raster(solution.grid, solution.error_maps, ERROR_CELLS_ACROSS)
    areas = [(shade, raster.states == state) for state, shade in STATE_SHADES.items()]
    low_px = -1.0
    for high_px, shade in error_shades(result.settings.get("tolerance", TOLERANCE_PX)).items():
        areas.append((shade, (raster.error_px > low_px) & (raster.error_px <= high_px)))
        low_px = high_px
    colours, keys = np.zeros((*raster.states.shape, 4)), []
    for shade, is_in_it in areas:
        colours[is_in_it] = colour = to_rgba(shade.colour, max(shade.alpha / 255, 0.45))
        keys += [Patch(color=colour, label=shade.label)] if is_in_it.any() else []
    width, height = solution.grid.width, solution.grid.height
    is_wide = width > 2 * height
    drawing, panels = new_figure(
        9,
        min(15 * height / width + 1.2 if is_wide else 3.7 * height / width + 0.7, 8),
        *((2, 1) if is_wide else (1, 2)),
    )
    for axes, title in zip(panels, ("The result", "Its verified error")):
        axes.imshow(picture, extent=(0, width, height, 0))
        label(axes, title)
    panels[1].imshow(colours, extent=(0, width, height, 0), interpolation="nearest")
    panels[1].legend(handles=keys, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return embedded(drawing, "jpeg")
