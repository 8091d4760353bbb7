"""How to show a stack: which bands are red, green and blue, and their stretch."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..geometry.boxes import Box
from ..io.raster.frames import Frame, open_frames
from ..io.raster.pixels import Window

RGB_NM = (660.0, 555.0, 470.0)
CUT_PERCENT = (1, 99)
SURVEY_PX = 512
GAMMA = 0.8


@dataclass(frozen=True)
class Channel:
    band: int
    low: float
    high: float


def colour_composite(path: Path) -> list[Channel]:
    """Natural colour if the bands allow it, or else longest wavelength to shortest. Two bands give red and cyan."""
    limits = {frame: stretch(frame) for frame in open_frames(path)}
    frames = [frame for frame in limits if limits[frame]]
    if not frames:
        return []
    if all(frame.info.colour_nm for frame in frames):
        chosen: list[Frame] = []
        for wanted in RGB_NM[: len(frames)]:
            left = [frame for frame in frames if frame not in chosen]
            chosen.append(left[int(np.argmin([abs((frame.info.colour_nm or 0) - wanted) for frame in left]))])
        frames = sorted(chosen, key=lambda frame: -(frame.info.colour_nm or 0))
    channels = [Channel(frame.band, *(limits[frame] or (0, 1))) for frame in frames[:3]]
    if [frame.info.name for frame in frames[:3]] == ["Red", "Green", "Blue"] and not frames[0].info.wavelength_nm:
        low, high = min(c.low for c in channels), max(c.high for c in channels)  # a photograph keeps its colours
        return [Channel(channel.band, low, high) for channel in channels]
    return channels + channels[-1:] * (3 - len(channels))


def stretch(frame: Frame) -> tuple[float, float] | None:
    """None for a band without data."""
    window = overview(frame, SURVEY_PX)[0]
    if not window.valid.any():
        return None
    low, high = np.percentile(window.values[window.valid], CUT_PERCENT).tolist()
    return low, high if high > low else low + 1


def overview(frame: Frame, side_px: int) -> tuple[Window, int]:
    """The band reduced to fit this side, and by how much."""
    box = frame.grid.box
    reduction = min(max(box.width, box.height) // side_px + 1, box.width, box.height)
    window = frame.pixels.read(Box(0, 0, *(side - side % reduction for side in (box.width, box.height))), reduction)
    frame.pixels.release()
    return window, reduction


def quicklook(path: Path, side_px: int) -> tuple[np.ndarray, int]:
    """An RGBA picture, clear where any of its bands has no data, and its reduction."""
    frames = {frame.band: frame for frame in open_frames(path)}
    channels = colour_composite(path) or [Channel(min(frames), 0, 1)] * 3
    windows = [overview(frames[channel.band], side_px) for channel in channels]
    valid = np.all([window.valid for window, _ in windows], 0)
    scaled = [(np.where(valid, w.values, c.low) - c.low) / (c.high - c.low) for (w, _), c in zip(windows, channels)]
    return (np.dstack([*np.clip(scaled, 0, 1) ** GAMMA, valid]) * 255).astype(np.uint8), windows[0][1]
