"""The steps that `align` and `apply` share: from files to frames, and from a solution to files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from ..feedback import Feedback
from ..io.exif import copy_camera_tags
from ..io.frames import Frame, gather_frames
from ..io.geotiff import LENS_TAGS, mentions
from ..io.solution_file import write_report
from ..io.staging import staged
from ..io.tiepoint_file import write_tie_points
from ..rendering.extent import output_box
from ..rendering.stack import render_stack
from ..solution import Skipped, Solution, StackResult, Status
from ..threads import single_threaded_libraries


@dataclass(frozen=True)
class Outputs:
    stack: Path
    report: Path | None = None
    tiepoints: Path | None = None

    def __post_init__(self) -> None:
        if self.stack.suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"{self.stack} would be a GeoTIFF. Give it a name that ends in .tif.")
        if self.tiepoints and self.tiepoints.suffix.lower() != ".gpkg":
            raise InputError(f"{self.tiepoints} would be a GeoPackage. Give it a name that ends in .gpkg.")

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.stack, self.report, self.tiepoints) if path]


@dataclass(frozen=True)
class Stacking:
    """A job under way: its frames, and the scratch files that become its outputs."""

    job: str
    frames: list[Frame]
    skipped: list[Skipped]
    outputs: Outputs
    scratch: dict[Path, Path]

    def write(self, solution: Solution, extent: str, kernel: str, feedback: Feedback) -> StackResult:
        outputs, box = self.outputs, output_box(solution, extent)
        pairs = list(zip(self.frames, solution.bands))
        camera = next((frame for frame, band in pairs if band.status == Status.REFERENCE), self.frames[0])
        tags = camera.info.xmp
        if box != camera.grid.box:
            tags = {name: values for name, values in tags.items() if not mentions(name, LENS_TAGS)}
        render_stack(
            self.scratch[outputs.stack],
            [(frame, band.transform) for frame, band in pairs],
            solution.grid,
            box,
            camera=replace(camera.info, xmp=tags),
            kernel=kernel,
            feedback=feedback,
        )
        if camera.info.exif:
            copy_camera_tags(camera.path, self.scratch[outputs.stack])
        result = StackResult(outputs.stack, outputs.report, outputs.tiepoints, solution, box, tuple(self.skipped))
        if outputs.tiepoints:
            write_tie_points(self.scratch[outputs.tiepoints], solution, box)
        if outputs.report:
            infos = [frame.info for frame in self.frames]
            write_report(self.scratch[outputs.report], outputs.report, self.job, result, infos)
        feedback.report(1, "Done")
        return result


@contextmanager
def stacking(job: str, inputs: Sequence[Path], outputs: Outputs, also_read: Path | None) -> Iterator[Stacking]:
    frames, skipped = gather_frames(inputs, outputs.paths)
    for folder in filter(Path.is_dir, inputs):
        _require_one_capture(folder, [frame for frame in frames if frame.path.parent == folder])
    read = [*(part for frame in frames for part in frame.parts), *filter(None, [also_read])]
    read += [entry.file for entry in skipped if entry.needs_a_look]
    with single_threaded_libraries(), staged(outputs.paths, read) as scratch:
        try:
            yield Stacking(job, frames, skipped, outputs, scratch)
        finally:
            for frame in frames:
                frame.pixels.release()


def _require_one_capture(folder: Path, frames: Sequence[Frame]) -> None:
    for name, count in Counter(frame.info.name for frame in frames).most_common(1):
        if count > 1:
            raise InputError(
                f"The folder {folder} holds {count} bands called {name}, so it has several captures. "
                "Name the files of one capture instead."
            )
