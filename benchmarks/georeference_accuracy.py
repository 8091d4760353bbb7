"""The error of `georeference` on frames without georeferencing, rotated by any angle, and given no hint.

    scripts/run python benchmarks/georeference_accuracy.py [--scenes FILE...] [--trials N] [--seed N]
        [--two-dates IMAGE REFERENCE] [--placed IMAGE REFERENCE]

Frames are cut from each scene's red band. They are sought on that band three times coarser, and on other ground.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import simulation as sim
from harness import write_image
from osgeo import gdal
from scipy import ndimage
from scoring import edge_shifts_px, median, print_table, read_bands, rms_length

from bandlock.core import Status, georeference

SIZE = (400, 300)
COARSER = 3
Trial = tuple[Status, float]  # the verdict, and the error in pixels of the coarser image


def write_reference(path: Path, pixels: np.ndarray) -> Path:
    """On a map with pixels of one metre, whose x is the column and whose y is minus the row, at pixel centres."""
    options = {"outputSRS": "EPSG:32631", "outputBounds": [-0.5, 0.5, pixels.shape[1] - 0.5, 0.5 - pixels.shape[0]]}
    gdal.Translate(str(path), str(write_image(path.with_name("plain.tif"), pixels.astype(np.float32))), **options)
    return path


def seek(counts: np.ndarray, truth: sim.Pose, reference: Path, pixel_ratio: float = 1) -> Trial:
    """`truth` maps the frame to the reference's pixels. The error is read from the control points that are written."""
    frame, output = write_image(reference.with_name("red.tif"), counts), reference.with_name("out.tif")
    status = georeference(frame, output, to=reference, write="gcps").status
    if status == Status.FAILED:
        return status, np.nan
    dataset = gdal.Open(str(output))
    points = np.array([(p.GCPPixel - 0.5, p.GCPLine - 0.5, p.GCPX, -p.GCPY) for p in dataset.GetGCPs()])
    return status, rms_length(points[:, 2:] - truth(points[:, :2])) / max(pixel_ratio, 1)


def cut_frame(rng: np.random.Generator, scene: sim.Scene, scale: float = 1) -> tuple[np.ndarray, sim.Pose]:
    """A frame at any rotation, whose pixels are `scale` times the scene's. It is smaller if it would not fit."""
    shrink = min(1, min(scene.size) / (scale * np.hypot(*SIZE)))
    size, reach = (int(SIZE[0] * shrink), int(SIZE[1] * shrink)), int(scale * shrink * np.hypot(*SIZE))
    pose = sim.similarity(scene.random_centre(rng, (reach, reach), 0), size, rng.uniform(0, 360), scale)
    band = ndimage.gaussian_filter(scene.bands[sim.RED], 0.5 * np.sqrt(max(scale**2 - 1, 0)))
    return sim.expose(rng, sim.sample(band, pose(sim.positions(size)))), pose


def on_coarser_scene(rng: np.random.Generator, scene: sim.Scene, folder: Path) -> Trial:
    cols, rows = (side // COARSER for side in scene.size)
    coarse = scene.bands[sim.RED, : rows * COARSER, : cols * COARSER].reshape(rows, COARSER, cols, -1).mean((1, 3))
    counts, pose = cut_frame(rng, scene)
    return seek(counts, lambda xy: (pose(xy) + 0.5) / COARSER - 0.5, write_reference(folder / "map.tif", coarse))


def on_other_ground(rng: np.random.Generator, scene: sim.Scene, folder: Path) -> Trial:
    """The frame is from the scene's upper half, and the reference is its lower half."""
    half = scene.size[1] // 2
    counts, pose = cut_frame(rng, sim.Scene(scene.name, scene.bands[:, :half]))
    reference = write_reference(folder / "map.tif", scene.bands[sim.RED, half:])
    return seek(counts, lambda xy: pose(xy) - [0, half], reference)


def on_another_date(rng: np.random.Generator, image: Path, reference: Path, folder: Path) -> Trial:
    """The truth is the two files' own georeferencing, so the error includes whatever lies between those."""
    scale = 2 ** rng.uniform(-1, 1)
    counts, pose = cut_frame(rng, sim.load_scene(image), scale)
    ours, theirs = (np.reshape(gdal.Open(str(path)).GetGeoTransform(), (2, 3)) for path in (image, reference))

    def truth(xy: np.ndarray) -> np.ndarray:
        on_map = (pose(xy) + 0.5) @ ours[:, 1:].T + ours[:, 0]
        return np.asarray((on_map - theirs[:, 0]) @ np.linalg.inv(theirs[:, 1:]).T - 0.5)

    return seek(counts, truth, write_reference(folder / "map.tif", sim.load_scene(reference).bands[sim.RED]), scale)


def print_edges_left(image: Path, reference: Path, folder: Path) -> None:
    """For an image with its own georeferencing: how far its edges lie from the reference's, before and after."""
    result = georeference(image, folder / "placed.tif", to=reference, grid="reference")
    grid = gdal.Open(str(reference))
    before = gdal.GetDriverByName("GTiff").CreateCopy(str(folder / "before.tif"), grid)
    before.GetRasterBand(1).Fill(0)
    gdal.Warp(before, str(image), resampleAlg="cubic")
    del before  # closes the file
    rows: list[list[object]] = []
    for label, path in (("Before", folder / "before.tif"), (f"After ({result.status})", result.output)):
        first, second = (read_bands(each)[0] for each in (reference, path))
        shifts_px = edge_shifts_px(*(np.where(each > 0, each, np.nan) for each in (first, second)))
        rows.append([label, len(shifts_px), median(shifts_px.tolist())])
    print_table(["Edges against the reference's", "Windows", "Median, px"], rows)


def summary(label: str, trials: list[Trial]) -> list[object]:
    aligned_px = [error_px for status, error_px in trials if status == Status.ALIGNED]
    counts = [sum(status == each for status, _ in trials) for each in (Status.ALIGNED, Status.DOUBTFUL, Status.FAILED)]
    errors_px = [error_px for _, error_px in trials]
    within = sum(error_px <= 1 for error_px in errors_px)
    return [label, len(trials), *counts, within, median(errors_px), max(aligned_px, default=np.nan)]


def main() -> None:
    parser = sim.argument_parser(__doc__)
    parser.add_argument("--trials", type=int, default=2, metavar="N", help="for each scene; 5 N with --two-dates")
    for flag, meaning in (
        ("--two-dates", "two four-band scenes of the same ground, in one CRS"),
        ("--placed", "two single bands that keep their georeferencing"),
    ):
        parser.add_argument(flag, type=Path, nargs=2, metavar=("IMAGE", "REFERENCE"), help=meaning)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        coarser, other = [], []
        for scene in map(sim.load_scene, options.scenes):
            rng = sim.generator(options.seed, scene.name)
            other.append(on_other_ground(rng, scene, folder))
            coarser += [on_coarser_scene(rng, scene, folder) for _ in range(options.trials)]
        rows = [summary("Its own scene, three times coarser", coarser), summary("Other ground", other)]
        if options.two_dates:
            rng, (image, reference) = sim.generator(options.seed, "dates"), options.two_dates
            dates = [on_another_date(rng, image, reference, folder) for _ in range(5 * options.trials)]
            rows.append(summary("Another date, at 0.5 to 2 times the pixel size", dates))
        heading = ["Reference", "Trials", "Aligned", "Doubtful", "Failed", "Within 1 px", "Median, px"]
        print_table([*heading, "Worst aligned, px"], rows)
        if options.placed:
            print_edges_left(options.placed[0], options.placed[1], folder)


if __name__ == "__main__":
    main()
