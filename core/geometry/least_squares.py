"""Ordinary least-squares estimates of each kind of transform, from points that are all trusted alike.

Each estimate T minimises the sum of |T(xy) - target|^2, for positions of shape (n, 2). The homography minimises an
algebraic error instead.
"""

from __future__ import annotations

import numpy as np

from ..lazy_scipy import interpolate, ndimage
from .boxes import Box
from .transforms import LocalField, Polynomial, Projective

# The (i, j) of each monomial u^i v^j up to the third degree, by rising degree: 1, u, v, u^2, u v, v^2, ...
MONOMIAL_POWERS = [(degree - j, j) for degree in range(4) for j in range(degree + 1)]
SPLINE_INTERVALS = 64  # a thin-plate spline is stored as a B-spline with this many intervals each way


def monomial_count(degree: int) -> int:
    """Return how many of `MONOMIAL_POWERS` a polynomial of this total degree has."""
    return (degree + 1) * (degree + 2) // 2


def monomials(uv: np.ndarray, degree: int) -> np.ndarray:
    """Return a column for each of `MONOMIAL_POWERS` up to a total degree, at positions of shape (n, 2)."""
    u, v = uv.T
    return np.column_stack([u**i * v**j for i, j in MONOMIAL_POWERS[: monomial_count(degree)]])


def polynomial_from_terms(centre: np.ndarray, unit: float, terms: np.ndarray, degree: int) -> Polynomial:
    """Build a polynomial from the (column, row) factor of each of `MONOMIAL_POWERS`, up to a total degree."""
    coefficients = np.zeros((degree + 1, degree + 1, 2))
    for (i, j), term in zip(MONOMIAL_POWERS[: monomial_count(degree)], terms):
        coefficients[j, i] = term
    return Polynomial(centre, unit, coefficients)


def estimate_shift(xy: np.ndarray, target: np.ndarray) -> Projective:
    return Projective.scaling(1, target.mean(0) - xy.mean(0))


def estimate_similarity(xy: np.ndarray, target: np.ndarray) -> Projective:
    """Fit a shift, rotation and scale, without mirroring. In complex numbers, target = factor xy + shift."""
    centred = xy - xy.mean(0)
    factor = np.vdot(centred @ [1, 1j], target @ [1, 1j]) / (centred**2).sum()
    linear = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
    return Projective.affine(linear, target.mean(0) - linear @ xy.mean(0))


def estimate_affine(xy: np.ndarray, target: np.ndarray) -> Projective:
    linear = np.linalg.lstsq(xy - xy.mean(0), target - target.mean(0), rcond=None)[0].T
    return Projective.affine(linear, target.mean(0) - linear @ xy.mean(0))


def affine_residuals(xy: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return what remains of each target after the best affine map is subtracted."""
    return target - estimate_affine(xy, target)(xy)


def estimate_homography(xy: np.ndarray, target: np.ndarray) -> Projective:
    """Fit a homography by the normalised direct linear transformation (Hartley and Zisserman 2004).

    The error that it minimises is close to the distance only where a homography nearly fits the points.
    """
    from_unit, target_from_unit = (
        Projective.scaling(float(np.ptp(each, axis=0).max()), each.mean(0)) for each in (xy, target)
    )
    uv, unit_target = np.column_stack([from_unit.inverse()(xy), np.ones(len(xy))]), target_from_unit.inverse()(target)
    design = np.block([[uv, 0 * uv, -unit_target[:, :1] * uv[:, :2]], [0 * uv, uv, -unit_target[:, 1:] * uv[:, :2]]])
    factors = np.linalg.lstsq(design, unit_target.T.ravel(), rcond=None)[0]
    matrix = target_from_unit.matrix @ np.append(factors, 1).reshape(3, 3) @ from_unit.inverse().matrix
    return Projective(matrix / matrix[2, 2])


def estimate_polynomial(xy: np.ndarray, target: np.ndarray, order: int) -> Polynomial:
    """Fit the terms u^i v^j with both i and j up to `order`: a tensor-product polynomial."""
    centre, unit = xy.mean(0), float(np.ptp(xy, axis=0).max() / 2)
    u, v = ((xy - centre) / unit).T
    factors = np.linalg.lstsq(np.polynomial.polynomial.polyvander2d(v, u, [order, order]), target, rcond=None)[0]
    return Polynomial(centre, unit, factors.reshape(order + 1, order + 1, 2))


def estimate_total_degree_polynomial(xy: np.ndarray, target: np.ndarray, degree: int) -> Polynomial:
    """Fit the terms u^i v^j with i + j <= `degree`, which may be 3 at most."""
    centre, unit = xy.mean(0), float(np.ptp(xy, axis=0).max() / 2)
    design = monomials((xy - centre) / unit, degree)
    return polynomial_from_terms(centre, unit, np.linalg.lstsq(design, target, rcond=None)[0], degree)


def estimate_thin_plate_spline(xy: np.ndarray, target: np.ndarray) -> LocalField:
    """Interpolate the points with the surface that bends least (Bookstein 1989).

    The spline is sampled on a square 1.5 times as wide as the points, and stored as an affine map plus a B-spline.
    """
    affine = estimate_affine(xy, target)
    half_side = float(np.ptp(xy, axis=0).max() / 2)
    spacing, origin = 3 * half_side / SPLINE_INTERVALS, (xy.min(0) + xy.max(0)) / 2 - 1.5 * half_side
    count = SPLINE_INTERVALS + 1
    nodes = origin + spacing * Box(0, 0, count, count).lattice(count)
    field = interpolate.RBFInterpolator(xy, target - affine(xy), smoothing=1e-6)(nodes).reshape(count, count, 2)
    return LocalField(affine, origin, spacing, np.dstack([ndimage.spline_filter(field[..., k]) for k in (0, 1)]))
