"""The steps that `georeference` and `refit` share: from a placed image to files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...catalogue.georeference_options import GeoreferenceOptions
from ...data.edits import Edits
from ...data.solution import Georeference, Solution, StackResult
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.grid import Grid
from ...geometry.transforms import IDENTITY, Transform
from ...io.formats.points_file import ControlPoints, write_points
from ...io.formats.solution_file import write_report
from ...io.formats.tiepoint_file import write_tie_points
from ...io.raster.frames import Frame
from ...io.raster.geodesy import metres_apart, metres_per_pixel
from ...io.raster.georeferenced_copy import write_copy
from ...io.safe_outputs import Stage
from ...rendering.map_grids import between, control_points, own_grid, untouched_grid
from ...rendering.stack_renderer import render_stack
from ...review.mosaic_review import MosaicReview
from ...review.stack_review import StackReview
from .job_context import render_parameters, running
from .raw_frame_rendering import raw_review, render_raw
from .stack_outputs import marked

AFFINE_MODELS = ("shift", "similarity", "affine")


@dataclass(frozen=True)
class Georeferencing:
    """A job under way."""

    frames: Sequence[Frame]
    raw: StackReview | MosaicReview | None  # what the image was made from, if it is to be rendered from that
    output: Path
    form: str
    options: GeoreferenceOptions
    scratch: Stage
    edits: Edits | None = None

    def write(self, solution: Solution, anchorage: Georeference, feedback: Feedback) -> StackResult:
        options, scratch, working, lead = self.options, self.scratch, solution.grid, solution.bands[anchorage.lead]
        if self.form == "geotransform" and lead.transform and lead.model not in AFFINE_MODELS:
            raise InputError(f"A geotransform cannot hold the {lead.model} model. Choose affine, or another output.")
        points = lead.transform and control_points(working, lead, lead.transform)
        if lead.transform and points and self.form != "warped":
            grid = untouched_grid(points, lead.grid, by_points=self.form == "gcps")
            to_working = lead.transform.inverse()
            write_copy(lead.file, scratch[self.output], self.output, grid, feedback)
        elif self.output.suffix.lower() == ".vrt":
            raise InputError(f"{lead.reason} So there are no control points to write.")
        else:
            grid, to_working = own_grid(working, lead, lead.transform) if lead.transform else (working, IDENTITY)
            if options.grid == "reference" and anchorage.reference:
                grid, to_working = anchorage.reference.grid, between(anchorage.reference.grid, working)
            self._render(grid, lead.transform and to_working.then(lead.transform), feedback)
        ground = metres_per_pixel(working)
        pixel_m = None if ground is None else float(np.sqrt(abs(np.linalg.det(ground))))
        middle = lead.grid.box.centre
        moved_m = metres_apart(lead.grid, middle, working, lead.transform.inverse()(middle)) if lead.transform else None
        anchorage = replace(
            anchorage,
            grid=grid,
            from_output=to_working,
            pixel_m=pixel_m,
            points=options.points,
            moved_m=moved_m,
        )
        files = self.output, options.report, options.tiepoints
        result = StackResult(*files, solution, working.box, (), options.recorded(), anchorage=anchorage)
        result = marked(result, self.frames)
        if anchorage.points:
            write_points(
                scratch[anchorage.points],
                points or ControlPoints(np.zeros((0, 2)), np.zeros((0, 2)), working.crs_wkt),
                lead.grid,
            )
        if result.tiepoints:
            write_tie_points(scratch[result.tiepoints], result, self.edits)
        if result.report:
            write_report(scratch[result.report], result.report, "georeference", result, [f.info for f in self.frames])
        feedback.report(1, "Done")
        return result

    def _render(self, grid: Grid, to_image: Transform | None, feedback: Feedback) -> None:
        path = self.scratch[self.output]
        if self.raw and to_image:
            render_raw(self.raw, self.frames, path, grid, to_image, render_parameters(self.options.rendering), feedback)
        else:
            bands = [(frame.after("alignment"), to_image) for frame in self.frames]
            render_stack(
                path,
                bands,
                grid,
                grid.box,
                camera=self.frames[0],
                parameters=render_parameters(self.options.rendering),
                feedback=feedback,
            )


@contextmanager
def georeferencing(
    frames: Sequence[Frame],
    references: Sequence[Frame],
    output: Path,
    options: GeoreferenceOptions,
    also_read: Sequence[Path] = (),
) -> Iterator[Georeferencing]:
    is_vrt = output.suffix.lower() == ".vrt"
    form = options.write if options.write != "auto" else "gcps" if is_vrt else "warped"
    if form == "warped" and is_vrt:
        raise InputError(f"A warped image is a GeoTIFF. Give {output} a name that ends in .tif.")
    if form != "warped" and (options.solution or options.grid == "reference"):
        raise InputError(
            f"With {form} the pixels stay untouched, so a solution or the reference's grid cannot be used."
        )
    raw, raw_frames = raw_review(options.solution, frames) if options.solution else (None, [])
    with running(
        output, options, [*frames, *references, *raw_frames], inputs=also_read, rendering=options.rendering
    ) as scratch:
        yield Georeferencing(frames, raw, output, form, options, scratch)
