"""What can be asked of any result that has tie points."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from ..data.edits import Edits, Key
from ..data.mosaic_result import MosaicResult
from ..data.solution import StackResult
from ..data.verdict import Verdict
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.grid import Grid
from ..geometry.transforms import IDENTITY, Transform
from ..io.formats.manifest import with_manifest
from ..io.raster.fingerprints import bears, fingerprint
from ..io.raster.frames import Frame, gather_frames, open_frames
from ..matching.image_pyramid import ImagePyramid
from .recorded_settings import RecordedSettings

Result = TypeVar("Result", StackResult, MosaicResult)


@dataclass(frozen=True)
class Entry:
    """A band or a frame, with the keys of the points that bear on it."""

    name: str
    verdict: Verdict
    keys: tuple[Key, ...]
    shot: int | None = None  # counted from 1
    model: str | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """A band to look at, with the maps from the output's pixels to it."""

    name: str
    source: ImagePyramid
    before: Transform
    after: Transform
    inner: Transform = IDENTITY  # from there on to the file's pixels, if its tie points lie on another grid


class Review(ABC, Generic[Result]):
    def __init__(self, rendered: Result) -> None:
        self.rendered: Result = rendered
        self.recorded = RecordedSettings.of(rendered)
        self.tolerance_px = self.recorded.tolerance

    @abstractmethod
    def unedited(self) -> Edits: ...

    @abstractmethod
    def refitted(self, edits: Edits, earlier: tuple[Edits, Result] | None, feedback: Feedback) -> Result:
        """The result as the edits would make it, on the rendered output's grid. `earlier` may save work."""

    @abstractmethod
    def is_quick(self, edits: Edits, earlier: Edits) -> bool:
        """Whether `refitted` takes less than a blink."""

    @abstractmethod
    def entries(self, result: Result) -> list[Entry]: ...

    @abstractmethod
    def key_name(self, key: Key) -> str: ...

    @abstractmethod
    def pair(self, result: Result, key: Key) -> tuple[Picture, Picture]:
        """The two that a key's points tie: `xy` lies in the first and `source_xy` in the second."""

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
    """Given `inputs` stand in for the solution's files by name, or else by what they show, or else in order."""
    given = gather_frames(inputs)[0] if inputs else []
    by_name = {(frame.path.name, frame.band): frame for frame in given}
    if given and all((each.path.name, each.band) in by_name for each in wanted):
        frames = [by_name[each.path.name, each.band] for each in wanted]
    elif given and len(given) != len(wanted):
        raise InputError(f"The solution has {len(wanted)} bands, and the inputs have {len(given)} with other names.")
    elif given:
        frames = _renamed(given, wanted)
    else:
        files = {}
        for path in dict.fromkeys(each.path for each in wanted):
            try:
                files[path] = {frame.band: frame for frame in open_frames(path)}
            except InputError as error:
                raise InputError(
                    f"The solution was made from a file that cannot be used now. {error} "
                    "If its frames have moved, give them to refit as the input."
                ) from error
        frames = [files[each.path].get(each.band) or next(iter(files[each.path].values())) for each in wanted]
    for frame, (path, _, grid, mark) in zip(frames, wanted):
        if grid and frame.grid.box != grid.box:
            raise InputError(f"{frame.label} is not {grid.width} x {grid.height} pixels, as it was in the solution.")
        if not bears([frame], mark):
            raise InputError(
                f"{frame.path} does not show what {path.name} did when the solution was made, so its tie points do "
                "not fit. Give the same frames. To stack another capture with a solution, use apply."
            )
    return with_manifest(frames, manifest)


def _renamed(given: Sequence[Frame], wanted: Sequence[Wanted]) -> list[Frame]:
    by_mark = {fingerprint([frame]): frame for frame in given}
    if len(by_mark) == len(given) and by_mark.keys() == {each.fingerprint for each in wanted}:
        return [by_mark[each.fingerprint] for each in wanted]
    files = list(dict.fromkeys(frame.path for frame in given))  # a folder's bands come by colour, and not by file
    return sorted(given, key=lambda frame: (files.index(frame.path), frame.band))
