"""Time `correct` beside a plain read and write of the same output.

    scripts/run python benchmarks/correct_speed.py [RAW_DRONE_FRAME...]

By default on a frame of the demo's scene, with a calibration from simulated sphere frames.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from harness import GEOTIFF_OPTIONS, print_ratios, timed, write_image
from osgeo import gdal

from bandlock.core import calibrate_sphere, correct
from bandlock.core.jobs.steps.sample_data import SCENE

WIDTH, HEIGHT, ROUNDS = 1280, 960, 15


def simulated(folder: Path) -> tuple[list[Path], dict[str, Any]]:
    rng, lines = np.random.default_rng(0), ["file,wavelength_nm,exposure_s,gain,radiance"]
    rows, cols = np.ogrid[:HEIGHT, :WIDTH]
    falloff = 1 + ((cols - 600) ** 2 + (rows - 500) ** 2) / 2e6

    def exposed(name: str, light: np.ndarray | float) -> Path:
        return write_image(folder / name, (100 + light / falloff + rng.normal(0, 5, falloff.shape)).astype(np.uint16))

    for number, radiance in enumerate((0, 0, 1, 2, 3)):
        lines.append(f"{exposed(f'{number}.tif', 1000 * radiance)},550,0.01,1,{radiance}")
    (folder / "sphere.csv").write_text("\n".join(lines))
    scene = np.pad(gdal.Open(str(SCENE)).ReadAsArray()[1], ((0, HEIGHT), (0, WIDTH)), "symmetric")[:HEIGHT, :WIDTH]
    options = {
        "calibration": calibrate_sphere(folder / "sphere.csv", folder / "c.json").output,
        "exposure": 0.01,
        "gain": 1,
    }
    return [exposed("550nm.tif", scene)], {
        **options,
        "units": "reflectance",
        "time": "2020-06-01 12:00",
        "place": "45,5",
    }


def main() -> None:
    gdal.UseExceptions()
    with tempfile.TemporaryDirectory() as scratch:
        frames, options = ([Path(name) for name in sys.argv[1:]], {}) if sys.argv[1:] else simulated(Path(scratch))
        output = correct(frames, Path(scratch) / "out.tif", **options).output
        same = gdal.Open(str(output)).ReadAsArray()

        def plain() -> None:
            for frame in frames:
                gdal.Open(str(frame)).ReadAsArray()
            write_image(Path(scratch) / "plain.tif", same, [*GEOTIFF_OPTIONS, "PREDICTOR=3"])

        contenders = {
            "Plain read and write": lambda: timed(plain),
            "Bandlock": lambda: timed(lambda: correct(frames, output, **options)),
        }
        print_ratios(contenders, ROUNDS)


if __name__ == "__main__":
    main()
