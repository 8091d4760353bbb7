"""The steps that `align`, `apply` and `refit` share: open a capture's frames, and write its stack and evidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ...catalogue.shared_options import TOLERANCE_PX
from ...catalogue.stack_options import AlignOptions, ApplyOptions
from ...data.edits import Edits
from ...data.quantities import ALIGNMENT
from ...data.solution import Skipped, Solution, StackResult
from ...data.verdict import Status
from ...feedback import Feedback
from ...geometry.transforms import IDENTITY, Transform
from ...io.formats.manifest import with_manifest
from ...io.outputs.protection import require_ours_or_free
from ...io.outputs.staging import Stage
from ...io.products.captures import require_one_capture
from ...io.products.gathering import HEIGHTS_ENDING, gather_frames
from ...io.raster.fingerprints import fingerprint, run_mark
from ...io.raster.frames import Frame, open_frames
from ...io.raster.height_geotiff import write_height_map
from ...radiometry.calibrated_frames import with_products
from ...radiometry.correction_chain import lens_for
from ...radiometry.panels import without_panels
from ...rendering.extent import output_box
from ...rendering.stack_renderer import render_stack
from .evidence_outputs import write_evidence
from .job_context import job_workspace, render_parameters


@dataclass(frozen=True)
class StackWriter:
    """Writes a capture's stack, tie points and reports into the job's scratch files."""

    job: str
    frames: list[Frame]
    skipped: Sequence[Skipped]
    output: Path
    options: AlignOptions | ApplyOptions
    scratch: Stage
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def write(self, solution: Solution, feedback: Feedback, edits: Edits | None = None) -> StackResult:
        """Render the stack and write the other outputs. `edits` are the user's edits, if this is a refit."""
        options, report = self.options, self.options.report
        lens = lens_for(reference_frame(self.frames, solution), options.radiometry.lens)
        box = output_box(solution, options.extent, lens or IDENTITY)
        result = StackResult(self.output, report, None, solution, box, tuple(self.skipped), options.recorded(), lens)
        result = with_fingerprints(
            replace(result, html=options.html, notes=self.notes, warnings=self.warnings), self.frames
        )
        bands, camera = written_bands(self.frames, result)
        render_stack(
            self.scratch[self.output],
            bands,
            solution.grid,
            box,
            camera=camera,
            parameters=render_parameters(options.rendering),
            feedback=feedback,
        )
        if report:
            result = _with_height_map(result, report, self.scratch)
            result = replace(result, fingerprint=fingerprint(open_frames(self.scratch[self.output])))
        tolerance_px = TOLERANCE_PX
        if isinstance(options, AlignOptions):
            result = replace(result, tiepoints=options.tiepoints, error_map=options.error_map)
            tolerance_px = options.tolerance
        write_evidence(self.job, result, self.scratch, tolerance_px, feedback, self.frames, edits)
        feedback.report(1, "Done")
        return result


def with_fingerprints(result: StackResult, frames: Sequence[Frame]) -> StackResult:
    """Return the result with a fingerprint of each frame and of the run, so that a refit can refuse other files."""
    bands = tuple(replace(band, fingerprint=fingerprint([frame])) for band, frame in zip(result.bands, frames))
    transforms = [result.lens, *(band.transform for band in bands)]
    run = run_mark([result.window], transforms, (band.fingerprint for band in bands))
    return replace(result, solution=replace(result.solution, bands=bands), run=run)


def _with_height_map(result: StackResult, report: Path, scratch: Stage) -> StackResult:
    """Write the solution's height map beside its report, if it has one, and return the result with that path."""
    if not (heights := result.solution.heights):
        return result
    path = scratch.add(report.with_name(report.stem + HEIGHTS_ENDING))
    write_height_map(scratch[path], heights, result)
    return replace(result, height_map=path)


def reference_frame(frames: Sequence[Frame], solution: Solution) -> Frame:
    return next((frame for frame, band in zip(frames, solution.bands) if band.status == Status.REFERENCE), frames[0])


def written_bands(frames: Sequence[Frame], result: StackResult) -> tuple[list[tuple[Frame, Transform | None]], Frame]:
    """Return each band as it is written, with its transform from the output's grid, and the reference among them."""
    bands = []
    for frame, band in zip(frames, result.bands):
        steps = ["lens"] if result.lens else []
        steps += [] if band.status == Status.REFERENCE else [ALIGNMENT]
        bands.append((frame.product.after(*steps), band.transform and (result.lens or IDENTITY).then(band.transform)))
    return bands, bands[frames.index(reference_frame(frames, result.solution))][0]


def capture_frames(
    inputs: Sequence[Path], manifest: Path | None, *, sets_panels_aside: bool = True
) -> tuple[list[Frame], list[Skipped]]:
    """Open the bands of one capture. Return them, and the files that were left out, which any panel captures are."""
    frames, skipped = gather_frames(inputs)
    frames = with_manifest(frames, manifest)
    if sets_panels_aside:
        frames, panels = without_panels(frames)
        skipped += panels
    require_one_capture(inputs, frames)
    return frames, skipped


@contextmanager
def stack_writer(
    job: str,
    frames: Sequence[Frame],
    skipped: Sequence[Skipped],
    output: Path,
    options: AlignOptions | ApplyOptions,
    also_read: Sequence[Path] = (),
) -> Iterator[StackWriter]:
    """Plan the frames' radiometric corrections, and yield a writer inside the job's workspace."""
    calibrated = with_products(frames, options.radiometry.calibration, options.radiometry.units, skipped)
    with job_workspace(output, options, calibrated.frames, skipped, also_read) as scratch:
        if options.report:
            require_ours_or_free(options.report.with_name(options.report.stem + HEIGHTS_ENDING))
        yield StackWriter(
            job, calibrated.frames, skipped, output, options, scratch, calibrated.notes, calibrated.warnings
        )
