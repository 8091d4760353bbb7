"""Time `batch` with one worker on one core, and with two workers, with and without Dask. Linux only.

scripts/run python benchmarks/batch_speed.py [--captures 40] [--rounds 3]
"""

from __future__ import annotations

import argparse
import os
import shutil
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from harness import command_cost, print_ratios

from bandlock.core.jobs.steps.sample_data import make_frames


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", type=int, default=40)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))[:2]
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch) / "archive"
        first = make_frames(archive / "0" / "0")[0].parent
        for number in range(1, given.captures):
            shutil.copytree(first, archive / str(number % 2) / str(number))

        def seconds(folder: Path, on: list[int], *options: str) -> float:
            os.sched_setaffinity(0, on)  # of this thread, and so of the command that it starts
            with tempfile.TemporaryDirectory() as output:
                return command_cost("batch", "align", folder, "-o", output, "--workers", len(on), *options)[0]

        def halves() -> float:
            """Two commands that share nothing: the most that the machine's second core can give."""
            with ThreadPoolExecutor(2) as pool:
                return max(pool.map(lambda half: seconds(archive / str(half), [cores[half]]), range(2)))

        contenders: dict[str, Callable[[], float]] = {
            "One worker on one core": partial(seconds, archive, cores[:1]),
            "Two workers": partial(seconds, archive, cores),
            "Two commands, half each": halves,
            "Dask, one worker on one core": partial(seconds, archive, cores[:1], "--scheduler", "local"),
            "Dask, two workers": partial(seconds, archive, cores, "--scheduler", "local"),
        }
        print_ratios(contenders, given.rounds)


if __name__ == "__main__":
    main()
