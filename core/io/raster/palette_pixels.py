"""The picture that a band with a colour table shows, which is what matching must see, and not its indices."""

from __future__ import annotations

from ...geometry.boxes import Box
from .colour_tables import brightness_of
from .frames import Frame
from .pixels import Pixels, Window


def matched_pixels(frame: Frame) -> Pixels:
    return _Brightness(frame) if frame.info.colour_table else frame.pixels


class _Brightness(Pixels):
    def __init__(self, frame: Frame) -> None:
        super().__init__(frame.path, frame.band, frame.grid.box)
        self._frame = frame

    def read(self, box: Box, reduction: int = 1) -> Window:
        return self._averaged(box, reduction) if reduction > 1 else self._read(box, 1)

    def _read(self, box: Box, _reduction: int) -> Window:
        indices = self._frame.pixels.read(box)
        return Window(brightness_of(indices.values, self._frame.info.colour_table), indices.valid)
