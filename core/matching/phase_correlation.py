"""The published `phase` method: whitened phase correlation of the whole frame, then of a grid of windows."""

from __future__ import annotations

import cv2
import numpy as np
from scipy import fft

from ..feedback import Feedback
from ..geometry.matches import Matches
from ..geometry.robust_fitting import FitError
from .coarse_to_fine_correlation import displaced
from .image_pyramid import SampledImage, WarpedImage
from .sampling_grid import SamplingGrid

GRID_PX, WINDOW_PX, MAX_SHIFT_PX = 30, 128, 10  # as published
MAX_WINDOWS = 600
LEAST_VALID = 0.8  # of a window
LEAST_PEAK = 6.0  # in standard deviations of the correlation surface
UPSAMPLING = 50
BATCH = 64


def phase_shifts(fixed: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For stacks of windows: where each fixed one's content lies in the moving one, and the height of its peak.

    The peak is refined by a matrix-multiply DFT on a finer grid around it, after Guizar-Sicairos.
    """
    count, height, width = fixed.shape
    taper = cv2.createHanningWindow((width, height), cv2.CV_32F)
    ours, theirs = (fft.fft2((image - image.mean((1, 2), keepdims=True)) * taper) for image in (fixed, moving))
    cross = theirs * np.conj(ours)
    cross /= np.abs(cross) + 1e-12
    surface = fft.ifft2(cross).real.reshape(count, -1)
    size = np.array([width, height])
    peak = (np.column_stack(np.divmod(surface.argmax(1), width)[::-1]) + size // 2) % size - size // 2
    offsets = np.arange(-0.75 * UPSAMPLING, 0.75 * UPSAMPLING + 1) / UPSAMPLING
    across, down = (
        np.exp(2j * np.pi * (peak[:, k, None, None] + offsets[:, None]) * fft.fftfreq(size[k])).astype(np.complex64)
        for k in (0, 1)
    )
    row, col = np.divmod((down @ cross @ across.transpose(0, 2, 1)).real.reshape(count, -1).argmax(1), len(offsets))
    return peak + np.column_stack([offsets[col], offsets[row]]), surface.max(1) / (surface.std(1) + 1e-12)


def window_corners(
    view: SamplingGrid, valid: np.ndarray, side: int, spacing: int, most: int, least_valid: float = LEAST_VALID
) -> np.ndarray:
    """The top left corners of a grid of windows that are mostly valid, and lie within one block of the view."""
    spacing = max(spacing, int(np.sqrt(valid.size / most)))
    corners = [
        (left, top)
        for block in view.blocks
        for top in range(block.top, block.bottom - side + 1, spacing)
        for left in range(block.left, block.right - side + 1, spacing)
        if valid[top : top + side, left : left + side].mean() >= least_valid
    ]
    if not corners:
        raise FitError("the overlap is too narrow to hold a window")
    return np.array(corners)


def cut_windows(image: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(image, (side, side))[corners[:, 1], corners[:, 0]]


def prefiltered(fixed: SampledImage, moving: SampledImage) -> tuple[np.ndarray, np.ndarray]:
    """Median-filtered, with the moving band's histogram matched to the fixed one's."""
    if not (fixed.valid.any() and moving.valid.any()):
        raise FitError("it does not overlap the band before it")
    ours, theirs = cv2.medianBlur(fixed.image, 3), cv2.medianBlur(moving.image, 3)
    shares = np.linspace(0, 1, 256)
    wanted, found = np.quantile(ours[fixed.valid > 0], shares), np.quantile(theirs[moving.valid > 0], shares)
    return ours, np.interp(theirs, found, wanted).astype(np.float32)


def local_shifts(fixed: WarpedImage, moving: WarpedImage, view: SamplingGrid, feedback: Feedback) -> Matches:
    feedback.check()
    if not view.region.area:
        raise FitError("phase correlation puts it outside the reference")
    samples = fixed.sample(view, exact=True), moving.sample(view, exact=True)
    ours, theirs = prefiltered(*samples)
    side = WINDOW_PX if min(view.shape) >= 2 * WINDOW_PX else max(min(view.shape) // 2, 16)
    corners = window_corners(view, samples[0].valid & samples[1].valid, side, GRID_PX * side // WINDOW_PX, MAX_WINDOWS)
    batches = np.array_split(corners, len(corners) // BATCH + 1)
    found = [phase_shifts(cut_windows(ours, some, side), cut_windows(theirs, some, side)) for some in batches]
    shifts, peaks = (np.concatenate(parts) for parts in zip(*found))
    covariance = np.tile(np.eye(2), (len(corners), 1, 1))
    matches = displaced(view, moving.fit, corners + (side - 1) / 2, shifts, covariance, np.minimum(peaks / side, 1))
    return matches[(peaks > LEAST_PEAK) & (np.hypot(*shifts.T) <= MAX_SHIFT_PX)]
