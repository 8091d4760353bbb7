"""One linear design matrix that holds every geometric model as a subset of its columns.

With (u, v) the position about the region's centre, in half-sides, each component of the displacement is

    d = sum of a_ij u^i v^j            monomials with i + j <= 3
      + c on_cloud                     the cloud's parallax, for points on cloud
      - t (g u + h v)                  perspective, where t is that component of the target, also in half-sides
      + sum of f_k cos(..u) cos(..v)   the cosine basis of the local field

The perspective term is a homography with its denominator multiplied out, as in the direct linear transformation
(Abdel-Aziz and Karara 1971). All the factors are linear, so one normal matrix serves all the models, and all the
cross-validation folds that compare them. Columns alternate between the x and the y component.

Each factor f_k has a Gaussian prior about zero, whose variance falls with its frequency q as (1 + (q / q0)^2)^-2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .boxes import Box
from .least_squares import MONOMIAL_POWERS, monomial_count, polynomial_from_terms
from .models import Model
from .transforms import LocalField, Projective, Transform, spline_weights

# The groups of columns. The cosine basis follows them.
SHIFT = slice(0, 2)
LINEAR = slice(2, 6)  # the 2 x 2 linear part, column by column
MONOMIALS = slice(0, 2 * len(MONOMIAL_POWERS))
CLOUD_PARALLAX = slice(MONOMIALS.stop, MONOMIALS.stop + 2)
PERSPECTIVE = slice(CLOUD_PARALLAX.stop, CLOUD_PARALLAX.stop + 2)
FIXED_COLUMNS = PERSPECTIVE.stop

COSINE_MARGIN = 1.3  # the cosines span more than the frame, so that the field may slope at the frame's edges
SPECTRUM_FALLOFF = 4.0  # the prior variance falls as this power of frequency: lens and relief errors are mostly broad
SPECTRUM_CORNER = 3.0  # q0: the frequency, in half-periods across the frame, at which that fall begins


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model as the fit solves it: its columns of the design, and the prior on its parameters."""

    model: Model
    columns: np.ndarray
    to_factors: np.ndarray | None  # from the parameters to the factors of `columns`; None if they are the same
    prior_precision: np.ndarray  # of each parameter; 0 leaves it free


class Design:
    """The design matrix for a region of the output grid, with `cosine_count` basis functions for the local field."""

    def __init__(self, region: Box, cosine_count: int, *, mirrored: bool) -> None:
        self.centre, self.unit = region.centre, max(region.width, region.height) / 2
        self.handedness = np.array([-1.0 if mirrored else 1.0, 1.0])
        # Keep the lowest frequencies, but not the constant, which is the shift.
        size = np.array([region.width, region.height]) / (2 * self.unit)
        across, down = np.meshgrid(np.arange(cosine_count + 1), np.arange(cosine_count + 1))
        frequency = np.hypot(across / size[0], down / size[1]).ravel()
        kept = np.argsort(frequency, kind="stable")[1 : cosine_count + 1]
        power = (1 + (frequency[kept] / SPECTRUM_CORNER) ** 2) ** (-SPECTRUM_FALLOFF / 2)
        self._prior_variance = 4 * power / max(power.sum(), 1e-9)  # a product of two cosines has a mean square of 1/4
        # The cosines are held at the knots of a B-spline, so that a fitted field is exactly a `LocalField`.
        self._spacing = 2 * self.unit / np.ceil(1.5 * frequency[kept].max(initial=2))
        knot_counts = np.ceil(2 * self.unit * size / self._spacing).astype(int) + 3
        self._origin = self.centre - (knot_counts - 1) / 2 * self._spacing
        self._cosines = [
            np.cos(np.pi * np.outer(0.5 + (np.arange(n) - (n - 1) / 2) / ((n - 3) * COSINE_MARGIN), orders))
            for n, orders in zip(knot_counts, (across.ravel()[kept], down.ravel()[kept]))
        ]
        self.width = FIXED_COLUMNS + 2 * len(kept)

    def undisplaced(self, xy: np.ndarray) -> np.ndarray:
        """Return where positions go when every factor is zero: to themselves, or to their mirror image."""
        return self.centre + (xy - self.centre) * self.handedness

    def columns(self, xy: np.ndarray, target: np.ndarray, on_cloud: np.ndarray) -> np.ndarray:
        """Return the design matrix, of shape (n, 2, width): one row for each point's x and one for its y."""
        uv = (xy - self.centre) / self.unit
        design = np.zeros((len(xy), 2, self.width))
        u, v = (np.vander(axis, 4, increasing=True) for axis in uv.T)
        scalars = np.column_stack([*(u[:, i] * v[:, j] for i, j in MONOMIAL_POWERS), on_cloud])
        design[:, 0, 0 : CLOUD_PARALLAX.stop : 2] = design[:, 1, 1 : CLOUD_PARALLAX.stop : 2] = scalars
        design[:, :, PERSPECTIVE] = -((target - self.centre) / self.unit)[:, :, None] * uv[:, None, :]
        if self.width > FIXED_COLUMNS:
            knots = (xy - self._origin) / self._spacing
            across, down = (spline_weights(k, len(cosines)) @ cosines for k, cosines in zip(knots.T, self._cosines))
            design[:, 0, FIXED_COLUMNS::2] = design[:, 1, FIXED_COLUMNS + 1 :: 2] = across * down
        return design

    def candidate(self, model: Model, *, cloud_parallax: bool, prior_sigma_px: float = 1.0) -> Candidate:
        """Select a model's columns. `prior_sigma_px` is the prior standard deviation of its local field, if any."""
        columns = list(range(2 * monomial_count(model.degree)))
        if model.has_perspective:
            columns += range(PERSPECTIVE.start, PERSPECTIVE.stop)
        if cloud_parallax:
            columns += range(CLOUD_PARALLAX.start, CLOUD_PARALLAX.stop)
        field_precision = np.zeros(0)
        if model.has_local_field:
            columns += range(FIXED_COLUMNS, self.width)
            field_precision = np.repeat(1 / (self._prior_variance * prior_sigma_px**2), 2)
        to_factors, parameter_count = None, len(columns)
        if model.linear_basis:
            free = np.eye(len(columns))
            tied = [(np.array(matrix) * self.handedness).T.ravel() @ free[LINEAR] for matrix in model.linear_basis]
            to_factors = np.column_stack([*free[SHIFT], *tied, *free[LINEAR.stop :]])
            parameter_count = to_factors.shape[1]
        precision = np.concatenate([np.zeros(parameter_count - len(field_precision)), field_precision])
        return Candidate(model, np.array(columns), to_factors, precision)

    def linear_part(self, factors: np.ndarray) -> np.ndarray:
        """Return the 2 x 2 linear part of the transform that has these factors."""
        return factors[LINEAR].reshape(2, 2).T / self.unit + np.diag(self.handedness)

    def linear_factors(self, linear_part: np.ndarray) -> np.ndarray:
        """Return the factors of the `LINEAR` columns that give a 2 x 2 linear part."""
        return (linear_part - np.diag(self.handedness)).T.ravel() * self.unit

    def transform(self, model: Model, factors: np.ndarray) -> Transform:
        """Return the transform that a factor for each of the design's columns describes."""
        terms = factors[MONOMIALS].reshape(-1, 2).copy()
        constant, by_u, by_v = terms[:3]  # views into `terms`
        by_u[0] += self.handedness[0] * self.unit
        by_v[1] += self.unit
        if model.degree > 1:
            constant += self.centre
            return polynomial_from_terms(self.centre, self.unit, terms, model.degree)
        centred = np.vstack([np.column_stack([by_u, by_v, constant]), [*factors[PERSPECTIVE] / self.unit, 1]])
        to_unit = Projective.scaling(1 / self.unit, -self.centre / self.unit)
        matrix = Projective.scaling(1, self.centre).matrix @ centred @ to_unit.matrix
        base = Projective(matrix / matrix[2, 2])
        if not model.has_local_field:
            return base
        across, down = self._cosines
        knots = np.einsum("rw,cw,wk->rck", down, across, factors[FIXED_COLUMNS:].reshape(-1, 2))
        # The field was fitted with the homography's denominator multiplied out, so it is divided back in.
        cols, rows = (start + self._spacing * np.arange(len(c)) for start, c in zip(self._origin, self._cosines))
        u, v = to_unit.at(cols[None], rows[:, None])
        denominator = centred[2, 0] * u + centred[2, 1] * v + 1
        return LocalField(base, self._origin, float(self._spacing), knots / denominator[..., None])
