"""The displacement of every cell of an image, by a wide search that does not assume that the transform is right.

The orientation fields f and m of two images are cut into cells. Each cell is cross-correlated at every whole
shift d within `REACH` samples, and the correlation is expressed in standard deviations of what chance would give:

    z(d) = Re sum(f(x) conj(m(x + d))) / sqrt(CORRELATED_PX sum |f|^2 mean |m|^2 / 2)

A cell whose own peak is not significant borrows its neighbours' correlations, in ever wider rings. So clear texture is
measured cell by cell, and faint texture, such as NIR shares with blue, still counts over larger areas.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .coarse_to_fine_correlation import CORRELATED_PX
from .fourier import spectrum_of, surface_of

CELL = 16  # the side of a cell, in samples; it divides the side of a sampling grid's block
REACH = 8  # so that a cell with its surroundings has a side of 32
SPAN = 2 * REACH + 1
LEAST_FILL = 0.12  # a cell with a smaller share of usable samples is not measured
NEAR_SIGMAS = 4.0  # for a peak within a sample of zero, where there are only nine shifts to choose from
FAR_SIGMAS = 5.0  # for a peak elsewhere, among some 200 shifts
PRECISE_SIGMAS = 7.0  # a lower peak is too imprecise to keep, as long as a wider pool is still to come
# An edge or a crop row correlates equally at many shifts. This penalty for each sample of distance, as a share of the
# highest peak, prefers the nearest of those shifts, so that a displacement is reported only where it shows.
DISTANCE_PENALTY = 0.03
SLOPE_NOISE = 2.0  # the noise in a peak's position is this over its curvature; it includes the effect of shading
LENT_SIGMAS = 3.0  # a clear cell lends only this much to its neighbours, or it would vouch for a wrong patch beside it
FAR_TILE_CELLS = 3  # cells that match nowhere near are sought again in tiles of this side
FAR_REACH = 40  # in samples; bands lie tens of pixels apart, and a wrong part may lie as far off
FAR_TILE_SIGMAS = 7.0  # among some 6,000 shifts, and straight edges make high peaks likelier than chance alone
MOST_FAR_TILES = 100  # if more tiles match nowhere, the result is refuted anyway
LEAST_REGION_CELLS = 16  # a smaller region could match somewhere by chance
MOST_REGIONS = 2  # bounds the time; one wrong region is enough to refute a result
REGION_REACH = 160
REGION_SIGMAS = 12.0  # among some 100,000 shifts
REGION_ODDS = 2.0  # against the best correlation within the usual reach
IN_PLACE_SIGMAS = 9.0  # a cell that peaks this high at zero shift has no better place, and is not sought further
SUPPORTING_SIGMAS = 1.5  # nor is one that correlates this much there, if its pool peaks there precisely
TYPICAL_SHARE = 0.4  # and if it correlates this share as much as its best neighbour; a cell beside a tear does not
POOLINGS = 2  # each widens the pool by one ring of cells
_NEAR_SHIFTS = np.array([(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)])  # each is (down, across)
_DISTANCES = np.hypot(*np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]).astype(np.float32).ravel()
# The discrete Fourier transform of a cell with its surroundings, as a matrix. At this size a product with it is as fast
# as an FFT, and it can leave out the zeros around the cell and the shifts that are not wanted.
_SIDE = CELL + 2 * REACH
_DFT = np.exp(-2j * np.pi * np.outer(range(_SIDE), range(_SIDE)) / _SIDE).astype(np.complex64)
_INVERSE_DFT = np.conj(_DFT[:SPAN]) / np.float32(_SIDE)


@dataclass(frozen=True, eq=False)
class CellShifts:
    """A measurement for each cell of a lattice. All the arrays begin with its rows and columns."""

    shift: np.ndarray  # where the moving image shows the cell, less where the fixed one does, in samples; or NaN
    noise: np.ndarray  # the standard deviation of `shift` along each axis
    fill: np.ndarray  # the share of its samples that are usable in both images

    @property
    def is_measured(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.shift[..., 0]))


def cell_means(image: np.ndarray) -> np.ndarray:
    """Return the mean of each cell. Cells at the right and bottom edges are completed with zeros."""
    whole = _in_whole_cells(image.astype(np.float32, copy=False))
    return np.asarray(cv2.resize(whole, None, fx=1 / CELL, fy=1 / CELL, interpolation=cv2.INTER_AREA))


def _in_whole_cells(image: np.ndarray, margin: int = 0) -> np.ndarray:
    """Complete the cells at the right and bottom edges with zeros, and add a margin of zeros all round."""
    height, width = image.shape
    shape = height + -height % CELL + 2 * margin, width + -width % CELL + 2 * margin
    if shape == image.shape:
        return image
    padded = np.zeros(shape, image.dtype)
    padded[margin : margin + height, margin : margin + width] = image
    return padded


def correlate_cells(fixed: np.ndarray, moving: np.ndarray, poolings: int = POOLINGS) -> CellShifts:
    """Measure every cell of two orientation fields, which are 0 where they are not to be used."""
    powers = [np.abs(field) ** 2 for field in (fixed, moving)]
    is_shared = (powers[0] > 0) & (powers[1] > 0)
    fixed, fill = fixed * is_shared, cell_means(is_shared)
    is_usable = fill > LEAST_FILL
    fixed_power, moving_power = (cell_means(power * is_shared) for power in powers)
    variance = CORRELATED_PX / 2 * CELL**2 * fixed_power * moving_power / np.maximum(fill, LEAST_FILL) * is_usable
    surfaces = _correlation_surfaces(fixed, moving, is_usable, variance)

    shift, noise = np.full((2, *fill.shape, 2), np.nan)
    weights = np.ones(1)
    for pooling in range(poolings + 1):
        is_open = is_usable & np.isnan(shift[..., 0])
        if not is_open.any():
            break
        if pooling:
            surfaces, weights = _with_neighbours(surfaces), np.convolve(weights, [1, 2, 1])
        pooled_variance = cv2.sepFilter2D(variance, -1, weights**2, weights**2, borderType=cv2.BORDER_CONSTANT)
        z = surfaces[is_open] / np.sqrt(pooled_variance[is_open] + 1e-9)[:, None]
        shift[is_open], noise[is_open], heights = _peaks(z)
        is_lone = is_open & _is_lone(shift, pooling + 1)
        surfaces[is_lone] = 0  # or its false peak would pass to the neighbours that pool with it
        shift[is_lone] = np.nan
        if pooling < poolings:
            shift[is_open] = np.where(heights[:, None] < PRECISE_SIGMAS, np.nan, shift[is_open])
        if not pooling:
            surfaces[is_open] *= np.where(heights < PRECISE_SIGMAS, 1, LENT_SIGMAS / np.maximum(heights, 1))[:, None]
    return CellShifts(shift, noise, fill)


def with_far_shifts(cells: CellShifts, fixed: np.ndarray, moving: np.ndarray, is_sought: np.ndarray) -> CellShifts:
    """Seek some cells much further away, a tile of them at a time. Only a shift beyond the usual reach is kept."""
    shift, noise, side = cells.shift.copy(), cells.noise.copy(), FAR_TILE_CELLS
    tiles = [
        (row, col)
        for row in range(0, is_sought.shape[0], side)
        for col in range(0, is_sought.shape[1], side)
        if is_sought[row : row + side, col : col + side].sum() >= side
    ]
    padded = np.pad(moving, FAR_REACH) if tiles else moving
    for row, col in tiles[:: len(tiles) // MOST_FAR_TILES + 1]:
        tile, top, left = np.s_[row : row + side, col : col + side], row * CELL, col * CELL
        ours = fixed[top : top + side * CELL, left : left + side * CELL]
        around = padded[top : top + ours.shape[0] + 2 * FAR_REACH, left : left + ours.shape[1] + 2 * FAR_REACH]
        scores = _wide_scores(ours, around)
        _, peak, _, peak_at = cv2.minMaxLoc(scores)
        found = np.subtract(peak_at, FAR_REACH)
        if peak > FAR_TILE_SIGMAS * scores.std() and np.abs(found).max() >= REACH - 1:
            is_open = ~cells.is_measured[tile] & (cells.fill[tile] > LEAST_FILL)
            shift[tile][is_open], noise[tile][is_open] = found, 0.5
    return CellShifts(shift, noise, cells.fill)


def with_displaced_regions(cells: CellShifts, fixed: np.ndarray, moving: np.ndarray) -> CellShifts:
    """Seek the largest connected regions that are still unmeasured, each as a whole, and further away again.

    A region of faint texture correlates best where it lies, and a repeating one as well there as anywhere. So a shift
    is kept only if it correlates much better than any within the usual reach.
    """
    is_open = ~cells.is_measured & (cells.fill > LEAST_FILL)
    _, labels, statistics, _ = cv2.connectedComponentsWithStats(is_open.view(np.uint8), connectivity=4)
    sizes, shift, noise = statistics[1:, cv2.CC_STAT_AREA], cells.shift.copy(), cells.noise.copy()
    for index in np.argsort(-sizes)[: min(MOST_REGIONS, (sizes >= LEAST_REGION_CELLS).sum())]:
        left, top, width, height = statistics[index + 1, :4] * CELL
        is_member = labels == index + 1
        ours = fixed[top : top + height, left : left + width]
        ours = ours * is_member.repeat(CELL, 0).repeat(CELL, 1)[top:, left:][: ours.shape[0], : ours.shape[1]]
        around = np.pad(moving, REGION_REACH)[top:, left:]
        around = around[: ours.shape[0] + 2 * REGION_REACH, : ours.shape[1] + 2 * REGION_REACH]
        scores = _wide_scores(ours, around)
        _, peak, _, peak_at = cv2.minMaxLoc(scores)
        near = slice(REGION_REACH - REACH, REGION_REACH + REACH + 1)
        if peak > max(REGION_SIGMAS * scores.std(), REGION_ODDS * scores[near, near].max()):
            shift[is_member], noise[is_member] = np.subtract(peak_at, REGION_REACH), 0.5
    return CellShifts(shift, noise, cells.fill)


def _wide_scores(ours: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Return the correlation at every shift of one field within a larger one, scaled so that chance is alike at all.

    Chance correlates more where the larger field has more detail. Beside a blank or saturated area, the highest peak
    would otherwise lie at the edge of the search, and pass for a displacement.
    """
    shape = [cv2.getOptimalDFTSize(side) for side in around.shape]
    rows, cols = (whole - part + 1 for whole, part in zip(around.shape, ours.shape))

    def correlated(large: np.ndarray, small: np.ndarray) -> np.ndarray:
        spectra = [spectrum_of(np.pad(x, [(0, to - side) for to, side in zip(shape, x.shape)])) for x in (large, small)]
        return surface_of(spectra[0] * np.conj(spectra[1]))[:rows, :cols]

    scores, variance = correlated(around, ours), correlated(np.abs(around) ** 2, np.abs(ours) ** 2)
    return np.asarray(scores / np.sqrt(np.maximum(variance, 0.25 * variance.mean()) + 1e-9))


def _correlation_surfaces(
    fixed: np.ndarray, moving: np.ndarray, is_usable: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Return the correlation of each cell at every shift, of shape (rows, columns, SPAN²).

    Most cells of a good result clearly lie in place. For those only the nine shifts around zero are computed.
    """
    rows, cols = is_usable.shape
    fixed, padded = _in_whole_cells(fixed), _in_whole_cells(moving, REACH)
    near = np.stack(
        [
            _cell_products(fixed, padded.view(np.float32)[REACH + down :, 2 * (REACH + across) :])
            for down, across in _NEAR_SHIFTS
        ],
        -1,
    )
    near *= is_usable[..., None]
    surfaces = np.zeros((rows, cols, SPAN * SPAN), np.float32)
    surfaces[..., (_NEAR_SHIFTS + REACH) @ [SPAN, 1]] = near
    is_wanted = is_usable & ~_is_in_place(near, variance)
    cells = fixed.reshape(rows, CELL, cols, CELL).swapaxes(1, 2)
    surroundings = sliding_window_view(padded, (_SIDE, _SIDE))[::CELL, ::CELL]
    for row in np.flatnonzero(is_wanted.any(1)):  # one row at a time stays in the processor's cache
        wanted = is_wanted[row]
        cross = _DFT @ surroundings[row, wanted] @ _DFT
        cross *= np.conj(_DFT[:, :CELL] @ cells[row, wanted] @ _DFT[:CELL])
        surfaces[row, wanted] = (_INVERSE_DFT @ cross @ _INVERSE_DFT.T).real.reshape(-1, SPAN * SPAN)
    return surfaces


def _cell_products(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Return Re sum(f conj(m)) for each cell. `moving` is viewed as real numbers, two for each sample."""
    ours = fixed.view(np.float32)
    theirs = moving[: len(fixed), : ours.shape[1]]
    rows = len(ours) // CELL
    lines = np.einsum("rik,rik->rk", ours.reshape(rows, CELL, -1), theirs.reshape(rows, CELL, -1))
    return np.asarray(lines.reshape(rows, -1, 2 * CELL).sum(-1))


def _is_in_place(near: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Mark the cells whose correlations at the nine nearest shifts leave no need for a wider search."""
    centre, squares = len(_NEAR_SHIFTS) // 2, np.array([1.0, 4.0, 1.0])
    own_z = near[..., centre] / np.sqrt(variance + 1e-9)
    pooled = _with_neighbours(near * np.minimum(PRECISE_SIGMAS / np.maximum(own_z, 1), 1)[..., None])
    pooled_z = pooled[..., centre] / np.sqrt(cv2.sepFilter2D(variance, -1, squares, squares) + 1e-9)
    is_clear = (own_z > IN_PLACE_SIGMAS) & (near.argmax(-1) == centre)
    is_supported = (own_z > SUPPORTING_SIGMAS) & (pooled_z > PRECISE_SIGMAS) & (pooled.argmax(-1) == centre)
    is_typical = own_z > TYPICAL_SHARE * cv2.dilate(own_z, np.ones((3, 3), np.uint8))
    return np.asarray(is_clear | (is_supported & is_typical))


def _with_neighbours(surfaces: np.ndarray) -> np.ndarray:
    """Add to each cell's surface those of its neighbours, with the weights 1, 2, 1 along both axes."""
    down = 2 * surfaces
    down[1:] += surfaces[:-1]
    down[:-1] += surfaces[1:]
    pooled = 2 * down
    pooled[:, 1:] += down[:, :-1]
    pooled[:, :-1] += down[:, 1:]
    return pooled


def _peaks(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the shift of each surface's peak, which is NaN unless it is significant, its noise and its height."""
    cells = np.arange(len(z))
    best = (z - DISTANCE_PENALTY * z.max(1, keepdims=True) * _DISTANCES).argmax(1)
    whole = np.column_stack(np.divmod(best, SPAN)[::-1]) - REACH
    height, distance = z[cells, best], np.abs(whole).max(1)
    is_clear = (height > np.where(distance <= 1, NEAR_SIGMAS, FAR_SIGMAS)) & (distance < REACH)
    fractions, noise = [], []
    for stride in (1, SPAN):  # a parabola through the peak and its two neighbours, along each axis
        before, after = (z[cells, np.clip(best + step, 0, SPAN * SPAN - 1)] for step in (-stride, stride))
        curvature = np.maximum(2 * height - before - after, 0.3 * np.abs(height) + 1e-9)  # damped along an edge
        fractions.append(np.clip((after - before) / (2 * curvature), -0.5, 0.5))
        noise.append(SLOPE_NOISE / curvature)
    return np.where(is_clear[:, None], whole + np.column_stack(fractions), np.nan), np.column_stack(noise), height


def _is_lone(shift: np.ndarray, apart_cells: int) -> np.ndarray:
    """Mark the cells that lie over a sample off, although no neighbour lies off alike. That is a car, or chance.

    Pooled cells share their evidence with the cells beside them, so their neighbours are taken further apart.
    """
    rows, cols = shift.shape[:2]
    padded = np.pad(shift, ((apart_cells,) * 2, (apart_cells,) * 2, (0, 0)), constant_values=np.nan)
    length = np.hypot(shift[..., 0], shift[..., 1])
    has_partner = np.zeros((rows, cols), bool)
    for down, across in np.ndindex(3, 3):
        if (down, across) != (1, 1):
            apart = padded[down * apart_cells :, across * apart_cells :][:rows, :cols] - shift
            has_partner |= np.hypot(apart[..., 0], apart[..., 1]) < 0.4 + 0.2 * length
    return np.asarray((length > 1) & ~has_partner)
