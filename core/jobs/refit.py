"""Fit and render again from edited tie points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ..catalogue.declarations import Job
from ..catalogue.georeference_options import GEOREFERENCE, GeoreferenceOptions
from ..catalogue.mosaic_options import MOSAIC, MosaicOptions
from ..catalogue.refit_options import RefitOptions
from ..catalogue.stack_options import ALIGN, AlignOptions
from ..data.edits import Edits
from ..data.mosaic_result import MosaicResult
from ..data.solution import Solution, StackResult
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.edits_file import read_edits
from ..registration.block.pair_selection import match_mission
from ..registration.block.poses import adjust_block
from ..registration.edited_points import is_seed
from ..review.georeference_review import ReferenceReview
from ..review.mosaic_review import MosaicReview
from ..review.saved_results import read_result
from ..review.stack_review import StackReview
from .steps.georeference_outputs import georeferencing
from .steps.mosaic_outputs import mosaicking
from .steps.stack_outputs import stacking

Refittable = TypeVar("Refittable", AlignOptions, GeoreferenceOptions, MosaicOptions)


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: RefitOptions) -> StackResult | MosaicResult:
    saved = read_result(options.solution)
    edits = read_edits(options.tiepoints, saved)
    if isinstance(saved, MosaicResult):
        return _mosaic(saved, edits, inputs, output, feedback, options)
    if options.leave_out:
        raise InputError("Only the frames of a mosaic can be left out. Switch a band's tie points off instead.")
    if options.model != "auto":
        edits = edits.with_model(list(range(1, len(saved.bands) + 1)), options.model)
    if saved.anchorage:
        earlier = replace(_merged(GEOREFERENCE, saved, options), solution=saved.anchorage.raw_solution)
        placed = ReferenceReview(replace(saved, settings=earlier.recorded()), saved.anchorage, inputs)
        with georeferencing(placed.frames, placed.references, output, earlier, options.input_files()) as placing:
            solution = _solved(placed, edits, feedback)
            return replace(placing, edits=edits).write(solution, saved.anchorage, feedback.between(0.5, 1))
    merged = _merged(ALIGN, saved, options)
    review = StackReview(replace(saved, settings=merged.recorded()), inputs)
    with stacking("refit", (review.frames, list(saved.skipped)), output, merged, options.input_files()) as job:
        return replace(job, edits=edits).write(_solved(review, edits, feedback), feedback.between(0.5, 1))


def _solved(review: StackReview, edits: Edits, feedback: Feedback) -> Solution:
    return review.matched_on(review.refitted(edits, None, feedback), feedback.between(0, 0.5)).solution


def _mosaic(
    saved: MosaicResult, edits: Edits, inputs: Sequence[Path], output: Path, feedback: Feedback, options: RefitOptions
) -> MosaicResult:
    if options.model != "auto":
        raise InputError("A mosaic's frames all have the same model, so it cannot be chosen.")
    edits = replace(edits, left_out=edits.left_out | _shots_named(saved, options.leave_out or ""))
    review = MosaicReview(saved, inputs)
    merged = _merged(MOSAIC, saved, options)
    with mosaicking(review.mission, output, merged, feedback, options.input_files()) as job:
        links = review.links(edits)
        if any(is_seed(link.points) for link in links):
            links = [job.matcher.from_seed(link) if is_seed(link.points) else link for link in links]
            links = match_mission(review.mission, job.matcher, feedback.between(0, 0.3), links)
        groups, links = adjust_block(review.mission, links, feedback.between(0.3, 0.3))
        resting = [
            link
            for link in review.links(replace(edits, left_out=frozenset()))
            if edits.left_out & {link.first + 1, link.second + 1}
        ]
        return job.write(groups, links + resting, feedback.between(0.3, 1), sorted(edits.left_out))


def _merged(job: Job[Refittable], saved: StackResult | MosaicResult, given: RefitOptions) -> Refittable:
    """Return the earlier job's options, checked again, with this job's outputs and tolerance."""
    earlier = job.inherited(saved.settings)
    tolerance_px = given.tolerance or earlier.tolerance
    return replace(earlier, tiepoints=given.new_tiepoints, report=given.report, tolerance=tolerance_px)


def _shots_named(saved: MosaicResult, text: str) -> set[int]:
    shots = set()
    for word in filter(None, map(str.strip, text.split(","))):
        found = {
            f.shot + 1
            for f in saved.frames
            if f.shot is not None and word in (f.file.name, f.file.stem, str(f.shot + 1))
        }
        if not found:
            raise InputError(f"The mosaic has no frame '{word}'. Give a file's name, or a shot's number.")
        shots |= found
    return shots
