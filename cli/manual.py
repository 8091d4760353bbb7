"""The manual's page of jobs and options. Write it again with: scripts/run python -m bandlock.cli.manual"""

from __future__ import annotations

from ..core.catalogue import JOBS
from ..core.catalogue.declarations import Job, Option
from ..core.version import ROOT

PAGE = ROOT / "docs" / "jobs.md"
INTRODUCTION = """# Jobs and their options

Every job has three entry points with the same options:

| Entry point | Call | An option |
|---|---|---|
| Command line | `bandlock JOB INPUT... -o OUTPUT` | `--reference 2` |
| Toolbox, modeler, `qgis_process` | `bandlock:ALGORITHM` | `REFERENCE` |
| [Python](python.md) | `bandlock.core.JOB(inputs, output)` | `reference=2` |

Every algorithm returns `NEEDS_A_LOOK`, for a Processing model to branch on. Those that register bands also return the
worst `STATUS` and `RMSE`, and the misalignment report returns `PASSED`.
The command exits with 0 if all is well, 3 if outputs were written but something needs a look, and 2 on bad input.
"""


def page() -> str:
    return "\n".join([INTRODUCTION, *map(_section, JOBS)])


def _section(job: Job) -> str:
    lines = [f"## {job.name}", "", f"Algorithm `bandlock:{job.algorithm}`. {job.summary} {job.details}", ""]
    lines += [f"Input: {job.inputs.help}", "", "| Option | Default | Meaning |", "|---|---|---|"]
    return "\n".join([*lines, *map(_row, job.options), ""])


def _row(option: Option) -> str:
    default = "" if option.default is None else option.default
    if option.required:
        default = "required"
    choices = f" One of: {', '.join(f'`{choice}`' for choice in option.choices)}." if option.choices else ""
    return f"| `--{option.name.replace('_', '-')}` | {default} | {option.help}{choices} |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
