"""Stack bands with a saved solution or profile."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..catalogue.stack_options import ApplyOptions
from ..data.solution import StackResult
from ..feedback import Feedback
from ..registration.saved_geometry import transferred
from .steps.stack_outputs import capture_frames, stack_writer


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: ApplyOptions) -> StackResult:
    frames, skipped = capture_frames(inputs, options.manifest)
    with stack_writer("apply", frames, skipped, output, options) as writer:
        solution = transferred(writer.frames, options.solution, options.crop_offset, "solution", keeps_own_jitter=True)
        return writer.write(solution, feedback)
