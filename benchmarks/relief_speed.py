"""What following parallax and jitter costs: in a capture that needs it, in one that does not, and in a full scene.

    scripts/run python benchmarks/relief_speed.py [--scenes FILE] [--side 10980]

The captures show the same ground through the same poses. The full scene needs about 3 GB of disk.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import hazard_accuracy
import numpy as np
import simulation as sim
from harness import command_cost, print_ratios, timed
from scene_speed import make_scene

from bandlock.core import align
from bandlock.core.registration import capture
from bandlock.core.registration.dense_models import SMOOTH_ONLY

HAZARDS = ("hills", "close_canopy", "row_jitter")
HILL_PX = 0.8  # the largest parallax between two neighbouring bands


def capture_under(hazard: str | None, scene: sim.Scene, seed: int, folder: Path) -> list[Path]:
    rng = sim.generator(seed, scene.name)
    ground = hazard_accuracy.flat_capture(rng, scene)
    (folder / str(hazard)).mkdir()
    frames = hazard_accuracy.exposed(rng, hazard_accuracy.HAZARDS[hazard](rng, ground) if hazard else ground)
    return sim.write_capture(folder / str(hazard), frames)


def aligning(frames: list[Path], output: Path, *, is_dense: bool) -> Callable[[], float]:
    def seconds() -> float:
        results = []
        taken = timed(lambda: results.append(align(frames, output, reference=sim.GREEN + 1)))
        if any(band.transform and band.transform.sampling_step_px == 1 for band in results[0].bands) != is_dense:
            raise SystemExit(
                f"{frames[0].parent.name} did not take the expected model, so its time would mean nothing."
            )
        return taken

    return seconds


def with_smooth_models_only(work: Callable[[], float]) -> float:
    with mock.patch.object(capture, "DenseModels", return_value=SMOOTH_ONLY):
        return work()


def hills(cols: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return HILL_PX * np.sin(cols / 47 + 2 * np.sin(rows / 310)) * np.sin(rows / 61 + 2 * np.sin(cols / 270))


def main() -> None:
    parser = sim.argument_parser(__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--side", type=int, default=10_980, help="of the full scene; 0 leaves it out")
    options = parser.parse_args()
    scene = sim.load_scene(options.scenes[0])
    with tempfile.TemporaryDirectory() as scratch:
        folder, output = Path(scratch), Path(scratch) / "out.tif"
        flat = aligning(capture_under(None, scene, options.seed, folder), output, is_dense=False)
        flat()  # warms up
        print_ratios(
            {"flat, smooth models only": partial(with_smooth_models_only, flat), "flat": flat}, 4 * options.rounds
        )
        dense = {
            name: aligning(capture_under(name, scene, options.seed, folder), output, is_dense=True) for name in HAZARDS
        }
        print_ratios({"flat": flat, **dense}, options.rounds)

        for name, relief in (("flat", None), ("hills", hills)) if options.side else ():
            bands = make_scene(folder / f"scene, {name}", options.side, options.side, ccds=1, parallax_px=relief)
            seconds, peak_mb = command_cost("align", *bands, "--reference", 1, "-o", output)
            print(f"full scene, {name:16} {seconds:8.1f} s {peak_mb:7.0f} MB", flush=True)


if __name__ == "__main__":
    main()
