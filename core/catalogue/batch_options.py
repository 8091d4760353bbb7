"""The job that runs another on a whole archive."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .calibration_options import CORRECT
from .declarations import Job, Kind, Option, Options, declare, reuse
from .georeference_options import GEOREFERENCE
from .index_options import INDEX
from .mosaic_options import MOSAIC
from .report_options import COMPARE, MISALIGNMENT
from .shared_options import FIGURES, SCHEDULER
from .stack_options import ALIGN, APPLY

BATCHED: dict[str, Job[Any]] = {
    job.name: job for job in (ALIGN, APPLY, MOSAIC, GEOREFERENCE, CORRECT, MISALIGNMENT, COMPARE, INDEX)
}


@dataclass(frozen=True)
class BatchOptions(Options):
    job: str = declare(
        "Job",
        "The job to run on each capture or mission. On the command line it follows the word batch.",
        Kind.CHOICE,
        "align",
        tuple(BATCHED),
    )
    options: str | None = declare(
        "The job's options",
        "The job's options, written as on the command line. (There they can also follow the job's name directly.) "
        "An option that names an output takes no file here: it writes that output for each capture. The JSON report "
        "is always written.",
        Kind.TEXT,
        example="--reference 2",
    )
    workers: int | None = declare(
        "Workers",
        "The most processes that work at once, if the memory allows. By default one for each core.",
        Kind.COUNT,
        limits=(1, 1024),
    )
    scheduler: str | None = reuse(SCHEDULER)
    report: Path | None = reuse(FIGURES)
    passed_on: Mapping[str, object] = field(default_factory=dict)  # the options of the job that is run, unchecked


BATCH = Job(
    "batch",
    "batch",
    "Run on a whole archive",
    "Run a job on every capture or mission in a tree of folders.",
    "A bad capture does not stop the others. summary.csv and index.html list all captures, the worst first. A "
    "second run does only those that are unfinished, or whose inputs or options have changed.",
    Option("input", "Archive", "A folder, with any folders below it.", Kind.FOLDER_IN, required=True),
    Option("output", "Results", "A folder, which gets the same tree.", Kind.FOLDER_OUT, required=True),
    BatchOptions,
    group="Archives",
    passes_options_on=True,
)
