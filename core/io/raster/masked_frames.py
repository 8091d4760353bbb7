"""Frames from which a mask is left out: a landing leg, a caption, a damaged corner, or a product's cloud."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.block_means import block_means
from ...geometry.boxes import Box
from ...geometry.grid import Grid
from .frames import Frame
from .masks import Mask, open_mask
from .pixels import Pixels, Window


def with_mask(frames: Sequence[Frame], path: Path | None) -> list[Frame]:
    """Return the frames with the masked pixels as gaps, which are neither matched nor drawn."""
    if path is None:
        return list(frames)
    kept: dict[Box, np.ndarray] = {}
    for box in dict.fromkeys(frame.grid.box for frame in frames):
        kept[box] = ~open_mask(path, Grid(box.width, box.height))(box, 1)
        if not kept[box].any():
            raise InputError(f"The mask {path} covers all of a frame. It should cover only what to leave out.")
    return only_within(frames, kept)


def only_within(frames: Sequence[Frame], kept: Mapping[Box, np.ndarray]) -> list[Frame]:
    """Return the frames with gaps wherever the mask for their size is False. Frames of other sizes stay whole."""
    hidden = {box: partial(_outside, is_kept) for box, is_kept in kept.items()}
    return [without(frame, hidden[frame.grid.box]) if frame.grid.box in kept else frame for frame in frames]


def without(frame: Frame, mask: Mask) -> Frame:
    """Return the frame with gaps wherever a mask on its grid is True."""
    return replace(frame, pixels=_MaskedPixels(frame, mask))


def _outside(is_kept: np.ndarray, box: Box, reduction: int) -> np.ndarray:
    own = is_kept[box.slices]
    return np.asarray(block_means(own, reduction) <= 1 - 0.5 / reduction**2 if reduction > 1 else ~own)


class _MaskedPixels(Pixels):
    def __init__(self, frame: Frame, mask: Mask) -> None:
        super().__init__(frame.path, frame.band, frame.grid.box, decoded=frame.pixels.decoded)
        self._unmasked, self._mask = frame.pixels, mask

    def read(self, box: Box, reduction: int = 1) -> Window:
        window = self._unmasked.read(box, reduction)
        return Window(window.values, window.valid & ~self._mask(box, reduction))

    def sample(self) -> np.ndarray:
        """The file is recognised by its own pixels, whatever the mask."""
        return self._unmasked.sample()

    def release(self) -> None:
        self._unmasked.release()
