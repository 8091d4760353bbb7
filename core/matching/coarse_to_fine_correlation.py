"""Coarse-to-fine correlation: from a rough pose to within a fraction of a pixel.

On each level of the pyramid, small windows of the two orientation fields f and m are compared by normalised
cross-correlation (Lewis 1995), at every whole shift d within a few pixels:

    score(d) = Re sum(f(x) conj(m(x + d))) / sqrt(sum |f|^2 sum |m|^2)

RANSAC (Fischler and Bolles 1981) finds the motion that most windows share, and a robust fit carries it to the next
level. Because each window searches several pixels around, it can disagree with the transform, which sub-pixel matching
cannot. So these points are the evidence for cloud, for parallax, and for the match being real at all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..geometry.dense_transforms import base_of, dense_displacement
from ..geometry.matches import Matches
from ..geometry.models import MODEL_TABLE
from ..geometry.robust_fitting import Fit, FitError, fit
from ..geometry.transforms import Projective, Transform
from .coarse_search import search_step
from .image_pyramid import WarpedImage
from .orientation_fields import correlation, orientation_field
from .sampling_grid import SamplingGrid

CELL_PX = 8  # products are summed once for each cell, and overlapping windows share the cells' sums
WINDOW_CELLS = (2, 4)  # the side of a window; the larger is used if the smaller finds too few peaks
FIRST_REACH_PX = 4  # the search radius on the coarsest level, which must cover the coarse search's error
REACH_PX = 3  # the search radius on the other levels, which start from a fit
CHANCE_SIGMAS = 4.0  # the best of some fifty trial shifts rarely gets this high by chance
CORRELATED_PX = 1.3  # neighbouring samples of the field are correlated, so this many count as one
ENOUGH_SHARE = 0.15  # if a smaller share of the windows has a clear peak, larger windows are tried
MAX_POINTS = 500  # enough for a rough fit; more would only slow it
INLIER_PX = 1.0  # RANSAC's threshold, in the level's pixels
LEAST_INLIERS = 6  # twice the three points that any affine map fits exactly
AREA_CHANGE_LIMITS = (0.7, 1.4)  # shifts of a few pixels cannot honestly change the area by more
SAME_RESOLUTION = 1.25  # a band whose pixels are up to this much coarser is still matched at the reference's resolution
CONFIRMING_SAMPLES = 200_000  # before a level with more, the last one has had all the `MAX_POINTS` that a fit needs
ROUGH_MODELS = ("similarity", "affine", "local")  # a short list is enough to guide the next level
ROUGH_AFFINE_MODELS = tuple(name for name in ROUGH_MODELS if MODEL_TABLE[name].is_affine)


@dataclass(frozen=True, eq=False)
class Located:
    """An image that coarse-to-fine correlation has located, with the matches of each level."""

    placement: WarpedImage
    region: Box
    levels: list[tuple[float, Matches]]  # each level's sampling step and matches, the coarsest first
    correlation: float  # of the two orientation fields, on the last level
    reference_area: int = 0  # in pixels
    ambiguous: bool = False  # another place fits nearly as well

    @property
    def step(self) -> float:
        return self.levels[-1][0]

    @property
    def matches(self) -> Matches:
        return self.levels[-1][1]

    def rebased(self, prior: Transform) -> Located:
        """Return the same result on another `prior`. The difference between the priors moves into the fit."""
        old = self.placement
        change = old.prior.then(prior.inverse())
        linear = change.jacobian(self.region.centre)
        moved = replace(
            old.fit, transform=old.fit.transform.then(change), cloud_parallax=linear @ old.fit.cloud_parallax
        )
        levels = [
            (step, replace(each, target=change(each.target), covariance=linear @ each.covariance @ linear.T))
            for step, each in self.levels
        ]
        return replace(self, placement=WarpedImage(old.source, prior, moved), levels=levels)


def finest_step(moving: WarpedImage, region: Box) -> float:
    """Return the finest useful sampling step: two images are compared at the resolution of the coarser one."""
    ratio = 1 / moving.transform.scale(region.centre)
    return ratio if ratio > SAME_RESOLUTION else 1.0


def correlate_coarse_to_fine(
    fixed: WarpedImage, moving: WarpedImage, searched: Box, *, to_confirm: bool = False
) -> Located:
    """Improve the rough fit of `moving` level by level. Raises FitError if the windows find no common motion.

    If the result is only `to_confirm` another to within a pixel or two, a large frame's last level is left out.
    """
    region = moving.footprint().grown(round(FIRST_REACH_PX * search_step(searched))) & searched
    finest = finest_step(moving, region)
    halvings = max(round(np.log2(search_step(region) / finest)), 0)
    levels: list[tuple[float, Matches]] = []
    # Full resolution is left to sub-pixel matching, unless the image is so small that it has no other level.
    for halving in range(halvings, 0, -1) if halvings else [0]:
        grid = SamplingGrid(region, finest * 2**halving)
        if levels and halving > 1 and len(grid.blocks) > 1:  # its blocks would cover much of a large scene
            continue
        if to_confirm and levels and levels[-1][0] == 4 * finest and np.prod(grid.shape) > CONFIRMING_SAMPLES:
            break
        fields = [orientation_field(placement.sample(grid)) for placement in (fixed, moving)]
        matches = correlate_windows(fields[0], fields[1], grid, moving.fit, REACH_PX if levels else FIRST_REACH_PX)
        if moving.max_shift_px is not None:
            matches = matches[np.hypot(*(matches.target - matches.xy).T) <= moving.max_shift_px + grid.step]
        models = ROUGH_MODELS if halving <= 1 or levels else ROUGH_AFFINE_MODELS
        start = consensus(matches, moving.fit, grid.step)
        near = np.hypot(*start.residuals(matches).T) < 3 * INLIER_PX * grid.step
        moving = replace(
            moving, fit=fit(matches[near], region, moving.evaluation_points(region), start, models, rough=True)
        )
        levels.append((grid.step, matches))
    return Located(moving, region, levels, correlation(*fields))


def correlate_windows(
    fixed: np.ndarray, moving: np.ndarray, grid: SamplingGrid, current: Fit, reach: int, most: int = MAX_POINTS
) -> Matches:
    """Return up to `most` matches, for the windows of the field `fixed` that have a clear peak in `moving`.

    Both fields lie on `grid`, and `moving` was sampled through `current`. A peak must be less than `reach` samples
    away.
    """
    rows, cols = (side // CELL_PX for side in fixed.shape)
    if min(rows, cols) < WINDOW_CELLS[0]:
        raise FitError("the overlap is too narrow to hold a window")
    # Viewed as float32, a complex row alternates real and imaginary parts, so a dot product gives Re(f conj(m)).
    fixed_values = np.ascontiguousarray(fixed[: rows * CELL_PX, : cols * CELL_PX]).view(np.float32)
    padded = np.pad(moving, reach).view(np.float32)

    def shifted(down: int, across: int) -> np.ndarray:
        return padded[down : down + fixed_values.shape[0], 2 * across : 2 * across + fixed_values.shape[1]]

    def cell_sums(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        lines = np.einsum("rik,rik->rk", one.reshape(rows, CELL_PX, -1), other.reshape(rows, CELL_PX, -1))
        return np.einsum("rck->rc", lines.reshape(rows, cols, -1))

    span = 2 * reach + 1
    products = np.array(
        [cell_sums(fixed_values, shifted(down, across)) for down in range(span) for across in range(span)]
    )
    unshifted = shifted(reach, reach)
    fixed_shared, moving_shared = fixed_values * (unshifted != 0), unshifted * (fixed_values != 0)
    present = np.sign(fixed_shared)
    totals = np.array([cell_sums(part, part) for part in (fixed_shared, moving_shared, present)])
    for cells in WINDOW_CELLS:
        fixed_energy, moving_energy, count = _window_sums(totals, cells)
        scores = _window_sums(products, cells) / np.sqrt(fixed_energy * moving_energy + 1e-6)
        chance = np.sqrt(CORRELATED_PX * 2 / np.maximum(count, 1))  # the score's standard deviation if nothing matches
        usable = count > (cells * CELL_PX) ** 2 / 2  # a quarter full, as each pixel has two values
        matches = _window_peaks(scores, np.where(usable, chance, np.inf), cells, grid, current, most)
        if len(matches) >= ENOUGH_SHARE * usable.sum() or min(rows, cols) < 2 * WINDOW_CELLS[-1]:
            break
    return matches


def _window_sums(cells: np.ndarray, side: int) -> np.ndarray:
    """Sum every window of `side` by `side` cells, over the last two axes."""
    rows, cols = cells.shape[1] - side + 1, cells.shape[2] - side + 1
    down = np.sum([cells[:, i : i + rows] for i in range(side)], 0)
    return np.sum([down[:, :, i : i + cols] for i in range(side)], 0)


def _window_peaks(
    scores: np.ndarray, chance: np.ndarray, cells: int, grid: SamplingGrid, current: Fit, most: int
) -> Matches:
    """Turn scores, of shape (shifts, rows, columns), into matches. Peaks at the edge of the search are left out."""
    span = round(np.sqrt(len(scores)))
    down, across = np.divmod(scores.argmax(0), span)
    clear = scores.max(0) > CHANCE_SIGMAS * chance
    row, col = np.nonzero(clear & (np.minimum(down, across) > 0) & (np.maximum(down, across) < span - 1))
    if len(row) > most:
        kept = np.linspace(0, len(row) - 1, most).astype(int)
        row, col = row[kept], col[kept]
    down, across = down[row, col], across[row, col]

    def score_at(dy: int, dx: int) -> np.ndarray:
        return scores[(down + dy) * span + across + dx, row, col].astype(float)

    # A quadratic through each peak's 3 x 3 scores gives its sub-pixel position, and its curvature the covariance.
    peak = score_at(0, 0)
    curvature = (
        np.stack([2 * peak - score_at(0, -1) - score_at(0, 1), 2 * peak - score_at(-1, 0) - score_at(1, 0)], -1) + 1e-3
    )
    slope = np.stack([score_at(0, 1) - score_at(0, -1), score_at(1, 0) - score_at(-1, 0)], -1) / 2
    limit = 0.9 * np.sqrt(curvature.prod(1))  # keeps the curvature matrix positive definite
    cross_curvature = np.clip(
        (score_at(1, -1) + score_at(-1, 1) - score_at(1, 1) - score_at(-1, -1)) / 4, -limit, limit
    )
    inverse_curvature = np.linalg.inv(
        np.stack([curvature[:, 0], cross_curvature, cross_curvature, curvature[:, 1]], -1).reshape(-1, 2, 2)
    )
    shift = np.column_stack([across, down]) - span // 2 + np.clip((inverse_curvature @ slope[..., None])[..., 0], -1, 1)
    covariance = inverse_curvature * (chance[row, col] ** 2 * np.maximum(1 - peak, 0.1) / peak)[:, None, None]
    index = (np.column_stack([col, row]) + cells / 2) * CELL_PX - 0.5
    return matches_from_shifts(grid, current, index, shift, covariance, np.minimum(peak, 1))


def matches_from_shifts(
    grid: SamplingGrid, current: Fit, index: np.ndarray, shift: np.ndarray, covariance: np.ndarray, score: np.ndarray
) -> Matches:
    """Build matches from shifts that were measured on an image sampled through `current`.

    `index`, `shift` and `covariance` are in the samples of `grid`.
    """
    xy = grid.to_grid(index)
    linear = current.transform.jacobian(grid.region.centre) * grid.step
    # A window's shift is that of its own surface, so it must not carry the point across a step in height.
    target = base_of(current.transform)(xy + shift * grid.step) + dense_displacement(current.transform, xy)
    return Matches(xy, target, linear @ covariance @ linear.T, score, np.zeros(len(xy), bool))


def consensus(matches: Matches, current: Fit, step: float) -> Fit:
    """Return the current fit, followed by the affine map that most matches agree on. Raises FitError if none."""
    if len(matches) >= LEAST_INLIERS:
        threshold = INLIER_PX * step * current.transform.scale(matches.xy[0])
        matrix, inliers = cv2.estimateAffine2D(
            current.transform(matches.xy), matches.target, ransacReprojThreshold=threshold, refineIters=0
        )
        least, most = AREA_CHANGE_LIMITS
        if matrix is not None and inliers.sum() >= LEAST_INLIERS and least < np.linalg.det(matrix[:, :2]) < most:
            return replace(current, transform=current.transform.then(Projective.affine(matrix[:, :2], matrix[:, 2])))
    raise FitError("its windows agree on no common motion")
