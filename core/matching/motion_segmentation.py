"""Motion segmentation: sorting matches into the ground and a brighter layer above it.

Bands that are exposed at different moments see cloud displaced against the ground. The matches are modelled as two
layers (Wang and Adelson 1994) that share one smooth motion, and differ by a constant parallax c:

    target = P(xy) + label x c        P is a cubic polynomial, and the label is 0 or 1

`split_by_fit` estimates the labels and the motions in turn. `split_by_jumps` uses only the differences between
neighbours, so it also works where the smooth motion is too strongly bent for P.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry.least_squares import MONOMIAL_POWERS, affine_residuals, monomial_count
from ..geometry.matches import Matches
from ..geometry.neighbours import nearest_neighbours
from ..geometry.robust_weights import cauchy_weights
from ..lazy_scipy import sparse, sparse_linalg

LEAST_PARALLAX_PX = 0.6  # less cannot be told from a band's own distortion
LEAST_POINTS = 10  # in each layer; fewer could agree by chance
LEAST_SHARE = 0.05  # of the points, in each layer; a smaller layer is left to the robust fit as outliers
SEPARATION = 4.5  # the parallax over the points' median scatter; smooth distortion that is cut in two reaches about 4
LEAST_SCORE = 0.6  # cloud looks the same in every band, whereas shadows that mimic a second motion match badly
LEAST_GROUND_SCORE = 0.45  # lower, because the ground does differ between bands
BRIGHTNESS_PERCENTILE = 90  # cloud has thin, dark fringes, so the layers are compared by their brightest windows
BRIGHTER = 1.5  # a layer that is this many times as bright as the other is taken for cloud
OBVIOUSLY_BRIGHTER = 2.5  # at this ratio brightness is evidence in itself, so less separation is needed
SPLITS = (0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94)  # the quantiles of brightness that are tried as the cloud's threshold
SCATTER_PX = 0.2  # the usual error of window correlation, in the pixels of its level
BEND_STIFFNESS = 3e-4  # lets the smooth motion take up a lens's distortion, but not a cloud's outline
NEIGHBOURS = 10  # about the ring of windows around each one
JUMP = 4.0  # a difference between neighbours that is this many times the median is a step between the layers


@dataclass(frozen=True, eq=False)
class MotionLayers:
    """Two layers that were found among some matches."""

    on_cloud: np.ndarray  # for each match
    cloud_parallax: np.ndarray  # the (x, y) displacement of the cloud against the ground
    separation: float  # the length of the parallax, over the points' median scatter
    is_bright: bool  # if not, `on_cloud` only marks the motion that fewer points share


class _TwoMotions(NamedTuple):
    """Fits of two motions, with one row for each trial."""

    labels: np.ndarray  # which points are in the second layer
    parallax: np.ndarray  # of the second layer against the first
    distances: np.ndarray  # of each point from its own layer's motion


def split_by_fit(matches: Matches, brightness: np.ndarray, step: float) -> MotionLayers | None:
    """Fit two layers from several first guesses at the labels, and return the best that is credible, or None.

    `brightness` has a value for each match, and `step` is the sampling step at which they were measured.
    """
    if len(matches) < 4 * LEAST_POINTS:
        return None
    outliers = affine_misses(matches, step) > 2 * SCATTER_PX * step
    splits = np.vstack([outliers, brightness > np.quantile(brightness, SPLITS)[:, None]])
    fits = _two_motions(matches, splits, step, relabel=True)
    cauchy_loss = np.log1p((fits.distances / (SCATTER_PX * step)) ** 2).mean(1)
    for trial in cauchy_loss.argsort():
        scatter = float(np.median(fits.distances[trial]))
        if layers := _credible(matches, brightness, fits.labels[trial], fits.parallax[trial], scatter):
            return layers
    return None


def split_by_jumps(matches: Matches, brightness: np.ndarray) -> MotionLayers | None:
    """Find two layers from the steps between neighbouring matches, which smooth distortion does not hide.

    Distortion can imitate a step only where it changes by over `LEAST_PARALLAX_PX` between neighbours.
    """
    if len(matches) < 4 * LEAST_POINTS:
        return None
    residuals = affine_residuals(matches.xy, matches.target)
    first = np.repeat(np.arange(len(matches)), NEIGHBOURS)
    second = nearest_neighbours(matches.xy, NEIGHBOURS + 1)[1][:, 1:].ravel()
    steps = residuals[first] - residuals[second]
    scatter = float(np.median(np.hypot(*steps.T)))
    jumps = steps[np.hypot(*steps.T) > max(JUMP * scatter, LEAST_PARALLAX_PX)]
    if len(jumps) < 2 * LEAST_POINTS:
        return None
    # A jump is the parallax or its opposite, so the jumps' principal axis gives the parallax's direction.
    axis = np.linalg.eigh(jumps.T @ jumps)[1][:, 1]
    cloud_parallax = np.median(jumps * np.sign(jumps @ axis)[:, None], axis=0)
    rises = np.clip(np.rint(steps @ cloud_parallax / (cloud_parallax @ cloud_parallax)), -1, 1)
    # Each point's height, 0 or 1, is what best explains the rises between neighbours.
    edges = np.arange(len(first))
    difference = sparse.csr_matrix((np.repeat([1.0, -1.0], len(edges)), (np.tile(edges, 2), np.r_[first, second])))
    height = sparse_linalg.spsolve(
        (difference.T @ difference + 1e-4 * sparse.identity(len(matches))).tocsc(), difference.T @ rises
    )
    low, high = np.percentile(height, [100 * LEAST_SHARE / 2, 100 * (1 - LEAST_SHARE / 2)])
    if not high - low > 0.5:
        return None
    return _credible(matches, brightness, height > (low + high) / 2, cloud_parallax, scatter)


def affine_misses(matches: Matches, step: float) -> np.ndarray:
    """Return each match's distance from the single, nearly affine motion that fits most of them."""
    return np.asarray(_two_motions(matches, np.zeros((1, len(matches)), bool), step).distances[0])


def cloud_parallax_between(matches: Matches, step: float) -> np.ndarray:
    """Return the (x, y) displacement of the matches that are marked `on_cloud`, against the others."""
    return np.asarray(_two_motions(matches, matches.on_cloud[None], step).parallax[0])


def _credible(
    matches: Matches, brightness: np.ndarray, split: np.ndarray, cloud_parallax: np.ndarray, scatter: float
) -> MotionLayers | None:
    """Return the layers if they are large, distinct and well matched. `cloud_parallax` is that of the points in
    `split`.
    """
    minority = split if split.mean() < 0.5 else ~split
    if np.hypot(*cloud_parallax) < LEAST_PARALLAX_PX or minority.sum() < max(LEAST_POINTS, LEAST_SHARE * len(matches)):
        return None
    separation = float(np.hypot(*cloud_parallax)) / (scatter + 1e-3)
    minority_brightness, majority_brightness = (
        float(np.percentile(brightness[layer], BRIGHTNESS_PERCENTILE)) for layer in (minority, ~minority)
    )
    most_is_cloud = majority_brightness > BRIGHTER * minority_brightness
    on_cloud = ~minority if most_is_cloud else minority
    cloud_score, ground_score = (np.median(matches.score[layer]) for layer in (on_cloud, ~on_cloud))
    obvious = (
        max(minority_brightness, majority_brightness)
        > OBVIOUSLY_BRIGHTER * min(minority_brightness, majority_brightness)
        and minority.mean() > 3 * LEAST_SHARE
    )
    needed = SEPARATION
    if obvious:
        needed *= 0.5
    elif most_is_cloud:  # setting most of the points aside takes stronger evidence
        needed *= 1.5
    if separation < needed or cloud_score < LEAST_SCORE or ground_score < LEAST_GROUND_SCORE:
        return None
    return MotionLayers(
        on_cloud,
        cloud_parallax if on_cloud[0] == split[0] else -cloud_parallax,
        separation,
        most_is_cloud or minority_brightness > BRIGHTER * majority_brightness,
    )


def _two_motions(matches: Matches, splits: np.ndarray, step: float, *, relabel: bool = False) -> _TwoMotions:
    """Fit the polynomial and the parallax robustly, once for each row of labels in `splits`.

    With `relabel`, each point moves to the nearer layer in each round after the first.
    """
    u, v = (np.vander(axis, 4, increasing=True) for axis in ((matches.xy - matches.xy.mean(0)) / np.ptp(matches.xy)).T)
    terms = np.column_stack([u[:, i] * v[:, j] for i, j in MONOMIAL_POWERS])
    design = np.empty((*splits.shape, terms.shape[1] + 1))
    design[..., :-1] = terms
    weights = np.ones(splits.shape)
    curved_terms = slice(monomial_count(1), len(MONOMIAL_POWERS))
    # The last column is the label, whose factor is the parallax. The first rounds weigh leniently, as labels are rough.
    for number, leniency in enumerate((4, 2, 1, 1, 1)):
        # The polynomial may bend only once the layers are sorted, or it would follow the cloud.
        stiffness = np.full(design.shape[2], 1e-6)
        stiffness[curved_terms] = BEND_STIFFNESS * len(matches) if number > 2 else 1e6
        design[..., -1] = splits
        weighted = design.transpose(0, 2, 1) * weights[:, None]
        factors = np.linalg.solve(weighted @ design + np.diag(stiffness), weighted @ matches.target)
        cloud_parallax, residuals = factors[:, -1:], matches.target - terms @ factors[:, :-1]
        if relabel and number:
            splits = (residuals @ cloud_parallax.transpose(0, 2, 1))[..., 0] > (cloud_parallax**2).sum(-1) / 2
        squares = ((residuals - splits[..., None] * cloud_parallax) ** 2) @ np.ones(2)
        weights = cauchy_weights(squares, SCATTER_PX * step * leniency)
    return _TwoMotions(splits, cloud_parallax[:, 0], np.sqrt(squares))
