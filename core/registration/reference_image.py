"""Place an image on a reference image: from each first guess in turn, until one is borne out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.solution import BandResult
from ..errors import InputError
from ..feedback import Feedback
from ..geometry.boxes import Box
from ..geometry.control_points import estimate_transform
from ..geometry.grid import Grid
from ..geometry.models import MODELS
from ..geometry.robust_fitting import FitError
from ..geometry.transforms import IDENTITY, Projective, Transform
from ..io.products.band_pairing import paired
from ..io.products.location_hints import Hint
from ..io.raster.frames import Frame
from ..io.raster.geodesy import metres_per_pixel
from ..io.raster.grid_mapping import pixel_to_pixel
from ..matching.global_search import GlobalSearch, SearchRange
from ..matching.image_pyramid import ImagePyramid, WarpedImage
from ..matching.iterative_refinement import PairRegistration, refine_iteratively
from ..quality.assessment import Context, doubt_about_the_match, judge
from .bands import failed, placed
from .edited_points import follow_seed
from .pair import locate

STEADIEST_NM = 620.0  # between green and red: sharp, and less changed by the seasons than NIR
MAX_PEERS = 3
RATIO, HINTED_RATIO, GSD_SLACK, EXTENT_SLACK = 4.2, 10.5, 1.2, 2.0
CONVINCING_POINTS, CONVINCING_TRACKED = 30, 0.5  # chance never gives this many, with this share of windows agreeing
FAR_FRAMES = 10  # a georeference that is further off says nothing of the image's shape
WORTH_A_NOTE = 0.1  # of the image, outside the reference


@dataclass(frozen=True, eq=False)
class ReferencePlacement:
    grid: Grid  # on the reference's map: around the image, with the coarser one's pixels
    to_reference: Transform
    band: BandResult


def band_pairs(image: Sequence[Frame], reference: Sequence[Frame]) -> list[tuple[Frame, list[Frame]]]:
    """The image's bands, the best to match first, each with the reference's bands that predict it, the likest first."""
    ranked = []
    for frame, place in zip(image, paired([f.info for f in image], [f.info for f in reference])):
        nm = frame.info.colour_nm
        gaps = {other: abs((other.info.colour_nm or 1e4) - (nm or STEADIEST_NM)) for other in reference}
        peers = sorted(reference, key=gaps.__getitem__)[:MAX_PEERS] if place is None else [reference[place]]
        gap = 0 if place is not None else 1e3 + gaps[peers[0]]
        ranked.append((gap + abs((nm or 1e3) - STEADIEST_NM), frame, peers))
    return [(frame, peers) for _, frame, peers in sorted(ranked, key=lambda each: each[0])]


def square_pixels(reference: Grid) -> Projective:
    """To the reference's pixels from ones that are square on the ground. In degrees its own are not."""
    ground = metres_per_pixel(reference)
    sides = np.hypot(*(reference.pixel_to_map.matrix[:2, :2] if ground is None else ground))
    sides = sides.max() / sides if sides.max() > 1.01 * sides.min() else np.ones(2)
    return Projective.affine(np.diag(sides), (sides - 1) / 2)


class ReferenceRegistration:
    def __init__(
        self,
        image: ImagePyramid,
        peers: Sequence[ImagePyramid],
        model: str,
        tolerance_px: float,
        feedback: Feedback,
        models: Sequence[str] | None,
    ) -> None:
        """If only some `models` can be written, auto chooses among those."""
        self._image, self._peers, self._feedback = image, peers, feedback
        self._model, self._models, self._tolerance_px = model, models, tolerance_px
        self._reference = peers[0].frame.grid
        self._square = square_pixels(self._reference)
        self._extent = Box.around(self._square.inverse()(self._reference.box.lattice(2)))
        self._finder = GlobalSearch(
            WarpedImage(peers[0], self._square), self._extent, image, feedback.between(0.2, 0.2)
        )

    def solve(self, hint: Hint, seed: Transform | None) -> ReferencePlacement:
        """A `seed` leads from the reference's pixels to the image's."""
        doubtful: list[ReferencePlacement] = []
        for guess, is_blind in self._guesses(hint, seed):
            self._feedback.report(0.2, "Matching tie points")
            try:
                found, is_convincing = self._followed(guess, is_blind=is_blind)
            except FitError:
                continue
            if is_convincing:
                return found
            doubtful += [] if is_blind else [found]
        return doubtful[0] if doubtful else self._failed(hint)

    def _guesses(self, hint: Hint, seed: Transform | None) -> Iterator[tuple[Transform, bool]]:
        """From the square pixels to the image's, and whether it comes from a blind search."""
        if seed:
            yield self._square.then(seed), False
            return
        if (own := self._own_place(self._reference)) and not hint.is_given:
            yield self._square.then(own), False
        for search in self._searches(hint):
            for method in (self._finder.by_keypoints, self._finder.by_edges):
                yield from ((guess, True) for guess in method(search))

    def _own_place(self, grid: Grid) -> Transform | None:
        frame = self._image.frame
        try:
            return (
                pixel_to_pixel(grid, frame.grid, frame.label)
                if grid.is_georeferenced and frame.grid.is_georeferenced
                else None
            )
        except InputError:
            return None

    def _searches(self, hint: Hint) -> list[SearchRange]:
        """From what the hint says to ever less. Only a place that the user gave is never left."""
        near = hint.area and Box.around(self._square.inverse()(hint.area.lattice(2)))
        scale = hint.scale and hint.scale / self._square.scale(self._extent.centre)
        known = (scale / GSD_SLACK, scale * GSD_SLACK) if scale else None
        largest = HINTED_RATIO
        if near and hint.is_given and near.area > 1:  # an extent holds the image
            largest = min(largest, EXTENT_SLACK * np.sqrt(near.area / self._image.frame.grid.box.area))
        searches = [
            (near, known),
            (None if hint.is_given else self._extent, known),
            (near, (1 / HINTED_RATIO, largest) if hint.is_given else None),
        ]
        searches.append((None if hint.is_given else self._extent, (1 / RATIO, RATIO)))
        return [SearchRange(area, scales) for area, scales in searches if area and scales]

    def _working_grid(self, footprint: Box, scale: float) -> tuple[Grid, Projective]:
        """`scale` is the side of the image's pixel. Returns the map to the square pixels too."""
        box = footprint.grown(max(footprint.width, footprint.height) // 2) & self._extent
        step = scale if scale > 1.25 else 1.0
        if min(box.width, box.height) < 16 * step:
            raise FitError("it does not overlap the reference")
        to_square = Projective.scaling(step, np.array([box.left, box.top]) + (step - 1) / 2)
        size = int(box.width / step), int(box.height / step)
        return self._reference.resampled(Projective(self._square.matrix @ to_square.matrix), *size), to_square

    def _followed(self, guess: Transform, *, is_blind: bool) -> tuple[ReferencePlacement, bool]:
        """And whether the match is surely real, however well it fits."""
        box, feedback = self._image.frame.grid.box, self._feedback
        footprint = Box.around(np.clip(guess.inverse()(box.lattice(3)), -1e9, 1e9))
        grid, to_square = self._working_grid(footprint, 1 / guess.scale(footprint.centre))
        to_reference, start = to_square.then(self._square), to_square.then(guess)
        peers = [WarpedImage(peer, to_reference) for peer in self._peers]
        if is_blind:
            located = follow_seed(grid, peers[0], self._image, start, feedback)
        else:
            located = locate(grid, peers[0], self._image, feedback, wide=False, guess=start)
        own = self._own_place(grid)
        if own and not box.grown(FAR_FRAMES * max(box.width, box.height)).holds(own(located.region.centre)):
            own = None
        located = located.rebased(own or _similar(located.placement.transform, located.region))
        best = refine_iteratively(located, peers, None, feedback, MODELS if own else MODELS[1:])
        inside = box.holds(best.placement.transform(best.matches.xy))  # a window may hang over a turned frame's edge
        best = replace(best, matches=best.matches[inside], check=best.check[inside]).with_model(best.fit.model)
        allowed = (self._models or MODELS) if self._model == "auto" else [self._model]
        used = best if best.fit.model in allowed else best.with_model(*allowed)
        context = Context(has_changed=True)
        verdict = judge(best, used, self._tolerance_px, context)
        outside = (
            1 - self._reference.box.holds(to_reference(used.placement.transform.inverse()(box.lattice(20)))).mean()
        )
        if outside > WORTH_A_NOTE:
            verdict = replace(
                verdict, reason=f"{verdict.reason} {outside:.0%} of it lies beyond the reference, and is extrapolated."
            )
        band = replace(placed(used, verdict), doubt=doubt_about_the_match(best, context) or "")
        return ReferencePlacement(grid, to_reference, band), _is_convincing(best, is_vouched=verdict.status.vouched)

    def _failed(self, hint: Hint) -> ReferencePlacement:
        """It is laid in the middle of what was searched, so that points can be added by hand."""
        box = self._image.frame.grid.box
        near = Box.around(self._square.inverse()(hint.area.lattice(2))) if hint.area else self._extent
        side = round((hint.scale or 1) * max(box.width, box.height))
        area = near.grown(side) if (near & self._extent).area else self._extent
        step = max(np.sqrt((area & self._extent).area / max(4 * box.area, 4e6)), 1)
        grid, to_square = self._working_grid(area, min(step, min(self._extent.width, self._extent.height) / 32))
        scale = 1.5 * max(box.width / grid.width, box.height / grid.height)
        prior = self._own_place(grid) if area is not self._extent and not hint.is_given else None
        cause = "it shows nothing in common with the reference, at any place, turn or scale that was tried"
        if self._finder.gave_up:
            cause += ". The reference is too large to search whole: say roughly where it lies"
        band = failed(self._image.frame, cause)
        prior = prior or Projective.scaling(scale, box.centre - scale * grid.box.centre)
        return ReferencePlacement(grid, to_square.then(self._square), replace(band, prior=prior))


def _similar(transform: Transform, region: Box) -> Transform:
    """The nearest turn, scale and shift, mirrored if it is."""
    xy = region.lattice(5)
    flip = IDENTITY if np.linalg.det(transform.jacobian(region.centre)) > 0 else Projective(np.diag([-1.0, 1, 1]))
    return flip.then(estimate_transform(flip(xy), transform(xy), "similarity"))


def _is_convincing(best: PairRegistration, *, is_vouched: bool) -> bool:
    tracked = best.located.matches
    agreeing = np.hypot(*best.fit.residuals(tracked).T) < 1.5 * best.located.step
    enough = min(len(best.matches), int(agreeing.sum())) >= CONVINCING_POINTS / (2 if is_vouched else 1)
    return enough and agreeing.mean() > CONVINCING_TRACKED and not best.located.ambiguous
