"""The published `phase` method: phase correlation of the whole frame, and then of a grid of windows.

With F and M the spectra of the fixed and the moving window, the shift is the peak of (Kuglin and Hines 1975)

    surface = IFFT(M conj(F) / |M conj(F)|)

The peak is refined by an upsampled DFT around it (Guizar-Sicairos et al. 2008). The prefilter and the grid of windows
follow the coregistration pipeline of the Diwata-2 microsatellite.
"""

from __future__ import annotations

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.matches import Matches
from ..geometry.robust_fitting import FitError
from ..lazy_scipy import fft
from .coarse_to_fine_correlation import matches_from_shifts
from .image_pyramid import SampledImage, WarpedImage
from .sampling_grid import SamplingGrid

GRID_PX = 30  # the spacing of the windows, as published
WINDOW_PX = 128  # their side, as published
MAX_SHIFT_PX = 10  # a window that shifts further is rejected, as published
MAX_WINDOWS = 600  # on a large frame the spacing grows instead, which bounds the work
LEAST_VALID = 0.8  # the share of a window that must have data, since the edge of a gap correlates too
LEAST_PEAK = 6.0  # in standard deviations of the correlation surface; chance reaches about 4 in one window
UPSAMPLING = 50  # shifts are resolved to 0.02 px
BATCH = 64  # the windows that are transformed together, which bounds the memory


def phase_shifts(fixed: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Correlate two stacks of windows, of shape (n, height, width).

    Returns the (x, y) shift from each fixed window's content to the same content in the moving one, and the height of
    each peak in standard deviations of its surface.
    """
    count, height, width = fixed.shape
    taper = cv2.createHanningWindow((width, height), cv2.CV_32F)
    fixed_spectra, moving_spectra = (
        fft.fft2((image - image.mean((1, 2), keepdims=True)) * taper) for image in (fixed, moving)
    )
    cross = moving_spectra * np.conj(fixed_spectra)
    cross /= np.abs(cross) + 1e-12
    surface = fft.ifft2(cross).real.reshape(count, -1)
    size = np.array([width, height])
    peak_row, peak_col = np.divmod(surface.argmax(1), width)
    peak = (np.column_stack([peak_col, peak_row]) + size // 2) % size - size // 2  # the far half is negative shifts
    # Evaluate the inverse DFT on a fine grid, 1.5 px wide, around each peak.
    offsets = np.arange(-0.75 * UPSAMPLING, 0.75 * UPSAMPLING + 1) / UPSAMPLING
    across, down = (
        np.exp(2j * np.pi * (peak[:, k, None, None] + offsets[:, None]) * fft.fftfreq(size[k])).astype(np.complex64)
        for k in (0, 1)
    )
    row, col = np.divmod((down @ cross @ across.transpose(0, 2, 1)).real.reshape(count, -1).argmax(1), len(offsets))
    return peak + np.column_stack([offsets[col], offsets[row]]), surface.max(1) / (surface.std(1) + 1e-12)


def window_corners(
    grid: SamplingGrid, valid: np.ndarray, side: int, spacing: int, most: int, least_valid: float = LEAST_VALID
) -> np.ndarray:
    """Return the top left (column, row) of a grid of windows that are mostly valid and lie within one block.

    Raises FitError if there is no such window.
    """
    spacing = max(spacing, int(np.sqrt(valid.size / most)))
    corners = [
        (left, top)
        for block in grid.blocks
        for top in range(block.top, block.bottom - side + 1, spacing)
        for left in range(block.left, block.right - side + 1, spacing)
        if valid[top : top + side, left : left + side].mean() >= least_valid
    ]
    if not corners:
        raise FitError("the overlap is too narrow to hold a window")
    return np.array(corners)


def cut_windows(image: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
    """Return the square windows at some top left corners, as a stack of shape (n, side, side)."""
    return np.lib.stride_tricks.sliding_window_view(image, (side, side))[corners[:, 1], corners[:, 0]]


def prefiltered(fixed: SampledImage, moving: SampledImage) -> tuple[np.ndarray, np.ndarray]:
    """Return both images after a 3 x 3 median filter, with the moving one's histogram matched to the fixed one's."""
    if not (fixed.valid.any() and moving.valid.any()):
        raise FitError("it does not overlap the band before it")
    fixed_image, moving_image = cv2.medianBlur(fixed.image, 3), cv2.medianBlur(moving.image, 3)
    quantiles = np.linspace(0, 1, 256)
    wanted, found = (
        np.quantile(fixed_image[fixed.valid > 0], quantiles),
        np.quantile(moving_image[moving.valid > 0], quantiles),
    )
    return fixed_image, np.interp(moving_image, found, wanted).astype(np.float32)


def local_shifts(fixed: WarpedImage, moving: WarpedImage, grid: SamplingGrid, feedback: Feedback) -> Matches:
    """Return a match for each window that has a clear peak within `MAX_SHIFT_PX`."""
    feedback.check()
    if not grid.region.area:
        raise FitError("phase correlation puts it outside the reference")
    samples = fixed.sample(grid, exact=True), moving.sample(grid, exact=True)
    fixed_image, moving_image = prefiltered(*samples)
    side = WINDOW_PX if min(grid.shape) >= 2 * WINDOW_PX else max(min(grid.shape) // 2, 16)
    corners = window_corners(grid, samples[0].valid & samples[1].valid, side, GRID_PX * side // WINDOW_PX, MAX_WINDOWS)
    batches = np.array_split(corners, len(corners) // BATCH + 1)
    found = [
        phase_shifts(cut_windows(fixed_image, batch, side), cut_windows(moving_image, batch, side)) for batch in batches
    ]
    shifts, peaks = (np.concatenate(parts) for parts in zip(*found))
    covariance = np.tile(np.eye(2), (len(corners), 1, 1))
    matches = matches_from_shifts(
        grid, moving.fit, corners + (side - 1) / 2, shifts, covariance, np.minimum(peaks / side, 1)
    )
    return matches[(peaks > LEAST_PEAK) & (np.hypot(*shifts.T) <= MAX_SHIFT_PX)]
