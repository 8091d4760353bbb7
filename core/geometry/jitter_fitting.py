"""Jitter, a shift for each row, fitted to tie points.

Along each axis the shifts z are a Whittaker smoother of the points' displacements r (Eilers 2003), which minimises

    sum(w (r - z)^2) + lambda sum((second difference of z)^2)

Lambda is chosen by cross-validation between alternate stripes of columns. A true shift of a row shows in both sets of
stripes, and relief or noise does not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lazy_scipy import sparse, sparse_linalg
from .boxes import Box
from .dense_transforms import Jittered, base_of
from .error_statistics import robust_sigma
from .least_squares import MONOMIAL_POWERS, monomial_count, monomials, polynomial_from_terms
from .matches import Matches
from .robust_weights import cauchy_weights
from .transforms import Jitter, Transform

KNOT_ROWS = 4  # straight lines between knots this close follow a period of 30 rows to 3% of its amplitude
STIFFNESSES = (0.1, 1.0, 10.0, 100.0, 1e3, 1e4, 1e6)  # the values of lambda that are tried, up to nearly a line
FIRST_STIFFNESS = 1.0  # for finding outliers: supple enough that real jitter is not taken for them
HALF_WEIGHT_SIGMAS = 2.5  # near 2.385, at which the Cauchy weight is 95% efficient for normal errors
SCANNER_STRIPE_PX = 32
FRAME_STRIPES = 4  # few and wide, so that a hill in one does not predict its neighbour
SMOOTH_DEGREE = 3  # follows radial distortion
# Pulls a shift towards zero, with this share of the weight of one point. It leaves to the smooth transform what either
# could follow, and divides a shift evenly between the two images if their rows are parallel.
SHIFT_RIDGE = 0.01
LEAST_RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class JitterFit:
    transform: Jittered
    held_out_residuals: np.ndarray  # of each point, against the fit to the stripes that it does not lie in

    def share_left(self, matches: Matches, before: Transform) -> float:
        """Return the mean held-out residual, as a share of that of another transform."""
        new, old = (
            np.average(np.abs(residuals), weights=matches.axis_precisions)
            for residuals in (self.held_out_residuals, matches.target - before(matches.xy))
        )
        return float((new + 1e-9) / (old + 1e-9))


def fit_slow_jitter(matches: Matches, residuals: np.ndarray, rows: int, spacing: float) -> Jitter:
    """Smooth the residuals of a scanner's model along the rows of the reference alone."""
    design = _between_knots(matches.xy[:, 1], rows, spacing)
    count = design.shape[1]
    smoother = _Smoother(design, _roughness(count), np.full(count, LEAST_RIDGE))
    shifts, _ = smoother.fit(residuals, matches.axis_precisions, _in_odd_scanner_stripe(matches))
    return Jitter(float(spacing), shifts)


def fit_scanner_jitter(matches: Matches, rows: int, lines: Transform) -> JitterFit:
    """Fit a shift for each row of the reference and of the band, over a scanner's lines.

    Its CCDs lie some rows apart, which is a good part of the period of fast jitter. So that needs both shifts.
    """
    steady = lines(matches.xy)
    smoother = _for_both_images(matches.xy[:, 1], steady[:, 1], rows, KNOT_ROWS, np.zeros((len(matches), 0)))
    solution, held_out = smoother.fit(matches.target - steady, matches.axis_precisions, _in_odd_scanner_stripe(matches))
    return JitterFit(Jittered(lines, *(Jitter(float(KNOT_ROWS), half) for half in np.split(solution, 2))), held_out)


def fit_frame_jitter(matches: Matches, frame: Box, start: Transform, spacing: float) -> JitterFit:
    """Fit a shift for each row of the reference and of the band, together with a polynomial under them.

    The polynomial has no higher powers of the row alone, since those are shifts of rows. `start` says on which of the
    band's rows each point lies.
    """
    xy, unit = matches.xy, max(frame.width, frame.height) / 2
    powers = MONOMIAL_POWERS[: monomial_count(SMOOTH_DEGREE)]
    used = [number for number, (of_column, of_row) in enumerate(powers) if of_column or of_row < 2]
    polynomial = monomials((xy - frame.centre) / unit, SMOOTH_DEGREE)[:, used]
    smoother = _for_both_images(xy[:, 1], base_of(start)(xy)[:, 1], frame.height, spacing, polynomial)
    stripe_ends = np.quantile(xy[:, 0], np.arange(1, FRAME_STRIPES) / FRAME_STRIPES)
    is_odd = np.searchsorted(stripe_ends, xy[:, 0]) % 2 == 1
    solution, held_out = smoother.fit(matches.target - xy, matches.axis_precisions, is_odd, shared_terms=len(used))

    terms = np.zeros((len(powers), 2))
    terms[used] = solution[-len(used) :]
    terms[:3] += np.vstack([frame.centre, unit * np.eye(2)])  # from a displacement to a position
    base = polynomial_from_terms(frame.centre, unit, terms, SMOOTH_DEGREE)
    jitters = (Jitter(float(spacing), half) for half in np.split(solution[: -len(used)], 2))
    return JitterFit(Jittered(base, *jitters), held_out)


def reweighted(residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Multiply prior weights by the Cauchy weight of each residual, for x and y separately."""
    scaled = np.abs(residuals) * np.sqrt(weights)
    return np.asarray(weights * cauchy_weights(scaled**2, HALF_WEIGHT_SIGMAS * robust_sigma(scaled) + 1e-9))


@dataclass(frozen=True, eq=False)
class _Smoother:
    design: sparse.spmatrix  # a row for each point, and a column for each unknown
    roughness: sparse.spmatrix  # the quadratic form that lambda multiplies
    ridge: np.ndarray

    def fit(
        self, values: np.ndarray, precisions: np.ndarray, is_odd: np.ndarray, shared_terms: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the unknowns and the held-out residuals, each with a column for x and one for y.

        The last `shared_terms` unknowns are not cross-validated, since half of the columns would not determine them.
        """
        axes = zip(values.T, (precisions / np.median(precisions, axis=0)).T)
        solutions, residuals = zip(*(self._fit_axis(*axis, is_odd, shared_terms) for axis in axes))
        return np.column_stack(solutions), np.column_stack(residuals)

    def _fit_axis(
        self, values: np.ndarray, weights: np.ndarray, is_odd: np.ndarray, shared_terms: int
    ) -> tuple[np.ndarray, np.ndarray]:
        (first,) = self._solutions(values, weights, [FIRST_STIFFNESS])
        weights, own = reweighted(values - self.design @ first, weights), len(first) - shared_terms
        shifts_only = _Smoother(self.design[:, :own], self.roughness.tocsr()[:own, :own], self.ridge[:own])
        shifts = values - self.design[:, own:] @ first[own:]
        from_odd, from_even = (
            shifts_only.design @ shifts_only._solutions(shifts, weights * half, np.divide(STIFFNESSES, 2)).T
            for half in (is_odd, ~is_odd)
        )
        held_out = shifts[:, None] - np.where(is_odd[:, None], from_even, from_odd)
        best = int(np.argmin(weights @ held_out**2))
        return self._solutions(values, weights, [STIFFNESSES[best]])[0], held_out[:, best]

    def _solutions(self, values: np.ndarray, weights: np.ndarray, stiffnesses: np.ndarray | list[float]) -> np.ndarray:
        weighted = self.design.T @ sparse.diags(weights)
        normal, right_side = weighted @ self.design + sparse.diags(self.ridge), weighted @ values
        return np.array(
            [sparse_linalg.spsolve((normal + each * self.roughness).tocsc(), right_side) for each in stiffnesses]
        )


def _for_both_images(
    our_rows: np.ndarray, their_rows: np.ndarray, height: int, spacing: float, other_terms: np.ndarray
) -> _Smoother:
    """Return a smoother whose unknowns are the reference's knots, the band's, and the factors of other terms."""
    ours, theirs = (_between_knots(rows, height, spacing) for rows in (our_rows, their_rows))
    knots, others = ours.shape[1], other_terms.shape[1]
    return _Smoother(
        sparse.hstack([ours, theirs, sparse.csr_matrix(other_terms)], "csr"),
        sparse.block_diag([_roughness(knots), _roughness(knots), sparse.csr_matrix((others, others))]),
        np.repeat([SHIFT_RIDGE, LEAST_RIDGE], [2 * knots, others]),
    )


def _in_odd_scanner_stripe(matches: Matches) -> np.ndarray:
    return np.asarray(matches.xy[:, 0] // SCANNER_STRIPE_PX % 2 == 1)


def _between_knots(rows: np.ndarray, height: int, spacing: float) -> sparse.csr_matrix:
    """Return the weights that interpolate each row linearly between the two knots around it."""
    below, share = np.divmod(np.clip(rows, 0, height) / spacing, 1)
    index = np.tile(np.arange(len(rows)), 2), np.append(below, below + 1).astype(int)
    return sparse.csr_matrix((np.append(1 - share, share), index), (len(rows), max(int(height // spacing) + 2, 3)))


def _roughness(count: int) -> sparse.spmatrix:
    second_difference = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (count - 2, count))
    return second_difference.T @ second_difference
