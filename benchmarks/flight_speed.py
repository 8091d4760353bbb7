"""The cost of a camera mosaic against its own size, on simulated surveys.

scripts/run python benchmarks/flight_speed.py --frames 100 1000
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import cv2
import numpy as np
from harness import command_cost

from bandlock.core.jobs.steps.sample_flight import BASE, FIRST_NADIR, STRIP_GAP, make_flight, survey


def endless_ground(width: int, height: int) -> np.ndarray:
    """Texture at all scales that never repeats, in three bands."""
    rng, ground = np.random.default_rng(0), np.full((height, width), 500, np.float32)
    for side in (2, 4, 8, 16, 64):
        noise = rng.standard_normal((height // side, width // side), np.float32)
        ground += 30 * cv2.resize(noise, (width, height), interpolation=cv2.INTER_CUBIC)
    return np.broadcast_to(ground, (3, height, width))


def simulated_survey(count: int, folder: Path) -> Path:
    """Write a survey of this many frames, and return its manifest."""
    strips = max(each for each in range(1, int(np.sqrt(count / 2)) + 1) if count % each == 0)
    size = 2 * FIRST_NADIR[0] + strips * STRIP_GAP, 2 * FIRST_NADIR[1] + count // strips * BASE
    return make_flight(folder, endless_ground(*size), survey(strips, count // strips))[1]


def by_size(counts: list[int], folder: Path) -> None:
    first_seconds = 0.0
    for count in counts:
        manifest = simulated_survey(count, folder / str(count))
        seconds, peak_mb = command_cost("mosaic", manifest.parent, "--manifest", manifest, "-o", folder / "out.tif")
        first_seconds = first_seconds or seconds
        print(f"{count:5} frames {seconds:8.1f} s {seconds / first_seconds:7.2f} times {peak_mb:7.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, nargs="+", default=[100, 1000])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        by_size(options.frames, Path(scratch))


if __name__ == "__main__":
    main()
