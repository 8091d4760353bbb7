"""The steps that `align` and `apply` share: from files to frames, and from a solution to files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ..catalogue.stacks import ALIGN
from ..edits import Edits
from ..errors import InputError
from ..feedback import Feedback
from ..io.exif import copy_camera_tags
from ..io.frames import Frame, gather_frames
from ..io.geotiff import LENS_TAGS, mentions
from ..io.manifest import with_manifest
from ..io.solution_file import write_report
from ..io.staging import Stage
from ..io.tiepoint_file import write_tie_points
from ..options import Settings, recorded
from ..rendering.extent import output_box
from ..rendering.stack import render_stack
from ..solution import Skipped, Solution, StackResult, Status
from .running import running

Gathered = tuple[list[Frame], list[Skipped]]


@dataclass(frozen=True)
class Stacking:
    """A job under way: its frames, and the scratch files that become its outputs."""

    job: str
    frames: list[Frame]
    skipped: list[Skipped]
    output: Path
    settings: Settings
    scratch: Stage
    edits: Edits | None = None

    def write(self, solution: Solution, feedback: Feedback) -> StackResult:
        settings, box = self.settings, output_box(solution, self.settings["extent"])
        pairs = list(zip(self.frames, solution.bands))
        camera = next((frame for frame, band in pairs if band.status == Status.REFERENCE), self.frames[0])
        tags = camera.info.xmp
        if box != camera.grid.box:
            tags = {name: values for name, values in tags.items() if not mentions(name, LENS_TAGS)}
        render_stack(
            self.scratch[self.output],
            [(frame, band.transform) for frame, band in pairs],
            solution.grid,
            box,
            camera=replace(camera.info, xmp=tags),
            kernel=settings["resampling"],
            feedback=feedback,
        )
        if camera.info.exif:
            copy_camera_tags(camera.path, self.scratch[self.output])
        report, points = settings["report"], settings.get("tiepoints")
        result = StackResult(self.output, report, points, solution, box, tuple(self.skipped), recorded(settings))
        if points:
            write_tie_points(self.scratch[points], result, self.edits)
        if report:
            write_report(self.scratch[report], report, self.job, result, [frame.info for frame in self.frames])
        feedback.report(1, "Done")
        return result


def capture_frames(inputs: Sequence[Path], output: Path, settings: Settings) -> Gathered:
    frames, skipped = gather_frames(inputs, [output])
    frames = with_manifest(frames, settings.get("manifest"))
    for folder in filter(Path.is_dir, inputs):
        _require_one_capture(folder, [frame for frame in frames if frame.path.parent == folder])
    return frames, skipped


@contextmanager
def stacking(job: str, gathered: Gathered, output: Path, settings: Settings) -> Iterator[Stacking]:
    frames, skipped = gathered
    with running(ALIGN, output, settings, frames, skipped) as scratch:
        yield Stacking(job, frames, skipped, output, settings, scratch)


def _require_one_capture(folder: Path, frames: Sequence[Frame]) -> None:
    for name, count in Counter(frame.info.name for frame in frames).most_common(1):
        if count > 1:
            raise InputError(
                f"The folder {folder} holds {count} bands called {name}, so it has several captures. "
                "Name the files of one capture instead."
            )
