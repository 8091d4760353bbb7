"""Start any job from the unchecked arguments that a user gave."""

from __future__ import annotations

import importlib
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..budget import Budget, budget, default_memory_mb, within
from ..catalogue.declarations import Job, as_path
from ..dependencies import require_libraries
from ..errors import InputError, RemediableError
from ..feedback import Feedback


def start(
    job: Job,
    inputs: Any,  # noqa: ANN401
    output: object,
    feedback: Feedback | None,
    options: Mapping[str, object],
    **internal: object,
) -> Any:  # noqa: ANN401
    """Check the arguments, run the job and return its result.

    The job's module is imported here, after the check for OpenCV and GDAL, so that a missing library gives advice
    and not an ImportError. `internal` sets fields of the options that no user can give.
    """
    if isinstance(inputs, (str, os.PathLike)):
        inputs = [inputs]
    paths = [as_path(path, "input") for path in inputs or ()]
    if not paths and job.inputs.required:
        raise InputError("No input was given. Name the files, or their folder.")
    require_libraries()
    module = importlib.import_module(f".{job.name.replace('-', '_')}", __package__)
    from ..io.formats.manifest import unused_columns

    output, checked = job.output.checked(output), job.checked(options)
    try:
        with within(budget(budget_for(checked.values()))):  # within a batch, the batch has set it
            result = module.run(paths, output, feedback or Feedback(), replace(checked, **internal))
    except RemediableError as error:
        raise InputError(error.message([f"--{option.name.replace('_', '-')}" for option in job.options])) from error
    remarks = unused_columns(checked.values().get("manifest"))
    return replace(result, skipped=(*result.skipped, *remarks)) if remarks else result


def budget_for(options: Mapping[str, Any]) -> Budget:
    """Return the budget that a job's options `memory` and `workers` give, or else the machine."""
    from ..io.raster.gdal_environment import machine_memory_mb

    return Budget.of(options.get("memory") or default_memory_mb(machine_memory_mb()), options.get("workers"))
