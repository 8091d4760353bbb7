"""Stack bands with a saved solution or profile."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..feedback import Feedback
from ..matching.transfer import transferred
from ..options import Settings
from ..solution import StackResult
from .stacking import capture_frames, stacking


def run(inputs: Sequence[Path], output: Path, feedback: Feedback, settings: Settings) -> StackResult:
    with stacking("apply", capture_frames(inputs, settings), output, settings) as job:
        return job.write(transferred(job.frames, settings["solution"], settings["crop_offset"], "solution"), feedback)
