"""Time `align` beside AROSICS, and `apply` beside a bare read, warp and write, on one four-band capture.

    scripts/run python benchmarks/align_speed.py

All run warm, from files to file, and take turns so that a busy machine slows them alike.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

import cv2
from harness import Arosics, command_cost, print_ratios, timed
from osgeo import gdal

from bandlock.core import align, apply, report
from bandlock.core.jobs.steps.sample_data import SENSORS, make_frames

OURS_PER_ROUND = 5


def bare_warp(frames: list[Path], output: Path) -> None:
    """With the transforms given, and the same kernel and compression."""
    bands = [gdal.Open(str(frame)).ReadAsArray() for frame in frames]
    size, flags = bands[0].shape[::-1], cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
    options = ["TILED=YES", "INTERLEAVE=BAND", "COMPRESS=DEFLATE", "ZLEVEL=1", "PREDICTOR=2"]
    file = gdal.GetDriverByName("GTiff").Create(str(output), *size, len(bands), gdal.GDT_UInt16, options)
    for number, (band, sensor) in enumerate(zip(bands, SENSORS), 1):
        warped = cv2.warpPerspective(band, sensor.from_blue.matrix, size, flags=flags) if number > 1 else band
        file.GetRasterBand(number).WriteArray(warped)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", nargs="*", type=Path, help="four bands, reference first; by default the demo's")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    gdal.UseExceptions()
    with tempfile.TemporaryDirectory() as scratch:
        frames, output = options.frames or make_frames(Path(scratch)), Path(scratch) / "out.tif"

        def repeated(work: Callable[[], object]) -> float:
            return statistics.median(timed(work) for _ in range(OURS_PER_ROUND))

        with Arosics("align", Path(scratch) / "peer.tif", frames) as peer:
            contenders: dict[str, Callable[[], float]] = {
                "Bandlock": lambda: repeated(lambda: align(frames, output, reference=1)),
                "AROSICS, published": lambda: peer.seconds("published"),
                "AROSICS, lean": lambda: peer.seconds("lean"),
                "Bare read, warp and write": lambda: repeated(lambda: bare_warp(frames, output)),
            }
            peer.seconds("lean")
            print_ratios(contenders, options.rounds)
        profile = Path(scratch) / "profile.json"
        report(frames, Path(scratch) / "report.html", save_profile=profile)
        stacking: dict[str, Callable[[], float]] = {
            "Bare read, warp and write": lambda: repeated(lambda: bare_warp(frames, output)),
            "Stacking by profile": lambda: repeated(lambda: apply(frames, output, solution=profile)),
        }
        print_ratios(stacking, options.rounds)
        print(f"Peak memory of the whole command: {command_cost('align', *frames, '-o', output)[1]:.0f} MB")


if __name__ == "__main__":
    main()
