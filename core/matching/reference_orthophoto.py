"""A rough orthophoto, against which every frame of a flight is matched on the ground.

Each of its tiles is taken from one frame, its owner. A window that several frames are matched to is therefore one
point in all of them, which makes a track. Orthorectifying first removes heading, scale, tilt and most relief, so the
windows differ by little more than a shift. Each frame is read once to fill its tiles and once to be matched, so the
work is linear in the number of frames, however much they overlap.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.rendered_positions import as_rendered
from ..geometry.transforms import Transform
from ..tasks import Tasks
from .image_pyramid import ImagePyramid, SampledImage
from .preprocessing import GAP
from .sampling_grid import SamplingGrid

TILE = 64  # in samples; a multiple of the side of every cell and window
PART_TILES = 12  # a frame's footprint is matched in parts of at most this many tiles each way
NO_OWNER = -1
PARTLY_SEEN = 10.0  # a frame that sees only the middle of a tile ranks below all that see the whole of it


@dataclass(frozen=True, eq=False)
class OrthoFrame:
    """A frame, and the transform from the plane to its pixels."""

    box: Box
    transform: Transform
    source: Callable[[], ImagePyramid]  # reads it, or finds it in a cache
    preference: float = 0.0  # is added to its claim on a tile, which runs from 0 at its centre to -1 at its edge


@dataclass(frozen=True, eq=False)
class Part:
    """A rectangle of tiles that one frame sees, with what the other frames show there."""

    grid: SamplingGrid
    reference: SampledImage
    owners: np.ndarray  # for each tile

    def owner_at(self, index: np.ndarray) -> np.ndarray:
        """Return the owner at each (column, row) of the grid's array."""
        col, row = (index // TILE).astype(int).T
        return np.asarray(self.owners[row, col])


class ReferenceOrthophoto:
    def __init__(
        self, frames: Mapping[int, OrthoFrame], step: int, tasks: Tasks, feedback: Feedback, *, exact: bool
    ) -> None:
        """`step` is the side of a sample, in the plane's pixels. It must be `exact` for sub-pixel matching."""
        self._is_exact = exact
        self.frames, self.step, self.tasks, self._side = frames, step, tasks, TILE * step
        self._footprints = {
            n: Box.around(f.transform.smooth_inverse()(f.box.outline(6)) // self._side) for n, f in frames.items()
        }
        self._seen: dict[int, np.ndarray] = {}
        self._owners: dict[tuple[int, int], int] = {}
        claims: dict[tuple[int, int], float] = {}
        for number, footprint in self._footprints.items():
            own = self._claims(frames[number], footprint)
            self._seen[number] = np.isfinite(own)
            for row, col in np.argwhere(self._seen[number]).tolist():
                if own[row, col] > claims.get(tile := (footprint.left + col, footprint.top + row), -np.inf):
                    claims[tile], self._owners[tile] = own[row, col], number
        owned = tasks.run(self._own_tiles, frames, feedback, "Orthorectifying")
        self._tiles = {place: tile for tiles in owned for place, tile in tiles.items()}

    def parts(self, number: int) -> Iterator[Part]:
        """Yield the parts of a frame's footprint, without the tiles that it owns itself."""
        for box, owners in self._parts(number, is_own=False):
            image = np.zeros((box.height * TILE, box.width * TILE), np.float32)
            state = np.full(image.shape, GAP, np.uint8)
            for row, col in np.argwhere(owners != NO_OWNER).tolist():
                place = np.s_[row * TILE : (row + 1) * TILE, col * TILE : (col + 1) * TILE]
                image[place], state[place] = self._tiles[box.left + col, box.top + row]
            # Two owners differ in brightness, so no filter may reach across the seam between them.
            for row, col in np.argwhere(np.diff(owners, axis=0)).tolist():
                state[(row + 1) * TILE - 1 : (row + 1) * TILE + 1, max(col * TILE - 1, 0) : (col + 1) * TILE + 1] = GAP
            for row, col in np.argwhere(np.diff(owners, axis=1)).tolist():
                state[max(row * TILE - 1, 0) : (row + 1) * TILE + 1, (col + 1) * TILE - 1 : (col + 1) * TILE + 1] = GAP
            yield Part(self._grid(box), SampledImage(image, state), owners)

    def sampler(self, number: int, grid: SamplingGrid) -> Callable[..., SampledImage]:
        """Return a function that orthorectifies a frame, as `ImagePyramid.sample` does it.

        It may be given a shift for each sample, in columns and rows of the frame's own pixels.
        """
        frame = self.frames[number]
        x, y = as_rendered(frame.transform).at(grid.cols[None], grid.rows[:, None])
        spacing_px = grid.step * frame.transform.scale(grid.region.centre)

        def sample(shift: np.ndarray | None = None, *, exact: bool) -> SampledImage:
            col, row = (x, y) if shift is None else (x + shift[..., 0], y + shift[..., 1])
            return frame.source().sample(grid, col, row, spacing_px, exact=exact)

        return sample

    def _claims(self, frame: OrthoFrame, footprint: Box) -> np.ndarray:
        """Return a frame's claim on each tile of its footprint, which is minus infinity for a tile that it misses."""
        cols, rows = (np.arange(each.start, each.stop + 0.5, 0.5) * self._side - 0.5 for each in footprint.slices[::-1])
        xy = frame.transform(np.stack(np.meshgrid(cols, rows), -1))
        offsets = np.abs(xy - frame.box.centre) / [frame.box.width / 2, frame.box.height / 2]
        inside = np.lib.stride_tricks.sliding_window_view(offsets.max(-1) < 1, (3, 3))[::2, ::2].sum((2, 3))
        claims = frame.preference - np.hypot(*offsets[1::2, 1::2].T).T - PARTLY_SEEN * (9 - inside)
        return np.where(inside > 1, claims, -np.inf)

    def _parts(self, number: int, *, is_own: bool) -> Iterator[tuple[Box, np.ndarray]]:
        """Yield boxes of tiles, with the owners of those that the frame sees and either owns or does not."""
        footprint = self._footprints[number]
        owners = np.full(self._seen[number].shape, NO_OWNER)
        for row, col in np.argwhere(self._seen[number]).tolist():
            owner = self._owners[footprint.left + col, footprint.top + row]
            owners[row, col] = owner if (owner == number) == is_own else NO_OWNER
        whole = Box(0, 0, footprint.width, footprint.height)
        for part in whole.tiles(*(-(-side // -(-side // PART_TILES)) for side in (whole.width, whole.height))):
            if len(wanted := np.argwhere(owners[part.slices] != NO_OWNER)):
                tight = Box.around(wanted[:, ::-1]).moved(part.left, part.top)
                yield tight.moved(footprint.left, footprint.top), owners[tight.slices]

    def _own_tiles(self, number: int) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]:
        """Return the values and the states of each tile that a frame owns, by the tile's column and row."""
        tiles = {}
        for box, owners in self._parts(number, is_own=True):
            sample = self.sampler(number, self._grid(box))(exact=self._is_exact)
            for row, col in np.argwhere(owners == number).tolist():
                place = np.s_[row * TILE : (row + 1) * TILE, col * TILE : (col + 1) * TILE]
                tiles[box.left + col, box.top + row] = (
                    sample.image[place].astype(np.float16),
                    sample.state[place].copy(),
                )
        return tiles

    def _grid(self, tiles: Box) -> SamplingGrid:
        return SamplingGrid(
            Box(*(self._side * edge for edge in (tiles.left, tiles.top, tiles.right, tiles.bottom))), self.step
        )
