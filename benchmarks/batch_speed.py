"""Time `batch` with one worker on one core, and with two workers, with and without Dask. Linux only.

scripts/run python benchmarks/batch_speed.py
"""

from __future__ import annotations

import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

from harness import command_cost, print_ratios

from bandlock.core.jobs.sample import make_frames

CAPTURES, ROUNDS = 40, 3


def main() -> None:
    cores = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as scratch:
        archive, output = Path(scratch) / "archive", Path(scratch) / "out"
        first = make_frames(archive / "0")[0].parent
        for number in range(1, CAPTURES):
            shutil.copytree(first, archive / str(number))

        def seconds(workers: int, *options: str) -> float:
            shutil.rmtree(output, ignore_errors=True)
            os.sched_setaffinity(0, cores[:workers])
            return command_cost("batch", "align", archive, "-o", output, "--workers", workers, *options)[0]

        for name, options in (("Processes", ()), ("Dask", ("--scheduler", "local"))):
            print_ratios({f"{name}, {n} on {n} cores": partial(seconds, n, *options) for n in (2, 1)}, ROUNDS)


if __name__ == "__main__":
    main()
