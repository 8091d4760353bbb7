"""Time `georeference` beside AROSICS's local mode, with as many tie points.

    scripts/run python benchmarks/georeference_speed.py [IMAGE REFERENCE]

By default the demo's scene, with its georeferencing 2 px off, is registered to itself.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
from pathlib import Path

import numpy as np
from harness import Arosics, print_ratios, timed
from osgeo import gdal

from bandlock.core import georeference
from bandlock.core.jobs.steps.sample_data import SCENE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", type=Path)
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    gdal.UseExceptions()
    with tempfile.TemporaryDirectory() as scratch:
        images, output = options.images or [Path(scratch) / "moved.tif", SCENE], Path(scratch) / "out.tif"
        if not options.images:
            moved = gdal.Translate(str(images[0]), str(SCENE))
            moved.SetGeoTransform(np.add(moved.GetGeoTransform(), [13, 0, 0, 16, 0, 0]))
            del moved

        def ours() -> int:
            verdict = georeference(images[0], output, to=images[1], grid="reference").bands[0].verdict
            if not verdict.status.vouched:
                raise SystemExit(f"The result is {verdict.status}, so its time would mean nothing.")
            return verdict.points + verdict.check_points

        points, written = ours(), gdal.Open(str(output))
        spacing_px = int(np.sqrt(written.GetRasterBand(1).GetMaskBand().ReadAsArray().astype(bool).sum() / points))
        print(f"Bandlock kept {points} tie points. AROSICS tries as many, one every {spacing_px} px.")
        with Arosics("georeference", Path(scratch) / "peer.tif", images) as peer:
            peer.seconds(str(4 * spacing_px))
            contenders = {
                "Bandlock": lambda: statistics.median(timed(ours) for _ in range(3)),
                "AROSICS, local": lambda: peer.seconds(str(spacing_px)),
            }
            print_ratios(contenders, options.rounds)


if __name__ == "__main__":
    main()
