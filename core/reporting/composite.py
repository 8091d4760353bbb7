"""Colour composites of a stack: which bands are shown as red, green and blue, and their contrast stretch."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..io.raster.band_metadata import BandInfo
from ..io.raster.frames import Frame, open_frames
from ..io.raster.pixels import Window

RGB_NM = (660.0, 555.0, 470.0)  # the wavelengths that are best shown as red, green and blue
STRETCH_PERCENTILES = (1, 99)
STRETCH_SAMPLE_PX = 512  # the side of the reduced copy on which the percentiles are measured
LEAST_CLEAR = 0.05  # the share of an image that must be free of cloud to set the stretch
GAMMA = 0.8  # brightens the shadows a little


@dataclass(frozen=True)
class Channel:
    """A band, counted from 1, and the values that are drawn darkest and brightest."""

    band: int
    low: float
    high: float

    def in_physical_values(self, info: BandInfo) -> Channel:
        low, high = sorted(value * info.scale + info.offset for value in (self.low, self.high))
        return Channel(self.band, low, high)


def colour_composite(path: Path, is_cloud: np.ndarray | None = None) -> list[Channel]:
    """Return the red, green and blue channels with which to show a raster, or none if it has no data.

    The composite is as near to natural colour as the bands allow. If any wavelength is unknown, the first three bands
    are taken in order. Two bands are shown as red and cyan, and one as grey. `is_cloud` covers the whole raster at any
    resolution, and marks what must not take up the stretch.
    """
    frames = open_frames(path)
    limits = {frame: stretch(frame, is_cloud) for frame in [f for f in frames if f.info.role.is_reflective] or frames}
    frames = [frame for frame in limits if limits[frame]]
    if not frames:
        return []
    if all(frame.info.colour_nm for frame in frames):
        frames = _nearest_to_rgb(frames)
    channels = [Channel(frame.band, *(limits[frame] or (0, 1))) for frame in frames[:3]]
    is_rgb = [frame.info.name for frame in frames[:3]] == ["Red", "Green", "Blue"]
    if is_rgb and not frames[0].info.wavelength_nm:
        # This is a colour photograph. One stretch for all its channels keeps its colour balance.
        low, high = min(channel.low for channel in channels), max(channel.high for channel in channels)
        return [Channel(channel.band, low, high) for channel in channels]
    while len(channels) < 3:
        channels.append(channels[-1])
    return channels


def _nearest_to_rgb(frames: list[Frame]) -> list[Frame]:
    """Return up to three different bands that lie nearest to red, green and blue, with the longest wavelength first."""
    remaining, chosen = list(frames), []
    for wanted_nm in RGB_NM[: len(frames)]:
        distances_nm = [abs((frame.info.colour_nm or 0) - wanted_nm) for frame in remaining]
        chosen.append(remaining.pop(int(np.argmin(distances_nm))))
    return sorted(chosen, key=lambda frame: -(frame.info.colour_nm or 0))


def stretch(frame: Frame, is_cloud: np.ndarray | None = None) -> tuple[float, float] | None:
    """Return the low and the high limit of a percentile stretch, or None if the band has no data."""
    window = overview(frame, STRETCH_SAMPLE_PX)[0]
    if not window.valid.any():
        return None
    counted = window.valid
    if is_cloud is not None:
        size = window.valid.shape[::-1]
        clear = counted & (cv2.resize(is_cloud.view(np.uint8), size, interpolation=cv2.INTER_NEAREST) == 0)
        counted = clear if clear.sum() > LEAST_CLEAR * counted.sum() else counted
    low, high = np.percentile(window.values[counted], STRETCH_PERCENTILES).tolist()
    if high <= low:
        high = low + 1
    return low, high


def overview(frame: Frame, side_px: int) -> tuple[Window, int]:
    """Return a copy of the band that is reduced to fit within this side, and the factor of reduction."""
    box = frame.grid.box
    reduction = min(max(box.width, box.height) // side_px + 1, box.width, box.height)
    whole_blocks = Box(0, 0, box.width - box.width % reduction, box.height - box.height % reduction)
    window = frame.pixels.read(whole_blocks, reduction)
    frame.pixels.release()
    return window, reduction


def quicklook(path: Path, side_px: int) -> tuple[np.ndarray, int]:
    """Return a small RGBA composite and its factor of reduction. It is transparent where a shown band has no data."""
    frames = {frame.band: frame for frame in open_frames(path)}
    channels = colour_composite(path) or [Channel(min(frames), 0, 1)] * 3
    windows, reductions = zip(*(overview(frames[channel.band], side_px) for channel in channels))
    valid = np.all([window.valid for window in windows], 0)
    scaled = [
        (np.where(valid, window.values, channel.low) - channel.low) / (channel.high - channel.low)
        for window, channel in zip(windows, channels)
    ]
    red, green, blue = np.clip(scaled, 0, 1) ** GAMMA
    return (np.dstack([red, green, blue, valid]) * 255).astype(np.uint8), reductions[0]
