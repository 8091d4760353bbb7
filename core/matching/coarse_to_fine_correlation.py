"""From a rough pose to within a fraction of a pixel: window correlation of orientation fields, coarse to fine.

Each window searches several pixels around, so unlike the fine matcher it can disagree with the transform.
That makes these points the evidence for cloud, for parallax, and for the match being real at all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..geometry.boxes import Box
from ..geometry.matches import Matches
from ..geometry.models import MODEL_TABLE
from ..geometry.robust_fitting import Fit, FitError, fit
from ..geometry.transforms import Projective, Transform
from .coarse_search import search_step
from .image_pyramid import WarpedImage
from .orientation_fields import correlation, orientation_field
from .sampling_grid import SamplingGrid

CELL_PX = 8  # a window is two cells square, or more where that finds too little
WINDOW_CELLS = (2, 4)
FIRST_REACH_PX, REACH_PX = 4, 3
CHANCE_SIGMAS = 4.0  # the best of some fifty trial shifts rarely gets this high by chance
CORRELATED_PX = 1.3  # samples of the field for each independent value
ENOUGH_SHARE = 0.15  # of the windows
MAX_POINTS = 500
INLIER_PX = 1.0  # in the view's pixels
LEAST_INLIERS = 6
ROUGH_MODELS = ("similarity", "affine", "local")  # a short list is enough to guide the next level
ROUGH_AFFINE_MODELS = tuple(name for name in ROUGH_MODELS if MODEL_TABLE[name].is_affine)


@dataclass(frozen=True, eq=False)
class Located:
    """A band followed down to the finest level, with the points of each level and that level's step."""

    placement: WarpedImage
    region: Box
    levels: list[tuple[float, Matches]]
    correlation: float
    reference_area: int = 0
    ambiguous: bool = False  # another place fits nearly as well

    @property
    def step(self) -> float:
        return self.levels[-1][0]

    @property
    def matches(self) -> Matches:
        return self.levels[-1][1]

    def rebased(self, prior: Transform) -> Located:
        """The same places, with the first guess counted as part of the fit that comes before another `prior`."""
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
    """Bands are compared at the resolution of the coarser one."""
    ratio = 1 / moving.transform.scale(region.centre)
    return ratio if ratio > 1.25 else 1.0


def correlate_coarse_to_fine(fixed: WarpedImage, moving: WarpedImage, searched: Box) -> Located:
    """Follow `moving` from its rough fit. Raises FitError if the windows find no common motion."""
    region = moving.footprint().grown(round(FIRST_REACH_PX * search_step(searched))) & searched
    finest = finest_step(moving, region)
    halvings = max(round(np.log2(search_step(region) / finest)), 0)
    levels: list[tuple[float, Matches]] = []
    for halving in range(halvings, 0, -1) if halvings else [0]:
        view = SamplingGrid(region, finest * 2**halving)
        if levels and halving > 1 and len(view.blocks) > 1:  # its blocks would cover much of a large scene
            continue
        fields = [orientation_field(placement.sample(view)) for placement in (fixed, moving)]
        matches = correlate_windows(fields[0], fields[1], view, moving.fit, REACH_PX if levels else FIRST_REACH_PX)
        models = ROUGH_MODELS if halving <= 1 or levels else ROUGH_AFFINE_MODELS
        start = consensus(matches, moving.fit, view.step)
        near = np.hypot(*start.residuals(matches).T) < 3 * INLIER_PX * view.step
        moving = replace(
            moving, fit=fit(matches[near], region, moving.evaluation_points(region), start, models, rough=True)
        )
        levels.append((view.step, matches))
    return Located(moving, region, levels, correlation(*fields))


def correlate_windows(
    fixed: np.ndarray, moving: np.ndarray, view: SamplingGrid, current: Fit, reach: int, most: int = MAX_POINTS
) -> Matches:
    """The windows of `fixed` that have a clear peak in `moving`, which was sampled through `current`."""
    rows, cols = (side // CELL_PX for side in fixed.shape)
    if min(rows, cols) < WINDOW_CELLS[0]:
        raise FitError("the overlap is too narrow to hold a window")
    ours = np.ascontiguousarray(fixed[: rows * CELL_PX, : cols * CELL_PX]).view(np.float32)
    padded = np.pad(moving, reach).view(np.float32)

    def theirs(down: int, across: int) -> np.ndarray:
        return padded[down : down + ours.shape[0], 2 * across : 2 * across + ours.shape[1]]

    def cell_sums(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        lines = np.einsum("rik,rik->rk", one.reshape(rows, CELL_PX, -1), other.reshape(rows, CELL_PX, -1))
        return np.einsum("rck->rc", lines.reshape(rows, cols, -1))

    span = 2 * reach + 1
    products = np.array([cell_sums(ours, theirs(down, across)) for down in range(span) for across in range(span)])
    still = theirs(reach, reach)
    ours_seen, theirs_seen = ours * (still != 0), still * (ours != 0)
    present = np.sign(ours_seen)
    totals = np.array([cell_sums(part, part) for part in (ours_seen, theirs_seen, present)])
    for cells in WINDOW_CELLS:
        energy, energy_theirs, count = _window_sums(totals, cells)
        scores = _window_sums(products, cells) / np.sqrt(energy * energy_theirs + 1e-6)
        chance = np.sqrt(CORRELATED_PX * 2 / np.maximum(count, 1))
        usable = count > (cells * CELL_PX) ** 2 / 2  # a quarter full, as each pixel has two values
        matches = _window_peaks(scores, np.where(usable, chance, np.inf), cells, view, current, most)
        if len(matches) >= ENOUGH_SHARE * usable.sum() or min(rows, cols) < 2 * WINDOW_CELLS[-1]:
            break
    return matches


def _window_sums(cells: np.ndarray, side: int) -> np.ndarray:
    rows, cols = cells.shape[1] - side + 1, cells.shape[2] - side + 1
    down = np.sum([cells[:, i : i + rows] for i in range(side)], 0)
    return np.sum([down[:, :, i : i + cols] for i in range(side)], 0)


def _window_peaks(
    scores: np.ndarray, chance: np.ndarray, cells: int, view: SamplingGrid, current: Fit, most: int
) -> Matches:
    span = round(np.sqrt(len(scores)))
    down, across = np.divmod(scores.argmax(0), span)
    clear = scores.max(0) > CHANCE_SIGMAS * chance
    row, col = np.nonzero(clear & (np.minimum(down, across) > 0) & (np.maximum(down, across) < span - 1))
    if len(row) > most:
        kept = np.linspace(0, len(row) - 1, most).astype(int)
        row, col = row[kept], col[kept]
    down, across = down[row, col], across[row, col]

    def near(dy: int, dx: int) -> np.ndarray:
        return scores[(down + dy) * span + across + dx, row, col].astype(float)

    peak = near(0, 0)
    bend = np.stack([2 * peak - near(0, -1) - near(0, 1), 2 * peak - near(-1, 0) - near(1, 0)], -1) + 1e-3
    slope = np.stack([near(0, 1) - near(0, -1), near(1, 0) - near(-1, 0)], -1) / 2
    limit = 0.9 * np.sqrt(bend.prod(1))
    twist = np.clip((near(1, -1) + near(-1, 1) - near(1, 1) - near(-1, -1)) / 4, -limit, limit)
    softness = np.linalg.inv(np.stack([bend[:, 0], twist, twist, bend[:, 1]], -1).reshape(-1, 2, 2))
    shift = np.column_stack([across, down]) - span // 2 + np.clip((softness @ slope[..., None])[..., 0], -1, 1)
    covariance = softness * (chance[row, col] ** 2 * np.maximum(1 - peak, 0.1) / peak)[:, None, None]
    index = (np.column_stack([col, row]) + cells / 2) * CELL_PX - 0.5
    return displaced(view, current, index, shift, covariance, np.minimum(peak, 1))


def displaced(
    view: SamplingGrid, current: Fit, index: np.ndarray, shift: np.ndarray, covariance: np.ndarray, score: np.ndarray
) -> Matches:
    """Matches from shifts that were measured in a view's pixels, on a band sampled through `current`."""
    xy = view.to_grid(index)
    linear = current.transform.jacobian(view.region.centre) * view.step
    target = current.transform(xy + shift * view.step)
    return Matches(xy, target, linear @ covariance @ linear.T, score, np.zeros(len(xy), bool))


def consensus(matches: Matches, current: Fit, step: float) -> Fit:
    """The current fit, moved by the affine map that most points agree on."""
    if len(matches) >= LEAST_INLIERS:
        threshold = INLIER_PX * step * current.transform.scale(matches.xy[0])
        matrix, inliers = cv2.estimateAffine2D(
            current.transform(matches.xy), matches.target, ransacReprojThreshold=threshold, refineIters=0
        )
        if matrix is not None and inliers.sum() >= LEAST_INLIERS and 0.7 < np.linalg.det(matrix[:, :2]) < 1.4:
            return replace(current, transform=current.transform.then(Projective.affine(matrix[:, :2], matrix[:, 2])))
    raise FitError("its windows agree on no common motion")
