"""Time full-size scenes beside gdalwarp, and scan lines against strip height and workers.

    scripts/run python benchmarks/scene_speed.py [--side 10980]

The bands are the demo's scene, mirrored to size under a random pattern so that it does not repeat.
It needs about 8 GB of disk.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np
from harness import GEOTIFF_OPTIONS, command_cost, timed
from osgeo import gdal

from bandlock.core import align, align_lines, apply
from bandlock.core.jobs.steps.sample_data import SCENE

OPTIONS = [*GEOTIFF_OPTIONS, "PREDICTOR=2", "BIGTIFF=IF_SAFER"]
CHUNK_ROWS, LONGER = 1024, 10


def make_scene(
    folder: Path,
    width: int,
    height: int,
    ccds: int = 3,
    parallax_px: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> list[Path]:
    """Each CCD lies some pixels off in each band. `parallax_px` is that between neighbouring bands, along the track."""
    folder.mkdir()
    scene = gdal.Open(str(SCENE)).ReadAsArray()
    paths = [folder / f"{name}.tif" for name in ("blue", "green", "red", "nir")]
    pattern = cv2.GaussianBlur(np.random.default_rng(0).normal(1, 1, (1999, 1777)).astype(np.float32), (0, 0), 2)
    cols = np.arange(width, dtype=np.float32)
    for number, (band, path) in enumerate(zip(scene.astype(np.float32), paths)):
        file = gdal.GetDriverByName("GTiff").Create(str(path), width, height, 1, gdal.GDT_UInt16, OPTIONS)
        file.SetGeoTransform((0, 10, 0, 0, 0, -10))
        steps = np.float32(0.4 * number) * (cols * ccds // width)
        x = cols + number * np.float32(1.3) + steps + cols * np.float32(2e-5 * number)
        dy = number * np.float32(-2.2) + steps
        for top in range(0, height, CHUNK_ROWS):
            y = np.arange(top, min(top + CHUNK_ROWS, height))[:, None] + dy.astype(float)
            if parallax_px:
                y = y + number * parallax_px(x, y.astype(np.float32))
            parts = []
            for picture, border in ((band, cv2.BORDER_REFLECT), (pattern, cv2.BORDER_WRAP)):
                maps = np.broadcast_arrays(x % (2 * picture.shape[1]), y % (2 * len(picture)))
                parts.append(
                    cv2.remap(
                        picture, *(np.array(each, np.float32) for each in maps), cv2.INTER_CUBIC, borderMode=border
                    )
                )
            file.GetRasterBand(1).WriteArray(np.clip(parts[0] * parts[1], 1, 65_000).astype(np.uint16), 0, top)
            file.FlushCache()
    return paths


def gdalwarp(bands: list[Path], output: Path) -> None:
    """All bands by one sub-pixel shift, on all cores."""
    stack = gdal.BuildVRT(str(output.with_suffix(".vrt")), list(map(str, bands)), separate=True)
    extent = [13, -10 * stack.RasterYSize + 17, 10 * stack.RasterXSize + 13, 17]
    del stack
    options = [
        "-q",
        "-overwrite",
        "-r",
        "lanczos",
        "-multi",
        "-wo",
        "NUM_THREADS=ALL_CPUS",
        "-wm",
        "256",
        "-tr",
        "10",
        "10",
    ]
    options += ["-te", *map(str, extent), *(word for option in OPTIONS for word in ("-co", option))]
    subprocess.run(["gdalwarp", *options, output.with_suffix(".vrt"), output], check=True)


def line_rates(bands: list[Path], solution: Path, output: Path) -> Iterator[str]:
    lines = np.array([gdal.Open(str(band)).ReadAsArray() for band in bands]).transpose(1, 0, 2)
    yield f"Lines a second, of {len(bands)} bands {lines.shape[2]} px wide"
    yield "| Strip height | Delay in lines | Iterator | Work on a strip, ms | Files, 1 worker | Files, 2 workers |"
    for height in (4, 16, 64, 256):
        stream = align_lines(lines, solution, strip_height=height)
        seconds = timed(lambda: sum(1 for _ in stream))  # noqa: B023
        files = [timed(lambda: apply(bands, output, solution=solution, strip_height=height, workers=n)) for n in (1, 2)]  # noqa: B023
        rates = " | ".join(f"{len(lines) / each:.0f}" for each in files)
        rate = len(lines) / seconds
        yield f"| {height} | {stream.delay} | {rate:.0f} | {1000 * height / rate:.1f} | {rates} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=10_980)
    side = parser.parse_args().side
    gdal.UseExceptions()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        bands, output, solution = make_scene(folder / "square", side, side), folder / "out.tif", folder / "lines.json"
        unit = timed(lambda: gdalwarp(bands, output))
        print(f"{'gdalwarp -r lanczos':34} {unit:7.1f} s", flush=True)

        def show(name: str, *arguments: object, against: float = unit) -> float:
            seconds, peak_mb = command_cost(*arguments, "-o", output)
            print(f"{name:34} {seconds:7.1f} s {seconds / against:6.2f} times, {peak_mb:5.0f} MB", flush=True)
            return seconds

        show("align --model pushbroom", "align", *bands, "--reference", 1, "--model", "pushbroom", "--report", solution)
        show("apply, of that solution", "apply", *bands, "--solution", solution)
        show("align", "align", *bands, "--reference", 1, "--tolerance", 1)
        short, long = (make_scene(folder / str(n), side // 3, n * side // 2) for n in (1, LONGER))
        align(short, output, reference=1, model="pushbroom", report=solution)
        for job, options in (
            ("apply", ("--solution", solution)),
            ("align", ("--reference", 1, "--model", "pushbroom")),
        ):
            seconds = show(f"{job}, {side // 3} x {side // 2} px", job, *short, *options)
            show(f"{job}, {LONGER} times longer, against that", job, *long, *options, against=seconds)
        print(*line_rates(short, solution, output), sep="\n")


if __name__ == "__main__":
    main()
