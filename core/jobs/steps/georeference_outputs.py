"""The steps that `georeference` and `refit` share: write a registered image and its evidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...catalogue.georeference_options import GeoreferenceOptions
from ...data.edits import Edits
from ...data.solution import BandResult, Georeference, Solution, StackResult
from ...errors import InputError
from ...feedback import Feedback
from ...geometry.grid import Grid
from ...geometry.models import model_names
from ...geometry.transforms import IDENTITY, Transform
from ...io.formats.points_file import ControlPoints, write_points
from ...io.outputs.staging import Stage
from ...io.raster.frames import Frame
from ...io.raster.geodesy import metres_apart, metres_per_pixel
from ...io.raster.georeferenced_copy import write_copy
from ...radiometry.calibrated_frames import with_products
from ...rendering.map_grids import between, control_points, own_grid, untouched_grid
from ...rendering.stack_renderer import render_stack
from ...review.mosaic_review import MosaicReview
from ...review.stack_review import StackReview
from .evidence_outputs import write_evidence
from .job_context import job_workspace, render_parameters
from .raw_frame_rendering import raw_review, render_raw
from .stack_outputs import with_fingerprints

AFFINE_MODELS = model_names(lambda model: model.is_affine)  # those that a geotransform can hold


@dataclass(frozen=True)
class GeoreferenceWriter:
    """Writes a georeferenced image, its points and its report into the job's scratch files."""

    frames: Sequence[Frame]
    raw: StackReview | MosaicReview | None  # what the image was made from, if it is to be rendered from that
    output: Path
    form: str  # warped, geotransform or gcps
    options: GeoreferenceOptions
    scratch: Stage

    def write(
        self, solution: Solution, georeference: Georeference, feedback: Feedback, edits: Edits | None = None
    ) -> StackResult:
        """Write the image and the other outputs. `edits` are the user's edits, if this is a refit."""
        options, scratch = self.options, self.scratch
        working, lead = solution.grid, solution.bands[georeference.lead]
        if self.form == "geotransform" and lead.transform and lead.model not in AFFINE_MODELS:
            raise InputError(f"A geotransform cannot hold the {lead.model} model. Choose affine, or another output.")
        points = control_points(working, lead, lead.transform) if lead.transform else None
        grid, to_working = self._write_image(working, lead, points, georeference.reference, feedback)
        georeference = replace(
            georeference,
            grid=grid,
            from_output=to_working,
            pixel_m=_pixel_size_m(working),
            points=options.points,
            moved_m=_moved_m(lead, working),
        )
        result = StackResult(
            self.output,
            options.report,
            options.tiepoints,
            solution,
            working.box,
            (),
            options.recorded(),
            anchorage=georeference,
            html=options.html,
            error_map=options.error_map,
        )
        result = with_fingerprints(result, self.frames)
        if options.points:
            no_points = ControlPoints(np.zeros((0, 2)), np.zeros((0, 2)), working.crs_wkt)
            write_points(scratch[options.points], points or no_points, lead.grid)
        write_evidence("georeference", result, scratch, options.tolerance, feedback, self.frames, edits)
        feedback.report(1, "Done")
        return result

    def _write_image(
        self,
        working: Grid,
        lead: BandResult,
        points: ControlPoints | None,
        reference: BandResult | None,
        feedback: Feedback,
    ) -> tuple[Grid, Transform]:
        """Write the image. Return its grid, and the transform from that to `working`, the grid it was matched on."""
        if lead.transform and points and self.form != "warped":
            grid = untouched_grid(points, lead.grid, by_points=self.form == "gcps")
            write_copy(lead.file, self.scratch[self.output], self.output, grid, feedback)
            return grid, lead.transform.inverse()
        if self.output.suffix.lower() == ".vrt":
            raise InputError(f"{lead.reason} So there are no control points to write.")
        grid, to_working = own_grid(working, lead, lead.transform) if lead.transform else (working, IDENTITY)
        if self.options.grid == "reference" and reference:
            grid, to_working = reference.grid, between(reference.grid, working)
        self._render(grid, lead.transform and to_working.then(lead.transform), feedback)
        return grid, to_working

    def _render(self, grid: Grid, to_image: Transform | None, feedback: Feedback) -> None:
        path = self.scratch[self.output]
        if self.raw and to_image:
            render_raw(self.raw, self.frames, path, grid, to_image, render_parameters(self.options.rendering), feedback)
        else:
            frames = with_products(self.frames).frames if self.frames[0].info.planck else self.frames
            bands = [(frame.product.after("alignment"), to_image) for frame in frames]
            render_stack(
                path,
                bands,
                grid,
                grid.box,
                camera=self.frames[0],
                parameters=render_parameters(self.options.rendering),
                feedback=feedback,
            )


def _pixel_size_m(grid: Grid) -> float | None:
    """Return the side of a square with the ground area of one pixel, or None if the grid is not on the Earth."""
    ground = metres_per_pixel(grid)
    return None if ground is None else float(np.sqrt(abs(np.linalg.det(ground))))


def _moved_m(lead: BandResult, working: Grid) -> float | None:
    """Return how far the image's centre lies from where its earlier georeferencing put it."""
    if not lead.transform:
        return None
    centre = lead.grid.box.centre
    return metres_apart(lead.grid, centre, working, lead.transform.smooth_inverse()(centre))


@contextmanager
def georeference_writer(
    frames: Sequence[Frame],
    references: Sequence[Frame],
    output: Path,
    options: GeoreferenceOptions,
    also_read: Sequence[Path] = (),
) -> Iterator[GeoreferenceWriter]:
    """Check that the output's form suits the options, and yield a writer inside the job's workspace."""
    is_vrt = output.suffix.lower() == ".vrt"
    form = options.write
    if form == "auto":
        form = "gcps" if is_vrt else "warped"
    if form == "warped" and is_vrt:
        raise InputError(f"A warped image is a GeoTIFF. Give {output} a name that ends in .tif.")
    if form != "warped" and (options.solution or options.grid == "reference"):
        raise InputError(
            f"With {form} the pixels stay untouched, so a solution or the reference's grid cannot be used."
        )
    if form != "warped" and options.dem:
        raise InputError(f"With {form} the pixels stay untouched, so they cannot be orthorectified. Write them warped.")
    raw, raw_frames = raw_review(options.solution, frames) if options.solution else (None, [])
    if isinstance(raw, StackReview) and raw.rendered.height_map:
        also_read = [*also_read, raw.rendered.height_map]
    with job_workspace(output, options, [*frames, *references, *raw_frames], inputs=also_read) as scratch:
        yield GeoreferenceWriter(frames, raw, output, form, options, scratch)
