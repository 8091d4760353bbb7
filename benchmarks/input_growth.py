"""How the time grows with ten times the files, columns or bands, and how soon each limit is refused.

    scripts/run python benchmarks/input_growth.py

The limits are tried by whole commands, each with its memory capped at 2 GB. Linux only.
"""

from __future__ import annotations

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from harness import command_cost, timed, write_image
from osgeo import gdal

from bandlock import core
from bandlock.core.geometry.grid import Grid
from bandlock.core.io import limits
from bandlock.core.io.formats.field_spectra import read_spectra
from bandlock.core.io.products.folder_tree import gather_tree

CAP_BYTES, BAD_INPUT = 2 * 10**9, 2
PIXELS = np.random.default_rng(0).integers(1, 1000, (200, 64, 64), dtype="u2")


def files(folder: Path, count: int) -> Callable[[], object]:
    for number in range(count):
        write_image(folder / f"IMG_{number // 5:04}_{number % 5 + 1}.tif", PIXELS[0])
    return lambda: gather_tree([folder], [], core.Feedback())


def columns(folder: Path, count: int) -> Callable[[], object]:
    rows: list[Sequence[object]] = [["id", "col", "row", *range(350, 350 + count)]]
    rows += [[n, n, n, *[0.25] * count] for n in range(50)]
    (folder / "spectra.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return lambda: read_spectra(folder / "spectra.csv", Grid(64, 64))


def bands(folder: Path, count: int) -> Callable[[], object]:
    image = write_image(folder / "cube.tif", PIXELS[:count])
    return lambda: core.compare(image, folder / "page.html", to=image)


def print_growth(scratch: Path) -> None:
    for prepare, count in ((files, 500), (columns, 215), (bands, 20)):
        seconds = []
        for size in (count, 10 * count):
            (folder := scratch / f"{prepare.__name__}-{size}").mkdir()
            work = prepare(folder, size)
            seconds.append(min(timed(work) for _ in range(2)))
        print(f"{10 * count} {prepare.__name__} take {seconds[1] / seconds[0]:.1f} times as long as {count}.")
    cube = scratch / "bands-200/cube.tif"
    _, peak_mb = command_cost("compare", cube, "--to", cube, "-o", scratch / "c.html")
    print(f"Comparing 200 bands peaks at {peak_mb:.0f} MB.")


def vrt(path: Path, side: int, count: int = 1, more: str = "") -> Path:
    path.parent.mkdir(exist_ok=True)
    layers = '<VRTRasterBand dataType="Byte"/>' * count
    path.write_text(f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}">{more}{layers}</VRTDataset>')
    return path


def beyond_limits(scratch: Path) -> dict[str, list[object]]:
    """Return the arguments of a command for each limit, which exceeds it."""
    two = [write_image(scratch / f"{name}.tif", PIXELS[0]) for name in ("red", "green")]
    (many := scratch / "many").mkdir()
    for number in range(limits.MAX_FRAMES + 1):
        (many / f"{number}.tif").touch()
    (large := scratch / "large.json").touch()
    os.truncate(large, limits.MAX_TEXT_BYTES + 1)
    (deep := scratch / "deep.json").write_text("[" * 10**6)
    huge = vrt(scratch / "huge/a.vrt", 10**6, 2)
    packet = f'<Metadata domain="xml:XMP" format="xml">{"<a>" * 100}{"</a>" * 100}</Metadata>'
    return {
        "frames of a mosaic": ["mosaic", many],
        "pixels, to align": ["align", huge],
        "pixels, in a folder to mosaic": ["mosaic", huge.parent],
        "bands": ["align", vrt(scratch / "bands.vrt", 64, limits.MAX_BANDS + 1)],
        "size of JSON": ["apply", *two, "--solution", large],
        "depth of JSON": ["apply", *two, "--solution", deep],
        "size of a table": ["align", *two, "--manifest", large],
        "depth of XMP": ["align", vrt(scratch / "xmp.vrt", 64, 2, packet)],
    }


def print_refusals(scratch: Path) -> None:
    command = [sys.executable, "-c", "from bandlock.cli.main import main; raise SystemExit(main())"]
    for limit, arguments in beyond_limits(scratch).items():
        started = time.perf_counter()
        done = subprocess.run(
            [*command, *map(str, arguments), "-o", str(scratch / "out.tif")],
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES)),
        )
        verdict = "refused" if done.returncode == BAD_INPUT else "NOT REFUSED"
        print(f"{limit:30} {verdict} in {time.perf_counter() - started:.2f} s: ...{done.stderr.strip()[-90:]}")


if __name__ == "__main__":
    gdal.UseExceptions()
    with tempfile.TemporaryDirectory() as folder:
        print_growth(Path(folder))
        print_refusals(Path(folder))
