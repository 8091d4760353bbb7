"""Whether the values of a flight's map are right, with default options.

    scripts/run python benchmarks/survey_values.py [--multispectral FOLDER] [--thermal FOLDER=GCPS FOLDER=GCPS PLOTS]

The simulated flight is always measured. PLOTS is a vector layer, within whose hull the two thermal maps are compared.
"""

from __future__ import annotations

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr
from PIL import Image
from scoring import print_table

from bandlock.core import MosaicResult, mosaic

SEEDS, SENSOR_SCATTERS = range(5), (0.01, 0.02)
CENTRE_PX = np.stack(np.meshgrid(*[np.arange(-80, 80, 4)] * 2), -1).reshape(-1, 2)
EXIF, EXPOSURE_TIME, ISO_SPEED, BLACK_LEVEL = 34665, 33434, 34855, 50714
CELL_M = 0.1


def simulated(folder: Path) -> None:
    """The flight of the tests, whose truth owes nothing to Bandlock."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
    daylight, flown = importlib.import_module("daylight"), importlib.import_module("surveys").cameras(3, 5)
    rows = []
    for scatter in SENSOR_SCATTERS:
        errors = []
        for seed in SEEDS:
            frames = daylight.fly_multispectral(folder / f"{scatter}-{seed}", flown, seed=seed, scatter=scatter)
            found, truth = daylight.with_truth(mosaic(frames, folder / "simulated.tif"), flown, daylight.reflectance())
            misses = np.abs([*(100 * (found / truth - 1)), daylight.ndvi(found) - daylight.ndvi(truth)])
            of_most = np.percentile(misses, 95, axis=1)
            errors.append((of_most[:3].max(), of_most[3]))
        rows.append([f"{scatter:.0%}", *np.median(errors, 0).tolist(), *np.max(errors, 0).tolist()])
    print_table(["Sensor's scatter", "Reflectance, % (median seed)", "NDVI", "Reflectance, % (worst)", "NDVI"], rows)


def band_ratio(frames: Path, folder: Path) -> None:
    """NIR over red in the map, against that in each frame's own centre, less black and over exposure."""
    result = mosaic(frames, folder / "multispectral.tif")
    bands, names = gdal.Open(str(result.output)).ReadAsArray(), [band.name for band in result.bands]
    gains: dict[int | None, dict[str, float]] = {}
    for frame in result.frames:
        if frame.transform and frame.grid and (name := frame.sources[0].name) in ("Red", "NIR"):
            with Image.open(frame.file) as image:
                tags, counts = {**image.getexif(), **image.getexif().get_ifd(EXIF)}, np.array(image)
            xy = CENTRE_PX + frame.grid.box.centre.astype(int)
            own = (counts[xy[:, 1], xy[:, 0]] - np.mean(tags[BLACK_LEVEL])) / float(
                tags[EXPOSURE_TIME] * tags[ISO_SPEED]
            )
            cols, rows = np.rint(frame.transform.smooth_inverse()(xy.astype(float))).astype(int).T
            mapped = bands[names.index(name), rows, cols]
            gains.setdefault(frame.shot, {})[name] = np.nanmean(mapped) / own[np.isfinite(mapped)].mean()
    ratios = [each["NIR"] / each["Red"] for each in gains.values()]
    differences = ", ".join(f"{band.disagreement_percent:.1f}" for band in result.bands)
    print_table(
        ["Captures", "Greatest ratio over least", "Frames differ by, %"],
        [[len(ratios), max(ratios) / min(ratios), differences]],
    )


def planck_median(result: MosaicResult) -> float:
    """The median of the Planck formula over the raw counts of all frames."""
    kelvin = []
    for frame in result.frames:
        picture = gdal.Open(str(frame.file))
        r1, r2, b, f, o = (float(picture.GetMetadataItem(f"Planck{n}", "FLIR")) for n in ("R1", "R2", "B", "F", "O"))
        counts = gdal.Open(picture.GetSubDatasets()[0][0]).ReadAsArray()[::8, ::8].astype(float)
        kelvin.append(b / np.log(r1 / (r2 * (counts + o)) + f))
    return float(np.median(kelvin))


def thermal(flights: list[str], plots: str, folder: Path) -> None:
    source = ogr.Open(plots)
    layer, shapes = source.GetLayer(), ogr.Geometry(ogr.wkbGeometryCollection)
    for feature in layer:
        shapes.AddGeometry(feature.geometry())
    (hull := folder / "plots.json").write_text(shapes.ConvexHull().ExportToJson())
    crs, rows, maps = layer.GetSpatialRef().ExportToWkt(), [], []
    west, east, south, north = layer.GetExtent()
    grid = {"format": "MEM", "outputBounds": (west, south, east, north), "xRes": CELL_M, "yRes": CELL_M}
    is_plot = gdal.Rasterize("", str(hull), burnValues=[1], **grid).ReadAsArray() > 0
    for number, (frames, gcps) in enumerate(flight.split("=") for flight in flights):
        result = mosaic(frames, folder / f"thermal-{number + 1}.tif", gcps=gcps)
        median = float(np.nanmedian(gdal.Open(str(result.output)).ReadAsArray()))
        rows.append([number + 1, median, planck_median(result), result.bands[0].disagreement])
        cells = gdal.Warp("", str(result.output), dstSRS=crs, resampleAlg="average", **grid).ReadAsArray()
        maps.append(cells[: is_plot.shape[0], : is_plot.shape[1]][is_plot[: cells.shape[0], : cells.shape[1]]])
    print_table(["Flight", "Median of the map, K", "Of the raw counts", "Frames differ by"], rows)
    print(f"Over the plots, the maps differ by a standard deviation of {np.nanstd(maps[1] - maps[0]):.2f} K.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--multispectral", type=Path, help="a folder of raw captures")
    parser.add_argument("--thermal", nargs=3, help="two flights of radiometric JPEGs over one field, and its plots")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the mosaics")
    options = parser.parse_args()
    gdal.UseExceptions()
    with tempfile.TemporaryDirectory() as scratch:
        simulated(Path(scratch))
        if options.multispectral:
            band_ratio(options.multispectral, options.keep or Path(scratch))
        if options.thermal:
            thermal(options.thermal[:2], options.thermal[2], options.keep or Path(scratch))


if __name__ == "__main__":
    main()
