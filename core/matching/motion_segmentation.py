"""Sorting tracked points into two motions: the ground's, and that of a brighter layer above it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree

from ..geometry.least_squares import MONOMIAL_POWERS, affine_residuals
from ..geometry.matches import Matches
from ..geometry.robust_weights import cauchy_weights

LEAST_PARALLAX_PX = 0.6  # less cannot be told from a band's own distortion
LEAST_POINTS, LEAST_SHARE = 10, 0.05  # in each layer; a smaller one is left to the robust fit
SEPARATION = 4.5  # the drift over the points' median scatter; smooth distortion cut in two reaches about 4
LEAST_SCORE = 0.6  # cloud looks the same in every band; shadows that mimic a second motion match badly
LEAST_GROUND_SCORE = 0.45
# Cloud has thin, dark fringes, so the layers are compared by their brightest windows.
BRIGHTER, OBVIOUSLY_BRIGHTER = 1.5, 2.5
SPLITS = (0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94)  # the shares of ground on trial
SCATTER_PX = 0.2  # of tracked points, in the pixels of their level
BEND_STIFFNESS = 3e-4  # lets the smooth motion take up a lens's distortion, but not a cloud's outline
NEIGHBOURS = 10
JUMP = 4.0  # times the usual difference between neighbours


@dataclass(frozen=True, eq=False)
class MotionLayers:
    on_cloud: np.ndarray
    cloud_parallax: np.ndarray
    separation: float
    is_bright: bool  # if not, `on_cloud` is merely the lesser of two motions


def split_by_fit(matches: Matches, brightness: np.ndarray, step: float) -> MotionLayers | None:
    """From the best of several first guesses at which points share the second motion."""
    if len(matches) < 4 * LEAST_POINTS:
        return None
    strays = affine_misses(matches, step) > 2 * SCATTER_PX * step
    splits = np.vstack([strays, brightness > np.quantile(brightness, SPLITS)[:, None]])
    splits, drifts, misses = _two_motions(matches, splits, step, relabel=True)
    for trial in np.log1p((misses / (SCATTER_PX * step)) ** 2).mean(1).argsort():
        scatter = float(np.median(misses[trial]))
        if layers := _credible(matches, brightness, splits[trial], drifts[trial], scatter):
            return layers
    return None


def split_by_jumps(matches: Matches, brightness: np.ndarray) -> MotionLayers | None:
    """From the steps between neighbouring points, which no smooth distortion imitates or hides."""
    if len(matches) < 4 * LEAST_POINTS:
        return None
    moved = affine_residuals(matches.xy, matches.target)
    first = np.repeat(np.arange(len(matches)), NEIGHBOURS)
    second = cKDTree(matches.xy).query(matches.xy, NEIGHBOURS + 1)[1][:, 1:].ravel()
    steps = moved[first] - moved[second]
    scatter = float(np.median(np.hypot(*steps.T)))
    jumps = steps[np.hypot(*steps.T) > max(JUMP * scatter, LEAST_PARALLAX_PX)]
    if len(jumps) < 2 * LEAST_POINTS:
        return None
    axis = np.linalg.eigh(jumps.T @ jumps)[1][:, 1]
    cloud_parallax = np.median(jumps * np.sign(jumps @ axis)[:, None], axis=0)
    rises = np.clip(np.rint(steps @ cloud_parallax / (cloud_parallax @ cloud_parallax)), -1, 1)
    # Each point's height, 0 or 1, is what best explains the rises between neighbours.
    edges = np.arange(len(first))
    difference = sparse.csr_matrix((np.repeat([1.0, -1.0], len(edges)), (np.tile(edges, 2), np.r_[first, second])))
    height = spsolve((difference.T @ difference + 1e-4 * sparse.identity(len(matches))).tocsc(), difference.T @ rises)
    low, high = np.percentile(height, [100 * LEAST_SHARE / 2, 100 * (1 - LEAST_SHARE / 2)])
    return (
        _credible(matches, brightness, height > (low + high) / 2, cloud_parallax, scatter) if high - low > 0.5 else None
    )


def affine_misses(matches: Matches, step: float) -> np.ndarray:
    """How far each point lies from the one nearly affine motion that fits most."""
    return np.asarray(_two_motions(matches, np.zeros((1, len(matches)), bool), step)[2][0])


def cloud_parallax_between(matches: Matches, step: float) -> np.ndarray:
    """The drift of the points on cloud against the rest."""
    return np.asarray(_two_motions(matches, matches.on_cloud[None], step)[1][0])


def _credible(
    matches: Matches, brightness: np.ndarray, split: np.ndarray, cloud_parallax: np.ndarray, scatter: float
) -> MotionLayers | None:
    """`cloud_parallax` is that of the points in `split`."""
    lesser = split if split.mean() < 0.5 else ~split
    if np.hypot(*cloud_parallax) < LEAST_PARALLAX_PX or lesser.sum() < max(LEAST_POINTS, LEAST_SHARE * len(matches)):
        return None
    separation = float(np.hypot(*cloud_parallax)) / (scatter + 1e-3)
    few, many = (float(np.percentile(brightness[layer], 90)) for layer in (lesser, ~lesser))
    most_is_cloud = many > BRIGHTER * few
    on_cloud = ~lesser if most_is_cloud else lesser
    cloud_score, ground_score = (np.median(matches.score[layer]) for layer in (on_cloud, ~on_cloud))
    obvious = max(few, many) > OBVIOUSLY_BRIGHTER * min(few, many) and lesser.mean() > 3 * LEAST_SHARE
    needed = SEPARATION * (0.5 if obvious else 1.5 if most_is_cloud else 1)
    if separation < needed or cloud_score < LEAST_SCORE or ground_score < LEAST_GROUND_SCORE:
        return None
    return MotionLayers(
        on_cloud,
        cloud_parallax if on_cloud[0] == split[0] else -cloud_parallax,
        separation,
        most_is_cloud or few > BRIGHTER * many,
    )


def _two_motions(
    matches: Matches, splits: np.ndarray, step: float, *, relabel: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quick robust fits of a polynomial and a drift, one for each row of `splits`.

    Returns the labels, the drift, and each point's distance from its layer's motion.
    """
    u, v = (np.vander(axis, 4, increasing=True) for axis in ((matches.xy - matches.xy.mean(0)) / np.ptp(matches.xy)).T)
    terms = np.column_stack([u[:, i] * v[:, j] for i, j in MONOMIAL_POWERS])
    design = np.empty((*splits.shape, terms.shape[1] + 1))
    design[..., :-1] = terms
    weights = np.ones(splits.shape)
    for number, leniency in enumerate((4, 2, 1, 1, 1)):
        # The polynomial may bend only once the layers are sorted, or it would follow the cloud.
        stiffness = np.full(design.shape[2], 1e-6)
        stiffness[3:-1] = BEND_STIFFNESS * len(matches) if number > 2 else 1e6
        design[..., -1] = splits
        weighted = design.transpose(0, 2, 1) * weights[:, None]
        factors = np.linalg.solve(weighted @ design + np.diag(stiffness), weighted @ matches.target)
        cloud_parallax, residuals = factors[:, -1:], matches.target - terms @ factors[:, :-1]
        if relabel and number:
            splits = (residuals @ cloud_parallax.transpose(0, 2, 1))[..., 0] > (cloud_parallax**2).sum(-1) / 2
        squares = ((residuals - splits[..., None] * cloud_parallax) ** 2) @ np.ones(2)
        weights = cauchy_weights(squares, SCATTER_PX * step * leniency)
    return splits, cloud_parallax[:, 0], np.sqrt(squares)
