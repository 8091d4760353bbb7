"""A before-and-after picture of a stack."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from ..io.raster.frames import Frame
from .composite import GAMMA, stretch

GAP_PX = 8
CAPTION_PX = 34
ZOOM = 4
NODATA_GREY = 230


def write_before_and_after(path: Path, before: Sequence[Frame], after: Sequence[Frame], colours: str) -> None:
    """Write a PNG that shows the stack before and after alignment, side by side.

    Each set has a red, a green and a blue frame, all of one size. `colours` names those bands in the captions.
    """
    limits = [stretch(frame) or (0, 1) for frame in before]
    columns = [
        _column(frames, limits, f"{title} ({colours})") for title, frames in (("Before", before), ("After", after))
    ]
    gap = np.full((len(columns[0]), GAP_PX, 3), 255, np.uint8)
    Image.fromarray(np.hstack([columns[0], gap, columns[1]])).save(path, "PNG", compress_level=3)


def _column(frames: Sequence[Frame], limits: Sequence[tuple[float, float]], title: str) -> np.ndarray:
    """Return the colour composite with a magnified view of its middle below it, each under a caption."""
    windows = [frame.pixels.read(frame.grid.box) for frame in frames]
    scaled = [
        np.clip((window.values.astype(float) - low) / (high - low), 0, 1)
        for window, (low, high) in zip(windows, limits)
    ]
    picture = (np.dstack(scaled) ** GAMMA * 255).astype(np.uint8)
    picture[~np.all([window.valid for window in windows], 0)] = NODATA_GREY
    height, width = picture.shape[:2]
    middle = cv2.getRectSubPix(picture, (width // ZOOM + 1, height // ZOOM // 2), (width // 2, height // 2))
    magnified = cv2.resize(middle, None, fx=ZOOM, fy=ZOOM, interpolation=cv2.INTER_CUBIC)[:, :width]
    return np.vstack([_caption(title, width), picture, _caption(f"The middle, {ZOOM} times larger", width), magnified])


def _caption(text: str, width: int) -> np.ndarray:
    strip = np.full((CAPTION_PX, width, 3), 255, np.uint8)
    cv2.putText(strip, text, (4, CAPTION_PX - 11), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (30, 30, 30), 1, cv2.LINE_AA)
    return strip
