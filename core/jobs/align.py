"""Align the bands of one capture."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..feedback import Feedback
from ..io.frames import Frame
from ..io.masks import open_mask
from ..matching.capture import failed, solve_capture
from ..matching.reference import by_fitness, flaw, named_band
from ..matching.sources import Source
from ..solution import Solution, StackResult, Status
from ..threads import in_parallel
from .stacking import Outputs, stacking


def run(
    inputs: Sequence[Path],
    output: Path,
    feedback: Feedback,
    *,
    reference: int | str | None,
    method: str,  # noqa: ARG001
    model: str,
    tolerance: float,
    mask: Path | None,
    resampling: str,
    extent: str,
    tiepoints: Path | None,
    report: Path | None,
) -> StackResult:
    with stacking("align", inputs, Outputs(output, report, tiepoints), mask) as job:
        if len(job.frames) < 2:
            left_out = "".join(f" {entry.reason}" for entry in job.skipped if entry.needs_a_look)
            raise InputError(f"{job.frames[0].path} has only one band. Give two or more bands to align.{left_out}")
        solution = _solve(job.frames, reference, model, tolerance, mask, feedback.between(0, 0.8))
        return job.write(solution, extent, resampling, feedback.between(0.8, 1))


def _solve(
    frames: Sequence[Frame],
    wanted: int | str | None,
    model: str,
    tolerance: float,
    mask: Path | None,
    feedback: Feedback,
) -> Solution:
    chosen = None if wanted is None else named_band(frames, wanted)
    sources = [Source(frame) for frame in frames]
    flaws = dict(zip(sources, in_parallel(flaw, sources, feedback.between(0, 0.1), "Reading")))
    sound = [source for source in sources if not flaws[source]]
    if not sound or (chosen is not None and flaws[sources[chosen]]):
        source = sources[chosen or 0]
        advice = "Choose another reference." if sound else "No other band can be either."
        raise InputError(f"{source.frame.label} cannot be the reference: {flaws[source]}. {advice}")
    # If nothing matches the band that we chose, it may be the odd one out.
    references = by_fitness(sound)[: 2 if len(sound) > 2 else 1] if chosen is None else [sources[chosen]]
    solutions = []
    for reference, part in zip(references, (feedback.between(0.1, 1), feedback.between(1, 1))):
        others = [source for source in sound if source is not reference]
        found = solve_capture(_masked(reference, mask), others, model, tolerance, part)
        bands = tuple(found.get(source.frame) or failed(source.frame, str(flaws[source])) for source in sources)
        solutions.append(Solution(reference.frame.grid, bands))
        if any(band.status in (Status.ALIGNED, Status.DOUBTFUL) for band in bands):
            return solutions[-1]
    return solutions[0]


def _masked(reference: Source, mask: Path | None) -> Source:
    if mask is None:
        return reference
    masked = Source(reference.frame, open_mask(mask, reference.frame.grid))
    if flaw(masked):
        raise InputError(f"The mask {mask} covers all of {reference.frame.label}. It should cover only what to ignore.")
    return masked
