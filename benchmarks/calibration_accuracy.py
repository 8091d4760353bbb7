"""The error of `calibrate-sphere`, `calibrate-lens` and `correct`.

    scripts/run python benchmarks/calibration_accuracy.py [--seed N]
        [--flats MANIFEST] [--chessboards FILE...] [--micasense FILE...] [--terrain IMAGE DEM ELEVATION AZIMUTH]

Each option replaces a simulated input, from tests/support/cameras.py, by real files.
"""

from __future__ import annotations

import csv
import importlib
import json
import re
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import numpy as np
import simulation as sim
from harness import write_image
from osgeo import gdal
from PIL import Image
from scoring import read_bands

from bandlock.core import calibrate_lens, calibrate_sphere, correct

XMP, BLACK_LEVEL, EXIF, EXPOSURE_TIME, ISO_SPEED = 700, 50714, 34665, 33434, 34867  # TIFF tags


def simulated_cameras() -> ModuleType:
    sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "support"))
    return importlib.import_module("cameras")


def simulated_flats(seed: int, folder: Path) -> Path:
    imager = simulated_cameras().Imager(seed=seed)
    light = imager.full_radiance(490)
    shots = [(exposure_s, light) for exposure_s in (0.003, 0.006, 0.009, 0.012, 0.015, 0.018)] + [(0.009, 0)] * 2
    lines = ["file,wavelength_nm,exposure_s,gain,radiance"]
    for number, (exposure_s, radiance) in enumerate(shots):
        write_image(folder / f"flat{number}.tif", imager.counts(radiance, 490, exposure_s, 0))
        lines.append(f"flat{number}.tif,490,{exposure_s},0,{radiance}")
    (folder / "flats.csv").write_text("\n".join(lines))
    return folder / "flats.csv"


def print_flats(manifest: Path, folder: Path) -> None:
    """Leave out each exposure in turn, calibrate on the others, and compare its mean radiance with the manifest's."""
    with manifest.open(newline="") as file:
        rows = [{**row, "file": str(manifest.parent.resolve() / row["file"])} for row in csv.DictReader(file)]
    lit = {row["exposure_s"]: row for row in rows if float(row["radiance"]) > 0}
    errors = []
    for exposure_s, row in lit.items():
        with (folder / "others.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(row))
            writer.writeheader()
            writer.writerows(each for each in rows if each["exposure_s"] != exposure_s or not float(each["radiance"]))
        calibration = calibrate_sphere(folder / "others.csv", folder / "sphere.json").output
        output = correct(
            row["file"],
            folder / "flat.tif",
            calibration=calibration,
            wavelength=row["wavelength_nm"],
            exposure=exposure_s,
            gain=row["gain"],
        ).output
        errors.append(abs(np.nanmean(read_bands(output)) / float(row["radiance"]) - 1))
    print(f"Flats: {len(errors)} exposures, each left out, err by {np.median(errors):.2%}, at worst {max(errors):.2%}.")


def print_lens(pictures: list[Path], folder: Path) -> None:
    result = calibrate_lens(pictures, folder / "lens.json", pattern="9x6")
    lens = json.loads(result.output.read_text())["lens"]
    print(f"Lens: fx {lens['fx']:.1f} px, fy {lens['fy']:.1f} px, k1 {lens['k1']:.3f}, RMS {result.rms_px:.2f} px.")


def radiance_by_micasense(path: Path) -> np.ndarray:
    """MicaSense's radiometric model, from the file's tags, with r the distance from the centre of vignetting:

    L = a1 / gain x (counts - black) / 2^16 / (t + a2 row - a3 t row) / (1 + k0 r + k1 r^2 + ... + k5 r^6)
    """
    with Image.open(path) as image:
        counts, tags = np.asarray(image, float), image.getexif()
        exif, xmp, black = tags.get_ifd(EXIF), tags[XMP].decode(), np.mean([float(v) for v in tags[BLACK_LEVEL]])

    def numbers(name: str) -> list[float]:
        element = xmp.split(f"<{name}>")[1].split(f"</{name}>")[0]
        return [float(number) for number in re.findall(r"-?[\d.]+(?:e[-+]?\d+)?", element)]

    a1, a2, a3 = numbers("MicaSense:RadiometricCalibration")
    exposure_s, gain = float(exif[EXPOSURE_TIME]), exif[ISO_SPEED] / 100
    xy = sim.positions((counts.shape[1], counts.shape[0]))
    radius_px, rows = np.linalg.norm(xy - numbers("Camera:VignettingCenter"), axis=-1), xy[..., 1]
    vignetting = np.polynomial.polynomial.polyval(radius_px, [1, *numbers("Camera:VignettingPolynomial")])
    return np.asarray(a1 / gain * (counts - black) / 2**16 / (exposure_s + (a2 - a3 * exposure_s) * rows) / vignetting)


def print_micasense(files: list[Path], folder: Path) -> None:
    worst = 0.0
    for file in files:
        found, expected = read_bands(correct(file, folder / "radiance.tif").output)[0], radiance_by_micasense(file)
        worst = max(worst, np.nanmax(np.abs(found - expected)) / expected.mean())
    print(f"MicaSense: {len(files)} frames differ from the maker's formula by at most {worst:.1e} of their mean.")


def illumination(heights: np.ndarray, pixel_m: float, elevation: float, azimuth: float) -> np.ndarray:
    """The cosine of the angle between the sun and the normal of the ground, on a grid with north up."""
    southward, eastward = np.gradient(heights, pixel_m)
    normals = np.dstack([-eastward, southward, np.ones_like(heights)])
    up, around = np.radians([elevation, azimuth])
    sun = [np.cos(up) * np.sin(around), np.cos(up) * np.cos(around), np.sin(up)]
    return np.asarray(normals @ sun / np.linalg.norm(normals, axis=-1))


def simulated_terrain(seed: int, folder: Path) -> tuple[Path, Path, float, float]:
    """The sample scene, shaded by invented hills under a sun in the south-east and some skylight."""
    scene = gdal.Open(str(sim.SAMPLE_SCENE))
    bands = scene.ReadAsArray()
    heights = 500 + 30 * sim.smooth_noise(sim.generator(seed), bands.shape[1:], 10)
    shaded = bands * (illumination(heights, scene.GetGeoTransform()[1], 45, 135) + 0.3)
    for name, pixels in (("shaded.tif", shaded), ("heights.tif", heights)):
        dataset = gdal.Open(str(write_image(folder / name, pixels.astype(np.float32))), gdal.GA_Update)
        dataset.SetGeoTransform(scene.GetGeoTransform())
        dataset.SetProjection(scene.GetProjection())
        del dataset  # closes the file
    return folder / "shaded.tif", folder / "heights.tif", 45, 135


def print_terrain(image: Path, dem: Path, elevation: float, azimuth: float, folder: Path) -> None:
    output = correct(image, folder / "level.tif", dem=dem, sun_elevation=elevation, sun_azimuth=azimuth).output
    grid = gdal.Open(str(image))
    heights = gdal.GetDriverByName("MEM").Create("", grid.RasterXSize, grid.RasterYSize, 1, gdal.GDT_Float32)
    heights.SetGeoTransform(grid.GetGeoTransform())
    heights.SetProjection(grid.GetProjection())
    heights.GetRasterBand(1).Fill(np.nan)
    gdal.Warp(heights, str(dem), resampleAlg="cubic")
    light = illumination(heights.ReadAsArray(), grid.GetGeoTransform()[1], elevation, azimuth)
    before, after = read_bands(image), read_bands(output)
    known = np.isfinite(light) & np.isfinite(before + after).all(0)
    for label, bands in (("before", before), ("after", after)):
        correlations = ", ".join(f"{np.corrcoef(band[known], light[known])[0, 1]:.3f}" for band in bands)
        print(f"Terrain: each band's correlation with the illumination {label} the C-correction is {correlations}.")


def main() -> None:
    parser = sim.argument_parser(__doc__, takes_scenes=False)
    parser.add_argument("--flats", type=Path, metavar="MANIFEST", help="as for calibrate-sphere: one band and gain")
    parser.add_argument("--chessboards", type=Path, nargs="+", metavar="FILE", help="with 9 x 6 inner corners")
    parser.add_argument("--micasense", type=Path, nargs="+", metavar="FILE", help="raw RedEdge frames")
    meaning = "an image in metres with north up, heights, and the sun's place in degrees"
    parser.add_argument("--terrain", nargs=4, metavar=("IMAGE", "DEM", "ELEVATION", "AZIMUTH"), help=meaning)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, cameras = Path(scratch), simulated_cameras()
        print_flats(options.flats or simulated_flats(options.seed, folder), folder)
        if not options.chessboards:
            print("The simulated lens has a focal length of 540 px, and a k1 of -0.2.")
        print_lens(options.chessboards or cameras.chessboards(folder, focal=540.0, k1=-0.2), folder)
        radiance = sim.generator(options.seed).uniform(0.005, 0.03, (280, 360))
        print_micasense(options.micasense or [cameras.micasense(folder / "IMG_0000_4.tif", radiance)], folder)
        image, dem, elevation, azimuth = options.terrain or simulated_terrain(options.seed, folder)
        print_terrain(Path(image), Path(dem), float(elevation), float(azimuth), folder)


if __name__ == "__main__":
    main()
