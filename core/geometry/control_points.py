"""Transforms through a few control points that are all taken as true, and such points for a transform."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from .boxes import Box
from .least_squares import estimate_affine, estimate_homography, estimate_similarity
from .models import MODELS, POWERS, TERMS
from .robust_fitting import GAIN_PX, GAIN_SHARE, FitError
from .transforms import LocalField, Polynomial, Projective, Transform

LEAST_POINTS = dict(zip(MODELS, (1, 2, 3, 4, 6, 10, 3)))
SPLINE_KNOTS, MOST_FOLDS = 64, 20
FAITHFUL_PX, LATTICES = 0.02, (5, 9, 13, 19, 25, 33)


def estimate_transform(xy: np.ndarray, target: np.ndarray, model: str) -> Transform:
    """By least squares. The local model is a thin-plate spline, which meets every point."""
    spread = np.linalg.svd(xy - xy.mean(0), compute_uv=False)
    if len(xy) < LEAST_POINTS[model] or (LEAST_POINTS[model] > 1 and spread[int(model != "similarity")] < 1e-3):
        raise FitError(f"the {model} model needs {LEAST_POINTS[model]} points or more, and not in one line")
    centre, unit = xy.mean(0), float(np.ptp(xy, axis=0).max() / 2)
    if model == "shift":
        return Projective.scaling(1, target.mean(0) - centre)
    if model == "similarity":
        return estimate_similarity(xy, target)
    if model == "homography":
        return estimate_homography(xy, target)
    if model.startswith("polynomial"):
        (u, v), powers = ((xy - centre) / unit).T, POWERS[: TERMS[model]]
        factors = np.linalg.lstsq(np.column_stack([u**i * v**j for i, j in powers]), target, rcond=None)[0]
        coefficients = np.zeros((int(model[-1]) + 1, int(model[-1]) + 1, 2))
        coefficients[[j for _, j in powers], [i for i, _ in powers]] = factors
        return Polynomial(centre, unit, coefficients)
    affine = estimate_affine(xy, target)
    if model == "affine":
        return affine
    spacing, origin = 3 * unit / SPLINE_KNOTS, (xy.min(0) + xy.max(0)) / 2 - 1.5 * unit
    nodes = origin + spacing * Box(0, 0, SPLINE_KNOTS + 1, SPLINE_KNOTS + 1).lattice(SPLINE_KNOTS + 1)
    field = RBFInterpolator(xy, target - affine(xy), smoothing=1e-6)(nodes).reshape(SPLINE_KNOTS + 1, -1, 2)
    return LocalField(affine, origin, spacing, np.dstack([ndimage.spline_filter(field[..., k]) for k in (0, 1)]))


def left_out_misses(xy: np.ndarray, target: np.ndarray, model: str) -> np.ndarray | None:
    """At each point, of a fit that never saw it. None if the others do not fix the model."""
    folds, misses = np.arange(len(xy)) % MOST_FOLDS, np.zeros(xy.shape)
    if len(xy) <= LEAST_POINTS[model]:
        return None
    try:
        for out in (folds == fold for fold in np.unique(folds)):
            misses[out] = target[out] - estimate_transform(xy[~out], target[~out], model)(xy[out])
    except FitError:
        return None
    return misses


def simplest_model(xy: np.ndarray, target: np.ndarray, models: tuple[str, ...]) -> str:
    """With too few points to check any, the richest plain one that they fix."""
    checkable = [model for model in models if len(xy) > LEAST_POINTS[model] + 1 + 6 * (model == "local")]
    misses = {model: left_out_misses(xy, target, model) for model in checkable}
    errors = {model: float((each**2).sum(1).mean()) for model, each in misses.items() if each is not None}
    if len(xy) <= LEAST_POINTS["homography"] or not errors:
        return max(
            (m for m in models if m in MODELS[:3] and LEAST_POINTS[m] <= len(xy)), key=MODELS.index, default=models[0]
        )
    return next(
        model for model, error in errors.items() if error <= min(errors.values()) * (1 + GAIN_SHARE) + GAIN_PX**2
    )


def faithful_lattice(back: Transform, box: Box) -> np.ndarray:
    """As few positions in a box as let a thin-plate spline through them follow a transform."""
    evaluation_points = box.lattice(24)
    truth, unit_px = back(evaluation_points), back.scale(box.centre)
    for count in LATTICES:
        xy = box.lattice(count)
        if np.abs(RBFInterpolator(xy, back(xy))(evaluation_points) - truth).max() < FAITHFUL_PX * unit_px:
            break
    return xy
