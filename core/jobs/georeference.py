"""Georeference an image against a reference image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..catalogue.georeference_options import GeoreferenceOptions
from ..data.solution import Georeference, Solution, StackResult
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.manifest import with_manifest
from ..io.formats.points_file import read_points
from ..io.products.location_hints import hint_for
from ..io.raster.fingerprints import fingerprint
from ..io.raster.frames import Frame, open_frames
from ..matching.image_pyramid import ImagePyramid
from ..registration.bands import as_reference
from ..registration.ground_control import fit_control_points, on_map_of, seed_from
from ..registration.reference_band import reason_unusable
from ..registration.reference_image import ReferencePlacement, ReferenceRegistration, band_pairs
from ..review.georeference_review import spread
from ..review.saved_results import read_result
from .steps.georeference_outputs import AFFINE_MODELS, georeferencing
from .steps.raw_frame_rendering import raw_verdicts


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: GeoreferenceOptions) -> StackResult:
    frames = with_manifest(open_frames(image_path(inputs, options.solution)), options.manifest)
    if not (options.seeds if options.seeds_only else options.to):
        raise InputError(
            "Give a reference image (--to), or a .points file as the whole solution (--seeds, --seeds-only)."
        )
    references = open_frames(options.to) if options.to else []
    with georeferencing(frames, references, output, options) as job:
        lead, reference, found = _place(frames, references, options, feedback.between(0, 0.7))
        target = None
        if reference:
            target = replace(as_reference(reference), prior=found.to_reference, fingerprint=fingerprint([reference]))
        earlier = raw_verdicts(job.raw, frames) if job.raw else ()
        anchorage = Georeference(frames.index(lead), target, options.solution, raw_verdicts=earlier)
        return job.write(Solution(found.grid, spread(found.band, frames, earlier)), anchorage, feedback.between(0.7, 1))


def image_path(inputs: Sequence[Path], solution: Path | None) -> Path:
    if len(inputs) == 1:
        return inputs[0]
    if inputs or not solution:
        raise InputError("Give one image to georeference. Separate bands or frames need align or mosaic first.")
    return read_result(solution).output


def _place(
    frames: Sequence[Frame], references: Sequence[Frame], options: GeoreferenceOptions, feedback: Feedback
) -> tuple[Frame, Frame | None, ReferencePlacement]:
    """The two bands that were matched, and the place."""
    grid, model, tolerance = references[0].grid if references else None, options.model, options.tolerance
    seeds = on_map_of(read_points(options.seeds, frames[0].grid), grid) if options.seeds else None
    models = AFFINE_MODELS if options.write == "geotransform" else None
    if seeds is not None and (options.seeds_only or grid is None):
        return (
            frames[0],
            next(iter(references), None),
            fit_control_points(frames[0], seeds, grid, model, tolerance, models),
        )
    grid = references[0].grid
    feedback.report(0, "Reading")
    hint, causes = hint_for(frames[0], grid, near=options.near, within=options.within, gsd_m=options.gsd), []
    for frame, peers in band_pairs(frames, references):
        image, sources = ImagePyramid(frame), [ImagePyramid(peer) for peer in peers]
        if found := [
            f"{s.frame.label} cannot be matched: {cause}." for s in (image, sources[0]) if (cause := reason_unusable(s))
        ]:
            causes += found
            continue
        anchor = ReferenceRegistration(image, sources, model, tolerance, feedback, models)
        return frame, peers[0], anchor.solve(hint, seed_from(seeds, grid) if seeds else None)
    raise InputError(causes[0])
