"""The error and the verdict of `align` on four-band captures under ten hazards.

    scripts/run python benchmarks/hazard_accuracy.py [--scenes FILE...] [--captures N] [--only HAZARD...] [--seed N]

A hazard is something in the frames that does not move with the ground, or ground that no rigid transform follows.
The truth is always the ground's. Where it cannot be found, as over blank sea, "not aligned" is the right answer.
The worst answer is a band that is wrong and called aligned.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import simulation as sim
from scipy import ndimage
from scoring import BandScore, median, print_table, score_capture

GOOD_PX, WRONG_PX = 0.3, 0.7
GROUND_SIZE = (760, 600)  # a frame, with room for the bands' offsets
SEA = np.array([220.0, 170.0, 110.0, 50.0])[:, None, None]  # its light in each band
# Where each lens of a four-lens camera looks from, relative to green's, in units of the distance between neighbours.
BASELINES = np.array([(-1.0, 0.0), (0.0, 0.0), (0.0, 1.0), (-1.0, 1.0)])


@dataclass(frozen=True, eq=False)
class Capture:
    ground: np.ndarray  # the light in each band, as (band, row, column)
    poses: list[sim.Pose]
    response: np.ndarray | float = 1.0  # of each pixel of the detector that all bands share
    is_land: np.ndarray | None = None  # if there is sea too, on which no error is counted
    is_hidden: tuple[np.ndarray, ...] = ()  # the ground that each band cannot see behind something higher

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ground.shape[1:]


def fixed_pattern(rng: np.random.Generator) -> np.ndarray:
    """A detector's response: it varies by 2% between pixels and 1% between columns, and 25 specks of dust dim it."""
    width, height = sim.FRAME_SIZE
    response = 1 + 0.02 * rng.normal(size=(height, width)) + 0.01 * rng.normal(size=width)
    for speck in rng.uniform(0, sim.FRAME_SIZE, (25, 2)):
        squared_distances = ((sim.positions(sim.FRAME_SIZE) - speck) ** 2).sum(-1)
        response *= 1 - rng.uniform(0.03, 0.12) * np.exp(-squared_distances / (2 * rng.uniform(2, 6) ** 2))
    return np.asarray(response)


def with_land(capture: Capture, is_land: np.ndarray, sea: np.ndarray) -> np.ndarray:
    share = ndimage.gaussian_filter(is_land.astype(float), 0.8)
    return np.asarray(share * capture.ground + (1 - share) * sea)


def pattern_over_dull_ground(rng: np.random.Generator, capture: Capture) -> Capture:
    """Haze leaves the ground a contrast of 3%, little more than the pattern's."""
    mean, deviation = (statistic(capture.ground, (1, 2), keepdims=True) for statistic in (np.mean, np.std))
    return replace(capture, ground=400 * (1 + 0.03 * (capture.ground - mean) / deviation), response=fixed_pattern(rng))


def pattern_over_blank_sea(rng: np.random.Generator, capture: Capture) -> Capture:
    return replace(capture, ground=SEA * np.ones(capture.shape), response=fixed_pattern(rng))


def pattern_over_an_islet(rng: np.random.Generator, capture: Capture) -> Capture:
    """The only land is about 120 px across."""
    offsets = sim.positions(GROUND_SIZE) - sim.centre_of(GROUND_SIZE) - rng.uniform(-120, 120, 2)
    is_land = np.linalg.norm(offsets, axis=-1) < 60 + 10 * sim.smooth_noise(rng, capture.shape, 10)
    return replace(capture, ground=with_land(capture, is_land, SEA), response=fixed_pattern(rng), is_land=is_land)


def already_aligned(_rng: np.random.Generator, capture: Capture) -> Capture:
    """The true offset is zero, which is also where a fixed pattern would match."""
    return replace(capture, poses=[capture.poses[sim.GREEN]] * len(sim.BANDS))


def islands_among_waves(rng: np.random.Generator, capture: Capture) -> Capture:
    """A tenth is land. The waves have a contrast of 12%, and travel 1.5 px from one band to the next."""
    heights = sim.smooth_noise(rng, capture.shape, 25)
    waves = sim.smooth_noise(rng, capture.shape, 1.2) - sim.smooth_noise(rng, capture.shape, 3) / 2
    waves = ndimage.gaussian_filter1d(waves, 3, axis=0)  # the crests run down the columns
    moved = np.array([ndimage.shift(waves, (0, 1.5 * number), mode="mirror") for number in range(len(sim.BANDS))])
    sea = SEA * (1 + 0.12 * moved / waves.std())
    is_land = heights > np.quantile(heights, 0.9)
    return replace(capture, ground=with_land(capture, is_land, sea), is_land=is_land)


def thin_cloud(rng: np.random.Generator, capture: Capture) -> Capture:
    """A veil with a mean opacity of 30% moves 2.5 px from one band to the next. The ground shows everywhere."""
    opacity = np.clip(0.3 + 0.15 * sim.cloud_density(rng, capture.shape), 0, 0.7)
    veils = np.array([ndimage.shift(opacity, (2.0 * n, 1.5 * n), mode="mirror") for n in range(len(sim.BANDS))])
    return replace(capture, ground=0.6 * capture.ground * (1 - veils) + 850 * veils)


def solid_cumulus(rng: np.random.Generator, capture: Capture) -> Capture:
    return replace(capture, ground=sim.under_cumulus(rng, capture.ground, cover=0.5, parallax_px=1.2))


def row_jitter(rng: np.random.Generator, capture: Capture) -> Capture:
    """The platform shakes by 0.7 px while the rows are read out, with a period of 60 to 160 rows."""

    def shaken(pose: sim.Pose) -> sim.Pose:
        periods, phases = rng.uniform(60, 160, 2), rng.uniform(0, 2 * np.pi, 2)
        return sim.displaced(pose, lambda xy: 0.7 * np.sin(2 * np.pi * xy[..., 1:] / periods + phases))

    return replace(capture, poses=[shaken(pose) for pose in capture.poses])


def hills(rng: np.random.Generator, capture: Capture) -> Capture:
    """Smooth relief gives a parallax with a standard deviation of 1 px between neighbouring lenses."""
    parallax_px = sim.smooth_noise(rng, capture.shape, 35)

    def seen_from(pose: sim.Pose, baseline: np.ndarray) -> sim.Pose:
        return lambda xy: pose(xy) + sim.sample(parallax_px, pose(xy), order=1)[..., None] * baseline

    return replace(capture, poses=[seen_from(*pair) for pair in zip(capture.poses, BASELINES)])


def close_canopy(rng: np.random.Generator, capture: Capture) -> Capture:
    """Crowns hide 40% of the ground, and have 5 px more parallax than it. No smooth transform fits both."""
    field = sim.smooth_noise(rng, capture.shape, 14)
    is_crown = (field > np.quantile(field, 0.6)).astype(float)

    def seen_from(pose: sim.Pose, baseline: np.ndarray) -> sim.Pose:
        def to_ground(xy: np.ndarray) -> np.ndarray:
            on_crowns = pose(xy) + 5 * baseline
            return np.where(sim.sample(is_crown, on_crowns, order=1)[..., None] > 0.5, on_crowns, pose(xy))

        return to_ground

    leaves = np.array([0.7, 0.9, 0.6, 1.2])[:, None, None] * (1 + 0.15 * sim.smooth_noise(rng, capture.shape, 1.2))
    ground = capture.ground * (1 + is_crown * (leaves - 1))
    hidden = tuple(ndimage.shift(is_crown, -5 * baseline[::-1], order=0) > is_crown for baseline in BASELINES)
    return Capture(ground, [seen_from(*pair) for pair in zip(capture.poses, BASELINES)], is_hidden=hidden)


HAZARDS: dict[str, Callable[[np.random.Generator, Capture], Capture]] = {
    hazard.__name__: hazard
    for hazard in (
        pattern_over_dull_ground,
        pattern_over_blank_sea,
        pattern_over_an_islet,
        already_aligned,
        islands_among_waves,
        thin_cloud,
        solid_cumulus,
        row_jitter,
        hills,
        close_canopy,
    )
}


def flat_capture(rng: np.random.Generator, scene: sim.Scene) -> Capture:
    left, top = rng.integers(0, np.maximum(np.subtract(scene.size, GROUND_SIZE), 0) + 1)
    ground = np.array([sim.sample(band, sim.positions(GROUND_SIZE) + [left, top], order=0) for band in scene.bands])
    return Capture(ground, sim.band_poses(rng, sim.centre_of(GROUND_SIZE)))


def exposed(rng: np.random.Generator, capture: Capture) -> list[np.ndarray]:
    return [
        sim.expose(rng, capture.response * sim.sample(band, pose(sim.positions(sim.FRAME_SIZE))))
        for band, pose in zip(capture.ground, capture.poses)
    ]


def trial(rng: np.random.Generator, scene: sim.Scene, hazard: str) -> list[BandScore]:
    capture = HAZARDS[hazard](rng, flat_capture(rng, scene))
    return score_capture(exposed(rng, capture), capture.poses, is_ground=capture.is_land, is_hidden=capture.is_hidden)


def summary(hazard: str, bands: list[BandScore]) -> list[object]:
    aligned_px = [band.error_px for band in bands if band.is_aligned]
    return [
        hazard.replace("_", " ").capitalize(),
        len(bands),
        median([band.error_px for band in bands]),
        sum(error_px <= GOOD_PX for error_px in aligned_px),
        sum(error_px > WRONG_PX for error_px in aligned_px),
        len(bands) - len(aligned_px),
    ]


def main() -> None:
    parser = sim.argument_parser(__doc__)
    parser.add_argument("--captures", type=int, default=1, metavar="N", help="for each scene and hazard")
    parser.add_argument("--only", nargs="+", choices=list(HAZARDS), default=list(HAZARDS), metavar="HAZARD")
    options = parser.parse_args()
    bands: dict[str, list[BandScore]] = {hazard: [] for hazard in options.only}
    for scene in map(sim.load_scene, options.scenes):
        for hazard in bands:
            for number in range(options.captures):
                bands[hazard] += trial(sim.generator(options.seed, scene.name, hazard, number), scene, hazard)
    heading = ["Hazard", "Bands", "Median error, px", f"Aligned and within {GOOD_PX} px"]
    heading += [f"Wrong (over {WRONG_PX} px) and aligned", "Not aligned"]
    print_table(heading, [summary(hazard, scores) for hazard, scores in bands.items()])
    print("The median is over the bands that were placed, whatever their verdict.")
    if misses := [np.sort(band.misses_px) for band in bands.get("close_canopy", []) if len(band.misses_px)]:
        shares = [(each > 1).mean() for each in misses]
        rest_px = [np.sqrt(np.mean(each[: len(each) * 9 // 10] ** 2)) for each in misses]
        print(f"Under the canopy, {min(shares):.0%} to {max(shares):.0%} of a band's visible pixels are over 1 px off.")
        print(f"The best nine tenths have an RMS error of {median(rest_px):.2f} px, and {max(rest_px):.2f} at worst.")


if __name__ == "__main__":
    main()
