"""How sharp a mosaic of JPEGs is with its default kernel, against the same mosaic with the Lanczos kernel.

scripts/run python benchmarks/mosaic_sharpness.py FOLDER...
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal
from scoring import print_table

from bandlock.core import mosaic

SIDE_PX, SPACING_PX = 512, 900
FREQUENCIES = np.hypot(*np.meshgrid(*[np.fft.fftfreq(SIDE_PX)] * 2))  # in cycles a pixel
RINGS = ((0.1, 0.3), (0.3, 0.5))


def detail(path: Path) -> np.ndarray:
    """Return the mean gradient, and the amplitude in each ring of frequencies, over windows that have no gap."""
    dataset = gdal.Open(str(path))
    band, taper, found = dataset.GetRasterBand(1), np.outer(*[np.hanning(SIDE_PX)] * 2), []
    for top in range(0, band.YSize - SIDE_PX, SPACING_PX):
        for left in range(0, band.XSize - SIDE_PX, SPACING_PX):
            if band.GetMaskBand().ReadAsArray(left, top, SIDE_PX, SIDE_PX).all():
                image = band.ReadAsArray(left, top, SIDE_PX, SIDE_PX).astype(float)
                power = np.abs(np.fft.fft2((image - image.mean()) * taper)) ** 2
                rings = [np.sqrt(power[(low < FREQUENCIES) & (high >= FREQUENCIES)].sum()) for low, high in RINGS]
                found.append([np.hypot(*np.gradient(image)).mean(), *rings])
    return np.asarray(np.mean(found, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("surveys", type=Path, nargs="+", help="folders of JPEGs")
    gdal.UseExceptions()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for frames in parser.parse_args().surveys:
            usual, lanczos = (
                detail(mosaic(frames, Path(scratch, "out.tif"), resampling=kernel).pieces[0].output)
                for kernel in ("auto", "lanczos")
            )
            rows.append([str(frames), *(usual / lanczos).tolist()])
    print_table(["Survey", "Mean gradient", *(f"{low} to {high} cycles a pixel" for low, high in RINGS)], rows)


if __name__ == "__main__":
    main()
