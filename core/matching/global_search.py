"""First guesses at where an image lies on a far larger reference: at any turn, and over a range of scales."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.control_points import estimate_transform
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import Projective
from ..threads import in_parallel, thread_count
from .coarse_search import CERTAIN_PEAK, WIDE_SIDE_PX, Guess, best_first, confirmed, search_step, search_turns
from .image_pyramid import UNMOVED, ImagePyramid, WarpedImage
from .sift_keypoints import GUESS_SIDE_PX, Keypoints, find_keypoints, match_keypoints

SEARCHING = "Searching all turns and scales"
SCALE_STEP = 2 ** (1 / 9)
LEAST_SIDE_PX = 40  # of the image, in the reference's pixels
KEYPOINT_TILE_PX, KEYPOINT_TILES, TILE_KEYPOINTS = 1200, 100, 12_000
CANVAS_SIDE_PX, CANVAS_BUDGET_PX = 640, 16_000_000  # the budget is about half a minute's work on two cores
FINALISTS, LEAST_CONFIRMED_PEAK = 6, 8.0


@dataclass(frozen=True)
class SearchRange:
    area: Box  # of the reference, which holds the image's middle
    scales: tuple[float, float]  # the least and the greatest side of the image's pixel, in the reference's


class GlobalSearch:
    """Each guess leads from the fixed placement's grid to the image's pixels."""

    def __init__(self, fixed: WarpedImage, extent: Box, image: ImagePyramid, feedback: Feedback) -> None:
        self._fixed, self._extent, self._image, self._feedback = fixed, extent, image, feedback
        self._side_px = float(np.sqrt(image.frame.grid.box.area))
        self._keypoints: dict[float, Keypoints] = {}
        self.gave_up = False  # some of the reference was not searched

    def by_keypoints(self, search: SearchRange) -> Iterator[Projective]:
        """On all of the area at once, then on ever finer tiles, until the smallest image would show enough."""
        low, high = self._scales(search)
        region, budget = self._region(search, high), KEYPOINT_TILES
        finest = max(low * self._side_px / (GUESS_SIDE_PX / 2), 1)
        step = max(search_step(region, KEYPOINT_TILE_PX), finest)
        while region.area and low <= high:
            side = int(np.ceil(KEYPOINT_TILE_PX * step))
            tiles = [region] if budget == KEYPOINT_TILES else _nearest_first(region.tiles(side, side), region)
            budget -= len(tiles)
            if budget < 0:
                self.gave_up = True
                return
            own = self._own_keypoints(step / np.sqrt(low * high) / 2)
            for start in range(0, len(tiles), thread_count()):
                some = [tile.grown(side // 8) & region for tile in tiles[start : start + thread_count()]]
                found = in_parallel(partial(self._matched, own, step), some, self._feedback, "Matching keypoints")
                yield from filter(None, found)
            if step < 1.3 * finest:
                return
            step = max(step / 2.5, finest)

    def by_edges(self, search: SearchRange) -> Iterator[Projective]:
        """Slower, and blind to contrast, so it works across bands and seasons. The cheapest scales come first."""
        low, high = self._scales(search)
        count = int(np.log(high / low) / np.log(SCALE_STEP)) + 1 if low <= high else 0
        tasks = []
        for scale in np.sqrt(low * high) * SCALE_STEP ** (np.arange(count) - (count - 1) / 2):
            region, side = self._region(search, scale), scale * self._side_px
            step = max(min(side, np.sqrt(region.area)) / WIDE_SIDE_PX, 1)
            tiles = _nearest_first(region.tiles(*[int(CANVAS_SIDE_PX * step)] * 2), region) if region.area else []
            cost = (max(region.width, region.height, side) / step) ** 2
            tasks += [(cost, float(scale), tile.grown(int(side / 2)) & region, cost / len(tiles)) for tile in tiles]
        tasks.sort(key=lambda task: task[0])
        spent = np.cumsum([task[3] for task in tasks])
        self.gave_up |= bool(len(spent) and spent[-1] > CANVAS_BUDGET_PX)
        tasks, batch = tasks[: np.searchsorted(spent, CANVAS_BUDGET_PX)], 2 * thread_count()
        runners_up, uncertain = list[Guess](), list[Guess]()
        for start in range(0, len(tasks), batch):
            found = in_parallel(self._turned, tasks[start : start + batch], self._feedback, SEARCHING)
            best = best_first(guess for each in found for guess in each)
            yield from self._confirmed(best[:2], uncertain)
            runners_up += best[2:]
        yield from self._confirmed(best_first(runners_up)[:FINALISTS], uncertain)
        yield from (guess.correction for guess in best_first(uncertain)[:2] if guess.peak > LEAST_CONFIRMED_PEAK)

    def _scales(self, search: SearchRange) -> tuple[float, float]:
        return max(search.scales[0], LEAST_SIDE_PX / self._side_px), search.scales[1]

    def _region(self, search: SearchRange, scale: float) -> Box:
        box = self._image.frame.grid.box
        return search.area.grown(int(scale * np.hypot(box.width, box.height))) & self._extent

    def _own_keypoints(self, wanted_step: float) -> Keypoints:
        box = self._image.frame.grid.box
        step = float(np.clip(wanted_step, search_step(box, KEYPOINT_TILE_PX), search_step(box, GUESS_SIDE_PX / 2)))
        if step not in self._keypoints:
            self._keypoints[step] = find_keypoints(WarpedImage(self._image), box, step, even_contrast=True)
        return self._keypoints[step]

    def _matched(self, own: Keypoints, step: float, tile: Box) -> Projective | None:
        self._feedback.check()
        theirs = find_keypoints(self._fixed.for_one_view(), tile, step, even_contrast=True, most=TILE_KEYPOINTS)
        try:
            _, source_xy, xy = match_keypoints(own, theirs)
            guess = estimate_transform(xy, source_xy, "affine")
        except FitError:
            return None
        return guess if isinstance(guess, Projective) else None

    def _turned(self, task: tuple[float, float, Box, float]) -> list[Guess]:
        _, scale, region, _ = task
        self._feedback.check()
        prior = Projective.scaling(1 / scale, self._image.frame.grid.box.centre - region.centre / scale)
        found = search_turns(self._fixed, WarpedImage(self._image, prior), region, self._feedback)
        return [Guess(Projective(prior.matrix @ guess.correction.matrix), guess.peak) for guess in found[:FINALISTS]]

    def _confirmed(self, guesses: Sequence[Guess], uncertain: list[Guess]) -> Iterator[Projective]:
        """Each is searched again more finely. Those that are then certain are yielded, and the rest kept."""

        def again(guess: Guess) -> list[Guess]:
            moving = WarpedImage(self._image, fit=replace(UNMOVED, transform=guess.correction))
            footprint = moving.footprint()
            region = footprint.grown(max(footprint.width, footprint.height) // 8) & self._extent
            return confirmed(self._fixed, moving, region, guess)[:1] if min(region.width, region.height) > 16 else []

        found = in_parallel(again, guesses, self._feedback, SEARCHING)
        for guess in best_first(guess for each in found for guess in each):
            if guess.peak > CERTAIN_PEAK:
                yield guess.correction
            else:
                uncertain.append(guess)


def _nearest_first(tiles: list[Box], region: Box) -> list[Box]:
    return sorted(tiles, key=lambda tile: float(np.hypot(*(tile.centre - region.centre))))
