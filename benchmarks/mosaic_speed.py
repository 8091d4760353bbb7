"""Time `mosaic` beside AROSICS on 40 frames, and beside itself on 400.

    scripts/run python benchmarks/mosaic_speed.py

The frames are the demo's mission, made longer by mirroring its scene end to end.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

from harness import Arosics, command_cost, print_ratios, timed

from bandlock.core import mosaic
from bandlock.core.jobs.steps.sample_data import make_mission

SHORT, LONG = 40, 400


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        frames, output = make_mission(Path(scratch) / "frames", LONG), Path(scratch) / "out.tif"

        def ours(count: int) -> None:
            result = mosaic(frames[:count], output)
            if result.needs_a_look:
                raise SystemExit(f"The mosaic of {count} frames is {result.status}, so its time would mean nothing.")

        with Arosics("mosaic", Path(scratch) / "peer.tif", frames[:SHORT]) as peer:
            contenders: dict[str, Callable[[], float]] = {
                f"Bandlock, {SHORT} frames": lambda: statistics.median(timed(lambda: ours(SHORT)) for _ in range(3)),
                f"Bandlock, {LONG} frames": lambda: timed(lambda: ours(LONG)),
                "AROSICS, lean": lambda: peer.seconds("lean"),
                "AROSICS, published": lambda: peer.seconds("published"),
            }
            print_ratios(contenders, options.rounds)
        print(f"Peak memory for {LONG} frames: {command_cost('mosaic', frames[0].parent, '-o', output)[1]:.0f} MB")


if __name__ == "__main__":
    main()
