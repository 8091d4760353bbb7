"""The table of geometric models. To add a model, add a record here, and its name to the `model` option.

A record says how the model is estimated in each of two fits:

- The robust fit (`robust_fitting`) expresses every model with columns of one shared design matrix (`design_matrix`).
  `degree`, `has_perspective` and `has_local_field` select the columns, and `linear_basis` and `nearest_linear_part`
  constrain them.
- The fit through control points (`control_points`) calls `estimate`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .least_squares import (
    estimate_affine,
    estimate_homography,
    estimate_shift,
    estimate_similarity,
    estimate_thin_plate_spline,
    estimate_total_degree_polynomial,
)
from .transforms import Projective, Transform


@dataclass(frozen=True)
class Model:
    """One kind of transform, with all that the fits need to know about it."""

    name: str
    description: str
    # The least-squares transform from some positions to their targets, both of shape (n, 2).
    estimate: Callable[[np.ndarray, np.ndarray], Transform]
    # The fewest exact points that determine the model.
    algebraic_minimum: int
    # The fewest points for a robust fit: at least twice as many, so that outliers and held-out blocks can be spared.
    robust_minimum: int
    # The directions that the points must span: 0 if one place is enough, 1 for a line, and 2 for an area.
    spanned_dimensions: int = 2
    # The control points, beyond the algebraic minimum, that are needed before cross-validation can judge the model.
    spare_points: int = 2
    # The design's columns: monomials up to this total degree, the two perspective terms, and the cosine basis.
    degree: int = 1
    has_perspective: bool = False
    has_local_field: bool = False
    # If the 2 x 2 linear part is not free: the matrices that it is a weighted sum of, before any mirroring.
    linear_basis: tuple[tuple[tuple[int, int], tuple[int, int]], ...] | None = None
    # A constraint that is not linear: it returns the allowed 2 x 2 linear part that is nearest to an estimated one.
    nearest_linear_part: Callable[[np.ndarray], np.ndarray] | None = None
    # Whether the choice `auto` considers the model.
    is_automatic: bool = True

    @property
    def bends(self) -> bool:
        """Whether it can map a straight line to a curve."""
        return self.degree > 1 or self.has_local_field

    @property
    def is_affine(self) -> bool:
        """Whether it keeps parallel lines parallel, so that a geotransform can hold it."""
        return not (self.bends or self.has_perspective)

    @property
    def is_restricted_affine(self) -> bool:
        """Whether it is affine with fewer than the six free parameters of a general affine map."""
        return self.is_affine and (self.degree == 0 or bool(self.linear_basis or self.nearest_linear_part))


def _without_scale(linear_part: np.ndarray) -> np.ndarray:
    """Return the nearest orthogonal matrix: U V' of the singular value decomposition. A mirroring is kept."""
    left, _, right = np.linalg.svd(linear_part)
    return np.asarray(left @ right)


def _estimate_rigid(xy: np.ndarray, target: np.ndarray) -> Projective:
    """Solve the orthogonal Procrustes problem (Schoenemann 1966): the best rotation is that of the best similarity.

    Points in one line fit their mirror image equally well, so the result is mirrored only if that halves the residuals.
    """
    fits, sums_of_squares = [], []
    for flip in (np.eye(2), np.diag([-1.0, 1.0])):
        linear_part = _without_scale(estimate_similarity(xy @ flip, target).matrix[:2, :2]) @ flip
        fits.append(Projective.affine(linear_part, target.mean(0) - linear_part @ xy.mean(0)))
        sums_of_squares.append(((fits[-1](xy) - target) ** 2).sum() + 1e-9)  # so that rounding decides nothing
    (plain, mirrored), (plain_squares, mirrored_squares) = fits, sums_of_squares
    return mirrored if mirrored_squares < plain_squares / 4 else plain


# The linear part of a similarity is a [[1, 0], [0, 1]] + b [[0, -1], [1, 0]].
SCALE_AND_ROTATION = (((1, 0), (0, 1)), ((0, -1), (1, 0)))

# The models that `auto` considers are listed from the simplest to the richest.
_RECORDS = (
    Model(
        "shift",
        "A shift along the columns and the rows.",
        estimate_shift,
        algebraic_minimum=1,
        robust_minimum=2,
        spanned_dimensions=0,
        degree=0,
    ),
    Model(
        "similarity",
        "A shift, a rotation and one scale.",
        estimate_similarity,
        algebraic_minimum=2,
        robust_minimum=4,
        spanned_dimensions=1,
        linear_basis=SCALE_AND_ROTATION,
    ),
    Model(
        "affine",
        "A shift, a rotation, a shear, and a scale along each axis.",
        estimate_affine,
        algebraic_minimum=3,
        robust_minimum=6,
    ),
    Model(
        "homography",
        "The perspective map between two views of a plane.",
        estimate_homography,
        algebraic_minimum=4,
        robust_minimum=10,
        has_perspective=True,
    ),
    Model(
        "polynomial2",
        "A polynomial of the second degree in the column and the row.",
        partial(estimate_total_degree_polynomial, degree=2),
        algebraic_minimum=6,
        robust_minimum=14,
        degree=2,
    ),
    Model(
        "polynomial3",
        "A polynomial of the third degree, which can follow a lens's radial distortion.",
        partial(estimate_total_degree_polynomial, degree=3),
        algebraic_minimum=10,
        robust_minimum=24,
        degree=3,
    ),
    Model(
        "local",
        "A homography plus a smooth displacement field; through control points, a thin-plate spline.",
        estimate_thin_plate_spline,
        algebraic_minimum=3,
        robust_minimum=30,
        spare_points=8,
        has_perspective=True,
        has_local_field=True,
    ),
    Model(
        "rigid",
        "A shift and a rotation, without a change of scale.",
        _estimate_rigid,
        algebraic_minimum=2,
        robust_minimum=4,
        spanned_dimensions=1,
        linear_basis=SCALE_AND_ROTATION,
        nearest_linear_part=_without_scale,
        is_automatic=False,
    ),
)

MODEL_TABLE: dict[str, Model] = {model.name: model for model in _RECORDS}


def model_names(where: Callable[[Model], bool] | None = None, *, automatic_only: bool = False) -> tuple[str, ...]:
    """Return the names of the models that pass the test `where`, in the table's order."""
    models = [model for model in MODEL_TABLE.values() if model.is_automatic or not automatic_only]
    return tuple(model.name for model in models if where is None or where(model))


MODELS = model_names(automatic_only=True)  # the models that `auto` chooses among
MIN_POINTS = {name: model.robust_minimum for name, model in MODEL_TABLE.items()}
