"""What `align` leaves between the edges of each band and those of green, in real captures that have no known truth.

    scripts/run python benchmarks/drone_accuracy.py [--capture FILE...]... [--seed N]

Give --capture once for each capture. Without it a simulated one is measured, and its true errors are printed too, which
shows how far this measure can be trusted.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import simulation as sim
from align_accuracy import PLAIN, simulate
from scoring import edge_shifts_px, print_table, read_bands, score_capture

from bandlock.core import Status, align


def measure(files: list[Path], output: Path) -> list[list[object]]:
    bands = align(files, output).bands
    images = read_bands(output)
    reference = next(number for number, band in enumerate(bands) if band.status == Status.REFERENCE)
    rows: list[list[object]] = []
    for number, band in enumerate(bands):
        if number != reference:
            shifts_px = edge_shifts_px(images[reference], images[number])
            figures = np.percentile(shifts_px, [50, 90]).tolist() if len(shifts_px) else [np.nan, np.nan]
            rows.append([files[0].stem, band.name, str(band.status), len(shifts_px), *figures])
    return rows


def main() -> None:
    parser = sim.argument_parser(__doc__, takes_scenes=False)
    parser.add_argument("--capture", type=Path, nargs="+", action="append", metavar="FILE", help="its raw bands")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        captures = options.capture
        if not captures:
            frames, poses = simulate(sim.generator(options.seed), sim.load_scene(sim.SAMPLE_SCENE), PLAIN)
            print_table(["Band", "True error, px"], [[s.name, s.error_px] for s in score_capture(frames, poses)])
            captures = [sim.write_capture(Path(scratch), frames)]
        rows = [row for files in captures for row in measure(files, Path(scratch) / "out.tif")]
    print_table(["Capture", "Band", "Verdict", "Windows", "Median, px", "90% within, px"], rows)


if __name__ == "__main__":
    main()
