"""The error of `align` on simulated four-band captures, in six conditions, and its answer to a band of other ground.

scripts/run python benchmarks/align_accuracy.py [--scenes FILE...] [--captures N] [--seed N]
"""

from __future__ import annotations

import numpy as np
import simulation as sim
from scipy import ndimage
from scoring import BandScore, median, print_table, score_capture

PLAIN, SATURATED, DIM = "Plain", "NIR 60% saturated", "Dim and defocused"
DISTORTED, DAMAGED, ROTATED = "Locally distorted", "Hot pixels and lost rows", "Rotated by up to 3 degrees"
CONDITIONS = (PLAIN, SATURATED, DIM, DISTORTED, DAMAGED, ROTATED)


def distorted(rng: np.random.Generator, pose: sim.Pose) -> sim.Pose:
    """With a ripple of 0.6 px that no homography follows."""
    wavelengths_px, phases = rng.uniform(350, 600, 2), rng.uniform(0, 2 * np.pi, 2)
    return sim.displaced(pose, lambda xy: 0.6 * np.sin(2 * np.pi * xy[..., ::-1] / wavelengths_px + phases))


def simulate(rng: np.random.Generator, scene: sim.Scene, condition: str) -> tuple[list[np.ndarray], list[sim.Pose]]:
    poses = sim.band_poses(rng, scene.random_centre(rng, sim.FRAME_SIZE, 50), 3 if condition == ROTATED else 0.5)
    if condition == DISTORTED:
        poses = [pose if number == sim.GREEN else distorted(rng, pose) for number, pose in enumerate(poses)]
    lights = [sim.sample(band, pose(sim.positions(sim.FRAME_SIZE))) for band, pose in zip(scene.bands, poses)]
    if condition == SATURATED:
        lights[sim.NIR] *= (sim.FULL_SCALE - sim.BLACK_LEVEL) / np.percentile(lights[sim.NIR], 40)
    if condition == DIM:
        lights = [ndimage.gaussian_filter(light, blur_px) / 4 for light, blur_px in zip(lights, (0.7, 0.7, 0.7, 1.5))]
    frames = [sim.expose(rng, light) for light in lights]
    if condition == DAMAGED:
        hot_pixels = rng.random(frames[0].shape) < 0.002
        frames = [sim.damaged(rng, frame, hot_pixels) for frame in frames]
    return frames, poses


def accepts_other_ground(rng: np.random.Generator, scene: sim.Scene) -> bool | None:
    """Whether NIR from the far end of the scene is called aligned. None if the scene cannot hold two frames apart."""
    width, height = sim.FRAME_SIZE
    if scene.size[1] < 2 * height + 200:
        return None
    centres = [np.array([scene.size[0] / 2, row]) for row in (height / 2 + 40, scene.size[1] - height / 2 - 40)]
    near, far = (sim.band_poses(rng, centre) for centre in rng.permutation(centres))
    poses = [*near[: sim.NIR], far[sim.NIR]]
    lights = [sim.sample(band, pose(sim.positions((width, height)))) for band, pose in zip(scene.bands, poses)]
    return score_capture([sim.expose(rng, light) for light in lights], poses)[-1].is_aligned


def summary(label: str, captures: list[list[BandScore]]) -> list[object]:
    def count_within(limit_px: float) -> int:
        return sum(all(band.is_aligned and band.error_px <= limit_px for band in bands) for bands in captures)

    bands = [band for capture in captures for band in capture]
    return [
        label,
        len(captures),
        count_within(1),
        count_within(0.3),
        median([band.error_px for band in bands if band.name != "nir"]),
        median([band.error_px for band in bands if band.name == "nir"]),
        max((band.error_px for band in bands if band.is_aligned), default=np.nan),
    ]


def main() -> None:
    parser = sim.argument_parser(__doc__)
    parser.add_argument("--captures", type=int, default=2, metavar="N", help="for each scene and condition")
    options = parser.parse_args()
    captures: dict[str, list[list[BandScore]]] = {condition: [] for condition in CONDITIONS}
    accepted = []
    for scene in map(sim.load_scene, options.scenes):
        for number in range(options.captures):
            for condition in CONDITIONS:
                rng = sim.generator(options.seed, scene.name, condition, number)
                captures[condition].append(score_capture(*simulate(rng, scene, condition)))
            accepted.append(accepts_other_ground(sim.generator(options.seed, scene.name, number), scene))
    captures["All"] = [capture for condition in CONDITIONS for capture in captures[condition]]
    heading = ["Condition", "Captures", "Aligned within 1 px", "Within 0.3 px"]
    heading += ["Median, visible, px", "Median, NIR, px", "Worst aligned band, px"]
    print_table(heading, [summary(label, scores) for label, scores in captures.items()])
    print(f"NIR of other ground: aligned {accepted.count(True)} times, refused {accepted.count(False)} times.")


if __name__ == "__main__":
    main()
