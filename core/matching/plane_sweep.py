"""The plane sweep (Collins 1996): every height is tried at every pixel, on all the bands together.

For a trial height h, the orientation field f_k of each band is displaced by h v_k. The score of a pixel is the
correlation of all the pairs of bands, which costs no more than one pair for each band:

    score = (|sum of f_k|^2 - sum of |f_k|^2) / (2 x number of pairs)

The fields do not change where contrast reverses, so NIR takes part like any other band. Semi-global matching then
chooses the heights.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..geometry.dense_transforms import Parallax
from ..geometry.height_continuation import surfaces_of
from .image_pyramid import SampledImage, WarpedImage, doubled
from .orientation_fields import orientation_field
from .preprocessing import square
from .sampling_grid import SamplingGrid
from .semi_global import semi_global_labels

LABEL_SAMPLES = 0.5  # between two trial heights, the band with the longest vector moves this far
ALIKE_SAMPLES = 0.15  # no more than rounding to the doubled field adds
COST_UNITS = 250  # a score of 1 is this many units of cost, which keeps the sums within 16 bits
SLOPE_PENALTY = 0.2  # P1, as a score
STEP_PENALTY = 2.0  # P2 where the reference is even
EDGE_STEP_PENALTY = 0.6  # P2 across a strong edge of the reference, where a step in height is likely
WINDOW = 5  # the side of a Gaussian window, whose standard deviation is about one sample
EVIDENCE_WINDOW = 13
MEASURED_SIGMAS = 3.0  # in that window; between unrelated images, the best of many heights reaches this here and there
SURFACE_SIGMAS = 7.0  # so a whole surface must reach much more


@dataclass(frozen=True, eq=False)
class _View:
    """A band's orientation field, and how far one unit of height displaces it, in samples."""

    # At twice the resolution, or interpolation would weaken it, and favour the heights that move it by whole samples.
    # The real and the imaginary part are two channels.
    field: np.ndarray
    across: np.ndarray
    down: np.ndarray

    def displaced(self, heights: np.ndarray | float) -> np.ndarray:
        rows, cols = (np.arange(0, side, 2, dtype=np.float32) for side in self.field.shape[:2])
        col, row = cols + 2 * heights * self.across, rows[:, None] + 2 * heights * self.down
        return cv2.remap(self.field, col, row, cv2.INTER_NEAREST)

    def at_height(self, height: float) -> np.ndarray:
        """Displace all samples for one height. If that moves them nearly alike, a slice is much faster."""
        mean, deviation = self._mean_vector
        if abs(height) * deviation > ALIKE_SAMPLES:
            return self.displaced(height)
        whole = self.field.view(np.complex64)[..., 0]
        moved = np.zeros(self.across.shape, np.complex64)
        (col, odd_col), (row, odd_row) = (divmod(round(2 * height * each), 2) for each in mean)
        box = Box(0, 0, *moved.shape[::-1])
        if (target := box & box.moved(-col, -row)).area:
            moved[target.slices] = whole[odd_row::2, odd_col::2][target.moved(col, row).slices]
        return _as_channels(moved)

    @cached_property
    def _mean_vector(self) -> tuple[list[float], float]:
        """The mean of the vector, and its RMS distance from that."""
        return [float(self.across.mean()), float(self.down.mean())], float(np.sqrt(self.across.var() + self.down.var()))


def sweep(
    reference: WarpedImage, bands: Sequence[WarpedImage], grid: SamplingGrid, lowest: float, highest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the height of each sample of a grid, and whether it was measured.

    The bands' transforms give their smooth parts and their vectors.
    """
    ours = reference.sample(grid)
    fixed, views = _as_channels(orientation_field(ours)), [_view(band, grid) for band in bands]
    spacing = LABEL_SAMPLES * grid.step
    trials = np.arange(lowest, highest + spacing, spacing, dtype=np.float32)
    costs = np.empty((grid.shape[0], len(trials), grid.shape[1]), np.int16)
    for label, height in enumerate(trials.tolist()):
        score = _score([fixed, *(view.at_height(height) for view in views)])
        costs[:, label] = cv2.GaussianBlur(score, (WINDOW, WINDOW), 0) * -COST_UNITS
    labels = semi_global_labels(costs, round(SLOPE_PENALTY * COST_UNITS), _step_penalties(ours))
    heights = cv2.medianBlur(trials[labels], 5)
    return heights, _is_measured(heights, _score([fixed, *(view.displaced(heights) for view in views)]), grid.step)


def sample_vector(band: WarpedImage, grid: SamplingGrid) -> tuple[np.ndarray, np.ndarray]:
    """Return the displacement of a band's sampled image for one unit of height, in samples, across and down."""
    transform = band.fit.transform
    if not isinstance(transform, Parallax):
        return np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.float32)
    (a, b), (c, d) = (np.linalg.inv(transform.jacobian(grid.region.centre)) / grid.step).tolist()
    x, y = transform.vector.at(grid.cols.astype(np.float32)[None], grid.rows.astype(np.float32)[:, None])
    return a * x + b * y, c * x + d * y


def without_heights(band: WarpedImage) -> WarpedImage:
    """Return the band as it lies where the height is zero."""
    transform = band.fit.transform
    return replace(band, fit=replace(band.fit, transform=transform.base)) if isinstance(transform, Parallax) else band


def _view(band: WarpedImage, grid: SamplingGrid) -> _View:
    field = orientation_field(without_heights(band).sample(grid, exact=True))
    return _View(doubled(_as_channels(field)), *sample_vector(band, grid))


def _as_channels(field: np.ndarray) -> np.ndarray:
    return field[..., None].view(np.float32)


def _score(fields: Sequence[np.ndarray]) -> np.ndarray:
    """Correlate each field with the sum of those before it, which takes in every pair once."""
    before, products = fields[0].copy(), np.zeros_like(fields[0])
    for field in fields[1:]:
        cv2.accumulateProduct(before, field, products)
        before += field
    pairs = len(fields) * (len(fields) - 1) / 2
    return np.asarray(cv2.transform(products, np.full((1, 2), 1 / pairs)))


def _is_measured(heights: np.ndarray, score: np.ndarray, step: float) -> np.ndarray:
    """Mark where the score around a sample is well beyond chance, and so is that of its whole surface."""
    mean, mean_square = (cv2.blur(each, (EVIDENCE_WINDOW, EVIDENCE_WINDOW)) for each in (score, score**2))
    is_clear = mean * EVIDENCE_WINDOW > MEASURED_SIGMAS * np.sqrt(np.abs(mean_square)) + 1e-3
    surfaces = surfaces_of(heights, is_clear, step)
    sums, squares = (np.bincount(surfaces.ravel(), each.ravel()) for each in (score, score**2))
    is_sound = sums > SURFACE_SIGMAS * np.sqrt(squares)
    is_sound[0] = False
    # A cell beside a step belongs to a sound surface if it has the height of one that it touches.
    of_sound = [np.where(is_sound[surfaces], heights, np.float32(none)) for none in (np.inf, -np.inf)]
    lowest, highest = cv2.erode(of_sound[0], square(3)), cv2.dilate(of_sound[1], square(3))
    return np.asarray(is_clear & (heights > lowest - step) & (heights < highest + step))


def _step_penalties(reference: SampledImage) -> tuple[np.ndarray, np.ndarray]:
    """Lower P2 between two pixels by how much they differ, against the usual difference in the image."""
    image = cv2.GaussianBlur(reference.image, (0, 0), 0.7)
    across, down = (np.abs(np.diff(image, axis=axis, prepend=image.take([0], axis))) for axis in (1, 0))
    usual = 3 * float(np.median(across[::3, ::3] + down[::3, ::3])) / 2 + 1e-9
    left, above = (
        ((EDGE_STEP_PENALTY + (STEP_PENALTY - EDGE_STEP_PENALTY) / (1 + (each / usual) ** 2)) * COST_UNITS)
        for each in (across, down)
    )
    return left.astype(np.int16), above.astype(np.int16)
