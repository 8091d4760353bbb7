"""Fits a linear model of the frames' differences in tone to the samples of their overlaps.

For light, the model gives the logarithm of the ratio of two frames' values above their black level. For temperatures
and decibels, it gives their difference. It is solved by Gauss-Newton steps with Cauchy weights, so that cloud and
moving objects count little.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..geometry.robust_weights import cauchy_weights, robust_scale
from .overlap_samples import OverlapSamples

MEDIAN_TO_SCATTER = 1.5  # from the median size of normal residuals to their standard deviation, rounded
HALF_WEIGHT_SCATTERS = 2.0  # near the usual 2.385, at which Cauchy weights lose 5% of efficiency on normal residuals
LEAST_SCATTER = 0.003  # of relative residuals; this keeps the weights finite when frames agree exactly
DARK_FLOOR = 0.2  # of the mean value; residuals are relative to brightness plus this, or dark ground would dominate
BLACK_SIGMA = 0.1  # as a share of the mean value
KNOWN_SIGMA = 1e-7  # of whatever calibration has settled already
STEPS, FURTHER_STEPS = 7, 3

# Takes the unknowns of the last step, or None before the first. Returns the normal matrix of their prior.
Prior = Callable[["np.ndarray | None"], sparse.spmatrix]


@dataclass(frozen=True, eq=False)
class ToneFit:
    unknowns: np.ndarray
    black: float = 0.0


@dataclass(frozen=True, eq=False)
class ToneModel:
    design: sparse.csr_matrix  # from the unknowns to each sample's log ratio or difference
    expected: np.ndarray  # the prior's mean
    prior: Prior


def fit_ratios(samples: OverlapSamples, model: ToneModel, zero: float | None, start: ToneFit | None = None) -> ToneFit:
    """Fit light. Unless its `zero` is known, the black level is fitted too."""
    mean_value = float(np.abs(samples.values - (zero or 0)).mean()) or 1.0
    values, other_values = relative = (samples.values - (zero or 0)) / mean_value
    scale, darkest = np.abs(relative).mean(0) + DARK_FLOOR, relative.min() if zero is None else 0
    expected, black_weight = np.append(model.expected, 0), (BLACK_SIGMA if zero is None else KNOWN_SIGMA) ** -2.0
    unknowns = np.append(start.unknowns, (start.black - (zero or 0)) / mean_value) if start else expected.copy()
    for step in range(STEPS - FURTHER_STEPS if start else 0, STEPS):
        # Each of two samples is corrected by half of their ratio, and the results are subtracted. Comparing their
        # logarithms would fail: a very low black level would bring every ratio near 1.
        half_ratio, black = np.exp(model.design @ unknowns[:-1] / 2), unknowns[-1]
        light, other_light = (values - black) / half_ratio, (other_values - black) * half_ratio
        by_ratio = sparse.diags(-(light + other_light) / 2 / scale) @ model.design
        jacobian = sparse.hstack([by_ratio, ((half_ratio - 1 / half_ratio) / scale)[:, None]], "csr")
        prior = sparse.block_diag([model.prior(unknowns[:-1] if step else None), [[black_weight]]])
        residuals = (light - other_light) / scale
        unknowns -= _step(jacobian, residuals, _weights(residuals, samples, step), prior, unknowns - expected)
        unknowns[-1] = min(unknowns[-1], darkest)  # light cannot be negative
    return ToneFit(unknowns[:-1], float(unknowns[-1]) * mean_value if zero is None else zero)


def fit_differences(samples: OverlapSamples, model: ToneModel, spread: float) -> ToneFit:
    """Fit a quantity without a natural zero. The unknowns are in units of `spread`."""
    unknowns = model.expected.copy()
    for step in range(STEPS):
        residuals = model.design @ unknowns - (samples.values[0] - samples.values[1]) / spread
        prior = model.prior(unknowns if step else None)
        unknowns -= _step(model.design, residuals, _weights(residuals, samples, step), prior, unknowns - model.expected)
    return ToneFit(unknowns)


def robust_precisions(misses: np.ndarray, least_scatter: float, leniency: float = 1.0) -> np.ndarray:
    """Return the weight of each miss: one over the variance that most of them show, and less for the wild ones."""
    scatter = max(float(robust_scale(np.abs(misses), MEDIAN_TO_SCATTER)), least_scatter)
    return np.asarray(cauchy_weights(misses**2, leniency * HALF_WEIGHT_SCATTERS * scatter) / scatter**2)


def _weights(residuals: np.ndarray, samples: OverlapSamples, step: int) -> np.ndarray:
    """The first step is plain least squares."""
    precisions = robust_precisions(residuals, LEAST_SCATTER)
    return np.asarray(samples.weights * (precisions if step else precisions.max()))


def _step(
    jacobian: sparse.csr_matrix, residuals: np.ndarray, weights: np.ndarray, prior: sparse.spmatrix, misses: np.ndarray
) -> np.ndarray:
    weighted = (sparse.diags(weights) @ jacobian).T.tocsr()
    normal_matrix = (weighted @ jacobian + prior).tocsc()
    factors = splu(normal_matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(factors.solve(weighted @ residuals + prior @ misses))
