"""Robust fitting of a transform to tie points, and the choice of its model by cross-validation.

The residuals are whitened by each point's covariance, and fitted by iteratively reweighted least squares (see
`robust_weights`). With A the design matrix, W the weights, s^2 the noise variance and P the prior precision:

    N = A'WA + s^2 P        factors = N^-1 A'Wb

The predicted standard error over m evaluation points, whose design matrix is E, is

    sigma^2 = k s^2 trace(N^-1 E'E) / m        k = CORRELATED_POINTS

Models are compared by spatial block cross-validation (Roberts et al. 2017). A model's expected error is its mean square
residual in held-out blocks, plus sigma^2 / k. The simplest model that is nearly as good as the best is chosen.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .boxes import Box
from .dense_transforms import DenseTransform, base_of, dense_displacement, with_base
from .design_matrix import CLOUD_PARALLAX, LINEAR, Candidate, Design
from .matches import Matches
from .models import MIN_POINTS, MODEL_TABLE
from .robust_weights import MEDIAN_CHI2, quartic_weights, robust_variance
from .transforms import Transform

Choice = TypeVar("Choice")

FOLDS = 5  # with five, blocks can be dealt out so that no two of one fold touch, even at a corner
BLOCK_POINTS = 9  # a held-out block holds about this many, so that close neighbours do not predict each other
LEAST_GROUND_POINTS = 2  # enough for a robust shift, without which the cloud cannot be told from the ground
POINTS_PER_COSINE = 7  # keeps the local field well overdetermined
MAX_COSINES = 120  # bounds the size of the normal matrix
ROUGH_COSINES = 20  # a rough fit only guides the next round of matching, so broad shapes are enough
USUAL_PRIOR_SIGMA_PX = 0.5  # the prior standard deviation with which the local field is tried first
OTHER_PRIOR_SIGMAS_PX = (0.1, 2.5)  # five times stiffer and five times looser, tried if the band proves to be bent
REWEIGHTINGS = 2  # few are needed, because the first weights already come from an earlier fit
# A richer model must lower the held-out mean square by a share and by a constant. Part of the error is the scene's
# own bias between bands, which a richer model would learn as if it were geometry.
GAIN_SHARE = 0.12
GAIN_PX = 0.02  # a smaller gain is of no use, however exact the points are
CORRELATED_POINTS = 4.0  # neighbouring points have similar errors, so about this many count as one
CLOUD_HEIGHT_SPREAD = 0.3  # cloud tops lie at many heights, so their parallax varies by this share of its length
CLOUD_SCATTER_PX = 0.1  # cloud also has soft edges and changes shape, which adds this error in every direction


class FitError(Exception):
    """The points do not determine a transform. The message says why."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted transform, with the name of its model and the evidence for it."""

    model: str
    transform: Transform
    cloud_parallax: np.ndarray  # the (x, y) displacement of cloud against the ground, added to the transform's result
    standard_error_px: float  # the transform's predicted standard error, as an RMS over the evaluation points
    outliers: np.ndarray | None = None  # the points that were given less than half their weight

    def residuals(self, matches: Matches) -> np.ndarray:
        """Return each match's target minus its predicted position, of shape (n, 2)."""
        return matches.target - self.transform(matches.xy) - matches.on_cloud[:, None] * self.cloud_parallax


def fit(
    matches: Matches,
    region: Box,
    evaluation_points: np.ndarray,
    start: Fit,
    models: Sequence[str],
    *,
    rough: bool = False,
    trusted: np.ndarray | None = None,
) -> Fit:
    """Fit the simplest of `models`, which are listed simplest first, that the matches support.

    `start` is an earlier fit. It gives the first weights, and says whether the image is mirrored.
    `evaluation_points` are spread over the part of `region` where the transform will be used, so that a model which
    extrapolates badly there loses, however well it fits. A `rough` fit has only the broadest cosines in its local
    field. Matches that are marked `trusted` keep their full weight. Raises FitError if the matches are too few.

    If `start` follows jitter or parallax, those displacements are kept, and the model is fitted under them.
    """
    if isinstance(dense := start.transform, DenseTransform):
        matches = replace(matches, target=matches.target - dense_displacement(dense, matches.xy))
        start = replace(start, transform=base_of(dense))
        found = fit(matches, region, evaluation_points, start, models, rough=rough, trusted=trusted)
        return replace(found, transform=with_base(dense, found.transform))
    ground_count = int((~matches.on_cloud).sum())
    allowed = [MODEL_TABLE[name] for name in models if len(matches) >= MIN_POINTS[name]]
    if not allowed or ground_count < LEAST_GROUND_POINTS:
        raise FitError(f"{ground_count} tie points are too few for the {models[0]} model")
    cosine_count = 0
    if any(model.has_local_field for model in allowed):
        cosine_count = min(len(matches) // POINTS_PER_COSINE, ROUGH_COSINES if rough else MAX_COSINES)
    design = Design(region, cosine_count, mirrored=bool(np.linalg.det(start.transform.jacobian(region.centre)) < 0))
    has_cloud = bool(matches.on_cloud.any())
    candidates = [design.candidate(m, cloud_parallax=has_cloud, prior_sigma_px=USUAL_PRIOR_SIGMA_PX) for m in allowed]
    trusted = np.zeros(len(matches), bool) if trusted is None else trusted
    problem = _NormalEquations(matches, design, evaluation_points, start, trusted)
    problem.reweight(candidates[-1])  # by the richest model, so that real distortion is not taken for outliers

    errors = {each: problem.expected_error(each) for each in candidates} if len(candidates) > 1 else {}
    chosen = simplest_adequate(errors) if errors else candidates[0]
    local = next((each for each in candidates if each.model.has_local_field), None)
    if local and chosen.model.bends and not rough:
        # The band is bent. Find the prior that suits the local field best, and choose again.
        local_errors = {local: errors.pop(local, None) or problem.expected_error(local)}
        for sigma_px in OTHER_PRIOR_SIGMAS_PX:
            trial = design.candidate(local.model, cloud_parallax=has_cloud, prior_sigma_px=sigma_px)
            local_errors[trial] = problem.expected_error(trial)
        best = min(local_errors, key=local_errors.__getitem__)
        chosen = simplest_adequate({**errors, best: local_errors[best]})

    # A shift has a small standard error even far from its points, although a shift may not be enough there.
    # So a model that is simpler than an affine map reports the standard error of an affine map.
    stand_in = chosen
    if chosen.model.is_restricted_affine:
        stand_in = design.candidate(MODEL_TABLE["affine"], cloud_parallax=has_cloud)
    factors = problem.solve(chosen)
    transform = design.transform(chosen.model, factors)
    standard_error_px = problem.standard_error_px(stand_in)
    return Fit(chosen.model.name, transform, factors[CLOUD_PARALLAX], standard_error_px, problem.outliers())


def simplest_adequate(mean_square_errors: dict[Choice, float]) -> Choice:
    """Return the first key whose error, in square pixels, is not clearly larger than the least."""
    enough = min(mean_square_errors.values()) * (1 + GAIN_SHARE) + GAIN_PX**2
    adequate = (choice for choice, error in mean_square_errors.items() if error <= enough)
    return next(adequate, next(iter(mean_square_errors)))


class _NormalEquations:
    """The weighted normal equations of the whole design, for all the points and for all but each fold."""

    def __init__(
        self, matches: Matches, design: Design, evaluation_points: np.ndarray, start: Fit, trusted: np.ndarray
    ) -> None:
        self.design = design
        folds = _folds(matches.xy)
        self.order = np.argsort(folds, kind="stable")
        matches, self.folds = matches[self.order], folds[self.order]
        # Adding the lower quartile of the variances keeps a few very precise points from ruling the fit.
        covariance = matches.covariance + np.eye(2) * np.percentile(matches.variance, 25)
        covariance[matches.on_cloud] += np.outer(start.cloud_parallax, start.cloud_parallax) * CLOUD_HEIGHT_SPREAD**2
        covariance[matches.on_cloud] += np.eye(2) * CLOUD_SCATTER_PX**2
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        self.precision = (whiten**2).sum((1, 2)) / 2
        self.ground, self.trusted = ~matches.on_cloud, trusted[self.order]
        self.rows = whiten @ design.columns(matches.xy, matches.target, matches.on_cloud)
        self.observed = (whiten @ (matches.target - design.undisplaced(matches.xy))[..., None])[..., 0]
        evaluated = design.columns(
            evaluation_points, start.transform(evaluation_points), np.zeros(len(evaluation_points))
        ).reshape(-1, design.width)
        self.evaluation_gram = evaluated.T @ evaluated / len(evaluation_points)
        self._weigh((whiten @ start.residuals(matches)[..., None])[..., 0])

    def _weigh(self, residuals: np.ndarray) -> None:
        """Estimate the noise and the weights from whitened residuals, and form the normal equations."""
        squares = (residuals**2).sum(1)
        self.noise_variance = max(robust_variance(squares[self.ground]), robust_variance(squares), 1e-6 / MEDIAN_CHI2)
        self.weights = quartic_weights(squares, self.noise_variance)
        self.weights[self.trusted] = 1
        root = np.sqrt(self.weights)
        rows = (self.rows * root[:, None, None]).reshape(2 * len(root), -1)
        values = (self.observed * root[:, None]).ravel()
        cuts = 2 * np.searchsorted(self.folds, np.arange(1, FOLDS))
        parts = list(zip(np.split(rows, cuts), np.split(values, cuts)))
        grams, moments = np.array([a.T @ a for a, _ in parts]), np.array([b @ a for a, b in parts])
        self.gram, self.moment = grams.sum(0), moments.sum(0)  # A'WA and A'Wb
        self.grams_without_fold, self.moments_without_fold = self.gram - grams, self.moment - moments

    def reweight(self, candidate: Candidate) -> None:
        for _ in range(REWEIGHTINGS):
            self._weigh(self.observed - self.rows @ self.solve(candidate))

    def outliers(self) -> np.ndarray:
        return (self.weights < 0.5)[np.argsort(self.order)]

    def _restrict(self, candidate: Candidate, gram: np.ndarray) -> np.ndarray:
        """Reduce a matrix over the design's columns to one over the candidate's parameters."""
        gram = gram.take(candidate.columns, -2).take(candidate.columns, -1)
        return gram if candidate.to_factors is None else candidate.to_factors.T @ gram @ candidate.to_factors

    def _normal(self, candidate: Candidate, gram: np.ndarray) -> np.ndarray:
        floor = 1e-9 * self.gram[0, 0]  # keeps points in one line from making the equations singular
        return self._restrict(candidate, gram) + np.diag(candidate.prior_precision * self.noise_variance + floor)

    def solve(self, candidate: Candidate, *, leave_out: bool = False) -> np.ndarray:
        """Return the factor of each column. With `leave_out`, return one row of factors for each held-out fold."""
        gram, moment = (self.grams_without_fold, self.moments_without_fold) if leave_out else (self.gram, self.moment)
        factors = np.zeros(moment.shape)
        right_side = moment[..., candidate.columns]
        if candidate.to_factors is not None:
            right_side = right_side @ candidate.to_factors
        solution = np.linalg.solve(self._normal(candidate, gram), right_side[..., None])[..., 0]
        factors[..., candidate.columns] = (
            solution if candidate.to_factors is None else solution @ candidate.to_factors.T
        )
        if constrain := candidate.model.nearest_linear_part:
            for fold in np.ndindex(factors.shape[:-1]):
                linear_part = constrain(self.design.linear_part(factors[fold]))
                self._hold_linear_part(candidate, linear_part, gram[fold], moment[fold], factors[fold])
        return factors

    def _hold_linear_part(
        self, candidate: Candidate, linear_part: np.ndarray, gram: np.ndarray, moment: np.ndarray, factors: np.ndarray
    ) -> None:
        """Put a given linear part into `factors`, and solve for the other factors again."""
        factors[LINEAR] = self.design.linear_factors(linear_part)
        free = np.delete(candidate.columns, LINEAR)
        factors[free] += np.linalg.lstsq(gram[np.ix_(free, free)], (moment - gram @ factors)[free], rcond=None)[0]

    def standard_error_px(self, candidate: Candidate) -> float:
        variance = np.linalg.solve(self._normal(candidate, self.gram), self._restrict(candidate, self.evaluation_gram))
        return float(np.sqrt(max(np.trace(variance), 0) * self.noise_variance * CORRELATED_POINTS))

    def expected_error(self, candidate: Candidate) -> float:
        """Return the mean square error in held-out blocks, plus the variance that extrapolation adds."""
        count = len(self.folds)
        predicted = self.rows.reshape(2 * count, -1) @ self.solve(candidate, leave_out=True).T
        residuals = self.observed - predicted.reshape(count, 2, FOLDS)[np.arange(count), :, self.folds]
        held_out = self.weights @ (residuals**2).sum(1) / (self.weights @ self.precision)
        return float(held_out + self.standard_error_px(candidate) ** 2 / CORRELATED_POINTS)


def _folds(xy: np.ndarray) -> np.ndarray:
    """Return each point's fold. The points are cut into square blocks, and no two blocks of one fold touch."""
    size = np.ptp(xy, axis=0) + 1
    side = min(np.sqrt(size.prod() * BLOCK_POINTS / len(xy)), size.max() / FOLDS)
    col, row = ((xy - xy.min(0)) // side).astype(int).T
    return (col + 2 * row) % FOLDS
