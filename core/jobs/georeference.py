"""Georeference an image against a reference image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..catalogue.declarations import Settings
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


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, settings: Settings) -> StackResult:
    frames = with_manifest(open_frames(image_path(inputs, settings)), settings["manifest"])
    if not settings["seeds" if settings["seeds_only"] else "to"]:
        raise InputError(
            "Give a reference image (--to), or a .points file as the whole solution (--seeds, --seeds-only)."
        )
    references = open_frames(settings["to"]) if settings["to"] else []
    with georeferencing(frames, references, output, settings) as job:
        lead, reference, found = _place(frames, references, settings, feedback.between(0, 0.7))
        target = None
        if reference:
            target = replace(as_reference(reference), prior=found.to_reference, fingerprint=fingerprint([reference]))
        earlier = raw_verdicts(job.raw, frames) if job.raw else ()
        anchorage = Georeference(frames.index(lead), target, settings["solution"], raw_verdicts=earlier)
        return job.write(Solution(found.grid, spread(found.band, frames, earlier)), anchorage, feedback.between(0.7, 1))


def image_path(inputs: Sequence[Path], settings: Settings) -> Path:
    if len(inputs) > 1 or not (inputs or settings["solution"]):
        raise InputError("Give one image to georeference. Separate bands or frames need align or mosaic first.")
    return inputs[0] if inputs else read_result(settings["solution"]).output


def _place(
    frames: Sequence[Frame], references: Sequence[Frame], settings: Settings, feedback: Feedback
) -> tuple[Frame, Frame | None, ReferencePlacement]:
    """The two bands that were matched, and the place."""
    grid, model, tolerance = references[0].grid if references else None, settings["model"], settings["tolerance"]
    seeds = settings["seeds"] and on_map_of(read_points(settings["seeds"], frames[0].grid), grid)
    models = AFFINE_MODELS if settings["write"] == "geotransform" else None
    if settings["seeds_only"] or grid is None:
        return (
            frames[0],
            next(iter(references), None),
            fit_control_points(frames[0], seeds, grid, model, tolerance, models),
        )
    feedback.report(0, "Reading")
    hint, causes = hint_for(frames[0], grid, settings), []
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
