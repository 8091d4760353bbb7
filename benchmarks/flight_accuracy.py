"""The error of camera geometry: in a simulated survey over hills, and in a real image with RPCs over a DEM.

    scripts/run python benchmarks/flight_accuracy.py [--scenes FILE...] [--rpcs IMAGE REFERENCE DEM]

The survey has three strips of five colour frames, with GPS but no gimbal. A scene needs 900 x 840 pixels, and a smaller
one is enlarged to that.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import simulation as sim
from osgeo import gdal
from scipy import ndimage
from scoring import edge_shifts_px, median, print_table, read_bands

from bandlock.core import Status, georeference, mosaic
from bandlock.core.jobs.steps.sample_flight import make_flight, survey

SURVEYED_PX = (840, 900)  # rows and columns


def shape_error_px(found: np.ndarray, true: np.ndarray) -> float:
    """The RMS distance between two sets of points after the best similarity, in the unit of the true ones."""
    ours, theirs = ((points - points.mean(0)) @ [1, 1j] for points in (found, true))
    fitted = ours * np.vdot(ours, theirs) / np.vdot(ours, ours)
    return float(np.sqrt(np.mean(np.abs(fitted - theirs) ** 2)))


def fly(path: Path, folder: Path) -> list[object]:
    scene = np.nan_to_num(read_bands(path))
    scene = ndimage.zoom(scene, (1, *[max(1, *np.divide(SURVEYED_PX, scene.shape[1:]))] * 2), order=3)
    cameras = survey(3, 5)
    files, manifest = make_flight(folder / path.stem, scene * 1000 / scene.mean(), cameras)
    result = mosaic(files, folder / "out.tif", manifest=manifest)
    placed = {f.file: f.transform for f in result.frames if f.status == Status.ALIGNED and f.transform}
    xy = sim.positions((400, 300), 20).reshape(-1, 2)
    seen = [
        (placed[file].inverse()(xy), camera.ground_at(xy)) for file, camera in zip(files, cameras) if file in placed
    ]
    found, true = (np.concatenate(each) for each in zip(*seen))
    is_drawn = np.isfinite(found).all(1)
    return [path.stem, f"{len(placed)} of {len(files)}", shape_error_px(found[is_drawn], true[is_drawn])]


def orthorectify(image: Path, reference: Path, dem: Path | None, folder: Path) -> list[object]:
    """Edges are compared on the reference's grid."""
    result = georeference(image, folder / "out.tif", to=reference, dem=dem)
    on_reference = gdal.Translate(str(folder / "same.tif"), str(reference), bandList=[1], outputType=gdal.GDT_Float32)
    on_reference.GetRasterBand(1).SetNoDataValue(np.nan)
    on_reference.GetRasterBand(1).Fill(np.nan)
    gdal.Warp(on_reference, gdal.Translate("", str(result.output), format="VRT", bandList=[1]), resampleAlg="average")
    shifts_px = edge_shifts_px(read_bands(reference)[0], on_reference.ReadAsArray())
    return ["with the DEM" if dem else "without", str(result.status), len(shifts_px), median(shifts_px.tolist())]


def main() -> None:
    parser = sim.argument_parser(__doc__)
    parser.add_argument("--rpcs", type=Path, nargs=3, metavar=("IMAGE", "REFERENCE", "DEM"))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Scene", "Frames aligned", "Shape, px"], [fly(path, Path(scratch)) for path in options.scenes])
        if options.rpcs:
            image, reference, dem = options.rpcs
            rows = [orthorectify(image, reference, heights, Path(scratch)) for heights in (dem, None)]
            print_table(["Heights", "Verdict", "Windows", "Median, px"], rows)


if __name__ == "__main__":
    main()
