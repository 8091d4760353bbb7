"""The error of `align --model pushbroom` on scenes seen through three simulated CCDs, clear and under cumulus.

scripts/run python benchmarks/pushbroom_accuracy.py [--scenes FILE...] [--seed N]
"""

from __future__ import annotations

import numpy as np
import simulation as sim
from scoring import BandScore, median, print_table, score_capture

SIZE = (720, 560)
BOUNDARIES = (240, 480)  # the first columns of the second and third CCD
# Beside a boundary, two CCDs may both see a piece of ground, or neither. It has no single true place there.
BOUNDARY_MARGIN_PX = 8
CLEAR, CLOUDY, PHASE = "Clear", "30% cumulus", "Green against itself, `--method phase`"


def through_ccds(rng: np.random.Generator, pose: sim.Pose) -> sim.Pose:
    """Each CCD is offset by up to 3 px each way, and that offset changes by up to 0.1 px in 100 columns."""
    offsets_px, slopes = rng.uniform(-3, 3, (3, 2)), rng.uniform(-1e-3, 1e-3, (3, 2))

    def displacement_px(xy: np.ndarray) -> np.ndarray:
        ccd = np.searchsorted(BOUNDARIES, xy[..., 0] + 0.5, "right")
        return np.asarray(offsets_px[ccd] + slopes[ccd] * xy[..., :1])

    return sim.displaced(pose, displacement_px)


def is_clear_of_boundaries(xy: np.ndarray) -> np.ndarray:
    return np.asarray((np.abs(xy[:, :1] - np.array(BOUNDARIES)) > BOUNDARY_MARGIN_PX).all(1))


def trial(rng: np.random.Generator, scene: sim.Scene, condition: str) -> list[BandScore]:
    size = (SIZE[0] + 20, SIZE[1] + 20)
    corner = np.rint(scene.random_centre(rng, size, 0) - sim.centre_of(size))
    ground = np.array([sim.sample(band, sim.positions(size) + corner, order=0) for band in scene.bands])
    if condition == CLOUDY:
        ground = sim.under_cumulus(rng, ground, cover=0.3, parallax_px=1)
    if condition == PHASE:
        ground = ground[[sim.GREEN] * len(sim.BANDS)]
    straight = sim.similarity(sim.centre_of(size), SIZE)
    poses = [straight if band == sim.GREEN else through_ccds(rng, straight) for band in range(len(sim.BANDS))]
    frames = [sim.expose(rng, sim.sample(band, pose(sim.positions(SIZE)))) for band, pose in zip(ground, poses)]
    method = "phase" if condition == PHASE else "auto"
    return score_capture(frames, poses, is_clear_of_boundaries, model="pushbroom", method=method)


def summary(label: str, bands: list[BandScore]) -> list[object]:
    aligned_px = [band.error_px for band in bands if band.is_aligned]
    errors_px = [band.error_px for band in bands]
    return [label, len(bands), len(aligned_px), median(errors_px), max(aligned_px, default=np.nan)]


def main() -> None:
    options = sim.argument_parser(__doc__).parse_args()
    bands: dict[str, list[BandScore]] = {CLEAR: [], CLOUDY: [], PHASE: []}
    for scene in map(sim.load_scene, options.scenes):
        for condition, scores in bands.items():
            scores += trial(sim.generator(options.seed, scene.name, condition), scene, condition)
    rows = [summary(f"Clear, {name}", [b for b in bands[CLEAR] if b.name == name]) for name in ("blue", "red", "nir")]
    rows += [summary(condition, bands[condition]) for condition in (CLOUDY, PHASE)]
    print_table(["Case", "Bands", "Aligned", "Median, px", "Worst aligned, px"], rows)


if __name__ == "__main__":
    main()
