"""From a job's name and unchecked options to its result."""

from __future__ import annotations

import importlib
import os
from collections.abc import Mapping
from typing import Any

from ..catalogue.declarations import Job, as_path
from ..dependencies import require_libraries
from ..errors import InputError
from ..feedback import Feedback


def start(job: Job, inputs: Any, output: object, feedback: Feedback | None, options: Mapping[str, object]) -> Any:  # noqa: ANN401
    """The job's module is imported only now, so that a missing library can be explained."""
    paths = [as_path(path, "input") for path in ([inputs] if isinstance(inputs, (str, os.PathLike)) else inputs or ())]
    if not paths and job.inputs.required:
        raise InputError("No input was given. Name the files, or their folder.")
    require_libraries()
    module = importlib.import_module(f".{job.name.replace('-', '_')}", __package__)
    return module.run(paths, job.output.checked(output), feedback or Feedback(), job.checked(options))
