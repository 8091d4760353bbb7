"""The error of `mosaic` on simulated missions: between its bands, in its shape, and in its brightness.

    scripts/run python benchmarks/mosaic_accuracy.py [--scenes FILE...] [--frames N] [--seed N]

A tunable filter takes five bands in turn, on two detectors, while heading, scale, perspective and exposure change.
"""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import simulation as sim
from harness import write_image
from scoring import print_table, read_bands, rms_length

from bandlock.core import FrameResult, Status, mosaic

SIZE = (440, 330)
# Each filter's name, as in Diwata-2's file names, and its mixture of the scene's bands. N marks the second detector.
FILTERS = {
    "V490": (1, 0, 0, 0),
    "V550": (0, 1, 0, 0),
    "V670": (0, 0, 1, 0),
    "N730": (0, 0, 0.5, 0.5),
    "N840": (0, 0, 0, 1),
}
RED = 2  # among the filters
PLAIN, DISTORTED, DAMAGED = CONDITIONS = ("plain", "lens distortion", "damaged")
VIGNETTING, BARREL_PX = 0.2, 3.0  # in a frame's corners
GAIN_BLOCK_PX = 24
# At this step a band's frames still overlap across a dud. Gains can be balanced only between frames that overlap.
STEP_PX = 26


@dataclass(frozen=True)
class Shot:
    band: int
    pose: sim.Pose
    is_dud: bool


def squared_radius(xy: np.ndarray) -> np.ndarray:
    """From a frame's centre, such that it is 1 in the corners."""
    return np.asarray(((xy - sim.centre_of(SIZE)) ** 2).sum(-1) / (sim.centre_of(SIZE) ** 2).sum())


def through_lens(pose: sim.Pose, perspective: float, barrel_px: float) -> sim.Pose:
    centre = sim.centre_of(SIZE)

    def to_scene(xy: np.ndarray) -> np.ndarray:
        offsets = (xy - centre) * (1 + barrel_px / np.hypot(*centre) * squared_radius(xy)[..., None])
        return pose(centre + offsets / (1 + perspective * offsets[..., 1:]))

    return to_scene


def plan(rng: np.random.Generator, scene: sim.Scene, count: int, condition: str) -> list[Shot]:
    """A strip down the scene, with shorter steps if the scene is too small."""
    step_px = min(STEP_PX, (scene.size[1] - SIZE[1] - 80) / (count - 1))
    middle = scene.random_centre(rng, (SIZE[0], SIZE[1] + int(step_px * (count - 1))), 40)
    degrees, scale, perspective = rng.uniform(-1, 1, 3) * [3, 0.02, 4e-5]  # the change from first frame to last
    duds: list[int] = rng.choice(np.arange(5, count - 5), 2, replace=False).tolist() if condition == DAMAGED else []
    shots = []
    for number in range(count):
        band, progress = number % len(FILTERS), number / (count - 1) - 0.5
        centre = middle + [0, step_px * (count - 1) * progress] + rng.normal(0, 2, 2)
        is_second_detector = list(FILTERS)[band].startswith("N")
        offset, rotation = ([11.3, -6.8], 0.7) if is_second_detector else ([0, 0], 0)
        pose = sim.similarity(centre + offset, SIZE, degrees * progress + rotation, 1 + scale * progress)
        barrel_px = BARREL_PX if condition == DISTORTED else 0
        shots.append(Shot(band, through_lens(pose, perspective * progress, barrel_px), number in duds))
    return shots


def fly(rng: np.random.Generator, lights: np.ndarray, shots: list[Shot], condition: str, folder: Path) -> list[Path]:
    xy, files = sim.positions(SIZE), []
    hot_pixels = rng.random(xy.shape[:2]) < 0.001
    for number, shot in enumerate(shots):
        light = np.full(xy.shape[:2], 300.0) if shot.is_dud else sim.sample(lights[shot.band], shot.pose(xy))
        counts = sim.expose(rng, light * rng.uniform(0.85, 1.1) * (1 - VIGNETTING * squared_radius(xy)))
        if condition == DAMAGED:
            counts = sim.damaged(rng, counts, hot_pixels)
        name = f"D2_SMI_2020-01-01T10{number // 60:02}{number % 60:02}000_{list(FILTERS)[shot.band]}.tif"
        files.append(write_image(folder / name, counts))
    return files


def ground_shown(placed: list[tuple[FrameResult, Shot]], band: int, xy: np.ndarray) -> np.ndarray:
    """The position in the scene that a band shows at each of the mosaic's: the mean of its frames, or NaN."""
    total, count = np.zeros_like(xy), np.zeros((len(xy), 1))
    for frame, shot in placed:
        if shot.band == band and frame.transform is not None:
            in_frame = frame.transform(xy)
            seen = sim.is_inside(in_frame, SIZE, 4)
            total[seen] += shot.pose(in_frame[seen])
            count[seen] += 1
    return np.asarray(total / np.where(count > 0, count, np.nan))


def gain_scatter(image: np.ndarray, truth: np.ndarray) -> float:
    """The relative standard deviation, over blocks, of the mosaic's brightness against the scene's."""
    rows, cols = (side // GAIN_BLOCK_PX for side in image.shape)
    found, true = (
        each[: rows * GAIN_BLOCK_PX, : cols * GAIN_BLOCK_PX].reshape(rows, GAIN_BLOCK_PX, cols, -1).mean((1, 3))
        for each in (image - sim.BLACK_LEVEL, np.minimum(truth, sim.FULL_SCALE))
    )
    return float(np.nanstd(found / true) / np.nanmean(found / true))


def figures(placed: list[tuple[FrameResult, Shot]], images: np.ndarray, lights: np.ndarray) -> list[float]:
    size = (images.shape[2], images.shape[1])
    xy = sim.positions(size, 10).reshape(-1, 2)
    shown = np.array([ground_shown(placed, band, xy) for band in range(len(FILTERS))])
    known = np.isfinite(shown).all(-1)
    between_px = max(rms_length((band - shown[RED])[seen & known[RED]]) for band, seen in zip(shown, known))
    in_mosaic, in_scene = np.broadcast_to(xy, shown.shape)[known], shown[known]
    homography = cv2.findHomography(in_mosaic, in_scene, 0)[0]
    shape_px = rms_length(cv2.perspectiveTransform(in_mosaic[None], homography)[0] - in_scene)
    everywhere = cv2.perspectiveTransform(sim.positions(size), homography)
    scatter = max(gain_scatter(image, sim.sample(light, everywhere, 3)) for image, light in zip(images, lights))
    has_data = np.isfinite(images[:, xy[:, 1].astype(int), xy[:, 0].astype(int)])
    return [between_px, shape_px, 100 * scatter, float(100 * has_data[known].mean())]


def main() -> None:
    parser = sim.argument_parser(__doc__)
    parser.add_argument("--frames", type=int, default=25, metavar="N", help="in each mission, 15 or more")
    options = parser.parse_args()
    rows, measured = [], []
    for scene in map(sim.load_scene, options.scenes):
        lights = np.tensordot(np.array(list(FILTERS.values())), scene.bands, 1)
        for condition in CONDITIONS:
            rng = sim.generator(options.seed, scene.name, condition)
            shots = plan(rng, scene, options.frames, condition)
            with tempfile.TemporaryDirectory() as scratch:
                files = fly(rng, lights, shots, condition, Path(scratch))
                result = mosaic(files, Path(scratch) / "out.tif")
                images = read_bands(result.output)
            pairs = [(frame, shots[files.index(frame.file)]) for frame in result.frames]
            placed = [(frame, shot) for frame, shot in pairs if not shot.is_dud and frame.piece == 0]
            aligned = sum(frame.status == Status.ALIGNED for frame, _ in placed)
            duds = [frame.status == Status.FAILED for frame, shot in pairs if shot.is_dud]
            measured.append(figures(placed, images, lights))
            counts = [f"{aligned} of {len(shots) - len(duds)}", f"{sum(duds)} of {len(duds)}"]
            rows.append([f"{scene.name}, {condition}", str(result.status), *counts, *measured[-1]])
    worst = [*np.max(measured, axis=0)[:3], np.min(measured, axis=0)[3]]
    rows += [["Median", "", "", "", *np.median(measured, axis=0)], ["Worst", "", "", "", *worst]]
    heading = ["Mission", "Verdict", "Frames aligned", "Duds left out", "Worst band against red, px", "Shape, px"]
    print_table([*heading, "Scatter of the gain, %", "Ground covered, %"], rows)


if __name__ == "__main__":
    main()
