"""Stack bands with a saved solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..feedback import Feedback
from ..geometry.grid import Grid
from ..geometry.transforms import IDENTITY, Transform
from ..io.frames import Frame
from ..io.georeferencing import pixel_to_pixel
from ..io.names import colour_word
from ..io.solution_file import read_solution
from ..matching.capture import failed, unplaced
from ..options import Settings
from ..solution import BandResult, Solution, StackResult, Status, Verdict
from .stacking import capture_frames, stacking


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, settings: Settings) -> StackResult:
    saved = read_solution(settings["solution"])
    with stacking("apply", capture_frames(inputs, output, settings), output, settings) as job:
        pairs = list(zip(job.frames, _counterparts(job.frames, saved, settings["solution"])))
        grid, to_saved = _output_grid(pairs, saved)
        bands = tuple(_transferred(frame, band, grid, to_saved, saved.grid) for frame, band in pairs)
        return job.write(Solution(grid, bands), feedback)


def _counterparts(frames: Sequence[Frame], saved: Solution, path: Path) -> list[BandResult]:
    """By name where every name is known, or else in order, unless the colours contradict that."""
    by_name = {band.name.casefold(): band for band in saved.bands}
    if len(by_name) == len(saved.bands) and all(frame.info.name.casefold() in by_name for frame in frames):
        return [by_name[frame.info.name.casefold()] for frame in frames]
    colours = [(colour_word(frame.info.name), colour_word(band.name)) for frame, band in zip(frames, saved.bands)]
    if len(frames) == len(saved.bands) and all(ours == theirs for ours, theirs in colours if ours and theirs):
        return list(saved.bands)
    raise InputError(
        f"The solution {path} has the bands {', '.join(band.name for band in saved.bands)}, and the inputs have "
        f"{', '.join(frame.info.name for frame in frames)}. Give bands with those names, or as many in that order."
    )


def _output_grid(pairs: Sequence[tuple[Frame, BandResult]], saved: Solution) -> tuple[Grid, Transform]:
    """The grid of the new reference, if it is among the inputs, and the map from it to the solution's grid."""
    for frame, band in pairs:
        if band.status == Status.REFERENCE:
            if frame.grid.box == saved.grid.box:
                return frame.grid, IDENTITY
            _require_georeferencing(frame, band)
            return frame.grid, pixel_to_pixel(frame.grid, saved.grid, frame.label)
    frame, band = pairs[0]
    if frame.grid.box == band.grid.box and frame.grid != band.grid:  # another capture, whose reference we cannot see
        return (frame.grid if band.grid == saved.grid else Grid(saved.grid.width, saved.grid.height)), IDENTITY
    return saved.grid, IDENTITY


def _transferred(frame: Frame, band: BandResult, grid: Grid, to_saved: Transform, saved_grid: Grid) -> BandResult:
    if band.correction is None or band.prior is None:
        return failed(frame, "it had failed in the solution")
    if frame.grid.box != band.grid.box:
        _require_georeferencing(frame, band)
    if all(each.is_georeferenced for each in (grid, frame.grid, saved_grid, band.grid)):
        prior = pixel_to_pixel(grid, frame.grid, frame.label)
    else:
        prior = to_saved.then(band.prior)
        if frame.grid.box != band.grid.box:
            prior = prior.then(pixel_to_pixel(band.grid, frame.grid, frame.label))
    if band.status == Status.REFERENCE:
        verdict = Verdict(Status.REFERENCE, band.reason)
    elif band.status == Status.DOUBTFUL:
        verdict = Verdict(Status.DOUBTFUL, f"It was doubtful in the solution: {band.reason}")
    else:
        verdict = Verdict(Status.PREDICTED, f"Placed as {band.name} was in the solution, without matching.")
    correction = to_saved.then(band.correction).then(to_saved.inverse())
    return replace(unplaced(frame, verdict), model=band.model, correction=correction, prior=prior)


def _require_georeferencing(frame: Frame, band: BandResult) -> None:
    """A frame of another size is related to the solution's only by where both lie on the map."""
    sizes = (
        f"{frame.label} is {frame.grid.width} x {frame.grid.height} pixels, and the solution was made for "
        f"{band.grid.width} x {band.grid.height}."
    )
    if not (frame.grid.is_georeferenced and band.grid.is_georeferenced):
        raise InputError(f"{sizes} Without georeferencing on both, the sizes must be the same.")
    if not band.grid.box.holds(pixel_to_pixel(frame.grid, band.grid, frame.label)(frame.grid.box.lattice(32))).any():
        raise InputError(f"{sizes} It also lies elsewhere on the map, so the solution does not apply to it.")
