"""The manual's page of jobs and options. Redraw it with: scripts/run python -m bandlock.cli.manual"""

from __future__ import annotations

from ..core.catalogue import JOBS
from ..core.catalogue.declarations import Job, Option
from ..core.version import ROOT

PAGE = ROOT / "docs" / "jobs.md"
INTRODUCTION = """# Jobs and their options

Every job has three doors with the same options:

| Door | Call | An option |
|---|---|---|
| Command line | `bandlock JOB INPUT... -o OUTPUT` | `--reference 2` |
| Toolbox, modeler, `qgis_process` | `bandlock:ALGORITHM` | `REFERENCE` |
| [Python](python.md) | `bandlock.core.JOB(inputs, output)` | `reference=2` |

For a model to branch on, the algorithms return `NEEDS_A_LOOK`; those that place bands, the worst `STATUS` and `RMSE`;
and the misalignment report, `PASSED`.
The command exits with 0 if all is well, 3 if outputs were written but something needs a look, and 2 on bad input.
"""


def page() -> str:
    return "\n".join([INTRODUCTION, *map(_section, JOBS)])


def _section(job: Job) -> str:
    lines = [f"## {job.name}", "", f"Algorithm `bandlock:{job.algorithm}`. {job.summary} {job.details}", ""]
    lines += [f"Input: {job.inputs.help}", "", "| Option | Default | Meaning |", "|---|---|---|"]
    return "\n".join([*lines, *map(_row, job.options), ""])


def _row(option: Option) -> str:
    default = "needed" if option.required else "" if option.default is None else option.default
    choices = f" One of: {', '.join(f'`{choice}`' for choice in option.choices)}." if option.choices else ""
    return f"| `--{option.name.replace('_', '-')}` | {default} | {option.help}{choices} |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
