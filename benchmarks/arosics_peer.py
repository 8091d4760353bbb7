"""The published pipeline on AROSICS, as a server that times one run for each line it reads.

It runs in an environment of its own. Usage: arosics_peer.py JOB OUTPUT FRAME...
Each line of standard input names a setting, or for georeference the spacing of tie points;
each answer is a line with the seconds taken.
"""

from __future__ import annotations

import contextlib
import io
import sys
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
from arosics import COREG_LOCAL, DESHIFTER
from geoarray import GeoArray
from osgeo import gdal, osr
from scipy import ndimage
from skimage.exposure import match_histograms
from skimage.registration import phase_cross_correlation


@dataclass(frozen=True)
class Setting:
    median_filter: bool
    rounds: int
    grid_px: int
    window_px: int


SETTINGS = {"published": Setting(True, 2, 30, 128), "lean": Setting(False, 1, 60, 64)}
DUMMY_GRID = (1000.0, 1.0, 0.0, 1000.0, 0.0, -1.0)
UTM_51N = 32651
MISSION_BANDS = 4


def on_dummy_grid(pixels: np.ndarray) -> GeoArray:
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(UTM_51N)
    return GeoArray(pixels, DUMMY_GRID, crs.ExportToWkt(), nodata=0, q=True)


def register(fixed: np.ndarray, raw: np.ndarray, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    def pair(moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = (ndimage.median_filter(x, 3) if setting.median_filter else x for x in (fixed, moving))
        return a, np.where(b > 0, match_histograms(b, a), 0).astype(a.dtype)

    shift = phase_cross_correlation(*pair(raw), upsample_factor=10)[0]
    placed = ndimage.shift(raw, np.rint(shift), order=0)
    for _ in range(setting.rounds):
        local = COREG_LOCAL(
            *map(on_dummy_grid, pair(placed)),
            grid_res=setting.grid_px,
            window_size=(setting.window_px, setting.window_px),
            max_shift=10,
            CPUs=2,
            q=True,
            progress=False,
        )
        if not local.coreg_info["GCPList"]:  # no tie point survived, as often in NIR: keep the global shift
            break
        warp = DESHIFTER(on_dummy_grid(placed), local.coreg_info, align_grids=True, q=True, progress=False)
        result = warp.correct_shifts()
        left, top = result["updated geotransform"][0], result["updated geotransform"][3]
        offset = (top - DUMMY_GRID[3], DUMMY_GRID[0] - left)
        placed = ndimage.affine_transform(result["arr_shifted"], np.eye(2), offset, fixed.shape, order=0)
    return placed, np.rint(shift)


def mosaic(frames: list[str], output: str, setting: Setting) -> None:
    """Each frame is registered to the one before, once, and laid into its band. Blending is left out."""
    raw = [gdal.Open(frame).ReadAsArray() for frame in frames]
    placed, corners = [raw[0]], [np.zeros(2, int)]
    for frame in raw[1:]:
        moved, shift = register(placed[-1], frame, replace(setting, rounds=1))
        back = ndimage.shift(moved, -shift, order=0)
        placed.append(np.where(back > 0, back, frame))
        corners.append(corners[-1] + shift.astype(int))
    tops = np.array(corners) - np.min(corners, axis=0)
    canvas = np.zeros((MISSION_BANDS, *(tops.max(0) + raw[0].shape)), np.uint16)
    for number, (frame, (top, left)) in enumerate(zip(placed, tops)):
        canvas[number % MISSION_BANDS, top : top + frame.shape[0], left : left + frame.shape[1]] = frame
    write(output, canvas)


def align(frames: list[str], output: str, setting: Setting) -> None:
    raw = [gdal.Open(frame).ReadAsArray() for frame in frames]
    stack = [raw[0]]
    for band in raw[1:]:
        stack.append(register(stack[-1], band, setting)[0])
    write(output, np.array(stack))


def georeference(image: str, reference: str, output: str, grid_px: int) -> int:
    """The local mode with its defaults. Returns how many tie points it kept."""
    local = COREG_LOCAL(
        reference,
        image,
        grid_px,
        path_out=output,
        fmt_out="GTiff",
        out_crea_options=["COMPRESS=DEFLATE"],
        CPUs=2,
        q=True,
        progress=False,
    )
    local.correct_shifts()
    return len(local.coreg_info["GCPList"])


def write(output: str, stack: np.ndarray) -> None:
    height, width = stack[0].shape
    options = ["TILED=YES", "COMPRESS=DEFLATE", "PREDICTOR=2"]
    with gdal.GetDriverByName("GTiff").Create(output, width, height, len(stack), gdal.GDT_UInt16, options) as file:
        file.WriteArray(stack)


def main() -> None:
    gdal.UseExceptions()
    warnings.simplefilter("ignore")
    job, output, *frames = sys.argv[1:]
    for line in sys.stdin:
        started = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            if job == "georeference":
                kept = georeference(frames[0], frames[1], output, int(line))
                print(f"AROSICS kept {kept} tie points", file=sys.stderr)
            else:
                {"align": align, "mosaic": mosaic}[job](frames, output, SETTINGS[line.strip()])
        print(time.perf_counter() - started, flush=True)


if __name__ == "__main__":
    main()
