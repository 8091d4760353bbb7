"""Fitting a transform to control points, and sampling control points from a transform.

Control points are few and were placed by a person, so all are taken as true. The fit is ordinary least squares, and its
error is estimated by leave-one-out cross-validation (Stone 1974): e_i = target_i - T_without_i(xy_i).
"""

from __future__ import annotations

import numpy as np

from ..lazy_scipy import interpolate
from .boxes import Box
from .models import MODEL_TABLE
from .robust_fitting import FitError, simplest_adequate
from .transforms import Transform

LEAST_SPREAD_PX = 1e-3  # points that spread less than this in some direction do not span it
MOST_FOLDS = 20  # with more points than this, several are left out at a time, which bounds the work
LEAST_POINTS_TO_CHOOSE = 5  # fewer leave too little redundancy to tell the models apart
FAITHFUL_PX = 0.02  # well below the error of matching, so that exporting control points loses nothing
LATTICE_SIDES = (5, 9, 13, 19, 25, 33)  # the numbers of points along a side that are tried in turn


def estimate_transform(xy: np.ndarray, target: np.ndarray, model: str) -> Transform:
    """Fit a model by least squares. Raises FitError if the points do not determine it."""
    record = MODEL_TABLE[model]
    if len(xy) < record.algebraic_minimum or _spanned_dimensions(xy) < record.spanned_dimensions:
        raise FitError(f"the {model} model needs {record.algebraic_minimum} points or more, and not in one line")
    return record.estimate(xy, target)


def _spanned_dimensions(xy: np.ndarray) -> int:
    """Return 0 for points in one place, 1 for points in one line, and otherwise 2."""
    return int((np.linalg.svd(xy - xy.mean(0), compute_uv=False) >= LEAST_SPREAD_PX).sum())


def leave_one_out_residuals(xy: np.ndarray, target: np.ndarray, model: str) -> np.ndarray | None:
    """Return each point's residual from a fit made without it, or None if the others do not determine the model."""
    folds, residuals = np.arange(len(xy)) % MOST_FOLDS, np.zeros(xy.shape)
    if len(xy) <= MODEL_TABLE[model].algebraic_minimum:
        return None
    try:
        for held_out in (folds == fold for fold in np.unique(folds)):
            residuals[held_out] = target[held_out] - estimate_transform(xy[~held_out], target[~held_out], model)(
                xy[held_out]
            )
    except FitError:
        return None
    return residuals


def simplest_model(xy: np.ndarray, target: np.ndarray, models: tuple[str, ...]) -> str:
    """Choose among `models`, which are listed simplest first, by cross-validation.

    If the points are too few for that, return the richest affine model that they determine, or else the first model.
    """
    records = [MODEL_TABLE[name] for name in models]
    errors = {}
    for model in records:
        if len(xy) >= model.algebraic_minimum + model.spare_points:
            residuals = leave_one_out_residuals(xy, target, model.name)
            if residuals is not None:
                errors[model.name] = float((residuals**2).sum(1).mean())
    if errors and len(xy) >= LEAST_POINTS_TO_CHOOSE:
        return simplest_adequate(errors)
    determined = [model for model in records if model.is_affine and model.algebraic_minimum <= len(xy)]
    return max(determined, key=lambda model: model.algebraic_minimum, default=records[0]).name


def faithful_lattice(back: Transform, box: Box) -> np.ndarray:
    """Return the coarsest lattice in a box through which a thin-plate spline reproduces the transform `back`.

    If none of `LATTICE_SIDES` is within `FAITHFUL_PX`, the finest is returned.
    """
    evaluation_points = box.lattice(24)
    truth, unit_px = back(evaluation_points), back.scale(box.centre)
    for count in LATTICE_SIDES:
        xy = box.lattice(count)
        if np.abs(interpolate.RBFInterpolator(xy, back(xy))(evaluation_points) - truth).max() < FAITHFUL_PX * unit_px:
            break
    return xy
