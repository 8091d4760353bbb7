"""Stack bands with a saved solution or profile."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..catalogue.stack_options import ApplyOptions
from ..data.solution import StackResult
from ..feedback import Feedback
from ..registration.saved_geometry import transferred
from .steps.stack_outputs import capture_frames, stacking


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, options: ApplyOptions) -> StackResult:
    with stacking("apply", capture_frames(inputs, options.manifest), output, options) as job:
        return job.write(transferred(job.frames, options.solution, options.crop_offset, "solution"), feedback)
