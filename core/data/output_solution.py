"""The one form that every job's solution has: an output grid, and the source images that are placed on it.

A stack, a georeferenced image and each piece of a mosaic differ in how their transforms were found. What is done with
the transforms afterwards, such as drawing the error map, needs only this form.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ..geometry.boxes import Box
from ..geometry.grid import Grid
from ..geometry.transforms import Transform
from .error_map import ErrorMap
from .mosaic_result import FrameResult, MosaicResult
from .solution import BandResult, StackResult


@dataclass(frozen=True)
class PlacedMap:
    """An error map, and where it lies on an output."""

    error_map: ErrorMap
    box: Box  # of the image whose pixels the map's positions are in
    from_output: Transform  # from the output's pixels to that image's


@dataclass(frozen=True)
class OutputSolution:
    output: Path
    grid: Grid
    sources: list[Path]
    error_maps: list[PlacedMap]


def output_solutions(result: StackResult | MosaicResult) -> list[OutputSolution]:
    """Return the solution of each image that a job wrote. Only a mosaic that fell into pieces has several."""
    if isinstance(result, StackResult):
        written = result.anchorage or result
        maps = placed_bands(result.bands, result.solution.grid.box, written.from_output)
        return [OutputSolution(result.output, written.grid, [band.file for band in result.bands], maps)]
    solutions = []
    for number, piece in enumerate(result.pieces):
        frames = [frame for frame in result.frames if frame.piece == number]
        solutions.append(OutputSolution(piece.output, piece.grid, [f.file for f in frames], placed_frames(frames)))
    return solutions


def placed_bands(bands: Iterable[BandResult], box: Box, from_output: Transform) -> list[PlacedMap]:
    """Return the maps of those bands that have one. `box` and `from_output` are those of the reference's grid."""
    maps = dict.fromkeys(band.error_map for band in bands)  # a georeferenced image's bands all share one
    return [PlacedMap(each, box, from_output) for each in maps if each]


def placed_frames(frames: Iterable[FrameResult]) -> list[PlacedMap]:
    """Return the maps of those frames that have one, and a place in the mosaic."""
    return [
        PlacedMap(frame.error_map, frame.grid.box, frame.transform)
        for frame in frames
        if frame.error_map and frame.grid and frame.transform
    ]
