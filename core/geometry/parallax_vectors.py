"""The parallax vector of each band, from displacements that were measured at scattered places.

Over relief, the displacement of place n in band k has rank one apart from a smooth term (Irani 1999):

    d_nk = P_k(n) + h_n v_k(n)

P_k is a cubic polynomial, h_n the height of the place, and v_k the band's vector, which a wide lens bends a little. The
heights and the bands' terms are solved for in turn, by alternating least squares with Cauchy weights. P_k is fitted
together with v_k, because a smooth model that is fitted first absorbs another part of the relief in each band.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lazy_scipy import spatial
from .boxes import Box
from .least_squares import monomial_count, monomials, polynomial_from_terms
from .robust_weights import cauchy_weights
from .transforms import Polynomial

SMOOTH_DEGREE = 3  # follows radial distortion
VECTOR_DEGREE = 2
VECTOR_BEND = 0.05  # the prior standard deviation of a vector's change from the centre to the edge, as a share of it
ALTERNATIONS = 12
HALF_WEIGHT_SIGMAS = 2.0
DISTRUSTED = 1e-3  # the weight that even an outlier keeps, so that every place gets a height
VOTERS = 300  # the highest and lowest places, which vote on the first vectors
VOTE_SPREAD = (
    0.08  # two places agree on a vector if they differ by this share of the leading band's, beyond their noise
)
LEAST_PLACES = 30  # in a band; twice as many as it has terms along each axis
NEIGHBOURS = 4  # with only one band beside the reference, this many places predict the height between them


@dataclass(frozen=True, eq=False)
class Displacements:
    """Where each band shows some places of the reference."""

    xy: np.ndarray  # of shape (places, 2)
    shift: np.ndarray  # of shape (places, bands, 2); 0 where nothing was measured
    sigma: np.ndarray  # the standard deviation of each shift, of shape (places, bands); infinite where there is none

    @classmethod
    def joined(cls, parts: list[Displacements]) -> Displacements:
        return cls(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts))))


@dataclass(frozen=True, eq=False)
class BandTerms:
    """The two polynomials of one band, each as the (column, row) factors of its monomials."""

    region: Box
    smooth_terms: np.ndarray
    vector_terms: np.ndarray

    @property
    def smooth(self) -> Polynomial:
        """The transform that adds the smooth displacement to each position."""
        terms = self.smooth_terms.copy()
        terms[0] += self.region.centre
        terms[1:3] += np.eye(2) * _half_side(self.region)
        return self._polynomial(terms, SMOOTH_DEGREE)

    @property
    def vector(self) -> Polynomial:
        return self._polynomial(self.vector_terms, VECTOR_DEGREE)

    def _polynomial(self, terms: np.ndarray, degree: int) -> Polynomial:
        return polynomial_from_terms(self.region.centre, _half_side(self.region), terms, degree)


@dataclass(frozen=True, eq=False)
class RankOneFit:
    bands: list[BandTerms | None]  # None for a band with too few places
    heights: np.ndarray  # of the places that fit well, in pixels of the longest vector
    # The share of the displacement that a smooth model leaves and the heights explain, in measurements that the heights
    # were not taken from. It is near 0 or negative for noise, and for an error that only one band of several has.
    held_out_gain: float


def fit_rank_one(measured: Displacements, region: Box) -> RankOneFit | None:
    """Fit the equation above. Return None if no band has enough places."""
    sigma = np.where(np.isfinite(measured.sigma).sum(0) < LEAST_PLACES, np.inf, measured.sigma)
    is_seen = np.isfinite(sigma).any(1)
    if not is_seen.any():
        return None
    xy, shift, sigma = measured.xy[is_seen], measured.shift[is_seen], sigma[is_seen]
    basis, bands = _basis(xy, region), range(shift.shape[1])
    without_heights = np.stack([_smooth_residuals(basis, shift[:, k], sigma[:, k]) for k in bands], 1)
    heights, weights = _first_estimate(without_heights, sigma)
    for _ in range(ALTERNATIONS):
        terms = [_solve_band(basis, heights, shift[:, k], weights[:, k]) for k in bands]
        left = shift - np.stack([basis @ smooth for smooth, _ in terms], 1)
        vectors = np.stack([basis[:, : len(vector)] @ vector for _, vector in terms], 1)
        longest = max(float(np.hypot(*vector[0])) for _, vector in terms) or 1.0
        terms, vectors = [(smooth, vector / longest) for smooth, vector in terms], vectors / longest
        heights = _best_heights(left, vectors, weights + DISTRUSTED / sigma**2)
        squares = ((left - heights[:, None, None] * vectors) ** 2).sum(-1) / sigma**2
        weights = _robust_weights(squares) / sigma**2

    fits_well = (np.where(np.isfinite(sigma), squares, 0) < HALF_WEIGHT_SIGMAS**2).all(1)
    predicted = _held_out_heights(xy, left, vectors, sigma, heights)
    gain = _gain(without_heights, left - predicted[..., None] * vectors, sigma)
    fitted = [BandTerms(region, *terms[k]) if np.isfinite(sigma[:, k]).any() else None for k in bands]
    return RankOneFit(fitted, heights[fits_well], gain)


def fit_band(
    xy: np.ndarray, shift: np.ndarray, sigma: np.ndarray, heights: np.ndarray, region: Box
) -> BandTerms | None:
    """Fit the terms of one band to places whose heights are known. Return None if it shows too few of them."""
    if np.isfinite(sigma).sum() < LEAST_PLACES:
        return None
    basis, weights = _basis(xy, region), sigma**-2.0
    for _ in range(ALTERNATIONS // 2):
        smooth, vector = _solve_band(basis, heights, shift, weights)
        residuals = shift - basis @ smooth - heights[:, None] * (basis[:, : len(vector)] @ vector)
        weights = _robust_weights((residuals**2).sum(1) / sigma**2) / sigma**2
    return BandTerms(region, smooth, vector)


def _half_side(region: Box) -> float:
    return max(region.width, region.height) / 2


def _basis(xy: np.ndarray, region: Box) -> np.ndarray:
    return monomials((xy - region.centre) / _half_side(region), SMOOTH_DEGREE)


def _solve_band(
    basis: np.ndarray, heights: np.ndarray, shift: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms of the smooth displacement and those of the vector, by weighted least squares."""
    smooth_count, vector_count = basis.shape[1], monomial_count(VECTOR_DEGREE)
    design = np.column_stack([basis, basis[:, :vector_count] * heights[:, None]])
    prior = np.full(design.shape[1], 1e-4)  # keeps a band without places at zero
    prior[smooth_count + 1 :] = VECTOR_BEND**-2
    weighted = design.T * weights
    terms = np.linalg.solve(weighted @ design + np.diag(prior), weighted @ shift)
    return terms[:smooth_count], terms[smooth_count:]


def _smooth_residuals(basis: np.ndarray, shift: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return what the polynomial alone leaves, when it is fitted by least absolute deviations."""
    residuals = np.zeros(shift.shape)
    for _ in range(ALTERNATIONS // 2):
        weights = 1 / (sigma * np.sqrt(sigma**2 + (residuals**2).sum(1)))
        residuals = shift - basis @ _solve_band(basis, np.zeros(len(basis)), shift, weights)[0]
    return np.asarray(residuals * np.isfinite(sigma)[:, None])


def _robust_weights(squares: np.ndarray) -> np.ndarray:
    return cauchy_weights(squares, HALF_WEIGHT_SIGMAS) ** 2


def _first_estimate(residuals: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return heights and weights to start from, by votes, since a cell across a step can match either surface.

    Each clear residual votes for a direction, with its angle doubled so that up and down count alike. The band whose
    votes agree best leads, and its residuals along that direction are the heights.
    """
    as_complex = residuals @ [1, 1j]
    votes = (as_complex**2 / (np.abs(as_complex) ** 2 + (HALF_WEIGHT_SIGMAS * sigma) ** 2)).sum(0)
    leader = int(np.abs(votes).argmax())
    heights = (as_complex[:, leader] * np.exp(-0.5j * np.angle(votes[leader]))).real
    noise = np.hypot(sigma, sigma[:, [leader]])
    vectors = np.array([_commonest_vector(*band, heights) for band in zip(as_complex.T, noise.T)])
    spread = np.hypot(noise, VOTE_SPREAD * heights[:, None])
    return heights, _robust_weights(np.abs(as_complex - heights[:, None] * vectors) ** 2 / spread**2) / noise**2


def _commonest_vector(residuals: np.ndarray, noise: np.ndarray, heights: np.ndarray) -> complex:
    """Return the ratio of a band's residual to the height that most places share. Vectors are complex numbers here."""
    clarity = np.abs(heights) / noise
    voters = np.argsort(-clarity)[: min(VOTERS, int((clarity > HALF_WEIGHT_SIGMAS).sum()))]
    if not len(voters):
        return 0j
    ratios, spread = residuals[voters] / heights[voters], np.hypot(1 / clarity[voters], VOTE_SPREAD)
    support = np.exp(-0.5 * np.abs((ratios[:, None] - ratios) / spread) ** 2).sum(1)
    return complex(ratios[support.argmax()])


def _best_heights(left: np.ndarray, vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    along, lengths = (np.einsum("nk,nki,nki->n", weights, vectors, each) for each in (left, vectors))
    return np.asarray(along / (lengths + 1e-3 * weights.sum(1) + 1e-12))


def _held_out_heights(
    xy: np.ndarray, left: np.ndarray, vectors: np.ndarray, sigma: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """Predict the height of each place for each band from the other bands, or from its neighbours if there are none.

    The result has the shape of `sigma`, and is NaN where no other band shows the place.
    """
    is_measured = np.isfinite(sigma)
    if is_measured.any(0).sum() == 1:
        neighbours = spatial.cKDTree(xy).query(xy, NEIGHBOURS + 1)[1][:, 1:]
        return np.broadcast_to(np.median(heights[neighbours], axis=1)[:, None], sigma.shape)
    others = [is_measured & ~band for band in np.eye(sigma.shape[1], dtype=bool)]
    return np.column_stack(
        [np.where(used.any(1), _best_heights(left, vectors, used / sigma**2), np.nan) for used in others]
    )


def _gain(before: np.ndarray, after: np.ndarray, sigma: np.ndarray) -> float:
    """Return the share by which the mean length of the residuals falls, in standard deviations."""
    is_compared = np.isfinite(sigma) & np.isfinite(after[..., 0])
    old, new = ((np.hypot(*each[is_compared].T) / sigma[is_compared]).sum() for each in (before, after))
    return float(1 - new / old) if old else 0.0
