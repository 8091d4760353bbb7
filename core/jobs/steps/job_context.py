"""What every job does around its own work."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from ...catalogue.declarations import Job, Settings
from ...catalogue.shared_options import MEMORY_MB
from ...data.solution import Skipped
from ...io.raster.frames import BESIDE_SINGLES, Frame
from ...io.raster.gdal_environment import bounded_cache
from ...io.safe_outputs import Stage, staged
from ...threads import single_threaded_libraries, thread_count

LEAST_CACHE_BYTES = 48 * 2**20  # a few rows of a wide input's blocks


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
    read += [entry.file for entry in skipped if entry.needs_a_look or entry.reason == BESIDE_SINGLES]
    outputs = [output, *filter(None, (settings.get(option.name) for option in job.options if option.is_output))]
    budget = (settings.get("workers") or thread_count()) * (settings.get("memory") or MEMORY_MB) * 2**20
    cache = (
        nullcontext()
        if all(frame.pixels.is_small for frame in frames)
        else bounded_cache(max(int(budget), LEAST_CACHE_BYTES))
    )
    with single_threaded_libraries(), cache, staged(outputs, read) as scratch:
        try:
            yield scratch
        finally:
            for frame in frames:
                frame.release()
