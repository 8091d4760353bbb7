"""A case for each kind of doubt, and the scenes that give them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import flights
import maps
import numpy as np
import scanners
import simulator as sim
from scipy import ndimage

from .plans import Step, add_point, case, job, out, refit

Pose = Callable[[np.ndarray], np.ndarray]  # from a frame's pixels to the ground that they show
SCANNER = {"reference": 1, "model": "pushbroom"}
SCANNER_SIZE = (720, 300)


def align_pair(folder: Path, scene: Sequence[np.ndarray], pose: Pose = sim.POSES[1], **options: object) -> Step:
    return job("align", sim.write_all(folder, sim.frames(scene, [sim.pose(), pose])), reference=1, **options)


def scanner_scene(folder: Path, ground: np.ndarray, pose: Pose | None = None) -> list[Path]:
    return scanners.scene(folder, [pose or scanners.ccds()], (0, 1), SCANNER_SIZE, lambda: ground)


def fly(folder: Path, views: Sequence[Pose], **options: object) -> list[Path]:
    return flights.fly(folder, views, **{"filters": [("V550", 1)], **options}).files


def cloudy(ground: np.ndarray, cover: float | np.ndarray, parallax_px: Sequence[float]) -> np.ndarray:
    """Ground under solid cloud that lies elsewhere in each band. `cover` is one share, or one for each column."""
    rng = np.random.default_rng(3)
    density = sum(sim.noise(rng, ground.shape[1:], sigma) * sigma**0.9 for sigma in (1.5, 4, 12))
    edge = np.quantile(density, 1 - cover)
    opacity = np.clip((density - edge) / (0.3 * density.std()), 0, 1)
    cloud = 650 + 90 * density / density.std() + 12 * sim.noise(rng, density.shape, 1.5)
    bands = []
    for band, shift_px in zip(ground, parallax_px):
        hidden, light = (ndimage.shift(layer, (0.6 * shift_px, 0.8 * shift_px)) for layer in (opacity, cloud))
        bands.append(0.35 * band * (1 - hidden) + hidden * light)
    return np.array(bands)


def control_points(folder: Path, count: int, error_px: float) -> tuple[Path, Path]:
    """An image without georeferencing, and a Georeferencer file of points that were clicked with this error."""
    image, to_map = maps.frame(folder / "red.tif", sim.pose(20, -60, 30))
    xy = np.array([(30.0, 30), (330, 250), (320, 40), (40, 240), (180, 130), (100, 180)])[:count]
    clicked = xy + 0.5 + np.random.default_rng(0).normal(0, error_px, xy.shape)
    lines = [f"#CRS: {sim.wkt(32618)}", "mapX,mapY,sourceX,sourceY,enable"]
    lines += [f"{x},{y},{col},{-row},1" for (x, y), (col, row) in zip(to_map(xy), clicked)]
    (folder / "seeds.points").write_text("\n".join(lines))
    return image, folder / "seeds.points"


def two_depths(offset_px: float) -> list[np.ndarray]:
    near = sim.noise(np.random.default_rng(2), sim.fields().shape[1:], 22) > 0.4
    floor, things = sim.fields()[1], sim.fields(seed=4)[1]
    moved = np.where(ndimage.shift(near * 1.0, (0, offset_px)) > 0.5, ndimage.shift(things, (0, offset_px)), floor)
    return [np.where(near, things, floor), moved]


def land_in_corner(side_px: int) -> np.ndarray:
    rows, cols = np.indices(sim.fields().shape[1:])
    land = ndimage.gaussian_filter(((cols < side_px) & (rows < side_px)) * 1.0, 1)
    return sim.fields()[:2] * land + 80 * (1 - land)


def tiles() -> np.ndarray:
    return np.tile(sim.fields()[1, :38, :38], (20, 20))


@case
def doubt_hopeless_bands(folder: Path) -> list[Step]:
    first, second = sim.frames()[:2]
    arrays = [first, second, sim.frames(sim.fields(seed=9))[2], np.full_like(first, 1023), np.zeros_like(first)]
    return [
        job("align", sim.write_all(folder, arrays, "vwxyz"), reference=1, says="nothing in common"),
        add_point("align", band=3, col=50, row=60, source_col=53, source_row=58),
        refit("align", says="doubtful"),
    ]


@case
def doubt_parallax(folder: Path) -> list[Step]:
    fields = np.dstack([sim.noise(np.random.default_rng(seed), sim.SIZE[::-1], 30) for seed in (1, 2)])
    patches_px = 5 * np.sign(fields) * (np.abs(fields) > 1)
    return [
        align_pair(folder, sim.fields()[:2], lambda xy: xy + patches_px, says="That is parallax"),
        job("align", folder, "audited", reference=1, method="sift", says="cannot confirm"),
    ]


@case
def doubt_two_motions(folder: Path) -> list[Step]:
    return [align_pair(folder, two_depths(1.0), says="move differently")]


@case
def doubt_repeating_pattern(folder: Path) -> list[Step]:
    return [align_pair(folder, [tiles()] * 2, sim.pose(50.3, -44.2), says="period"), refit("align", says="period")]


@case
def doubt_cloud_was_followed(folder: Path) -> list[Step]:
    return [align_pair(folder, cloudy(sim.sentinel()[:2, 100:860, :760], 0.7, (0, 3.5)), says="darkest parts")]


@case
def doubt_open_loop(folder: Path) -> list[Step]:
    """Each pair shares a texture of its own, and the three offsets cannot all be true."""
    ab, ac, bc = (sim.fields(seed=seed)[1] for seed in (0, 4, 5))
    scene = np.array([ab + 0.8 * ac, ab + bc, 0.8 * ac + ndimage.shift(bc, (0, 12), mode="mirror")]) / 2
    return [job("align", sim.write_all(folder, sim.frames(scene)), reference=1, says="px elsewhere")]


@case
def doubt_doubtful_relay(folder: Path) -> list[Step]:
    first, second = two_depths(9)
    other = sim.fields(seed=5)[1]
    files = sim.write_all(folder, sim.frames([first, 0.6 * second + 0.4 * other, other]))
    return [job("align", files, reference=1, says="itself doubtful")]


@case
def doubt_small_overlap(folder: Path) -> list[Step]:
    return [align_pair(folder, sim.sentinel()[1:3], sim.pose(225, 175), says="overlaps the reference by only")]


@case
def doubt_extrapolated(folder: Path) -> list[Step]:
    return [
        align_pair(folder, land_in_corner(370), says="px. Tie points enclose only"),
        job("align", folder, "flexible", reference=1, model="polynomial3", says="doubtful"),
    ]


@case
def doubt_low_coverage(folder: Path) -> list[Step]:
    return [align_pair(folder, land_in_corner(315), says='": "Tie points enclose only')]


@case
def doubt_few_check_points(folder: Path) -> list[Step]:
    arrays = sim.frames(sim.fields()[:2], [sim.pose(), sim.pose(2.3, 1.1)], (56, 56))
    return [job("align", sim.write_all(folder, arrays), reference=1, says="too little shared texture")]


@case
def doubt_texture_runs_one_way(folder: Path) -> list[Step]:
    stripes = np.tile(sim.fields()[1, 100], (760, 1)) + 0.1 * sim.fields()[1]
    return [align_pair(folder, [stripes] * 2, sim.pose(9.3, 14), says="runs one way")]


@case
def doubt_over_tolerance(folder: Path) -> list[Step]:
    strict = {"reference": 1, "tolerance": 0.005}
    return [
        align_pair(folder, sim.fields()[:2], sim.POSES[3], model="shift", says="model instead of shift"),
        job("align", folder, "noise", says="Noise, blur or parallax", **strict),
        job("align", folder, "audited", reference=1, method="phase", model="shift", says="default method places it"),
    ]


@case
def doubt_coarser_pixels(folder: Path) -> list[Step]:
    return [align_pair(folder, sim.fields()[2:], sim.pose(4, -6, 0, 1.9), tolerance=0.25, says="coarser pixels")]


@case
def doubt_pushbroom_missing_joint(folder: Path) -> list[Step]:
    files = scanner_scene(folder, sim.sentinel()[[2, 2]])
    return [job("align", files, segments=(0, scanners.JOINTS[0]), says="joint may be missing", **SCANNER)]


@case
def doubt_pushbroom_repeating_pattern(folder: Path) -> list[Step]:
    return [align_pair(folder, [tiles()] * 2, sim.pose(50.3, -44.2), model="pushbroom", says="period")]


@case
def doubt_pushbroom_cloud(folder: Path) -> list[Step]:
    steps = []
    for name, cover, says in (("broken", 0.3, "was left out"), ("hidden", 0.75, "Cloud hides")):
        (folder / name).mkdir()
        ground = cloudy(sim.fields()[1:3], np.where(np.arange(760) > 490, cover, 0.3), (0, 1.3))
        files = scanners.scene(folder / name, [scanners.ccds()], (0, 1), ground=lambda ground=ground: ground)
        steps.append(job("align", files, name, segments=scanners.JOINTS, says=says, **SCANNER))
    return steps


@case
def doubt_placed_by_profile(folder: Path) -> list[Step]:
    steps = [job("report", sim.write_all(folder, sim.frames(sim.fields()[:2])))]
    cloud = 650 + sum(12 * sim.noise(np.random.default_rng(1), (760, 760), sigma) for sigma in (1.5, 4, 12))
    scenes = {"only cloud": [cloud, ndimage.shift(cloud, (2, 1))], "too little to match": np.full((2, 760, 760), 60.0)}
    for says, scene in scenes.items():
        name = says.replace(" ", "_")
        (folder / name).mkdir()
        files = sim.write_all(folder / name, sim.frames(scene))
        steps.append(job("align", files, name, reference=1, profile=out("report.profile.json"), says=says))
    return steps


@case
def doubt_control_points(folder: Path) -> list[Step]:
    steps = []
    for count, says in ((2, "too few points"), (6, "doubtful")):
        (folder / str(count)).mkdir()
        image, seeds = control_points(folder / str(count), count, error_px=2)
        steps.append(job("georeference", image, f"points{count}", seeds=seeds, seeds_only=True, says=says))
    return steps


@case
def doubt_georeference_other_ground(folder: Path) -> list[Step]:
    reference, _ = maps.frame(folder / "reference.tif", sim.pose(), geotransform=maps.declared(), epsg=32618)
    return [job("georeference", sim.write(folder / "red.tif", sim.frames()[2]), to=reference, says="failed")]


@case
def doubt_mosaic_relief(folder: Path) -> list[Step]:
    hills = 14 * sim.noise(np.random.default_rng(0), (760, 760), 45)

    def over_hills(where: Pose) -> Pose:
        return lambda xy: where(xy) + flights.light(hills, where)[..., None] * (xy - [120, 90]) / 450

    files = fly(folder, [over_hills(flights.at(300, 150 + 50 * n)) for n in range(6)])
    return [
        job("mosaic", files, says="tall things lean"),
        refit("mosaic", tolerance=0.1, says="from meeting everywhere"),
    ]


@case
def doubt_mosaic_parallax(folder: Path) -> list[Step]:
    views = [flights.at(300, 300), flights.at(300, 340)]
    files = fly(folder, views, scene=two_depths(4), filters=[("V550", 0), ("V550", 1)])
    return [job("mosaic", files, says="That is parallax")]


@case
def doubt_mosaic_extrapolated(folder: Path) -> list[Step]:
    return [job("mosaic", fly(folder, [flights.at(300, 300), flights.at(460, 400)]), says="rest is extrapolated")]


@case
def doubt_mosaic_over_tolerance(folder: Path) -> list[Step]:
    files = fly(folder, flights.strip(4), filters=flights.FILTERS[1::2])
    return [
        job("mosaic", files, "noise", tolerance=0.01, says="Noise, blur, drift"),
        job("mosaic", files, "audited", method="phase", tolerance=0.03, says="doubtful"),
    ]


@case
def doubt_mosaic_water(folder: Path) -> list[Step]:
    scene = sim.fields().copy()
    scene[:, 400:] = 60
    return [
        job("mosaic", fly(folder, [flights.at(300, 230 + 55 * n) for n in range(7)], scene=scene), says="predicted")
    ]


@case
def doubt_mosaic_pieces_and_duds(folder: Path) -> list[Step]:
    views = [flights.at(150, 110 + 50 * n) for n in range(4)] + [flights.at(600, 500 + 50 * n) for n in range(2)]
    files = fly(folder, views, spoil=lambda number, frame: np.full_like(frame, 1023) if number == 1 else frame)
    return [job("mosaic", files, says="2 pieces"), job("mosaic", files[::5], "refused", says="same ground")]


@case
def doubt_mosaic_repeating_pattern(folder: Path) -> list[Step]:
    views = [flights.at(300, 150), flights.at(307, 233)]
    return [job("mosaic", fly(folder, views, scene=[np.tile(sim.fields()[1, :30, :30], (26, 26))] * 2), says="period")]
