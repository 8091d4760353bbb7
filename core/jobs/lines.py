"""Align a scanner's lines in real time."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..catalogue.stacks import APPLY
from ..io.profile_file import read_geometry
from ..matching.transfer import as_solution
from ..profile import Profile
from ..rendering.streaming import AlignedLines


def aligned_lines(lines: Iterable[np.ndarray], solution: object, resampling: str, strip_height: int) -> AlignedLines:
    settings = APPLY.settings({"solution": solution, "resampling": resampling, "strip_height": strip_height})
    saved = read_geometry(settings["solution"], "solution")
    geometry = as_solution(saved, settings["solution"]) if isinstance(saved, Profile) else saved
    return AlignedLines(lines, geometry, resampling.replace("auto", "kaiser"), settings["strip_height"])
