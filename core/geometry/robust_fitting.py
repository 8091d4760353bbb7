"""Robust fitting, and the choice of the simplest model that held-out blocks support."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .boxes import Box
from .matches import Matches
from .models import CLOUD_PARALLAX, MODELS, Candidate, Design
from .transforms import Transform

# Twice the points that pin each model down, so that an outlier or a held-out block leaves it determined.
MIN_POINTS = dict(zip(MODELS, (2, 4, 6, 10, 14, 24, 30)))
FOLDS = 5
BLOCK_POINTS = 9  # a held-out block holds about this many, so that neighbours do not vouch for each other
POINTS_PER_WAVE, MAX_WAVES, ROUGH_WAVES = 7, 120, 20
STIFF_PX, USUAL_PX, SUPPLE_PX = 0.1, 0.5, 2.5  # the expected sizes of the local fields on trial
REWEIGHTINGS = 2
HALF_WEIGHT_SIGMAS = 3.0
# A richer model must lower the held-out mean square by this share and this much more. Part of the
# error is the scene's own bias between bands, which a richer model would learn as if it were geometry.
GAIN_SHARE, GAIN_PX = 0.12, 0.02
CORRELATED_POINTS = 4.0  # neighbouring points err alike, so about this many count as one
CLOUD_HEIGHT_SPREAD = 0.3  # cloud tops lie at many heights, so their drift varies by this share along itself
CLOUD_SCATTER_PX = 0.1
MEDIAN_CHI2 = 1.386  # of two degrees of freedom


class FitError(Exception):
    """The points do not determine a transform. The message says why."""


@dataclass(frozen=True, eq=False)
class Fit:
    model: str
    transform: Transform
    cloud_parallax: np.ndarray  # of cloud against the ground, added to the transform's result
    standard_error_px: float  # how uncertain the points leave the transform, as an RMS over the probes
    outliers: np.ndarray | None = None  # the points that were given less than half their weight

    def residuals(self, matches: Matches) -> np.ndarray:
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
    """Fit the simplest of `models` that the matches support.

    `start` is an earlier fit that tells outliers from the rest. `evaluation_points` are positions spread over the part
    of `region` where the transform will be used: a model that is wild there loses, however well it fits.
    A `rough` fit has only the broadest waves in its local field. `trusted` matches are never outliers.
    """
    ground = int((~matches.on_cloud).sum())
    allowed = [model for model in models if len(matches) >= MIN_POINTS[model]]
    if not allowed or ground < MIN_POINTS["shift"]:
        raise FitError(f"{ground} tie points are too few for the {models[0]} model")
    waves = min(len(matches) // POINTS_PER_WAVE, ROUGH_WAVES if rough else MAX_WAVES) if "local" in allowed else 0
    design = Design(region, waves, mirrored=bool(np.linalg.det(start.transform.jacobian(region.centre)) < 0))
    cloud_parallax = bool(matches.on_cloud.any())
    candidates = [design.candidate(model, cloud_parallax=cloud_parallax, amplitude_px=USUAL_PX) for model in allowed]
    problem = _Problem(
        matches, design, evaluation_points, start, np.zeros(len(matches), bool) if trusted is None else trusted
    )
    problem.reweight(candidates[-1])
    errors = {each: problem.expected_error(each) for each in candidates} if len(candidates) > 1 else {}
    chosen = _simplest(errors) if errors else candidates[0]
    if not rough and chosen.model in MODELS[4:] and "local" in allowed:  # the band is bent: see how much
        trials = [
            design.candidate("local", cloud_parallax=cloud_parallax, amplitude_px=px) for px in (STIFF_PX, SUPPLE_PX)
        ]
        local = {each: errors.get(each) or problem.expected_error(each) for each in (candidates[-1], *trials)}
        best = min(local, key=local.__getitem__)
        chosen = _simplest({**{each: errors[each] for each in candidates[:-1]}, best: local[best]})
    # A shift is never uncertain far from its points, but whether a shift is enough there is.
    stand_in = design.candidate("affine", cloud_parallax=cloud_parallax) if chosen.model in MODELS[:2] else chosen
    factors = problem.solve(chosen)
    transform = design.transform(chosen.model, factors)
    return Fit(
        chosen.model, transform, factors[CLOUD_PARALLAX], problem.standard_error_px(stand_in), problem.outliers()
    )


def _simplest(errors: dict[Candidate, float]) -> Candidate:
    enough = min(errors.values()) * (1 + GAIN_SHARE) + GAIN_PX**2
    return next((candidate for candidate, error in errors.items() if error <= enough), next(iter(errors)))


class _Problem:
    """Weighted least squares on whitened points, with normal equations for all and for all but each fold."""

    def __init__(
        self, matches: Matches, design: Design, evaluation_points: np.ndarray, start: Fit, trusted: np.ndarray
    ) -> None:
        folds = _folds(matches.xy)
        self.order = np.argsort(folds, kind="stable")
        matches, self.folds = matches[self.order], folds[self.order]
        covariance = matches.covariance + np.eye(2) * np.percentile(matches.variance, 25)  # no point is trusted alone
        covariance[matches.on_cloud] += np.outer(start.cloud_parallax, start.cloud_parallax) * CLOUD_HEIGHT_SPREAD**2
        covariance[matches.on_cloud] += np.eye(2) * CLOUD_SCATTER_PX**2
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        self.precision = (whiten**2).sum((1, 2)) / 2
        self.ground, self.trusted = ~matches.on_cloud, trusted[self.order]
        self.design = whiten @ design.columns(matches.xy, matches.target, matches.on_cloud)
        self.observed = (whiten @ (matches.target - design.rest(matches.xy))[..., None])[..., 0]
        at_probes = design.columns(
            evaluation_points, start.transform(evaluation_points), np.zeros(len(evaluation_points))
        ).reshape(-1, design.width)
        self.probe_gram = at_probes.T @ at_probes / len(evaluation_points)
        self._weigh((whiten @ start.residuals(matches)[..., None])[..., 0])

    def _weigh(self, residuals: np.ndarray) -> None:
        squares = (residuals**2).sum(1)
        self.noise = max(*(float(np.median(squares[c])) for c in (self.ground, slice(None))), 1e-6) / MEDIAN_CHI2
        self.weights = 1 / (1 + (squares / (self.noise * HALF_WEIGHT_SIGMAS**2)) ** 2)
        self.weights[self.trusted] = 1
        root = np.sqrt(self.weights)
        rows = (self.design * root[:, None, None]).reshape(2 * len(root), -1)
        values = (self.observed * root[:, None]).ravel()
        cuts = 2 * np.searchsorted(self.folds, np.arange(1, FOLDS))
        parts = list(zip(np.split(rows, cuts), np.split(values, cuts)))
        self.grams, self.moments = np.array([a.T @ a for a, _ in parts]), np.array([b @ a for a, b in parts])
        self.gram, self.moment = self.grams.sum(0), self.moments.sum(0)
        self.grams, self.moments = self.gram - self.grams, self.moment - self.moments

    def reweight(self, candidate: Candidate) -> None:
        for _ in range(REWEIGHTINGS):
            self._weigh(self.observed - self.design @ self.solve(candidate))

    def outliers(self) -> np.ndarray:
        return (self.weights < 0.5)[np.argsort(self.order)]

    def _restrict(self, candidate: Candidate, gram: np.ndarray) -> np.ndarray:
        gram = gram.take(candidate.columns, -2).take(candidate.columns, -1)
        return gram if candidate.mix is None else candidate.mix.T @ gram @ candidate.mix

    def _normal(self, candidate: Candidate, gram: np.ndarray) -> np.ndarray:
        floor = 1e-9 * self.gram[0, 0]  # keeps points in one line from making the equations singular
        return self._restrict(candidate, gram) + np.diag(candidate.prior_precision * self.noise + floor)

    def solve(self, candidate: Candidate, *, leave_out: bool = False) -> np.ndarray:
        """The factor of each column; with `leave_out`, one set for each fold left out."""
        gram, moment = (self.grams, self.moments) if leave_out else (self.gram, self.moment)
        factors, moment = np.zeros(moment.shape), moment[..., candidate.columns]
        if candidate.mix is not None:
            moment = moment @ candidate.mix
        parameters = np.linalg.solve(self._normal(candidate, gram), moment[..., None])[..., 0]
        factors[..., candidate.columns] = parameters if candidate.mix is None else parameters @ candidate.mix.T
        return factors

    def standard_error_px(self, candidate: Candidate) -> float:
        variance = np.linalg.solve(self._normal(candidate, self.gram), self._restrict(candidate, self.probe_gram))
        return float(np.sqrt(max(np.trace(variance), 0) * self.noise * CORRELATED_POINTS))

    def expected_error(self, candidate: Candidate) -> float:
        """The mean square error in held-out blocks, plus the variance that extrapolation adds."""
        count = len(self.folds)
        predicted = self.design.reshape(2 * count, -1) @ self.solve(candidate, leave_out=True).T
        residuals = self.observed - predicted.reshape(count, 2, FOLDS)[np.arange(count), :, self.folds]
        held_out = self.weights @ (residuals**2).sum(1) / (self.weights @ self.precision)
        return float(held_out + self.standard_error_px(candidate) ** 2 / CORRELATED_POINTS)


def _folds(xy: np.ndarray) -> np.ndarray:
    """Square blocks, dealt out so that no two of one fold touch."""
    size = np.ptp(xy, axis=0) + 1
    side = min(np.sqrt(size.prod() * BLOCK_POINTS / len(xy)), size.max() / FOLDS)
    col, row = ((xy - xy.min(0)) // side).astype(int).T
    return (col + 2 * row) % FOLDS
