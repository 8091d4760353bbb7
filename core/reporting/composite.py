"""How to show a stack: which bands are red, green and blue, and their stretch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry.boxes import Box
from ..io.frames import Frame, open_frames
from ..solution import StackResult, Status

RGB_NM = (660.0, 555.0, 470.0)
CUT_PERCENT = (1, 99)
SURVEY_PX = 512


@dataclass(frozen=True)
class Channel:
    band: int
    low: float
    high: float


def colour_composite(result: StackResult) -> list[Channel]:
    """Natural colour if the bands allow it, or else longest wavelength to shortest. Two bands give red and cyan."""
    frames = [frame for frame, band in zip(open_frames(result.output), result.bands) if band.status != Status.FAILED]
    if not frames:
        return []
    if all(frame.info.colour_nm for frame in frames):
        chosen: list[Frame] = []
        for wanted in RGB_NM[: len(frames)]:
            left = [frame for frame in frames if frame not in chosen]
            chosen.append(left[int(np.argmin([abs((frame.info.colour_nm or 0) - wanted) for frame in left]))])
        frames = sorted(chosen, key=lambda frame: -(frame.info.colour_nm or 0))
    channels = [Channel(frame.band, *stretch(frame)) for frame in frames[:3]]
    return channels + channels[-1:] * (3 - len(channels))


def stretch(frame: Frame) -> tuple[float, float]:
    box = frame.grid.box
    reduction = min(max(box.width, box.height) // SURVEY_PX + 1, box.width, box.height)
    window = frame.pixels.read(Box(0, 0, *(side - side % reduction for side in (box.width, box.height))), reduction)
    frame.pixels.release()
    low, high = np.percentile(window.values[window.valid], CUT_PERCENT).tolist() if window.valid.any() else (0, 1)
    return low, high if high > low else low + 1
