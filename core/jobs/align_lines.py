"""Align a scanner's lines in real time."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..catalogue.stack_options import APPLY
from ..data.profile import Profile
from ..io.formats.profile_file import read_geometry
from ..registration.saved_geometry import as_solution
from ..rendering.streaming import AlignedLines


def aligned_lines(lines: Iterable[np.ndarray], solution: object, resampling: str, strip_height: int) -> AlignedLines:
    options = APPLY.checked({"solution": solution, "resampling": resampling, "strip_height": strip_height})
    saved = read_geometry(options.solution, "solution")
    geometry = as_solution(saved, options.solution) if isinstance(saved, Profile) else saved
    return AlignedLines(lines, geometry, resampling.replace("auto", "kaiser"), options.rendering.strip_height or 1)
