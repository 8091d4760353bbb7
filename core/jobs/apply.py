"""Stack bands with a saved solution or profile."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..catalogue.declarations import Settings
from ..data.solution import StackResult
from ..feedback import Feedback
from ..registration.saved_geometry import transferred
from .steps.stack_outputs import capture_frames, stacking


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, settings: Settings) -> StackResult:
    with stacking("apply", capture_frames(inputs, settings), output, settings) as job:
        return job.write(transferred(job.frames, settings["solution"], settings["crop_offset"], "solution"), feedback)
