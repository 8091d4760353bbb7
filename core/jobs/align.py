"""Align the bands of one capture."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..catalogue.stack_options import AlignOptions
from ..data.solution import BandResult, Solution, StackResult
from ..data.verdict import Status
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.transforms import Transform
from ..io.raster.frames import Frame
from ..io.raster.masks import open_mask
from ..matching.image_pyramid import ImagePyramid
from ..registration.bands import as_reference, failed, solve_capture
from ..registration.profile_fallback import expected_places, with_fallback
from ..registration.published_methods import WINDOWS, published_method, solve_as_published
from ..registration.pushbroom import PushbroomOptions, solve_pushbroom
from ..registration.reference_band import by_fitness, named_band, reason_unusable
from ..registration.saved_geometry import transferred
from ..threads import in_parallel
from .steps.stack_outputs import capture_frames, stacking


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: AlignOptions) -> StackResult:
    with stacking("align", capture_frames(inputs, options.manifest), output, options) as job:
        if len(job.frames) < 2:
            left_out = "".join(f" {entry.reason}" for entry in job.skipped if entry.needs_a_look)
            raise InputError(f"{job.frames[0].path} has only one band. Give two or more bands to align.{left_out}")
        return job.write(solve(job.frames, options, feedback.between(0, 0.8)), feedback.between(0.8, 1))


def solve(frames: Sequence[Frame], options: AlignOptions, feedback: Feedback) -> Solution:
    if any(options.crop_offset or ()) and not options.profile:
        raise InputError("A crop offset says where the frames lie in a profile's. Give a profile, or leave it out.")
    profile = transferred(frames, options.profile, options.crop_offset, "profile") if options.profile else None
    chosen = _chosen_reference(frames, options.reference, profile)
    sources = [ImagePyramid(frame) for frame in frames]
    flaws = dict(zip(sources, in_parallel(reason_unusable, sources, feedback.between(0, 0.1), "Reading")))
    sound = [source for source in sources if not flaws[source]]
    if not profile and (not sound or (chosen is not None and flaws[sources[chosen]])):
        source = sources[chosen or 0]
        advice = "Choose another reference." if sound else "No other band can be either."
        raise InputError(f"{source.frame.label} cannot be the reference: {flaws[source]}. {advice}")
    # If nothing matches the band that we chose, it may be the odd one out.
    references = by_fitness(sound)[: 2 if len(sound) > 2 else 1] if chosen is None else [sources[chosen]]
    solutions = []
    for reference, part in zip(references, (feedback.between(0.1, 1), feedback.between(1, 1))):
        places = expected_places(profile, frames, reference.frame) if profile else {}
        found = {s.frame: failed(s.frame, flaws[s] or "the reference shows nothing to match it on") for s in sources}
        if flaws[reference]:
            found[reference.frame] = as_reference(reference.frame)
        else:
            found |= _by_method(_masked(reference, options.mask), sound, places, options, part)
        found = with_fallback(found, places, reference, options.tolerance)
        solutions.append(Solution(reference.frame.grid, tuple(found.values())))
        if any(band.status in (Status.ALIGNED, Status.DOUBTFUL) for band in found.values()):
            return solutions[-1]
    return solutions[0]


def _chosen_reference(frames: Sequence[Frame], wanted: str | None, profile: Solution | None) -> int | None:
    if wanted is not None or not profile:
        return None if wanted is None else named_band(frames, wanted)
    known = [index for index, band in enumerate(profile.bands) if band.transform] or [0]
    return next((index for index in known if profile.bands[index].status == Status.REFERENCE), known[0])


def _by_method(
    reference: ImagePyramid,
    sources: Sequence[ImagePyramid],
    places: dict[Frame, Transform],
    options: AlignOptions,
    feedback: Feedback,
) -> dict[Frame, BandResult]:
    others = [source for source in sources if source.frame is not reference.frame]
    name, model, tolerance = options.method, options.model, options.tolerance
    rounds = options.rounds or 2
    if model == "pushbroom":
        boundaries = PushbroomOptions.boundaries_of(options.segments, reference.frame.grid.width)
        rough = solve_capture(reference, others, "auto", tolerance, feedback.between(0, 0.4), places)
        scanner = PushbroomOptions(
            boundaries, options.jitter, WINDOWS.get(name), rounds if name == "phase" else 1, tolerance
        )
        return solve_pushbroom(reference, others, rough, scanner, feedback.between(0.4, 1))
    if options.segments or options.jitter:
        raise InputError("Segments and jitter belong to the pushbroom model. Choose that model, or leave them out.")
    if name == "auto":
        return solve_capture(reference, others, model, tolerance, feedback, places)
    audit = solve_capture(reference, others, "auto", tolerance, feedback.between(0, 0.4), places)
    method, part = published_method(name, rounds), feedback.between(0.4, 1)
    return solve_as_published(sources, reference, audit, method, model, tolerance, part, chained=name == "phase")


def _masked(reference: ImagePyramid, mask: Path | None) -> ImagePyramid:
    if mask is None:
        return reference
    masked = ImagePyramid(reference.frame, open_mask(mask, reference.frame.grid))
    if reason_unusable(masked):
        raise InputError(f"The mask {mask} covers all of {reference.frame.label}. It should cover only what to ignore.")
    return masked
