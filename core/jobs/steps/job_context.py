"""The workspace that every job runs in: scratch files, GDAL's cache and the libraries' threads."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...budget import budget
from ...catalogue.declarations import Options
from ...catalogue.shared_options import RenderingOptions
from ...data.solution import Skipped
from ...io.outputs.protection import require_no_frame
from ...io.outputs.staging import Stage, staged
from ...io.products.gathering import BESIDE_SINGLES
from ...io.raster.frames import Frame
from ...io.raster.gdal_environment import bounded_cache
from ...radiometry.panels import PANEL_CAPTURE
from ...rendering.tiles import RenderParameters
from ...threads import single_threaded_libraries


@contextmanager
def job_workspace(
    output: Path,
    options: Options,
    frames: Iterable[Frame] = (),
    skipped: Iterable[Skipped] = (),
    inputs: Iterable[Path] = (),
) -> Iterator[Stage]:
    """Yield the scratch files that replace the job's outputs once it has succeeded, and close the frames at the end.

    An output that would overwrite a file that the job reads is refused. Those files are the frames', the damaged
    files among `skipped`, the files that the options name, and any further `inputs`.
    """
    frames = list(frames)
    read = [*inputs, *(part for frame in frames for part in frame.parts), *options.input_files()]
    read += [entry.file for entry in skipped if entry.needs_a_look or entry.reason in (BESIDE_SINGLES, PANEL_CAPTURE)]
    outputs = [output, *options.output_files()]
    for path in outputs:
        if not any(path == part for part in read):  # that has a message of its own
            require_no_frame(path, frames)
    with single_threaded_libraries(), bounded_cache(budget().gdal_bytes), staged(outputs, read) as scratch:
        try:
            yield scratch
        finally:
            for frame in frames:
                frame.release()


def render_parameters(options: RenderingOptions) -> RenderParameters:
    return RenderParameters(options.resampling, options.strip_height)
