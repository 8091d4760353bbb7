"""Rectangles of whole pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Box:
    """Columns `left` to `right - 1` and rows `top` to `bottom - 1`."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, xy: np.ndarray) -> Box:
        """Return the smallest box whose pixels hold all these positions."""
        xy = xy.reshape(-1, 2)
        (left, top), (right, bottom) = np.floor(xy.min(0) + 0.5), np.floor(xy.max(0) + 1.5)
        return cls(int(left), int(top), int(right), int(bottom))

    @property
    def width(self) -> int:
        return max(self.right - self.left, 0)

    @property
    def height(self) -> int:
        return max(self.bottom - self.top, 0)

    @property
    def area(self) -> int:
        return self.width * self.height

    @property
    def centre(self) -> np.ndarray:
        return np.array([self.left + self.right - 1, self.top + self.bottom - 1]) / 2

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def __and__(self, other: Box) -> Box:
        left, top = max(self.left, other.left), max(self.top, other.top)
        return Box(left, top, max(left, min(self.right, other.right)), max(top, min(self.bottom, other.bottom)))

    def grown(self, margin: int) -> Box:
        return Box(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)

    def moved(self, right: int, down: int) -> Box:
        return Box(self.left + right, self.top + down, self.right + right, self.bottom + down)

    def holds(self, xy: np.ndarray) -> np.ndarray:
        """Return whether each position falls in one of the box's pixels."""
        x, y = xy[..., 0] + 0.5, xy[..., 1] + 0.5
        return (x >= self.left) & (x < self.right) & (y >= self.top) & (y < self.bottom)

    def lattice(self, count: int) -> np.ndarray:
        """`count` by `count` positions from corner pixel to corner pixel, of shape (count², 2)."""
        cols, rows = np.linspace(self.left, self.right - 1, count), np.linspace(self.top, self.bottom - 1, count)
        return np.stack(np.meshgrid(cols, rows), -1).reshape(-1, 2)

    def outline(self, count: int) -> np.ndarray:
        """`count` positions along each of the outer edges, clockwise from the top left corner."""
        corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * [self.width, self.height]
        sides = [np.linspace(start, end, count, endpoint=False) for start, end in zip(corners, corners[1:])]
        return np.concatenate(sides) + [self.left - 0.5, self.top - 0.5]

    def tiles(self, width: int, height: int) -> list[Box]:
        """Cut the box into tiles, row by row. Those at the right and the bottom may be smaller."""
        return [
            Box(left, top, left + width, top + height) & self
            for top in range(self.top, self.bottom, height)
            for left in range(self.left, self.right, width)
        ]

    def spread(self, side: int, most: int) -> list[Box]:
        """Return up to `most` square tiles that are spread evenly over the box, or all of them if there are no more."""
        cols, rows = -(-self.width // side), -(-self.height // side)
        across = int(np.clip(round(np.sqrt(most * cols / rows)), 1, min(cols, most))) if cols * rows > most else cols
        down = min(most // across, rows)
        return [
            Box(0, 0, side, side).moved(self.left + side * col, self.top + side * row) & self
            for row in ((2 * n + 1) * rows // (2 * down) for n in range(down))
            for col in ((2 * n + 1) * cols // (2 * across) for n in range(across))
        ]
