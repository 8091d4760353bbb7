"""How much verification adds to the time of `align`, measured within the same runs.

    scripts/run python benchmarks/verification_speed.py [FRAME...]

The time of verification includes the test for a detector's pattern, and any second fit on the ground alone.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

from harness import timed

from bandlock.core import align
from bandlock.core.jobs.steps.sample_data import make_frames
from bandlock.core.registration import bands
from bandlock.core.registration.capture_stages import Capture


class Stopwatch:
    """Adds up the time that is spent in some functions."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def around(self, function: Callable[..., object]) -> Callable[..., object]:
        def measured(*arguments: object) -> object:
            start = time.perf_counter()
            result = function(*arguments)
            self.seconds += time.perf_counter() - start
            return result

        return measured


def one_run(frames: list[Path], output: Path) -> tuple[float, float]:
    """Return the seconds that verification takes, and those that the rest of `align` takes."""
    watch = Stopwatch()
    with (
        mock.patch.object(Capture, "verify", watch.around(Capture.verify)),
        mock.patch.object(bands, "scene_without_pattern", watch.around(bands.scene_without_pattern)),
    ):
        total = timed(lambda: align(frames, output, reference=1))
    return watch.seconds, total - watch.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", nargs="*", type=Path, help="the bands, reference first; by default the demo's")
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        frames = options.frames or make_frames(Path(scratch))
        _warming_up, *runs = (one_run(frames, Path(scratch) / "out.tif") for _ in range(options.rounds + 1))
    verification, rest = (statistics.median(seconds) for seconds in zip(*runs))
    print(f"Verification takes {verification:.3f} s and the rest {rest:.3f} s, so it adds {verification / rest:.0%}.")


if __name__ == "__main__":
    main()
