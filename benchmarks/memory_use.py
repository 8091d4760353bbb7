"""The peak memory of the jobs that need most, when they may use eight threads or workers. Linux only.

    scripts/run python benchmarks/memory_use.py [CASE...] [--keep FOLDER]

The peak is the sum over a command and all its worker processes.
"""

from __future__ import annotations

import argparse
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from flight_speed import endless_ground
from harness import BANDLOCK, NEEDS_A_LOOK, cost_of, write_image
from osgeo import gdal, osr

MAVIC_3M = 2592, 1944
LENSES = {"green": (0, 0, 0), "red": (14, -9, 0.2), "rededge": (-21, 6, -0.3), "nir": (8, 25, 0.1)}  # px, px, degrees
SPARSE_SIDE_PX, REFERENCE_SIDE_PX, IMAGE_SIDE_PX = 200_000, 12_650, 1500


def view(ground: np.ndarray, size: tuple[int, int], left: float, top: float, degrees: float = 0) -> np.ndarray:
    matrix = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), degrees, 1) + [[0, 0, left], [0, 0, top]]
    seen = cv2.warpAffine(ground, matrix, size, flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)
    return (seen + np.random.default_rng(int(left * top)).normal(0, 3, seen.shape)).astype(np.uint16)


def rig(folder: Path) -> Path:
    """Write eight captures of four lenses of 5 MP, in two strips, and return their manifest."""
    manifest = folder / "rig/manifest.csv"
    if not manifest.exists():
        manifest.parent.mkdir()
        ground, rows = endless_ground(3800, 4000)[0].copy(), ["file,latitude,longitude,altitude_m,focal_length_px"]
        for number in range(8):
            left, top = 100 + 900 * (number // 4), 100 + 550 * (number % 4 if number < 4 else 7 - number)
            for name, (across, down, degrees) in LENSES.items():
                pixels = view(ground, MAVIC_3M, left + across, top + down, degrees)
                file = write_image(manifest.with_name(f"c{number}_{name}.tif"), pixels)
                rows.append(f"{file.name},{-top * 0.05 / 110_574:.9f},{3 + left * 0.05 / 111_320:.9f},108,2170")
        manifest.write_text("\n".join(rows))
    return manifest


def on_map(path: Path, pixels: np.ndarray, side_px: int, left: int = 0, corner_px: float = 0) -> Path:
    """Write pixels at a distance from the corner of a larger raster, whose other blocks are never written."""
    file = gdal.GetDriverByName("GTiff").Create(
        str(path), side_px, side_px, 1, gdal.GDT_UInt16, ["TILED=YES", "SPARSE_OK=YES"]
    )
    file.SetGeoTransform((400_000 + corner_px - left, 1, 0, 5_000_000 - corner_px + left, 0, -1))
    file.SetProjection(osr.GetUserInputAsWKT("EPSG:32631"))
    file.GetRasterBand(1).SetNoDataValue(0)
    file.GetRasterBand(1).WriteArray(pixels, left, left)
    return path


def blind_search(folder: Path) -> list[object]:
    """The image is so small that the reference must be searched in tiles, at nearly its full resolution."""
    image, reference = folder / "lost.tif", folder / "large.tif"
    if not reference.exists():
        ground = endless_ground(REFERENCE_SIDE_PX, REFERENCE_SIDE_PX)[0]
        write_image(image, view(ground, (IMAGE_SIDE_PX // 3,) * 2, 3100, 8200, 25))
        on_map(reference, ground.astype(np.uint16), REFERENCE_SIDE_PX)
    return ["georeference", image, "--to", reference]


def near_its_place(folder: Path, side_px: int) -> list[object]:
    ground = endless_ground(4096, 4096)[0]
    image = on_map(folder / "near.tif", view(ground, (IMAGE_SIDE_PX,) * 2, 1012, 993), IMAGE_SIDE_PX, corner_px=1000)
    reference = on_map(folder / f"{side_px}.tif", ground.astype(np.uint16), side_px, (side_px - 4096) // 3)
    return ["georeference", image, "--to", reference]


def many_bands(folder: Path) -> list[object]:
    if not (cube := folder / "cube.tif").exists():
        ground = endless_ground(1100, 1100)[0]
        bands = [view(ground, (1000, 1000), 40 + n / 10, 60 - n / 7) for n in range(200)]
        write_image(cube, np.array(bands), ["INTERLEAVE=BAND"])
    return ["align", cube]


CASES: dict[str, Callable[[Path], list[object]]] = {
    "mosaic": lambda folder: ["mosaic", rig(folder).parent, "--manifest", rig(folder)],
    "batch": lambda folder: ["batch", "align", rig(folder).parent],
    "search": blind_search,
    "bands": many_bands,
    "full": partial(near_its_place, side_px=4096),
    "sparse": partial(near_its_place, side_px=SPARSE_SIDE_PX),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"any of {', '.join(CASES)}")
    parser.add_argument("--keep", type=Path, help="a folder for the inputs, which are then made only once")
    options = parser.parse_args()
    gdal.UseExceptions()
    os.environ.setdefault("BANDLOCK_THREADS", "8")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.cases:
            output = Path(scratch, name if name == "batch" else f"out-{name}.tif")
            arguments = [
                *CASES[name](options.keep or Path(scratch)),
                "-o",
                output,
                "--workers",
                os.environ["BANDLOCK_THREADS"],
            ]
            print(f"{name:8} {cost_of([*BANDLOCK, *arguments], also_accepted=NEEDS_A_LOOK)}", flush=True)


if __name__ == "__main__":
    main()
