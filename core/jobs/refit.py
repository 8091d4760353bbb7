"""Fit and render again from edited tie points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ..catalogue.declarations import Job
from ..catalogue.georeference_options import GEOREFERENCE, GeoreferenceOptions
from ..catalogue.mosaic_options import MOSAIC, MosaicOptions
from ..catalogue.refit_options import RefitOptions
from ..catalogue.stack_options import ALIGN, AlignOptions
from ..data.edits import Edits
from ..data.mosaic_result import MosaicResult
from ..data.solution import Georeference, Solution, StackResult
from ..errors import InputError
from ..feedback import Feedback
from ..io.formats.edits_file import read_edits
from ..io.products.camera_priors import camera_priors
from ..io.products.file_names import files_called
from ..registration.edited_points import is_seed
from ..registration.mosaic.match_graph import MatchGraph
from ..registration.mosaic.plane_solver import PlaneSolver
from ..registration.mosaic.stages import place_again
from ..review.georeference_review import ReferenceReview
from ..review.mosaic_review import MosaicReview
from ..review.recorded_settings import RecordedSettings
from ..review.saved_results import read_result
from ..review.stack_review import StackReview
from .steps.georeference_outputs import georeference_writer
from .steps.mosaic_outputs import mosaic_settings, mosaic_writer
from .steps.stack_outputs import stack_writer

OUTPUTS = ("report", "error_map", "html", "points", "pairs")  # each is written if the earlier job has it

Refittable = TypeVar("Refittable", AlignOptions, GeoreferenceOptions, MosaicOptions)


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: RefitOptions) -> StackResult | MosaicResult:
    saved = read_result(options.solution)
    edits = read_edits(options.tiepoints, saved)
    if output.suffix.lower() == ".vrt" and (isinstance(saved, MosaicResult) or not saved.anchorage):
        raise InputError(f"{output} would be a GeoTIFF. Give it a name that ends in .tif.")
    if isinstance(saved, MosaicResult):
        return _refit_mosaic(saved, edits, inputs, output, feedback, options)
    if options.leave_out:
        raise InputError("Only the frames of a mosaic can be left out. Switch a band's tie points off instead.")
    if options.model != "auto":
        edits = edits.with_model(list(range(1, len(saved.bands) + 1)), options.model)
    if saved.anchorage:
        return _refit_georeference(saved, saved.anchorage, edits, inputs, output, feedback, options)
    return _refit_stack(saved, edits, inputs, output, feedback, options)


def _refit_stack(
    saved: StackResult, edits: Edits, inputs: Sequence[Path], output: Path, feedback: Feedback, options: RefitOptions
) -> StackResult:
    earlier = _earlier_options(ALIGN, saved, options)
    review = StackReview(replace(saved, settings=earlier.recorded()), inputs)
    also_read = [*options.input_files(), *filter(None, [saved.height_map])]
    with stack_writer("refit", review.frames, saved.skipped, output, earlier, also_read) as writer:
        return writer.write(_fit_edited_points(review, edits, feedback), feedback.between(0.5, 1), edits)


def _refit_georeference(
    saved: StackResult,
    georeference: Georeference,
    edits: Edits,
    inputs: Sequence[Path],
    output: Path,
    feedback: Feedback,
    options: RefitOptions,
) -> StackResult:
    earlier = replace(_earlier_options(GEOREFERENCE, saved, options), solution=georeference.raw_solution)
    review = ReferenceReview(replace(saved, settings=earlier.recorded()), georeference, inputs)
    with georeference_writer(review.frames, review.references, output, earlier, options.input_files()) as writer:
        return writer.write(_fit_edited_points(review, edits, feedback), georeference, feedback.between(0.5, 1), edits)


def _fit_edited_points(review: StackReview, edits: Edits, feedback: Feedback) -> Solution:
    """Fit each band to its points, then match automatically those bands that have only manual points."""
    return review.finished(edits, feedback.between(0, 0.5)).solution


def _refit_mosaic(
    saved: MosaicResult, edits: Edits, inputs: Sequence[Path], output: Path, feedback: Feedback, options: RefitOptions
) -> MosaicResult:
    if options.model != "auto":
        raise InputError("A mosaic's frames all have the same model, so it cannot be chosen.")
    edits = replace(edits, left_out=edits.left_out | _shots_named(saved, options.leave_out or ""))
    review = MosaicReview(saved, inputs)
    earlier = _earlier_options(MOSAIC, saved, options)
    with mosaic_writer(review.mission, output, earlier, feedback, options.input_files()) as writer:
        pairs = review.links(edits)
        if any(is_seed(pair.points) for pair in pairs):
            pairs = [writer.matcher.from_seed(pair) if is_seed(pair.points) else pair for pair in pairs]
            if not saved.has_cameras:
                plane = PlaneSolver(review.mission, camera_priors(review.mission), mosaic_settings(earlier))
                pairs = plane.with_overlaps(
                    MatchGraph(review.mission, writer.matcher, (), pairs), feedback.between(0, 0.3)
                )
        every_pair = review.links(replace(edits, left_out=frozenset()))
        pairs += [pair for pair in every_pair if edits.left_out & {pair.first + 1, pair.second + 1}]
        layout = place_again(
            review.mission,
            writer.matcher,
            mosaic_settings(earlier),
            pairs,
            feedback.between(0.3, 0.5),
            has_cameras=saved.has_cameras,
            left_out=edits.left_out,
        )
        return writer.write(layout, feedback.between(0.5, 1), sorted(edits.left_out))


def _earlier_options(job: Job[Refittable], saved: StackResult | MosaicResult, given: RefitOptions) -> Refittable:
    """Return the earlier job's options, checked again, with this job's outputs and tolerance."""
    earlier = job.inherited(saved.settings)
    tolerance_px = given.tolerance or RecordedSettings.of(saved).given_tolerance
    outputs = {name: getattr(given, name) for name in OUTPUTS if hasattr(earlier, name)}
    changed: dict[str, Any] = {**outputs, "tolerance": tolerance_px}
    return replace(earlier, tiepoints=given.new_tiepoints, **changed)


def _shots_named(saved: MosaicResult, text: str) -> set[int]:
    """Return the numbers, counted from 1, of the shots that a text lists by file name or by number."""
    shots = set()
    for word in filter(None, map(str.strip, text.split(","))):
        files = files_called(word, [frame.file for frame in saved.frames])
        found = {
            f.shot + 1 for f in saved.frames if f.shot is not None and (f.file in files or word == str(f.shot + 1))
        }
        if not found:
            raise InputError(f"The mosaic has no frame '{word}'. Give a file's name, or a shot's number.")
        if len(files) > 1:
            raise InputError(f"Several frames are called '{word}'. Give its folder too, or its shot's number.")
        shots |= found
    return shots
