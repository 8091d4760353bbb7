"""Time `index` on a full scene, beside a plain read of its two bands and a write of the same output.

    scripts/run python benchmarks/index_speed.py [--side 10980]

Each time is that of a whole process. The scene needs about 2 GB of disk.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import command_cost, print_ratios, timed
from scene_speed import make_scene

from bandlock.core.io.raster.geotiff import creation_options

NEEDS_A_LOOK = 3  # the scene holds counts, and its bands are not aligned
PLAIN = """
import sys
from osgeo import gdal
gdal.UseExceptions()
red, nir = gdal.Open(sys.argv[1]), gdal.Open(sys.argv[2])
width, height = red.RasterXSize, red.RasterYSize
output = gdal.GetDriverByName("GTiff").Create(sys.argv[3], width, height, 1, gdal.GDT_Float32, sys.argv[4:])
for top in range(0, height, 512):
    a, b = (band.ReadAsArray(0, top, width, min(512, height - top)).astype("f4") for band in (red, nir))
    output.GetRasterBand(1).WriteArray((b - a) / (b + a), 0, top)
output = None
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--side", type=int, default=10_980)
    side = parser.parse_args().side
    with tempfile.TemporaryDirectory() as scratch:
        bands, output, peaks_mb = make_scene(Path(scratch) / "scene", side, side), Path(scratch) / "out.tif", []
        plain = [sys.executable, "-c", PLAIN, *map(str, [*bands[2:], output]), *creation_options(is_float=True)]

        def ours() -> float:
            seconds, peak_mb = command_cost("index", *bands, "-o", output, also_accepted=NEEDS_A_LOOK)
            peaks_mb.append(peak_mb)
            return seconds

        print_ratios(
            {"plain read and write": lambda: timed(lambda: subprocess.run(plain, check=True)), "index": ours}, 3
        )
        print(f"The peak of index is {max(peaks_mb):.0f} MB.")


if __name__ == "__main__":
    main()
