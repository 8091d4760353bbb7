"""How far a result lies from the truth, and tables of that. Nothing here uses Bandlock's own measures."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy import ndimage
from simulation import BANDS, GREEN, Pose, is_inside, positions, sample, write_capture

from bandlock.core import Status, align

EDGE_WINDOW_PX = 96
LEAST_EDGE_CORRELATION = 0.3  # below this, a window's two bands show too little in common to give a shift


@dataclass(frozen=True)
class BandScore:
    name: str
    is_aligned: bool
    error_px: float  # NaN if the band was not placed
    misses_px: np.ndarray = field(default_factory=lambda: np.zeros(0))  # at the positions that the band can see


def score_capture(
    frames: Sequence[np.ndarray],
    poses: Sequence[Pose],
    has_truth: Callable[[np.ndarray], np.ndarray] | None = None,
    *,
    is_ground: np.ndarray | None = None,
    is_hidden: Sequence[np.ndarray] = (),
    model: str = "auto",
    method: str = "auto",
) -> list[BandScore]:
    """Align four frames on green, and return the scores of the other three.

    A band's error is the RMS distance, in the scene, between what a pixel of green shows and what the band's transform
    fetches for it. It is taken every 8 px over all of their overlap, with or without tie points.
    `has_truth` says which positions of a band count, if not all do. `is_ground` says the same of the scene's pixels.
    `is_hidden` marks the scene's pixels that each band cannot see. They count in its error, but not among its misses.
    """
    with tempfile.TemporaryDirectory() as scratch:
        files = write_capture(Path(scratch), frames)
        result = align(files, Path(scratch) / "out.tif", reference=GREEN + 1, model=model, method=method)
    size = (frames[0].shape[1], frames[0].shape[0])
    xy, scores = positions(size, 8).reshape(-1, 2), []
    for number, (name, band, pose) in enumerate(zip(BANDS, result.bands, poses)):
        if name == BANDS[GREEN]:
            continue
        error_px, misses_px = np.nan, np.zeros(0)
        if band.transform is not None:
            fetched = band.transform(xy)
            overlap = is_inside(fetched, size) & (has_truth(fetched) if has_truth else True)
            if is_ground is not None:
                overlap &= sample(is_ground.astype(float), poses[GREEN](xy)[None], order=0)[0] > 0.5
            error_px = rms_length(pose(fetched[overlap]) - poses[GREEN](xy[overlap])) if overlap.any() else np.inf
            if is_hidden:
                overlap &= sample(is_hidden[number].astype(float), poses[GREEN](xy)[None], order=1)[0] < 0.5
                misses_px = np.linalg.norm(pose(fetched[overlap]) - poses[GREEN](xy[overlap]), axis=-1)
        scores.append(BandScore(name, band.status == Status.ALIGNED, error_px, misses_px))
    return scores


def rms_length(vectors: np.ndarray) -> float:
    return float(np.sqrt((vectors**2).sum(-1).mean()))


def median(values: Sequence[float]) -> float:
    """Of the values that are not NaN, or NaN if there are none."""
    known = [value for value in values if not np.isnan(value)]
    return float(np.median(known)) if known else np.nan


def read_bands(path: Path) -> np.ndarray:
    """A raster as (band, row, column), with NaN where it has no data."""
    dataset = gdal.Open(str(path))
    bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
    return np.array([np.where(band.GetMaskBand().ReadAsArray(), band.ReadAsArray(), np.nan) for band in bands], float)


def edge_shifts_px(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How far apart the edges of two images lie, in each window that has data and common edges in both.

    For real images, which have no known truth. Gradient magnitudes are correlated, since they survive a reversal of
    contrast, and a parabola through the peak gives the fraction of a pixel. Shifts of up to a quarter window are seen.
    """
    edges = [ndimage.gaussian_gradient_magnitude(image, 1.0) for image in (first, second)]
    side, middle = EDGE_WINDOW_PX, EDGE_WINDOW_PX // 2
    taper, shifts = np.outer(np.hanning(side), np.hanning(side)), []
    for top in range(0, first.shape[0] - side + 1, side):
        for left in range(0, first.shape[1] - side + 1, side):
            windows = [image[top : top + side, left : left + side] for image in edges]
            if not all(np.isfinite(window).all() and window.std() > 0 for window in windows):
                continue
            a, b = ((window - window.mean()) * taper for window in windows)
            scores = np.fft.fftshift(np.fft.ifft2(np.fft.fft2(a) * np.fft.fft2(b).conj()).real)
            scores /= np.linalg.norm(a) * np.linalg.norm(b)
            row, col = np.unravel_index(scores.argmax(), scores.shape)
            if scores[row, col] >= LEAST_EDGE_CORRELATION and np.hypot(row - middle, col - middle) <= side / 4:
                across = col - middle + _vertex(scores[row, col - 1 : col + 2])
                down = row - middle + _vertex(scores[row - 1 : row + 2, col])
                shifts.append(np.hypot(across, down))
    return np.array(shifts)


def _vertex(values: np.ndarray) -> float:
    """The offset from the middle one of three values to the top of the parabola through them."""
    before, peak, after = values
    return float((before - after) / (2 * (before - 2 * peak + after)))


def print_table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """In Markdown, ready for docs/benchmarks.md."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.3f}"
        return str(value)

    print(f"| {' | '.join(heading)} |\n{'|---' * len(heading)}|")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |")
    print()
