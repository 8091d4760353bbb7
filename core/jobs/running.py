"""What every job does around its own work."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..io.frames import Frame
from ..io.staging import Stage, staged
from ..options import Job, Settings
from ..solution import Skipped
from ..threads import single_threaded_libraries


def output_paths(job: Job, output: Path, settings: Settings) -> list[Path]:
    return [output, *filter(None, (settings.get(option.name) for option in job.options if option.is_output))]


@contextmanager
def running(
    job: Job,
    output: Path,
    settings: Settings,
    frames: Iterable[Frame] = (),
    skipped: Iterable[Skipped] = (),
    inputs: Iterable[Path] = (),
) -> Iterator[Stage]:
    """Scratch files for the job's outputs, none of which may be a file that it reads. Frames are closed at the end."""
    frames, written = list(frames), {option.name for option in job.options if option.is_output}
    read = [*inputs, *(part for frame in frames for part in frame.parts)]
    read += [value for name, value in settings.items() if isinstance(value, Path) and name not in written]
    read += [entry.file for entry in skipped if entry.needs_a_look]
    with single_threaded_libraries(), staged(output_paths(job, output, settings), read) as scratch:
        try:
            yield scratch
        finally:
            for frame in frames:
                frame.release()
