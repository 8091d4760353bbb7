"""The interface for reviewing any result that has tie points, and the reopening of its input frames.

A key names one set of tie points: (band,) in a stack, and (shot, shot) in a mosaic, all counted from 1.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..data.edits import Edits, Key
from ..data.mosaic_result import MosaicResult
from ..data.solution import StackResult
from ..data.tie_points import PointState, TiePoints
from ..data.verdict import Verdict
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.grid import Grid
from ..geometry.transforms import IDENTITY, Transform
from ..io.formats.manifest import with_manifest
from ..io.products.gathering import gather_frames
from ..io.raster.fingerprints import bears, fingerprint
from ..io.raster.frames import Frame, open_frames
from ..matching.image_pyramid import ImagePyramid
from .recorded_settings import RecordedSettings

Result = TypeVar("Result", StackResult, MosaicResult)


@dataclass(frozen=True)
class Entry:
    """One row of the list of verdicts: a band or a frame, with the keys of the tie points that place it."""

    name: str
    verdict: Verdict
    keys: tuple[Key, ...]
    shot: int | None = None  # counted from 1
    model: str | None = None
    rejected_share: float | None = None  # of its tie points
    is_left_out: bool = False  # by the user


def rejected_share(point_sets: Sequence[TiePoints | None]) -> float | None:
    states = [points.state for points in point_sets if points]
    return float((np.concatenate(states) == PointState.REJECTED).mean()) if states else None


@dataclass(frozen=True, eq=False)
class Picture:
    """A band to display, with the transforms from the output's pixels to the band's."""

    name: str
    source: ImagePyramid
    before: Transform  # as the band lay before registration
    after: Transform
    inner: Transform = IDENTITY  # from the grid of its tie points to the file's pixels, if the two differ


class Review(ABC, Generic[Result]):
    """A result that has been rendered, and what it would become with edited tie points."""

    def __init__(self, rendered: Result) -> None:
        self.rendered: Result = rendered
        self.frames: list[Frame] = []  # its inputs
        self.recorded = RecordedSettings.of(rendered)
        self.tolerance_px = self.recorded.tolerance

    @abstractmethod
    def unedited(self) -> Edits: ...

    @abstractmethod
    def refitted(self, edits: Edits, earlier: tuple[Edits, Result] | None, feedback: Feedback) -> Result:
        """Return the result that the edits would give, on the grid of the rendered output.

        `earlier` is a previous set of edits with its result, from which unchanged parts may be taken.
        """

    @abstractmethod
    def is_quick(self, edits: Edits, earlier: Edits) -> bool:
        """Return whether `refitted` is fast enough to run on the user interface's thread."""

    @abstractmethod
    def entries(self, result: Result) -> list[Entry]: ...

    @abstractmethod
    def key_name(self, key: Key) -> str: ...

    @abstractmethod
    def pair(self, result: Result, key: Key) -> tuple[Picture, Picture]:
        """Return the two images that a key's points tie together. `xy` lies in the first, `source_xy` in the second."""

    @abstractmethod
    def pictures(self, result: Result, key: Key | None) -> list[Picture]: ...

    def grid(self, _result: Result, _key: Key | None) -> Grid:
        return self.rendered.grid


class Wanted(NamedTuple):
    """A band that a solution names."""

    path: Path
    band: int
    grid: Grid | None
    fingerprint: str = ""


def reopened(wanted: Sequence[Wanted], inputs: Sequence[Path], manifest: Path | None) -> list[Frame]:
    """Open the bands that a solution was made from, and refuse any whose size or content has changed.

    If `inputs` are given, they replace the solution's files. They are paired by file name, or else by fingerprint,
    or else in order.
    """
    given = _as_saved(gather_frames(inputs)[0], wanted) if inputs else []
    by_name = {(frame.path.name, frame.band): frame for frame in given}
    if given and len(by_name) == len(given) and all((each.path.name, each.band) in by_name for each in wanted):
        frames = [by_name[each.path.name, each.band] for each in wanted]
    elif given and len(given) != len(wanted):
        raise InputError(f"The solution has {len(wanted)} bands, and the inputs have {len(given)} with other names.")
    elif given:
        frames = _renamed(given, wanted)
    else:
        frames = _opened_in_place(wanted)
    for frame, (path, _, grid, recorded_fingerprint) in zip(frames, wanted):
        if grid and frame.grid.box != grid.box:
            raise InputError(f"{frame.label} is not {grid.width} x {grid.height} pixels, as it was in the solution.")
        if not bears([frame], recorded_fingerprint):
            raise InputError(
                f"{frame.path} does not show what {path.name} did when the solution was made, so its tie points do "
                "not fit. Give the same frames. To stack another capture with a solution, use apply."
            )
    return with_manifest(frames, manifest)


def _as_saved(frames: list[Frame], wanted: Sequence[Wanted]) -> list[Frame]:
    """Return the display pictures of radiometric JPEGs, if a solution was made from those, as version 0.1 made it."""
    first = next((frame for frame in frames if frame.info.planck), None)
    if first is None or any(bears([first], each.fingerprint) for each in wanted):
        return frames
    return [
        own
        for frame in frames
        for own in (open_frames(frame.path, as_displayed=True) if frame.info.planck else [frame])
    ]


def _opened_in_place(wanted: Sequence[Wanted]) -> list[Frame]:
    """Open the bands at the paths that the solution recorded."""
    files = {}
    for path, first in {each.path: each for each in reversed(wanted)}.items():
        try:
            files[path] = {frame.band: frame for frame in _as_saved(open_frames(path), [first])}
        except InputError as error:
            raise InputError(
                f"The solution was made from a file that cannot be used now. {error} "
                "If its frames have moved, give them to refit as the input."
            ) from error
    return [files[each.path].get(each.band) or next(iter(files[each.path].values())) for each in wanted]


def _renamed(given: Sequence[Frame], wanted: Sequence[Wanted]) -> list[Frame]:
    """Put frames with new names in the solution's order: by their fingerprints, or else by file and band."""
    by_fingerprint = {fingerprint([frame]): frame for frame in given}
    if len(by_fingerprint) == len(given) and by_fingerprint.keys() == {each.fingerprint for each in wanted}:
        return [by_fingerprint[each.fingerprint] for each in wanted]
    files = list(dict.fromkeys(frame.path for frame in given))  # a folder's bands were sorted by wavelength
    return sorted(given, key=lambda frame: (files.index(frame.path), frame.band))
