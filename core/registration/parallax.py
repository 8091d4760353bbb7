"""Following parallax: one height map for the capture, and a smooth transform and a vector for each band.

1. The displacements of cells give first vectors (`geometry.parallax_vectors`). If heights do not predict the
   displacements that they were not taken from, there is no parallax, and nothing more is done.
2. A coarse plane sweep gives first heights, on which every band's vector is checked and fitted again.
3. A fine sweep gives the heights with their steps, and least-squares matching refines them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from ..feedback import Feedback
from ..geometry.dense_transforms import Parallax, with_base
from ..geometry.height_map import HeightMap
from ..geometry.parallax_vectors import BandTerms, fit_band, fit_rank_one
from ..geometry.transforms import Polynomial
from ..matching.cell_correlation import CELL
from ..matching.coarse_to_fine_correlation import finest_step
from ..matching.height_estimation import refined_heights, swept_heights
from ..matching.height_sign import upward_sign
from ..matching.image_pyramid import WarpedImage
from ..matching.sampling_grid import SamplingGrid
from ..matching.vector_search import vector_corrections
from ..matching.wide_displacements import displacements_on_every_level, remaining_displacements

LEAST_GAIN = 0.1  # in held-out displacements; a close scene with many steps gives about 0.2, and hills over 0.5
FULL_RESOLUTION_PX = 1_000_000  # a smaller frame has a height for every pixel
MOST_CELLS = 4_000_000  # of a larger frame's height map
MOST_SAMPLES_OF_PARALLAX = 64  # in one sweep, which tries two heights for each
MOST_GUIDES = 4  # the bands from which the heights are estimated; the cost grows with the square of their number
SPAN_PERCENTILES = (0.2, 99.8)
# A sweep reaches beyond the heights that are known, by a share of their span. Cells miss the narrow peaks.
FIRST_MARGIN, SECOND_MARGIN = 1.5, 0.1
MOST_ALTERNATIONS = 5
CONVERGED_PX = 0.08  # the terms have settled once no band moves by more, at the median
UNKNOWN_HEIGHTS = HeightMap(np.zeros((2, 2), np.float32), np.zeros((2, 2), bool))
NO_VECTOR = Polynomial(np.zeros(2), 1.0, np.zeros((2, 2, 2)))


def follow_parallax(reference: WarpedImage, bands: Sequence[WarpedImage], feedback: Feedback) -> list[WarpedImage]:
    """Return the bands with their parallax, or an empty list if they show none."""
    frame = reference.source.frame.grid.box
    finest = 2 ** round(math.log2(min(finest_step(band, frame) for band in bands)))
    found = fit_rank_one(displacements_on_every_level([reference, *bands], frame, finest, feedback), frame)
    if not found or found.held_out_gain < LEAST_GAIN or not len(found.heights):
        return []
    cell_px = 1 if frame.area < FULL_RESOLUTION_PX else 2 ** max(math.ceil(math.log(frame.area / MOST_CELLS, 4)), 1)
    relief = _Relief(reference, bands, max(cell_px, finest), feedback)
    relief.take_terms(found.bands)

    relief.sweep_widely(found.heights)
    if not relief.heights.is_measured.any():
        return []
    working_px = min(relief.cell_px, 2 * finest)  # the resolution at which terms and heights are alternated
    if np.ptp(found.heights) > relief.heights.step_px:  # a sweep cannot see less relief than that
        relief.search_vectors()
        relief.refine_heights(relief.heights.step_px)
        relief.refit_terms(working_px)

    relief.sweep_finely()
    if not relief.heights.is_measured.any():
        return []
    relief.turn_upward()
    for halvings in range(round(math.log2(relief.cell_px / working_px))):
        relief.refine_heights(relief.cell_px >> halvings)
    for _ in range(MOST_ALTERNATIONS):  # the terms come first, or the heights would absorb their errors
        moved_px = relief.refit_terms(working_px)
        relief.refine_heights(working_px)
        if moved_px < CONVERGED_PX:
            break
    relief.refine_heights(finest)
    relief.rescale(max(relief.vector_lengths))
    return relief.following(relief.heights)


class _Relief:
    """The heights and the bands' terms as they are known so far. Each method improves one from the other."""

    def __init__(self, reference: WarpedImage, bands: Sequence[WarpedImage], cell_px: int, feedback: Feedback) -> None:
        self._reference, self._smooth_bands, self._feedback = reference, bands, feedback
        self._frame = reference.source.frame.grid.box
        self._transforms = [Parallax(band.fit.transform, UNKNOWN_HEIGHTS, NO_VECTOR) for band in bands]
        self.heights, self.cell_px = UNKNOWN_HEIGHTS, cell_px

    @property
    def bands(self) -> list[WarpedImage]:
        """The bands as they are matched. While the heights are unsettled, they are not allowed to hide anything."""
        return self.following(self.heights.hiding_nothing)

    def following(self, heights: HeightMap) -> list[WarpedImage]:
        pairs = zip(self._smooth_bands, self._transforms)
        return [replace(band, fit=replace(band.fit, transform=replace(each, heights=heights))) for band, each in pairs]

    @property
    def vector_lengths(self) -> list[float]:
        return [float(np.hypot(*each.vector(self._frame.centre))) for each in self._transforms]

    def take_terms(self, terms: Sequence[BandTerms | None]) -> None:
        self._transforms = [
            Parallax(with_base(old.base, new.smooth), old.heights, new.vector) if new else old
            for old, new in zip(self._transforms, terms)
        ]

    def sweep_widely(self, cell_heights: np.ndarray) -> None:
        """Find first heights, far around those that cells show, at as low a resolution as that depth needs."""
        lowest, highest = _widened(cell_heights, FIRST_MARGIN)
        step_px = 2 * self.cell_px
        while highest - lowest > MOST_SAMPLES_OF_PARALLAX * step_px:
            step_px *= 2
        self._sweep(lowest, highest, step_px)

    def sweep_finely(self) -> None:
        """Find the heights anew for every cell. In a very deep scene, the nearest and furthest things are left out."""
        known, reach = self.heights.values[self.heights.is_measured], MOST_SAMPLES_OF_PARALLAX * self.cell_px / 2
        middle = float(np.median(known))
        lowest, highest = np.clip(_widened(known, SECOND_MARGIN), middle - reach, middle + reach)
        self._sweep(lowest, highest, self.cell_px)

    def _sweep(self, lowest: float, highest: float, step_px: int) -> None:
        span = float(lowest - step_px), float(highest + step_px)
        self.heights = swept_heights(self._reference, self._guides(), span, step_px, self.heights, self._feedback)

    def search_vectors(self) -> None:
        grid = SamplingGrid(self._frame, self.heights.step_px)
        for number, correction in enumerate(vector_corrections(self._reference, self.bands, self.heights, grid)):
            transform = self._transforms[number]
            coefficients = transform.vector.coefficients.copy()
            coefficients[0, 0] += correction
            self._transforms[number] = replace(transform, vector=replace(transform.vector, coefficients=coefficients))

    def refine_heights(self, sampling_step_px: int) -> None:
        images = [self._reference, *self._guides()]
        self.heights = refined_heights(self.heights, images, sampling_step_px, self._feedback)

    def refit_terms(self, step_px: int) -> float:
        """Fit each band's terms to what its cells show under the present heights. Return how far that moved a band."""
        grid = SamplingGrid(self._frame, step_px)
        left = remaining_displacements([self._reference, *self.bands], grid, self._feedback)
        side = CELL * step_px // self.heights.step_px + 1
        cell_heights = replace(self.heights, values=cv2.blur(self.heights.values, (side, side))).at(*left.xy.T)
        terms = []
        for number, transform in enumerate(self._transforms):
            shift = left.shift[:, number] + cell_heights[:, None] * transform.vector(left.xy)
            terms.append(fit_band(left.xy, shift, left.sigma[:, number], cell_heights, self._frame))
        before = [band.fit.transform(left.xy) for band in self.bands]
        self.take_terms(terms)
        moves = (band.fit.transform(left.xy) - old for band, old in zip(self.bands, before))
        return max(float(np.median(np.hypot(*each.T))) for each in moves)

    def turn_upward(self) -> None:
        self.rescale(upward_sign(self._reference, self._guides(), self.heights))

    def rescale(self, factor: float) -> None:
        """Multiply the heights by a factor, and divide the vectors by it, which moves nothing."""
        self.heights = replace(self.heights, values=self.heights.values * np.float32(factor))
        self._transforms = [
            replace(each, vector=replace(each.vector, coefficients=each.vector.coefficients / factor))
            for each in self._transforms
        ]

    def _guides(self) -> list[WarpedImage]:
        """Return a few bands with vectors of all lengths, without any that is much coarser than the rest."""
        steps = [finest_step(band, self._frame) for band in self._smooth_bands]
        sharp = [number for number in np.argsort(self.vector_lengths) if steps[number] < 2 * min(steps)]
        chosen, bands = np.unique(np.linspace(0, len(sharp) - 1, MOST_GUIDES).round().astype(int)), self.bands
        return [bands[sharp[index]] for index in chosen]


def _widened(heights: np.ndarray, margin: float) -> tuple[float, float]:
    """Return the span of nearly all the heights, widened at each end by a share of it."""
    lowest, highest = np.percentile(heights, SPAN_PERCENTILES).tolist()
    return lowest - margin * (highest - lowest), highest + margin * (highest - lowest)
