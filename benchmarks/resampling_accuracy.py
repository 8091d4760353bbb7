"""How far each resampling kernel displaces the written pixels from where the transform says they are.

    scripts/run python benchmarks/resampling_accuracy.py [--scenes FILE...] [--seed N]

A band is moved by a fraction of a pixel and aligned on itself. What is written is compared with an exact shift, by the
Fourier shift theorem, of the amount that was reported. So the matcher's own error plays no part.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import simulation as sim
from scipy import ndimage
from scoring import print_table, read_bands

from bandlock.core import align

KERNELS = ("nearest", "bilinear", "cubic", "lanczos", "kaiser")
FRACTIONS_PX = (0.1, 0.25, 0.4)
BLURS_PX = (0, 2)  # a kernel displaces fine and coarse detail by different amounts
SIDE_PX, MARGIN_PX = 320, 24


def shifted(image: np.ndarray, across_px: float, down_px: float) -> np.ndarray:
    return np.asarray(np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(image), (down_px, across_px))).real)


def displacement_px(written: np.ndarray, exact: np.ndarray) -> float:
    """Solve written = a exact + b d(exact)/dx + c d(exact)/dy + d by least squares. The shift is (b, c) / a."""
    across, down = ((shifted(exact, *step) - exact) / 0.01 for step in ((0.01, 0), (0, 0.01)))
    inner = np.s_[MARGIN_PX:-MARGIN_PX, MARGIN_PX:-MARGIN_PX]
    design = np.column_stack([image[inner].ravel() for image in (exact, across, down, np.ones_like(exact))])
    gain, dx, dy, _ = np.linalg.lstsq(design, written[inner].ravel(), rcond=None)[0]
    return float(np.hypot(dx, dy) / gain)


def measure(band: np.ndarray, fraction_px: float, kernel: str) -> float:
    moved = shifted(band, 2 + fraction_px, 0)
    with tempfile.TemporaryDirectory() as scratch:
        files = sim.write_capture(Path(scratch), [band.astype(np.float32), moved.astype(np.float32)])
        result = align(files, Path(scratch) / "out.tif", reference=1, model="shift", resampling=kernel)
        across_px, down_px = result.bands[1].shift_px or (np.nan, np.nan)
        return displacement_px(read_bands(result.output)[1], shifted(moved, -across_px, -down_px))


def main() -> None:
    options = sim.argument_parser(__doc__).parse_args()
    cuts = []
    for scene in map(sim.load_scene, options.scenes):
        left, top = sim.generator(options.seed, scene.name).integers(0, np.subtract(scene.size, SIDE_PX))
        cuts.append(scene.bands[sim.RED, top : top + SIDE_PX, left : left + SIDE_PX])

    def largest_px(kernel: str, blur_px: float) -> float:
        bands = [ndimage.gaussian_filter(cut, blur_px, mode="wrap") for cut in cuts]
        return max(measure(band, fraction_px, kernel) for band in bands for fraction_px in FRACTIONS_PX)

    rows = [[f"`{kernel}`", *(largest_px(kernel, blur_px) for blur_px in BLURS_PX)] for kernel in KERNELS]
    print_table(["Kernel", "Sharp scene, px", "Blurred by 2 px, px"], rows)


if __name__ == "__main__":
    main()
