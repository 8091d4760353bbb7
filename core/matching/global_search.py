"""The global search: where an image lies on a much larger reference, at any rotation and over a range of scales.

The reference is cut into tiles, which are searched from the middle outwards by one of two methods: SIFT keypoints
(`sift_keypoints`, after Lowe 2004), or cross-correlation of orientation fields (`coarse_search`). Both yield their
guesses one at a time, so the caller can stop at the first that it verifies.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..budget import MB, budget
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.control_points import estimate_transform
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import Projective
from ..threads import in_parallel
from .coarse_search import CERTAIN_PEAK, WIDE_SIDE_PX, Guess, best_first, confirmed, search_rotations, search_step
from .image_pyramid import UNMOVED, ImagePyramid, WarpedImage
from .sift_keypoints import GUESS_SIDE_PX, Keypoints, find_keypoints, match_keypoints

SEARCHING = "Searching all turns and scales"
SCALE_STEP = 2 ** (1 / 9)  # the ratio between trial scales, as in the wide coarse search
LEAST_SIDE_PX = 40  # an image that covers fewer of the reference's pixels along a side shows too little to match
KEYPOINT_TILE_PX = 1200  # the side of a tile after it is reduced, which bounds the memory that SIFT takes
KEYPOINT_TILE_BYTES = 520 * MB  # SIFT doubles a tile, and holds eleven blurred copies of that
KEYPOINT_TILES = 100  # the search gives up rather than try more tiles
TILE_KEYPOINTS = 12_000  # a tile needs many, because the image may cover only a small part of it
CANVAS_SIDE_PX = 640  # the side of a tile for correlation, after it is reduced
CANVAS_BUDGET_PX = 16_000_000  # the area of all such tiles: about half a minute's work on two cores
TILES_COMPARED = 4  # the guesses of so many tiles are ranked together, whatever the number of threads
FINALISTS = 6  # the guesses that are kept from each tile, and the runners-up that are confirmed at the end
LEAST_CONFIRMED_PEAK = 8.0  # higher than in the coarse search, because far more poses give chance more tries


@dataclass(frozen=True)
class SearchRange:
    area: Box  # the part of the reference in which the image's centre may lie
    scales: tuple[float, float]  # the least and the greatest side of the image's pixel, in the reference's pixels


@dataclass(frozen=True)
class _TileSearch:
    """One tile of the reference, to be searched at one scale. Costs are in samples."""

    scale: float
    tile: Box
    cost: float
    cost_of_scale: float  # of all the tiles at this scale


class GlobalSearch:
    """The search for one image. Each guess is a transform from the pixels of `fixed` to those of the image."""

    def __init__(self, fixed: WarpedImage, extent: Box, image: ImagePyramid, feedback: Feedback) -> None:
        self._fixed, self._extent, self._image, self._feedback = fixed, extent, image, feedback
        self._side_px = float(np.sqrt(image.frame.grid.box.area))
        self._keypoints: dict[float, Keypoints] = {}
        self.gave_up = False  # some of the reference was not searched

    def by_keypoints(self, search: SearchRange) -> Iterator[Projective]:
        """Yield guesses from SIFT keypoints.

        The whole area is tried at once, and then ever finer tiles, until the image would show enough detail even at its
        smallest scale.
        """
        low, high = self._scales(search)
        region, tiles_left = self._region(search, high), KEYPOINT_TILES
        at_once = budget().fitting(KEYPOINT_TILE_BYTES).threads
        finest = max(low * self._side_px / (GUESS_SIDE_PX / 2), 1)
        step = max(search_step(region, KEYPOINT_TILE_PX), finest)
        while region.area and low <= high:
            side = int(np.ceil(KEYPOINT_TILE_PX * step))
            tiles = [region] if tiles_left == KEYPOINT_TILES else _nearest_first(region.tiles(side, side), region)
            tiles_left -= len(tiles)
            if tiles_left < 0:
                self.gave_up = True
                return
            image_keypoints = self._image_keypoints(step / np.sqrt(low * high) / 2)
            for start in range(0, len(tiles), at_once):
                batch_tiles = [tile.grown(side // 8) & region for tile in tiles[start : start + at_once]]
                found = in_parallel(
                    partial(self._match_tile, image_keypoints, step), batch_tiles, self._feedback, "Matching keypoints"
                )
                yield from filter(None, found)
            if step < 1.3 * finest:
                return
            step = max(step / 2.5, finest)

    def by_orientation(self, search: SearchRange) -> Iterator[Projective]:
        """Yield guesses from orientation fields, beginning with the scales that cost least to search.

        This is slower than keypoints, but it ignores contrast, so it works between bands and between seasons.
        """
        tasks = sorted(self._tile_searches(search), key=lambda task: task.cost_of_scale)
        spent = np.cumsum([task.cost for task in tasks])
        if tasks and spent[-1] > CANVAS_BUDGET_PX:
            self.gave_up = True
        tasks = tasks[: np.searchsorted(spent, CANVAS_BUDGET_PX)]
        runners_up: list[Guess] = []
        uncertain: list[Guess] = []
        for start in range(0, len(tasks), TILES_COMPARED):
            found = in_parallel(self._search_tile, tasks[start : start + TILES_COMPARED], self._feedback, SEARCHING)
            best = best_first(guess for each in found for guess in each)
            yield from self._confirmed(best[:2], uncertain)
            runners_up += best[2:]
        yield from self._confirmed(best_first(runners_up)[:FINALISTS], uncertain)
        yield from (guess.correction for guess in best_first(uncertain)[:2] if guess.peak > LEAST_CONFIRMED_PEAK)

    def _tile_searches(self, search: SearchRange) -> Iterator[_TileSearch]:
        low, high = self._scales(search)
        count = int(np.log(high / low) / np.log(SCALE_STEP)) + 1 if low <= high else 0
        for scale in np.sqrt(low * high) * SCALE_STEP ** (np.arange(count) - (count - 1) / 2):
            region, image_side = self._region(search, scale), scale * self._side_px
            if not region.area:
                continue
            step = max(min(image_side, np.sqrt(region.area)) / WIDE_SIDE_PX, 1)
            tile_side = int(CANVAS_SIDE_PX * step)
            tiles = _nearest_first(region.tiles(tile_side, tile_side), region)
            cost = (max(region.width, region.height, image_side) / step) ** 2
            for tile in tiles:  # they overlap, so that the image lies wholly within one of them
                yield _TileSearch(float(scale), tile.grown(int(image_side / 2)) & region, cost / len(tiles), cost)

    def _scales(self, search: SearchRange) -> tuple[float, float]:
        return max(search.scales[0], LEAST_SIDE_PX / self._side_px), search.scales[1]

    def _region(self, search: SearchRange, scale: float) -> Box:
        """Return the part of the reference that the image can cover at this scale."""
        box = self._image.frame.grid.box
        return search.area.grown(int(scale * np.hypot(box.width, box.height))) & self._extent

    def _image_keypoints(self, wanted_step: float) -> Keypoints:
        box = self._image.frame.grid.box
        step = float(np.clip(wanted_step, search_step(box, KEYPOINT_TILE_PX), search_step(box, GUESS_SIDE_PX / 2)))
        if step not in self._keypoints:
            self._keypoints[step] = find_keypoints(WarpedImage(self._image), box, step, even_contrast=True)
        return self._keypoints[step]

    def _match_tile(self, image_keypoints: Keypoints, step: float, tile: Box) -> Projective | None:
        self._feedback.check()
        tile_keypoints = find_keypoints(
            self._fixed.with_own_cache(), tile, step, even_contrast=True, most=TILE_KEYPOINTS
        )
        try:
            _, source_xy, xy = match_keypoints(image_keypoints, tile_keypoints)
            guess = estimate_transform(xy, source_xy, "affine")
        except FitError:
            return None
        return guess if isinstance(guess, Projective) else None

    def _search_tile(self, task: _TileSearch) -> list[Guess]:
        scale, region = task.scale, task.tile
        self._feedback.check()
        prior = Projective.scaling(1 / scale, self._image.frame.grid.box.centre - region.centre / scale)
        found = search_rotations(self._fixed, WarpedImage(self._image, prior), region, self._feedback)
        return [Guess(Projective(prior.matrix @ guess.correction.matrix), guess.peak) for guess in found[:FINALISTS]]

    def _confirmed(self, guesses: Sequence[Guess], uncertain: list[Guess]) -> Iterator[Projective]:
        """Search each guess again more finely. Yield those that are then certain, and add the rest to `uncertain`."""

        def search_again(guess: Guess) -> list[Guess]:
            moving = WarpedImage(self._image, fit=replace(UNMOVED, transform=guess.correction))
            footprint = moving.footprint()
            region = footprint.grown(max(footprint.width, footprint.height) // 8) & self._extent
            return confirmed(self._fixed, moving, region, guess)[:1] if min(region.width, region.height) > 16 else []

        found = in_parallel(search_again, guesses, self._feedback, SEARCHING)
        for guess in best_first(guess for each in found for guess in each):
            if guess.peak > CERTAIN_PEAK:
                yield guess.correction
            else:
                uncertain.append(guess)


def _nearest_first(tiles: list[Box], region: Box) -> list[Box]:
    return sorted(tiles, key=lambda tile: float(np.hypot(*(tile.centre - region.centre))))
